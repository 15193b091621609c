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
    CODES,
    LEGAL,
    SYNONYMS,
    UNKNOWN,
    are_digits,
    byte_counts,
    choose_alphabet,
)
from hpcphylo.formats.alignments.characters import STANDARD, STRAY, CellReader, states_of
from hpcphylo.formats.alignments.differences import Cells, Differences, Letters, row_keys
from hpcphylo.formats.alignments.draft import Characters, Draft, Row, without_blanks
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed, listed_names, shown
from hpcphylo.formats.text.names import name_fault
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.text.unapplied import unapplied

MIN_TAXA = 3
_BLANKS = b" \t\n\v\f\x1c\x1d\x1e\x1f"
_NOT_ASCII = "\x7f"  # stands for any such character, so that one cell stays one byte
_DOT, _GAP = ord("."), ord("-")
_MOST_STRAYS = MAX_LISTED_FAULTS // 2  # taxa that an error names for their stray characters


def build_alignment(source: Source, draft: Draft, *, is_locus: bool = False) -> Alignment:
    """The checked alignment. A locus may have a single taxon, since others will be joined to it."""
    faults = _first_faults(source, draft, 1 if is_locus else MIN_TAXA)
    if draft.characters:
        found = _characters(source, draft, draft.characters, faults)
    else:
        found = _sequences(source, draft, faults)
    warnings = [*source.warnings, *draft.warnings, *found.warnings]
    if ((cells := np.asarray(found.cells)) == _DOT).any():
        warnings += _resolve_dots(cells, draft)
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
            cells, sys.getsizeof(source.text), sum(len(row.pieces) for row in draft.rows)
        ),
    )


def build_from_differences(source: Source, draft: Draft, cells: Differences) -> Alignment:
    """The checked alignment of a draft whose rows give only the names."""
    if faults := _first_faults(source, draft, MIN_TAXA):
        raise source.fault(*faults)
    varied = len(np.unique(cells.starts[~np.isin(cells.letters, list(UNKNOWN["dna"]))]))
    if len(cells) * varied > limits.MAX_VARIED_CELLS:
        raise source.fault(
            f"{len(cells):,} taxa x {varied:,} sites with a difference pass the limit of "
            f"{limits.MAX_VARIED_CELLS:,} such cells. Keep a subset."
        )
    taxa = tuple(row.name for row in draft.rows)
    warnings = *source.warnings, *draft.warnings, *content_warnings(taxa, cells, "dna")
    memory = 5 * sys.getsizeof(source.text) + 400 * len(cells.letters) + 64 * cells.shape[1]
    return Alignment(
        taxa, cells, "dna", draft.format, warnings, path=source.path, reading_bytes=memory
    )


def read_reference(source: Source, row: Row) -> Letters:
    """The sequence of DNA from which other taxa are said to differ."""
    draft = Draft("FASTA", [row], declared_alphabet="dna", dots="gap")
    found = _sequences(source, draft, [])
    if found.alphabet != "dna":
        raise source.fault(
            f"line {row.line}: the reference is not DNA. Export other data as a full alignment."
        )
    return np.asarray(found.cells)[0]


def _first_faults(source: Source, draft: Draft, fewest_taxa: int) -> list[str]:
    if len(draft.rows) > limits.MAX_TAXA:
        cause = f"the file holds more than the limit of {limits.MAX_TAXA:,} taxa. Keep a subset."
        raise source.fault(cause)
    return draft.faults + _name_faults(draft.rows, fewest_taxa)


def reading_bytes(cells: NDArray[np.uint8], text_bytes: int, pieces: int) -> int:
    """The memory for reading: copies of the text, a string per piece, and some numbers per site."""
    return 7 * max(text_bytes, cells.size) + 250 * pieces + 64 * cells.shape[1]


def _sequences(source: Source, draft: Draft, faults: list[str]) -> Alignment:
    rows, table = draft.rows, _symbol_table(draft)
    sequences = [_ascii("".join(row.pieces)).translate(table, _BLANKS) for row in rows]
    joined = b"".join(sequences)
    counts = byte_counts(joined)
    if are_digits(counts):
        if draft.declared_alphabet:
            raise source.fault(
                "the matrix holds digits, as morphological or genotype data do, not sequences. "
                "For standard characters, write datatype=standard."
            )
        return _characters(source, draft, Characters(states_of(SYMBOLS)), faults)
    alphabet, warnings = choose_alphabet(counts, draft.declared_alphabet)
    faults += _length_faults(draft, sequences)
    faulty = [at for at, cells in enumerate(sequences) if cells.translate(None, LEGAL[alphabet])]
    strays = [_stray_letters(rows[at], sequences[at], alphabet) for at in faulty[:_MOST_STRAYS]]
    _refuse_if_faulty(source, draft, faults + strays, len(faulty), b"".join(sequences[:1]))
    cells = np.frombuffer(bytearray(joined.translate(SYNONYMS[alphabet])), dtype=np.uint8)
    return Alignment((), cells.reshape(len(rows), -1), alphabet, warnings=tuple(warnings))


def _characters(
    source: Source, draft: Draft, characters: Characters, faults: list[str]
) -> Alignment:
    sequences = [row.cells() for row in draft.rows]
    if (misfits := _length_faults(draft, sequences)) or not sequences:
        raise source.fault(*faults, *misfits)
    alphabets = characters.site_alphabets
    if alphabets is None:
        alphabets = np.full(len(sequences[0]), STANDARD, np.uint8)
    reader = CellReader(draft, characters)
    cells = reader.cells(sequences, alphabets)
    faulty = np.flatnonzero((cells == STRAY).any(axis=1))
    for taxon in faulty[:_MOST_STRAYS]:
        row, site = draft.rows[taxon], int(np.argmax(cells[taxon] == STRAY))
        line, typed = _locate(row, site)
        cause = reader.cause(typed, site, ALPHABETS[alphabets[site]])
        faults.append(f"line {line}: taxon {shown(row.name)} has {cause}")
    _refuse_if_faulty(source, draft, faults, len(faulty), cells[0].tobytes())
    ordered = None if characters.ordered is None else characters.ordered & (alphabets == STANDARD)
    found = Alignment((), cells, ordered=ordered, polymorphisms=tuple(reader.polymorphisms))
    return found.typed(alphabets)


def _refuse_if_faulty(
    source: Source, draft: Draft, faults: list[str], with_strays: int, first_cells: bytes
) -> None:
    """`with_strays` counts the taxa that have stray characters; `faults` names the first few."""
    if (unlisted := with_strays - _MOST_STRAYS) > 0:
        faults.append(f"{unlisted} more taxa have stray characters. Correct them likewise.")
    if draft.dots == "match" and b"." in first_cells:
        faults.append(
            f"line {draft.rows[0].line}: the first sequence, {shown(draft.rows[0].name)}, holds "
            "the match character but has nothing to match. Write it out in full."
        )
    if faults:
        raise source.fault(*faults)


def _symbol_table(draft: Draft) -> bytes:
    symbols = {"~": "-", **({".": "-"} if draft.dots == "gap" else {}), **draft.symbols}
    upper = bytes(range(256)).upper()
    return upper.translate(
        bytes.maketrans("".join(symbols).upper().encode(), "".join(symbols.values()).encode())
    )


def _ascii(text: str) -> bytes:
    if not text.isascii():
        text = re.sub(r"[^\x00-\x7f]", _NOT_ASCII, without_blanks(text))
    return text.encode("ascii")


def _name_faults(rows: Sequence[Row], fewest: int) -> list[str]:
    faults = []
    if len(rows) < fewest:
        faults.append(
            f"too few taxa: found {len(rows)}, and a tree needs at least {MIN_TAXA}. Add sequences."
        )
    first_rows: dict[str, Row] = {}
    for row in rows:
        if not row.name:
            faults.append(f"line {row.line}: a sequence has no name. Give it one.")
        elif fault := name_fault(row.name):
            faults.append(f"line {row.line}: {fault}")
        elif (first := first_rows.setdefault(row.name, row)) is not row:
            faults.append(
                f"line {row.line}: duplicate taxon name {shown(row.name)}, first used on line "
                f"{first.line}. Rename or remove one of them."
            )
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


def _stray_letters(row: Row, cells: bytes, alphabet: Alphabet) -> str:
    strays = cells.translate(None, LEGAL[alphabet])
    sites = sorted(cells.index(stray) for stray in set(strays))[:3]
    places = [f"{shown(_locate(row, site)[1])} at site {site + 1}" for site in sites]
    total = f" ({len(strays)} stray characters in all)" if len(strays) > len(sites) else ""
    return (
        f"line {_locate(row, sites[0])[0]}: taxon {shown(row.name)} has {listed(places)}{total}, "
        f"which is not {CODES[alphabet]}. Correct it, or write ? for unknown and - for a gap."
    )


def _locate(row: Row, site: int) -> tuple[int, str]:
    """The line of a cell, and its character as the user typed it."""
    for piece, first_line in zip(row.pieces, row.piece_lines, strict=True):
        for line, text in enumerate(piece.split("\n"), first_line):
            typed = without_blanks(text)
            if site < len(typed):
                return line, typed[site]
            site -= len(typed)
    raise AssertionError("a cell lies outside the text that it came from")


def _resolve_dots(cells: NDArray[np.uint8], draft: Draft) -> list[str]:
    """Replaces each `.` by a gap or by the first sequence's cell. Warns if that was a guess."""
    dots, first = cells == _DOT, cells[0].copy()
    if draft.dots == "match":
        np.copyto(cells, first, where=dots)
        return []
    # Whoever abbreviates matches leaves (almost) no letter that repeats the first sequence.
    dotted = cells[dots.any(axis=1)]
    repeats = np.count_nonzero((dotted == first) & (first >= ord("0")) & (first != ord("?")))
    if not dots[0].any() and 10 * repeats <= np.count_nonzero(dots):
        np.copyto(cells, first, where=dots)
        return ["'.' was read as 'same as the first sequence'. If it means a gap, write '-'."]
    cells[dots] = _GAP
    return ["'.' was read as a gap. If it means 'same as the first sequence', write that out."]


def content_warnings(taxa: Sequence[str], cells: Cells, alphabet: str) -> list[str]:
    rows_by_sequence = defaultdict(list)
    for row, key in enumerate(row_keys(cells)):
        rows_by_sequence[key].append(row)
    empty, identical = [], []
    for rows in rows_by_sequence.values():
        names = [taxa[row] for row in rows]
        if _is_empty(cells, rows[0], alphabet):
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


def _is_empty(cells: Cells, row: int, alphabet: str) -> bool:
    if isinstance(cells, Differences):
        runs = slice(*cells.first_run[row : row + 2])
        if 2 * (cells.ends[runs] - cells.starts[runs]).sum() < cells.shape[1]:
            return False
    return not np.asarray(cells[row : row + 1]).tobytes().lstrip(UNKNOWN[alphabet])
