"""A table with a row per taxon, among titles, other columns and rows of other taxa."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hpcphylo.formats.tables.cells import is_blank
from hpcphylo.formats.tables.rows import Row, heading, readings
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.formats.text.names import FieldIndex, NameIndex
from hpcphylo.formats.text.source import Source

_FIELD_SEPARATORS = "|/_ @"
_ROWS_ABOVE_HEADER = 200
_ROWS_THAT_SHOW_A_COLUMN = 500


@dataclass(frozen=True)
class TaxonTable:
    """`names` is the column of taxa, `ours` their rows, and `strangers` its other names."""

    source: Source
    header: Row  # without cells if there is none
    names: int
    ours: list[tuple[Row, str]]
    strangers: list[str]
    remarks: tuple[str, ...] = ()  # on how the names were matched

    @property
    def titles(self) -> list[str]:
        return [heading(cell) for cell in self.header.cells]

    @property
    def width(self) -> int:
        return max(len(row.cells) for row, _ in self.ours)

    def headed(self, pattern: str) -> list[int]:
        """The columns, but for that of the taxa, whose heading matches."""
        titles = enumerate(self.titles)
        return [c for c, title in titles if c != self.names and re.fullmatch(pattern, title)]

    def columns_of(self, is_value: Callable[[str], bool]) -> list[int]:
        """The columns in which at least half of the cells that are not blank hold a value."""
        rows = [row for row, _ in self.ours[:: 1 + len(self.ours) // _ROWS_THAT_SHOW_A_COLUMN]]
        found = []
        for column in range(self.width):
            cells = [cell for row in rows if not is_blank(cell := row.cell(column))]
            if column != self.names and cells and 2 * sum(map(is_value, cells)) >= len(cells):
                found.append(column)
        return found

    def cut_numbers(self, column: int, what: str) -> list[str]:
        """A fault for each row in which a decimal comma seems to have cut `column` in two."""
        return [
            f"line {row.line}: there are more cells than headings. If {what} has a decimal comma, "
            "write a point."
            for row, _ in self.ours
            if 0 < len(self.header.cells) < len(row.cells) and row.cell(column + 1).isdigit()
        ]


def read_taxon_table(
    source: Source, taxa: Sequence[str], what: str, is_value: Callable[[str], bool]
) -> TaxonTable:
    """Finds the taxa's column and the header. `is_value` tells a cell of `what` from a heading."""
    index: NameIndex = NameIndex(taxa, ignore_case=True)
    rows, names, matched = _best_reading(source, index, len(taxa))
    remarks: tuple[str, ...] = ()
    for separator in _FIELD_SEPARATORS:
        if 2 * matched < len(taxa) and any(separator in name for name in taxa):
            by_field = FieldIndex(taxa, separator, is_value)
            other = _best_reading(source, by_field, len(taxa))
            if other.matched > 2 * matched and (other.names == names or not matched):
                index, (rows, names, matched) = by_field, other
                remarks = (_how_matched(source, other, by_field, taxa, separator),)
    if not matched:
        raise source.fault(
            f"no row has both {what} and one of the taxa, which are {listed_names(taxa)}. "
            "Give a column of each."
        )
    found = [(row, index.find(row.cell(names))) for row in rows]
    ours = [(row, taxa[at]) for row, at in found if at is not None]
    headers = [
        row
        for row in rows[:_ROWS_ABOVE_HEADER]
        if row.line < ours[0][0].line and row.cells[1:] and not any(map(is_value, row.cells))
    ]
    # Of a title, a header and rows of other taxa, the header is the first of full width.
    width = max(len(row.cells) for row, _ in ours)
    header = max(headers, key=lambda row: min(len(row.cells), width), default=Row(0, []))
    strangers = [
        row.cell(names)
        for row, at in found
        if at is None and row.line > header.line and row.cells[1:] and row.cells != header.cells
    ]
    return TaxonTable(source, header, names, ours, strangers, remarks)


class _Reading(NamedTuple):
    rows: list[Row]
    names: int  # the column in which most taxa were found
    matched: int


def _best_reading(source: Source, index: NameIndex, taxa: int) -> _Reading:
    best = _Reading([], 0, 0)
    for reading in readings(source, index.may_find_any):
        counts = Counter(
            column
            for row in reading
            if len(row.cells) > 1 and index.may_find_any(row.cells)
            for column, cell in enumerate(row.cells)
            if index.find(cell) is not None
        )
        if counts and max(counts.values()) > best.matched:
            best = _Reading(reading, *counts.most_common(1)[0])
        if best.matched >= taxa:
            break
    return best


def _how_matched(
    source: Source, reading: _Reading, index: NameIndex, taxa: Sequence[str], separator: str
) -> str:
    found = ((row.cell(reading.names), index.find(row.cell(reading.names))) for row in reading.rows)
    pairs = {taxa[at]: cell for cell, at in found if at is not None}
    name = max(pairs, key=lambda name: len(name) > len(pairs[name]))
    return (
        f"{source.path}: its ids are not whole names, so {len(pairs)} of the {len(taxa)} taxa were "
        f"matched by a field between {shown(separator)} that only one name has. "
        f"{shown(pairs[name])} is {shown(name)}."
    )


def by_taxon(
    given: Mapping[str, object], taxa: Sequence[str]
) -> tuple[list[tuple[str, object]], list[str]]:
    """A dict's items with their names spelt as in `taxa`, and the names that are no taxon."""
    index = NameIndex(taxa)
    ours = [(taxa[at], given[name]) for name in given if (at := index.find(str(name))) is not None]
    return ours, [str(name) for name in given if index.find(str(name)) is None]
