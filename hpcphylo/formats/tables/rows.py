"""From the text of a table to rows of cells, whether tabs, commas or spaces separate them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from hpcphylo.formats.text.source import Source

FIRST_ROWS = 5000
_PIECE = 2**18  # characters
_DELIMITERS = "\t;,|"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def label(self, column: int) -> str:
        """What a message calls a column, if this row is the header."""
        return self.cell(column) or f"column {column + 1}"


def readings(
    source: Source, wanted: Callable[[list[str]], bool] | None = None
) -> Iterator[list[Row]]:
    """The rows under each delimiter in turn; spaces come last.

    Of a long table, only the first rows and those whose cells are `wanted` are kept.
    """
    text = source.text
    for mark in (*(mark for mark in _DELIMITERS if mark in text), None):
        rows: list[Row] = []
        with suppress(csv.Error):
            for line, cells in _delimited(text, mark) if mark else _spaced(text):
                if wanted and len(rows) >= FIRST_ROWS and not wanted(cells):
                    continue
                cells = [cell.strip() for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    rows.append(Row(line, cells))
            yield rows


def _lines(text: str) -> Iterator[str]:
    """The lines, a piece at a time: a list of all would take many times the memory of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _delimited(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _spaced(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(_lines(text), 1):
        if '"' in line:
            yield number, [quoted or plain for quoted, plain in _WORD.findall(line)]
        else:
            yield number, line.split()


def heading(cell: str) -> str:
    """A heading in small letters and single spaces, without accents or a unit in brackets."""
    cell = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)|\[.*?\]", " ", cell)
    plain = "".join(c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))
