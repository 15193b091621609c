"""From text to rows of cells, whatever separates them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from hpcphylo.formats.text.source import Source

_DELIMITERS = "\t;,|"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_rows(source: Source, fit: Callable[[list[Row]], int]) -> list[Row]:
    """The rows that are not empty, under the delimiter with the best `fit`; spaces come last."""
    readings = [_delimited(source.text, mark) for mark in _DELIMITERS if mark in source.text]
    spaced = (
        Row(number, [quoted or plain for quoted, plain in _WORD.findall(line)])
        for number, line in enumerate(source.text.split("\n"), 1)
    )
    return max([*readings, [row for row in spaced if row.cells]], key=fit)


def _delimited(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        return []
    return rows


def heading(cell: str) -> str:
    """In small letters and single spaces, without accents or a unit in brackets."""
    cell = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)|\[.*?\]", " ", cell)
    plain = "".join(c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))
