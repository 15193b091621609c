"""Reading an alignment in whatever format it comes."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.alphabets import STATES, UNKNOWN, byte_counts
from hpcphylo.formats.alignments.cells import build_alignment
from hpcphylo.formats.alignments.differences import Differences, commonest
from hpcphylo.formats.alignments.loci import read_loci
from hpcphylo.formats.alignments.maple import is_maple, read_maple
from hpcphylo.formats.alignments.recognise import parser_for
from hpcphylo.formats.alignments.vcf import is_vcf, read_vcf
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import refusal
from hpcphylo.formats.text.source import PathLike, load

# DNA of more cells is kept as differences, if a sample of its taxa has so many cells for each run.
_MANY_CELLS, _CELLS_PER_RUN, _SAMPLED_TAXA = 2**24, 50, 32


def read_alignment(path: PathLike) -> Alignment:
    """Read a file of any format, which is recognised by its content, or a folder.

    Raises `InputError` with all of the file's faults. Doubts go into `Alignment.warnings`.
    """
    with suppress(OSError):  # loading names the fault
        if Path(path).is_dir():
            return read_loci(Path(path))
    source = load(path)
    if is_vcf(source):
        return read_vcf(source)
    if is_maple(source):
        return read_maple(source)
    return build_alignment(source, parser_for(source)())


def written_out(alignment: Alignment) -> Alignment:
    """The alignment with an array of all its cells."""
    if alignment.cells.size > limits.MAX_FILE_BYTES:
        taxa, sites = alignment.cells.shape
        raise refusal(
            alignment.path,
            f"{taxa:,} taxa x {sites:,} sites pass the limit of {limits.MAX_FILE_BYTES:,} "
            "cells for "
            "an array. Give `run` the file's path instead.",
        )
    return replace(alignment, cells=np.asarray(alignment.cells))


def compacted(alignment: Alignment) -> Alignment:
    """A large alignment of nearly identical DNA as Differences; any other as it is."""
    cells = alignment.cells
    if isinstance(cells, Differences) or alignment.alphabet != "dna" or cells.size < _MANY_CELLS:
        return alignment
    sample = cells[:: 1 + len(cells) // _SAMPLED_TAXA]
    reference = commonest(sample, b"ACGT")
    if len(Differences.of(sample, reference).letters) * _CELLS_PER_RUN > sample.size:
        return alignment
    return replace(alignment, cells=Differences.of(cells, reference))


def describe(alignment: Alignment) -> dict[str, Any]:
    """The object that `check --json` prints."""
    patterns = 0
    states: Counter[str] = Counter()
    for alphabet, sites in alignment.by_alphabet().items():
        part = alignment.columns(sites) if alignment.alphabet == "mixed" else alignment
        counts = _letter_counts(part)
        patterns += _count_patterns(part)
        shown = (s for s in STATES[alphabet] if counts[ord(s)] or alphabet != "standard")
        states.update({state: int(counts[ord(state)]) for state in shown})
    return {
        "alphabet": alignment.alphabet,
        "taxa": list(alignment.taxa),
        "sites": alignment.cells.shape[1],
        "patterns": patterns,
        "counts": dict(states),
    }


def _letter_counts(alignment: Alignment) -> NDArray[np.int64]:
    cells = alignment.cells
    if not isinstance(cells, Differences):
        return byte_counts(cells.tobytes())
    counts = np.zeros(256, np.int64)
    for base in b"ACGT":
        counts[base] = cells.taxa_with(np.arange(256) == base).sum()
    return counts


def _count_patterns(alignment: Alignment) -> int:
    """The number of distinct columns, with gaps and unknown cells alike."""
    unknown, taxa, cells = UNKNOWN[alignment.alphabet], len(alignment.taxa), alignment.cells
    table = bytes.maketrans(unknown, b"?" * len(unknown))
    if isinstance(cells, Differences):
        cells = cells.translated(np.frombuffer(table, np.uint8))
        cells = cells.columns(cells.distinct_columns()[0])
        return len(Differences.of(cells, commonest(cells, b"ACGT")).distinct_columns()[0])
    text = cells.T.tobytes().translate(table)
    return len({text[start : start + taxa] for start in range(0, len(text), taxa)})
