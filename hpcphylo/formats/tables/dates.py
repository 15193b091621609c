"""The dates of taxa, from a table or from their names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from hpcphylo.formats.tables.calendar import DateError, Interval, intervals, is_date
from hpcphylo.formats.tables.rows import Row, heading, read_rows
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed_names, refusal, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import PathLike, load

# Headings of the date column, the surest first.
_HEADINGS = (
    r"date|dates|datum|fecha",
    r".*(?:collect|sampl|isolat).* date|date .*(?:collect|sampl|isolat).*",
    r"(?!.*(?:submi|releas|updat|publi|creat|receiv|birth)).*\b(?:date|numdate|time)\b.*",
    r".*\byear\b.*",
)
_NOT_SAMPLING = re.compile(r"submi|releas|updat|publi|creat|birth|length")
_BACKWARD = re.compile(r"\b(?:ages?|heights?|bp|ybp|ago|before present|mya?|ma|kya?)\b")
_FIELD = r"(?:^|(?<=[|_/@ -]))({})(?=[|_/@ ]|$)"
# In a name, the fullest form wins.
_IN_NAMES = (
    re.compile(r"(?<![\d.])([12]\d{3}([-_/.])(?:\d\d?|XX)\2(?:\d\d?|XX))(?![\dX])", re.IGNORECASE),
    re.compile(r"(?<![^\W_])(\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2[12]\d{3})(?!\d)"),
    re.compile(_FIELD.format(r"[12]\d{3}(?:-\d\d|-XX|\.\d+)|(?:19|20)\d\d[01]\d[0-3]\d")),
    re.compile(_FIELD.format(r"1[6-9]\d\d|20\d\d")),
)


def dates_in_names(taxa: Sequence[str]) -> dict[str, Interval]:
    texts, faults = {}, []
    for name in taxa:
        found = next((hits for form in _IN_NAMES if (hits := list(form.finditer(name)))), [])
        if found and (found[-1].end() == len(name) or len({hit[1] for hit in found}) == 1):
            texts[name] = found[-1][1]
        else:
            faults.append(
                f"{shown(name)} holds {'several dates' if found else 'no date'}. End the name "
                "with one, as in A|2016-03-04 or A_2016.17, or give --dates a table."
            )
    return _converted("--dates names", texts, {}, faults)


def dates_given(given: Mapping[str, object], taxa: Sequence[str]) -> dict[str, Interval]:
    """From Python: for each taxon a date, or a pair of them."""
    index, texts = NameIndex(taxa), {}
    for name, value in given.items():
        if (taxon := index.find(str(name))) is not None:
            ends = value if isinstance(value, list | tuple | np.ndarray) else [value]
            if isinstance(value, float) and 1 < value < 3:  # alone, it would look like 1.982
                ends = [value, value]
            texts[taxa[taxon]] = " to ".join(map(str, ends))
    return _converted("dates", texts, {}, _missing(taxa, texts, list(map(str, given))))


def read_dates(path: PathLike, taxa: Sequence[str]) -> dict[str, Interval]:
    """Rows of other taxa are passed over."""
    source, index = load(path), NameIndex(taxa, ignore_case=True)

    def matches(rows: list[Row]) -> Counter[int]:
        return Counter(
            column
            for row in rows
            for column, cell in enumerate(row.cells)
            if len(row.cells) > 1 and index.find(cell) is not None
        )

    rows = read_rows(source, lambda rows: max(matches(rows).values(), default=0))
    if not (counts := matches(rows)):
        raise refusal(
            source.path,
            f"no row has both a date and one of the taxa, which are {listed_names(taxa)}. "
            "Give a column of those names and a column of dates.",
        )
    names = counts.most_common(1)[0][0]
    ours = [(row, taxa[at]) for row in rows if (at := index.find(row.cell(names))) is not None]
    columns, width = _date_columns(source.path, rows, [row for row, _ in ours], names)
    texts: dict[str, str] = {}
    lines: dict[str, int] = {}
    faults = []
    for row, name in ours:
        year, *rest = (row.cell(column) for column in columns)
        text = "-".join([year, *(part or "XX" for part in rest)])
        if width and len(row.cells) > width and row.cell(columns[0] + 1).isdigit():
            faults.append(
                f"line {row.line}: there are more cells than headings. If a date has a decimal "
                "comma, write a point."
            )
        if texts.setdefault(name, text) != text:
            faults.append(f"lines {lines[name]} and {row.line}: {shown(name)} has two dates.")
        lines.setdefault(name, row.line)
    strangers = [row.cell(names) for row in rows if index.find(row.cell(names)) is None]
    return _converted(source.path, texts, lines, faults + _missing(taxa, texts, strangers), taxa)


def _date_columns(path: str, rows: list[Row], ours: list[Row], names: int) -> tuple[list[int], int]:
    """The column of dates, or those of year, month and day; and the number of headings."""
    width = max(len(row.cells) for row in ours)
    dated = [
        column
        for column in range(width)
        if column != names and 2 * sum(is_date(row.cell(column)) for row in ours) >= len(ours)
    ]
    above = [row for row in rows if row.line < ours[0].line and row.cell(names) and row.cells[1:]]
    headers = [row for row in above if not any(is_date(cell) for cell in row.cells)]
    # Of a title, a header and rows of other taxa, the header is the first of full width.
    header = max(headers, key=lambda row: min(len(row.cells), width), default=Row(0, []))
    titles = [heading(cell) for cell in header.cells]
    for pattern in _HEADINGS:
        if named := [c for c, t in enumerate(titles) if c != names and re.fullmatch(pattern, t)]:
            dated = [column for column in named if column in dated] or named
            break
    else:
        dated = [c for c in dated if not _NOT_SAMPLING.search(header.cell(c).lower())]
        dated = dated or [1 - names] * (width == 2 and not titles)
    if len(dated) != 1:
        which = listed_names([header.cell(column) or f"column {column + 1}" for column in dated])
        fault = f"any of {which} may hold the dates" if dated else "no column holds the dates"
        raise refusal(path, f"{fault}. Head the right one 'date', and write 2016-03-04 or 2016.17.")
    (column,) = dated
    if _BACKWARD.search(header.cell(column).lower().replace("_", " ")):
        raise refusal(
            path,
            f"line {header.line}: {shown(header.cell(column))} counts back in time, and dates "
            "count forward. Write 300 years ago as -300, under the heading 'date'.",
        )
    parts = []
    if "year" in heading(header.cell(column)) and "month" in titles:
        parts = [titles.index(word) for word in ("month", "day") if word in titles]
    return [column, *parts], len(titles)


def _missing(taxa: Sequence[str], texts: Mapping[str, str], others: Sequence[str]) -> list[str]:
    faults: list[str] = []
    for name in (name for name in taxa if name not in texts):
        near = get_close_matches(name, others[:5000], 1) if len(faults) < MAX_LISTED_FAULTS else []
        remedy = f"Is it {shown(near[0])}?" if near else "Add it, or use --exclude-taxa."
        faults.append(f"{shown(name)} has no date. {remedy}")
    return faults


def _converted(
    place: str,
    texts: Mapping[str, str],
    lines: Mapping[str, int],
    faults: list[str],
    order: Sequence[str] = (),
) -> dict[str, Interval]:
    dates = {}
    for name, found in zip(texts, intervals(list(texts.values())), strict=True):
        if isinstance(found, DateError):
            line = f"line {lines[name]}, " if lines else ""
            faults.append(f"{line}{shown(name)}: {found}")
        else:
            dates[name] = found
    if faults:
        raise refusal(place, *faults)
    return {name: dates[name] for name in order or dates}
