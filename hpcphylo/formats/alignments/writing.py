"""Simulated alignments as files."""

import numpy as np

from hpcphylo.formats.alignments.alignment import ALPHABETS, SYMBOLS, Alignment


def format_alignment(alignment: Alignment) -> tuple[str, str]:
    """The file's ending and its text: FASTA, unless that would not tell the sites' alphabets."""
    if alignment.alphabet in ("dna", "protein"):
        return ".fasta", format_fasta(alignment)
    return ".nex", format_nexus(alignment)


def format_fasta(alignment: Alignment) -> str:
    return "".join(
        f">{name}\n{cells.tobytes().decode('ascii')}\n"
        for name, cells in zip(alignment.taxa, np.asarray(alignment.cells), strict=True)
    )


def format_nexus(alignment: Alignment) -> str:
    """A NEXUS file, for an alignment without polymorphisms or names that need quotes."""
    cells = np.asarray(alignment.cells)
    taxa, sites = cells.shape
    datatype: str = alignment.alphabet
    if (places := alignment.site_alphabets) is not None:
        starts = [0, *np.flatnonzero(np.diff(places)) + 1]
        stretches = zip(starts, [*starts[1:], sites], strict=True)
        datatype += f"({','.join(f'{ALPHABETS[places[a]]}:{a + 1}-{b}' for a, b in stretches)})"
    rows = (f"{n} {r.tobytes().decode()}\n" for n, r in zip(alignment.taxa, cells, strict=True))
    standard = cells[:, alignment.by_alphabet().get("standard", [])]
    symbols = f' symbols="{SYMBOLS}"' * bool((standard >= ord("A")).any())
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={taxa} nchar={sites};\n"
        f"format datatype={datatype} missing=? gap=-{symbols};\nmatrix\n{''.join(rows)};\nend;\n"
    )
