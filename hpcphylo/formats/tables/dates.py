"""The sampling dates of taxa, from a table, from their names or from Python.

Each reader returns a range of decimal years by taxon. A taxon without a date is an error, unless
dates are `optional`: then it is left out.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from hpcphylo.formats.tables import name_fields
from hpcphylo.formats.tables.calendar import (
    UNDATED_REMEDY,
    Interval,
    NoDate,
    intervals,
    is_date,
    is_this_century,
)
from hpcphylo.formats.tables.cells import CellError, is_blank
from hpcphylo.formats.tables.rows import heading
from hpcphylo.formats.tables.taxon_table import TaxonTable, by_taxon, read_taxon_table
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed_names, refusal, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import PathLike, Source, load

_NOT_SAMPLING = "submi|releas|updat|publi|creat|receiv|birth"
# Headings of the date column, the surest first.
_HEADINGS = (
    r"date|dates|datum|fecha",
    r".*(?:collect|sampl|isolat).* ?date|date ?.*(?:collect|sampl|isolat).*",
    rf"(?!.*(?:{_NOT_SAMPLING})).*\b(?:date|numdate|time)\b.*",
    rf"(?!.*(?:{_NOT_SAMPLING})).*\byear\b.*",
)
_BACKWARD = re.compile(
    r"\b(?:(?:min|max)?ages?|heights?|bp|ybp|ago|before present|mya?|ma|kya?|[fl]ad)\b"
)


@dataclass
class WrittenDates:
    """Each taxon's date as it was given, with its line if it has one, and the faults so far."""

    place: str
    texts: dict[str, object] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    strangers: Sequence[str] = ()  # names that may be misspelt taxa
    faults: list[str] = field(default_factory=list)

    def add(self, name: str, text: str, line: int) -> None:
        if self.texts.setdefault(name, text) != text:
            self.faults.append(f"lines {self.lines[name]} and {line}: {shown(name)} has two dates.")
        self.lines.setdefault(name, line)

    def dates(self, taxa: Sequence[str], *, optional: bool) -> dict[str, Interval]:
        texts = {n: t for n, t in self.texts.items() if not (optional and is_this_century(str(t)))}
        dates, faults = {}, self.faults + ([] if optional else self._missing(taxa))
        for name, found in zip(texts, intervals(list(texts.values())), strict=True):
            if not isinstance(found, CellError):
                dates[name] = found
            elif not (optional and isinstance(found, NoDate)):
                line = f"line {self.lines[name]}, " if self.lines else ""
                faults.append(f"{line}{shown(name)}: {found}")
        if faults or not dates:
            raise refusal(self.place, *faults or ["no taxon has a date. Give some of them one."])
        return {name: dates[name] for name in taxa if name in dates}

    def _missing(self, taxa: Sequence[str]) -> list[str]:
        faults: list[str] = []
        others = NameIndex(self.strangers)
        for name in (name for name in taxa if name not in self.texts):
            near = others.nearest(name) if len(faults) < MAX_LISTED_FAULTS else None
            remedy = f"Is it {shown(near)}? " if near else ""
            faults.append(f"{shown(name)} has no date. {remedy}{UNDATED_REMEDY}")
        return faults


def dates_in_names(
    taxa: Sequence[str], *, date_field: int | None = None, optional: bool = False
) -> dict[str, Interval]:
    if not (texts := name_fields.date_texts(taxa, date_field)):
        raise refusal(
            name_fields.PLACE,
            f"no field holds a date in most names, such as {shown(taxa[0])}. End each with one, "
            "as in A|2016-03-04 or A_2016.17, or use --date-field, or give --dates a table.",
        )
    return WrittenDates(name_fields.PLACE, dict(texts)).dates(taxa, optional=optional)


def dates_given(
    given: Mapping[str, object], taxa: Sequence[str], *, optional: bool = False
) -> dict[str, Interval]:
    """The dates of a dict from Python, which has for each taxon a date or a pair of them."""
    values, strangers = by_taxon(given, taxa)
    return WrittenDates("dates", dict(values), {}, strangers).dates(taxa, optional=optional)


def read_dates(
    path: PathLike | Source,
    taxa: Sequence[str],
    *,
    optional: bool = False,
    remark: Callable[[Sequence[str]], None] = lambda texts: None,
) -> dict[str, Interval]:
    """The dates of a table. Rows of other taxa are passed over.

    `remark` is told how the names were matched, if that needs saying.
    """
    source = path if isinstance(path, Source) else load(path)
    table = read_taxon_table(source, taxa, "a date", is_date)
    remark(table.remarks)
    columns, written = _date_columns(table), WrittenDates(source.path, strangers=table.strangers)
    for row, name in table.ours:
        year, *rest = (row.cell(column) for column in columns)
        parts = [] if is_blank(year) else ["XX" if is_blank(part) else part for part in rest]
        written.add(name, "-".join([year, *parts]), row.line)
    written.faults += table.cut_numbers(columns[0], "a date")
    return written.dates(taxa, optional=optional)


def _date_columns(table: TaxonTable) -> list[int]:
    """The column of dates, or those of year, month and day."""
    dated, titles, header = table.columns_of(is_date), table.titles, table.header
    for pattern in _HEADINGS:
        if named := table.headed(pattern):
            dated = [column for column in named if column in dated] or named
            break
    else:
        unfit = re.compile(f"{_NOT_SAMPLING}|length")
        dated = [column for column in dated if not unfit.search(header.cell(column).lower())]
        if not dated and not titles and table.width == 2:
            dated = [1 - table.names]
    backward = [c for c in dated or range(len(titles)) if _counts_back(header.cell(c))]
    if backward and len(backward) >= len(dated):
        raise table.source.fault(
            f"line {header.line}: {shown(header.cell(backward[0]))} counts back in time, and dates "
            "count forward. Give this file to --ages, in place of --dates."
        )
    if len(dated) != 1:
        which = listed_names([table.header.label(column) for column in dated])
        fault = f"any of {which} may hold the dates" if dated else "no column holds the dates"
        raise table.source.fault(
            f"{fault}. Head the right one 'date', and write 2016-03-04 or 2016.17. For ages "
            "before the present, use --ages."
        )
    (column,) = dated
    if "year" in heading(header.cell(column)) and "month" in titles:
        return [column, *(titles.index(word) for word in ("month", "day") if word in titles)]
    return [column]


def _counts_back(title: str) -> bool:
    """Whether a heading, or its unit in brackets, says that the column holds ages."""
    return bool(_BACKWARD.search(f"{heading(title)} {title.lower()}"))
