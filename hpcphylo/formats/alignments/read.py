"""Reading an alignment in whatever format it comes."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.alphabets import STATES, UNKNOWN, byte_counts
from hpcphylo.formats.alignments.cells import build_alignment
from hpcphylo.formats.alignments.loci import read_loci
from hpcphylo.formats.alignments.recognise import parser_for
from hpcphylo.formats.text.source import PathLike, load


def read_alignment(path: PathLike) -> Alignment:
    """Read FASTA, PHYLIP, NEXUS, Clustal, MSF or Stockholm, recognised by content, or a folder.

    Raises `InputError` with all of the file's faults. Doubts go into `Alignment.warnings`.
    """
    with suppress(OSError):  # loading names the fault
        if Path(path).is_dir():
            return read_loci(Path(path))
    source = load(path)
    return build_alignment(source, parser_for(source)())


def describe(alignment: Alignment) -> dict[str, Any]:
    """The object that `check --json` prints."""
    patterns = 0
    states: Counter[str] = Counter()
    for alphabet, sites in alignment.by_alphabet().items():
        part = alignment.columns(sites) if alignment.alphabet == "mixed" else alignment
        counts = byte_counts(part.cells.tobytes())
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


def _count_patterns(alignment: Alignment) -> int:
    """The number of distinct columns, with gaps and unknown cells alike."""
    unknown, taxa = UNKNOWN[alignment.alphabet], len(alignment.taxa)
    text = alignment.cells.T.tobytes().translate(bytes.maketrans(unknown, b"?" * len(unknown)))
    return len({text[start : start + taxa] for start in range(0, len(text), taxa)})
