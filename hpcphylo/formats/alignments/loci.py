"""A folder with an alignment per locus, joined into one by the names of the taxa."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import ALPHABETS, FIRST_POLYMORPHISM, Alignment
from hpcphylo.formats.alignments.cells import (
    MIN_TAXA,
    build_alignment,
    content_warnings,
    reading_bytes,
)
from hpcphylo.formats.alignments.recognise import parser_for
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import listed, listed_names, refusal, shown
from hpcphylo.formats.text.names import ignoring_underscores, name_fault
from hpcphylo.formats.text.source import load

_PACKED = re.compile(r"(?i)\.(?:gz|bz2|xz)\Z")
_ALIGNMENT_ENDING = re.compile(r"(?i)\.(?:fa\w*|f[ns]a|fst|afa|phy\w*|nex\w*|nxs|aln|msf|sto)")
_MOST_WARNINGS = 20


def read_loci(folder: Path) -> Alignment:
    """The folder's alignments, joined in the order of their names, with gene2 before gene10."""
    loci, skipped = _read_files(folder)
    taxa, rows = _matched_taxa(loci)
    lengths = [locus.cells.shape[1] for locus in loci.values()]
    if len(taxa) < MIN_TAXA:
        raise refusal(
            str(folder),
            f"the folder's {len(loci)} alignments have {len(taxa)} taxa, and a tree needs at "
            f"least {MIN_TAXA}. Give an alignment, or a folder with one per locus.",
        )
    if len(taxa) * sum(lengths) > limits.MAX_FILE_BYTES:
        raise refusal(
            str(folder),
            f"{len(taxa):,} taxa x {sum(lengths):,} sites pass the limit of "
            f"{limits.MAX_FILE_BYTES:,} cells. Does a taxon have the same name in every file?",
        )
    whole = _joined(str(folder), taxa, list(loci.values()), rows)
    warnings = [f"Not alignments, so skipped: {listed_names(skipped)}."] if skipped else []
    warnings += _locus_warnings(loci) + _absences(taxa, list(loci), rows)
    warnings += content_warnings(taxa, whole.cells, whole.alphabet)
    largest = max(locus.reading_bytes for locus in loci.values())
    memory = largest + reading_bytes(np.asarray(whole.cells), 0, sum(map(len, rows)))
    named = tuple(zip(loci, lengths, strict=True))
    return replace(whole, warnings=tuple(warnings), loci=named, reading_bytes=memory)


def _joined(
    path: str, taxa: tuple[str, ...], loci: list[Alignment], rows: list[list[int]]
) -> Alignment:
    sets = list(dict.fromkeys(members for locus in loci for members in locus.polymorphisms))
    if len(sets) > limits.MAX_POLYMORPHISMS:
        raise refusal(
            path,
            f"the loci pass the limit of {limits.MAX_POLYMORPHISMS} different sets of states. "
            "Write ? for the widest.",
        )
    ends = np.cumsum([locus.cells.shape[1] for locus in loci])
    cells = np.full((len(taxa), ends[-1]), ord("?"), np.uint8)
    alphabets, ordered = np.empty(ends[-1], np.uint8), np.zeros(ends[-1], bool)
    for locus, own, end in zip(loci, rows, ends, strict=True):
        start, renumbered = end - locus.cells.shape[1], np.arange(256, dtype=np.uint8)
        for at, members in enumerate(locus.polymorphisms, FIRST_POLYMORPHISM):
            renumbered[at] = FIRST_POLYMORPHISM + sets.index(members)
        cells[own, start:end] = renumbered[locus.cells] if locus.polymorphisms else locus.cells
        for alphabet, sites in locus.by_alphabet().items():
            alphabets[start + sites] = ALPHABETS.index(alphabet)
            ordered[start + sites] = locus.ordered_among(sites)
    whole = Alignment(taxa, cells, format="folder", polymorphisms=tuple(sets), path=path)
    return replace(whole.typed(alphabets), ordered=ordered if ordered.any() else None)


def _read_files(folder: Path) -> tuple[dict[str, Alignment], list[str]]:
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise refusal(str(folder), f"the folder cannot be read ({error.strerror}).") from None
    if len(paths) > limits.MAX_LOCI:
        raise refusal(str(folder), f"the folder passes the limit of {limits.MAX_LOCI:,} files.")
    loci: dict[str, Alignment] = {}
    skipped, faults = [], []
    for path in sorted(paths, key=_natural_order):
        plain = Path(_PACKED.sub("", path.name))
        try:
            locus = _read_locus(path, bool(_ALIGNMENT_ENDING.fullmatch(plain.suffix)))
        except InputError as error:
            faults.append(str(error))
            continue
        if locus is None:
            skipped.append(path.name)
        elif cause := name_fault(plain.stem):
            faults.append(cause)
        elif loci.setdefault(plain.stem, locus) is not locus:
            faults.append(f"two files hold the locus {shown(plain.stem)}. Remove or rename one.")
    if faults:
        raise refusal(f"the folder {folder}", *faults)
    return loci, skipped


def _read_locus(path: Path, is_promised: bool) -> Alignment | None:
    """The alignment, or None for notes and trees. It `is_promised` if the file's ending says so."""
    if path.is_dir() or (path.exists() and not path.is_file()):
        return None
    try:
        source = load(path)
        parser = parser_for(source)
    except InputError:
        if is_promised:
            raise
        return None
    if source.text.lstrip()[:6].lower() == "#nexus" and "matrix" not in source.text.lower():
        return None  # partitions or trees
    return build_alignment(source, parser(), is_locus=True)


def _natural_order(path: Path) -> tuple[str, str]:
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), path.name.casefold()), path.name


def _matched_taxa(loci: dict[str, Alignment]) -> tuple[tuple[str, ...], list[list[int]]]:
    """All taxa, and each locus's rows among them. `_` matches a blank, unless one file has both."""
    distinct: set[str] = set()
    for locus in loci.values():
        spellings = Counter(map(ignoring_underscores, locus.taxa))
        distinct |= {spelling for spelling, count in spellings.items() if count > 1}
    found: dict[str, tuple[int, str]] = {}
    rows: list[list[int]] = []
    for locus in loci.values():
        rows.append([])
        for name in locus.taxa:
            key = ignoring_underscores(name)
            row, _ = found.setdefault(name if key in distinct else key, (len(found), name))
            rows[-1].append(row)
    return tuple(name for _, name in found.values()), rows


def _locus_warnings(loci: dict[str, Alignment]) -> list[str]:
    having: dict[str, list[str]] = {}
    for name, locus in loci.items():
        for warning in locus.warnings:
            having.setdefault(warning, []).append(name)
    warnings = [f"In {listed_names(names)}: {warning}" for warning, names in having.items()]
    if (rest := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[-rest:] = [f"{rest} more warnings: `hpcphylo check` a file to see its own."]
    return warnings


def _absences(taxa: tuple[str, ...], loci: list[str], rows: list[list[int]]) -> list[str]:
    """A warning on the taxa that loci lack. The emptiest come first: a misspelt name makes one."""
    present = np.zeros((len(taxa), len(loci)), bool)
    for index, own in enumerate(rows):
        present[own, index] = True
    counts = present.sum(axis=1)
    lacking = []
    for taxon in np.argsort(counts, kind="stable")[: np.count_nonzero(counts < len(loci))]:
        absent = len(loci) - counts[taxon]
        which = f"{absent} of {len(loci)} loci"
        if absent <= 2:
            which = " and ".join(shown(loci[index]) for index in np.flatnonzero(~present[taxon]))
        lacking.append(f"{shown(taxa[taxon])} lacks {which}")
    return [f"Filled in as missing data: {listed(lacking)}."] if lacking else []
