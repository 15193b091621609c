"""What single cells mean in every kind of table: blanks, numbers, and values given from Python."""

import re
from collections.abc import Iterable

import numpy as np

from hpcphylo.formats.text.faults import shown

_BLANK = re.compile(
    r"[-?x./ ]*|0000[-/.]00[-/.]00|[12]xxx[-x]*|#?n[/.]?[ad]\.?|<na>|na[nt]|null|none|unk(?:nown)?"
    r"|undated|missing(?::.*)?|not[ _](?:collected|applicable|provided|available|known)"
)
GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # its point could mark thousands


class CellError(ValueError):
    """Says what is wrong with one cell, and the remedy. The caller adds where the cell is."""


def plain_text(cell: str) -> str:
    """The cell in small letters, with plain hyphens, and without a spreadsheet's apostrophe."""
    return re.sub("[\u2010-\u2015\u2212]", "-", cell).strip().strip("'").lower()


def is_blank(cell: str) -> bool:
    return bool(_BLANK.fullmatch(plain_text(cell)))


def decimal(number: str, cell: str, largest: int = 999_999) -> float:
    """The value of a `number` in `cell`. Up to `largest`, a comma could also mark thousands."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number) and int(number.replace(",", "")) <= largest:
        raise CellError(f"the comma in {shown(cell)} may mark thousands or decimals. Drop it.")
    return float(number.replace(",", "."))


def has_decimal_comma(cells: Iterable[str]) -> bool:
    return any(re.fullmatch(r"\d+,\d+", cell) for cell in cells)


def doubtful_points(cells: Iterable[tuple[str, str]]) -> list[str]:
    """A fault for each number such as 1.200. `cells` are pairs of a place and a text."""
    return [
        f"{place}the point in {shown(cell)} may mark thousands or decimals. Drop it, or the last 0."
        for place, cell in cells
        if GROUPED.fullmatch(cell) and cell.endswith("0")
    ]


def ends_of(value: object) -> list[object]:
    """A value from Python as a list: the two ends of a range, or else the value alone."""
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def as_text(value: object) -> str:
    """A value from Python as a table would have it."""
    return " to ".join(map(str, ends_of(value)))
