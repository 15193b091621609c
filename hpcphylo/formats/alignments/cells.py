"""From a draft to an alignment: the checks and clean-ups that all formats share."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence, Sized
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import ALPHABETS, SYMBOLS, Alignment, Alphabet
from hpcphylo.formats.alignments.alphabets import (
    LEGAL,
    SYNONYMS,
    UNKNOWN,
    are_digits,
    byte_counts,
    choose_alphabet,
)
from hpcphylo.formats.alignments.characters import STANDARD, STRAY, CellReader, states_of
from hpcphylo.formats.alignments.draft import Characters, Draft, Row
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed, listed_names, refusal, shown
from hpcphylo.formats.text.names import name_fault
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.text.unapplied import unapplied

MIN_TAXA = 3
_BLANKS = b" \t\n\v\f\x1c\x1d\x1e\x1f"
_NOT_ASCII = "\x7f"  # stands for any such character, so that one cell stays one byte
_DOT, _GAP = ord("."), ord("-")
_NOT_SEQUENCES = (
    "the matrix holds digits, as morphological or genotype data do, not sequences. "
    "For standard characters, write datatype=standard."
)


def build_alignment(source: Source, draft: Draft, *, is_locus: bool = False) -> Alignment:
    """A locus is judged only once it is joined to the others, so it may have a single taxon."""
    if len(draft.rows) > limits.MAX_TAXA:
        raise refusal(source.path, too_many_taxa())
    faults = draft.faults + _name_faults(draft.rows, 1 if is_locus else MIN_TAXA)
    if draft.characters:
        found = _characters(source, draft, draft.characters, faults)
    else:
        found = _sequences(source, draft, faults)
    warnings = [*source.warnings, *draft.warnings, *found.warnings]
    if (found.cells == _DOT).any():
        warnings += _resolve_dots(found.cells, draft)
    taxa = tuple(row.name for row in draft.rows)
    warnings += unapplied(draft.statements)
    if not is_locus:
        warnings += content_warnings(taxa, found.cells, found.alphabet)
    return replace(
        found,
        taxa=taxa,
        format=draft.format,
        warnings=tuple(warnings),
        statements=tuple(draft.statements),
        divisions=draft.divisions,
        path=source.path,
        reading_bytes=reading_bytes(
            found.cells, sys.getsizeof(source.text), sum(len(row.pieces) for row in draft.rows)
        ),
    )


def reading_bytes(cells: NDArray[np.uint8], text_bytes: int, pieces: int) -> int:
    """Copies of the text, a string for each of its `pieces`, and several numbers for each site."""
    return 7 * max(text_bytes, cells.size) + 250 * pieces + 64 * cells.shape[1]


def _sequences(source: Source, draft: Draft, faults: list[str]) -> Alignment:
    rows, table = draft.rows, _symbol_table(draft)
    sequences = [_ascii("".join(row.pieces)).translate(table, _BLANKS) for row in rows]
    joined = b"".join(sequences)
    counts = byte_counts(joined)
    if are_digits(counts):
        if draft.declared_alphabet:
            raise refusal(source.path, _NOT_SEQUENCES)
        return _characters(source, draft, Characters(states_of(SYMBOLS)), faults)
    alphabet, warnings = choose_alphabet(counts, draft.declared_alphabet)
    faults += _length_faults(draft, sequences)
    if joined.translate(None, LEGAL[alphabet]):
        faults += _stray_faults(rows, sequences, alphabet)
    if sequences and b"." in sequences[0]:
        faults += _match_faults(draft)
    if faults:
        raise refusal(source.path, *faults)
    cells = np.frombuffer(bytearray(joined.translate(SYNONYMS[alphabet])), dtype=np.uint8)
    return Alignment((), cells.reshape(len(rows), -1), alphabet, warnings=tuple(warnings))


def _characters(
    source: Source, draft: Draft, characters: Characters, faults: list[str]
) -> Alignment:
    sequences = ["".join("".join(row.pieces).split()) for row in draft.rows]
    if (misfits := _length_faults(draft, sequences)) or not sequences:
        raise refusal(source.path, *faults, *misfits)
    alphabets = characters.site_alphabets
    if alphabets is None:
        alphabets = np.full(len(sequences[0]), STANDARD, np.uint8)
    reader = CellReader(draft, characters)
    cells = reader.cells(sequences, alphabets)
    faulty = np.flatnonzero((cells == STRAY).any(axis=1))
    for taxon in faulty[: MAX_LISTED_FAULTS // 2]:
        row, site = draft.rows[taxon], int(np.argmax(cells[taxon] == STRAY))
        line, typed = _locate(row, site)
        cause = reader.cause(typed, site, ALPHABETS[alphabets[site]])
        faults.append(f"line {line}: taxon {shown(row.name)} has {cause}")
    if (unlisted := len(faulty) - MAX_LISTED_FAULTS // 2) > 0:
        faults.append(f"{unlisted} more taxa have stray characters. Correct them likewise.")
    if (cells[0] == _DOT).any():
        faults += _match_faults(draft)
    if faults:
        raise refusal(source.path, *faults)
    ordered = None if characters.ordered is None else characters.ordered & (alphabets == STANDARD)
    found = Alignment((), cells, ordered=ordered, polymorphisms=tuple(reader.polymorphisms))
    return found.typed(alphabets)


def _match_faults(draft: Draft) -> list[str]:
    return [
        f"line {draft.rows[0].line}: the first sequence, {shown(draft.rows[0].name)}, holds the "
        "match character but has nothing to match. Write it out in full."
    ] * (draft.dots == "match")


def too_many_taxa() -> str:
    return f"the file holds more than the limit of {limits.MAX_TAXA:,} taxa. Keep a subset."


def _symbol_table(draft: Draft) -> bytes:
    symbols = {"~": "-", **({".": "-"} if draft.dots == "gap" else {}), **draft.symbols}
    upper = bytes(range(256)).upper()
    return upper.translate(
        bytes.maketrans("".join(symbols).upper().encode(), "".join(symbols.values()).encode())
    )


def _ascii(text: str) -> bytes:
    if not text.isascii():
        text = re.sub(r"[^\x00-\x7f]", _NOT_ASCII, "".join(text.split()))
    return text.encode("ascii")


def _name_faults(rows: Sequence[Row], fewest: int) -> list[str]:
    faults = []
    if len(rows) < fewest:
        faults.append(
            f"too few taxa: found {len(rows)}, and a tree needs at least {MIN_TAXA}. Add sequences."
        )
    first_lines: dict[str, int] = {}
    for row in rows:
        name = row.name
        if not name:
            faults.append(f"line {row.line}: a sequence has no name. Give it one.")
        elif fault := name_fault(name):
            faults.append(f"line {row.line}: {fault}")
        elif name in first_lines:
            faults.append(
                f"line {row.line}: duplicate taxon name {shown(name)}, first used on line "
                f"{first_lines[name]}. Rename or remove one of them."
            )
        else:
            first_lines[name] = row.line
    return faults


def _length_faults(draft: Draft, sequences: Sequence[Sized]) -> list[str]:
    lengths = Counter(map(len, sequences))
    faults = []
    if 0 in lengths:
        empty = [row for row, cells in zip(draft.rows, sequences, strict=True) if not cells]
        places = [f"{shown(row.name)} (line {row.line})" for row in empty]
        faults.append(f"no sequence follows {listed(places)}. Add it, or remove the name.")
        del lengths[0]
    if not lengths:
        return faults
    usual, usual_count = lengths.most_common(1)[0]
    if len(lengths) > 1:
        odd = [
            f"{shown(row.name)} (line {row.line}) has {len(cells)}"
            for row, cells in zip(draft.rows, sequences, strict=True)
            if len(cells) not in (0, usual)
        ]
        example = draft.rows[list(map(len, sequences)).index(usual)]
        others = f" and {usual_count - 1} more have" if usual_count > 1 else " has"
        faults.append(
            f"the sequences differ in length: {shown(example.name)}{others} {usual} sites, but "
            f"{listed(odd)}. If they are not aligned, align first (with MAFFT or MUSCLE, say); "
            "otherwise look for lost or extra text."
        )
    if draft.declared_sites not in (None, usual):
        faults.append(
            f"the header declares {draft.declared_sites} sites, but {usual_count} of the "
            f"{len(sequences)} sequences have length {usual}. Correct the header, or export the "
            "alignment again."
        )
    if usual > limits.MAX_SITES:
        faults.append(f"{usual:,} sites are above the limit of {limits.MAX_SITES:,}. Use fewer.")
    return faults


def _stray_faults(rows: Sequence[Row], sequences: Sequence[bytes], alphabet: Alphabet) -> list[str]:
    kind = "a nucleotide" if alphabet == "dna" else "an amino acid"
    faults: list[str] = []
    unlisted = 0
    for row, cells in zip(rows, sequences, strict=True):
        strays = cells.translate(None, LEGAL[alphabet])
        if strays and len(faults) >= MAX_LISTED_FAULTS // 2:
            unlisted += 1
        elif strays:
            sites = sorted(cells.index(stray) for stray in set(strays))[:3]
            found = [(site, *_locate(row, site)) for site in sites]
            places = [f"{shown(typed)} at site {site + 1}" for site, _, typed in found]
            total = f" ({len(strays)} stray characters in all)" if len(strays) > len(sites) else ""
            faults.append(
                f"line {found[0][1]}: taxon {shown(row.name)} has {listed(places)}{total}, which "
                f"is not {kind} code. Correct it, or write ? for unknown and - for a gap."
            )
    if unlisted:
        faults.append(f"{unlisted} more taxa have stray characters. Correct them likewise.")
    return faults


def _locate(row: Row, site: int) -> tuple[int, str]:
    """The line of a cell, and its character as the user typed it."""
    for piece, first_line in zip(row.pieces, row.piece_lines, strict=True):
        for line, text in enumerate(piece.split("\n"), first_line):
            typed = "".join(text.split())
            if site < len(typed):
                return line, typed[site]
            site -= len(typed)
    raise AssertionError("a cell lies outside the text that it came from")


def _resolve_dots(cells: NDArray[np.uint8], draft: Draft) -> list[str]:
    dots = cells == _DOT
    first = cells[0]
    if draft.dots == "match":
        is_match = True
    else:
        # Whoever abbreviates matches leaves (almost) no letter that repeats the first sequence.
        dotted = cells[dots.any(axis=1)]
        repeats = np.count_nonzero((dotted == first) & (first >= ord("0")) & (first != ord("?")))
        is_match = not dots[0].any() and bool(10 * repeats <= np.count_nonzero(dots))
    np.copyto(cells, first.copy() if is_match else np.uint8(_GAP), where=dots)
    if draft.dots == "match":
        return []
    if is_match:
        return ["'.' was read as 'same as the first sequence'. If it means a gap, write '-'."]
    return ["'.' was read as a gap. If it means 'same as the first sequence', write that out."]


def content_warnings(taxa: Sequence[str], cells: NDArray[np.uint8], alphabet: str) -> list[str]:
    names_by_sequence = defaultdict(list)
    everything, width = cells.tobytes(), cells.shape[1]
    for index, name in enumerate(taxa):
        names_by_sequence[everything[index * width : (index + 1) * width]].append(name)
    empty, identical = [], []
    for sequence, names in names_by_sequence.items():
        if not sequence.lstrip(UNKNOWN[alphabet]):
            empty += names
        elif len(names) > 1:
            identical.append(names)
    warnings = []
    if identical:
        groups = [f"({listed_names(names)})" for names in identical]
        warnings.append(
            f"Identical sequences: {listed(groups, 5)}. All are kept; the data cannot resolve "
            "the branches within a group."
        )
    if empty:
        warnings.append(
            f"Only gaps or missing data in {listed_names(empty)}. Such a taxon is kept, but can "
            "go anywhere in the tree and lowers all support: consider removing it."
        )
    return warnings
