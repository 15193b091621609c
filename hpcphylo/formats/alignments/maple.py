"""MAPLE's format: a reference in FASTA, and then each taxon's differences from it, one to a line.

A line has a letter and its position from 1. `n` and `-` may have a third field, the run's length.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.alphabets import SYNONYMS, UNKNOWN
from hpcphylo.formats.alignments.cells import build_from_differences, read_reference
from hpcphylo.formats.alignments.differences import Differences
from hpcphylo.formats.alignments.draft import Row
from hpcphylo.formats.alignments.fasta import FASTA_HEADER, parse_fasta
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, shown
from hpcphylo.formats.text.source import HEAD_SIZE, Source

_DIFFERENCE = re.compile(r"([^\s\d])[ \t]+([0-9]{1,10})(?:[ \t]+([0-9]{1,10}))?")
_ANY_DIFFERENCE = re.compile(r"\n[ \t]*[A-Za-z?-][ \t]+[0-9]+[ \t0-9]*(?:\n|\Z)")
_LETTERS = b"ACGTURYSWKMBDHVNX-?"
_AS_OURS = {
    case: letter.translate(SYNONYMS["dna"])[0]
    for letter in (bytes([each]) for each in _LETTERS)
    for case in (letter.decode(), letter.decode().lower())
}

Run = tuple[int, int, int, int]  # its start, its end, its letter and its line


def is_maple(source: Source) -> bool:
    """Whether it begins as FASTA does, and has a difference soon after its second name."""
    first = FASTA_HEADER.search(source.text, 0, HEAD_SIZE)
    second = first and source.text.find(">", first.end())
    if not first or not second or second < 0:
        return False
    return bool(_ANY_DIFFERENCE.search(source.text, first.end(), second + 16 * HEAD_SIZE))


def read_maple(source: Source) -> Alignment:
    header = FASTA_HEADER.search(source.text)
    assert header
    draft = parse_fasta(source, header)
    if not draft.rows or _ANY_DIFFERENCE.search("\n" + draft.rows[0].pieces[0]):
        raise source.fault(
            "this lists differences as MAPLE does, but not the sequence that they are from. Put "
            "the reference, in FASTA, at the top of the file."
        )
    reference, rows = read_reference(source, draft.rows[0]), draft.rows[1:]
    runs = [_runs_of(row, len(reference), draft.faults) for row in rows]
    owners = np.repeat(np.arange(len(rows)), list(map(len, runs)))
    table = np.array([run for own in runs for run in own], np.int64).reshape(-1, 4)
    cells = Differences.of_runs(
        reference, len(rows), owners, table[:, 0], table[:, 1], table[:, 2].astype(np.uint8)
    )
    return build_from_differences(source, replace(draft, format="MAPLE", rows=rows), cells)


def _runs_of(row: Row, sites: int, faults: list[str]) -> list[Run]:
    """One taxon's, in order. Faulty lines are left out, and added to the `faults`."""
    runs: list[Run] = []
    for line, text in enumerate(row.pieces[0].split("\n"), row.piece_lines[0]):
        if not (text := text.strip()):
            continue
        found = _DIFFERENCE.fullmatch(text)
        cause = _fault(found, sites) if found else "is not a letter and a position, such as 'T 241'"
        if found and not cause:
            start = int(found[2]) - 1
            runs.append((start, start + int(found[3] or 1), _AS_OURS[found[1]], line))
        elif len(faults) < 10 * MAX_LISTED_FAULTS:
            faults.append(f"line {line}: {shown(' '.join(text.split()))} {cause}. Correct it.")
    runs.sort()
    for before, after in pairwise(runs):
        if after[0] < before[1]:
            faults.append(
                f"lines {before[3]} and {after[3]}: {shown(row.name)} has two entries for position "
                f"{after[0] + 1}. Keep one."
            )
            return []
    return runs


def _fault(found: re.Match[str], sites: int) -> str:
    letter, position, length = _AS_OURS.get(found[1]), int(found[2]), int(found[3] or 1)
    if letter is None:
        return "has a letter that is not a nucleotide code"
    if not length or (length > 1 and letter not in UNKNOWN["dna"]):
        return "has a wrong length: only n and - take one, of 1 or more"
    if not 1 <= position <= sites - length + 1:
        return f"lies outside the reference, whose positions are 1 to {sites}"
    return ""
