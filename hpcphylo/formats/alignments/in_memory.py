"""Checks an Alignment that a Python caller has built, which has been through no reader."""

from dataclasses import replace

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import ALPHABETS, FIRST_POLYMORPHISM, SYMBOLS, Alignment

_LETTERS = {
    "dna": b"ACGTRYSWKMBDHVN-?",
    "protein": b"ABCDEFGHIJKLMNOPQRSTUVWXYZ-?",
    "standard": SYMBOLS.encode() + b"-?",
}


def checked(alignment: Alignment) -> Alignment:
    """The alignment with the types of array that a reader would have given it."""
    if alignment.alphabet not in (*ALPHABETS, "mixed"):
        raise InputError(
            "an Alignment's alphabet is dna, protein, standard or mixed, not "
            f"{alignment.alphabet!r}."
        )
    taxa, cells = tuple(alignment.taxa), np.asarray(alignment.cells)
    if cells.dtype != np.uint8 or cells.ndim != 2 or len(cells) != len(taxa) or not cells.size:
        raise InputError("an Alignment's cells are a uint8 array of ASCII, with a row per taxon.")
    named = all(isinstance(name, str) and name.strip() and name.isprintable() for name in taxa)
    if not named or len(set(taxa)) < max(3, len(taxa)):
        raise InputError("an Alignment needs 3 or more taxa, with distinct, printable names.")
    places, ordered = alignment.site_alphabets, alignment.ordered
    if (
        (places is None) == (alignment.alphabet == "mixed")
        or any(np.shape(each) != cells.shape[1:] for each in (places, ordered) if each is not None)
        or not (places is None or np.isin(places, range(len(ALPHABETS))).all())
        or len(alignment.polymorphisms) > 256 - FIRST_POLYMORPHISM
        or not all(0 < members < 1 << len(SYMBOLS) for members in alignment.polymorphisms)
    ):
        raise InputError(
            "an Alignment's site_alphabets, ordered or polymorphisms do not fit its cells. Let "
            "`read` make mixed data, from a NEXUS file or a folder."
        )
    alignment = replace(
        alignment,
        taxa=tuple(map(str, taxa)),
        cells=np.ascontiguousarray(cells),
        site_alphabets=None if places is None else np.asarray(places, np.uint8),
        ordered=None if ordered is None else np.asarray(ordered, bool),
    )
    sets = bytes(range(FIRST_POLYMORPHISM, FIRST_POLYMORPHISM + len(alignment.polymorphisms)))
    for alphabet, sites in alignment.by_alphabet().items():
        letters = _LETTERS[alphabet]
        own = np.asarray(alignment.cells)[:, slice(None) if places is None else sites]
        if stray := own.tobytes().translate(None, letters + sets * (alphabet == "standard")):
            raise InputError(
                f"an Alignment's cells must be among {letters.decode()}, not {chr(stray[0])!r}."
            )
    return alignment
