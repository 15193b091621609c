"""Dates as people write them, as intervals of decimal years.

A day is a point: its year, plus the share of the year that has passed when it begins.
"""

import calendar
import datetime
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from hpcphylo.formats.tables.cells import CellError, as_text, decimal, ends_of, is_blank, plain_text
from hpcphylo.formats.text.faults import shown

Interval = tuple[float, float]

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME_OF_DAY = re.compile(r"(?:t|,? +)\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+][\d:]+)?$")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d\d?)?")
_YEAR_FIRST = re.compile(
    r"(\d{4}|\d{3}x|\d\dxx)([-/._ ])(\d[\dx]?|xx|\?\?)(?:\2(\d[\dx]?|xx|\?\?))?|(\d{3}x|\d\dxx)"
)
_YEAR_LAST = re.compile(r"(?:(\d\d?)([-/. ]) ?)?(\d\d?)[-/. ] ?(\d{4})")
_POINTED_YEAR = re.compile(r"(?:1\.[6-9]|2\.0)\d\d")
_RANGE_MARKS = (" to ", "..", ":", " - ", "/", "-")
_SPREADSHEET_DAYS = range(20_000, 60_000)
_THIS_CENTURY = re.compile(r"(?i)'?20xx(?:[-/._ ](?:xx|\?\?))*")
# Dates from this year on are taken for calendar years, and so are those of the next decades.
_FIRST_RECENT_YEAR, _YEARS_AHEAD = 1500, 50
_NINES = re.compile(r"-?9{4,}")
_FORMS = "Write 2016-03-04, 2016-03, 2016.17, or a range such as 2015..2016."
UNDATED_REMEDY = "Give a date or a range, or use --undated drop or --undated sample."
_USE_ISO = "Write the dates as year-month-day, such as 2016-03-04."


class NoDate(CellError):
    """The cell is empty, or stands for "unknown"."""


class _Written(NamedTuple):
    """One end of a range, or a whole date. `unordered` is a day and a month in either order.

    Where the last digit of the month or the day is masked, as in 2016-1X, `choices` follow it.
    """

    number: float | None = None
    year: str = ""
    month: int | None = None
    day: int | None = None
    unordered: bool = False
    choices: int = 0


def day_as_year(day: datetime.date) -> float:
    return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def today() -> datetime.date:
    return datetime.date.today()


def are_years(dates: Collection[Sequence[float]]) -> bool:
    """Whether most of the dates are calendar years of recent centuries, not times in some unit."""
    last = today().year + _YEARS_AHEAD
    return 2 * sum(_FIRST_RECENT_YEAR <= earliest <= last for earliest, _ in dates) > len(dates)


def is_this_century(text: str) -> bool:
    """Whether it is 20XX-XX-XX, which Nextstrain writes for a date that is unknown."""
    return bool(_THIS_CENTURY.fullmatch(text.strip()))


def is_date(text: str) -> bool:
    try:
        _ends(text)
    except CellError:
        return False
    return True


def intervals(dates: Sequence[object]) -> list[Interval | CellError]:
    """Each date of a column as an interval, or as its fault. From Python, a date may be no text.

    The column as a whole settles whether a bare year is a point, and the order of 3/4/2016.
    """
    parsed: list[list[_Written] | CellError] = []
    may_be_years = all(isinstance(d, str) and _POINTED_YEAR.fullmatch(d.strip()) for d in dates)
    for date in dates:
        try:
            if may_be_years:
                raise CellError(
                    f"the point in {shown(str(date))} may mark thousands or decimals. "
                    "Drop it, or add a 0 at the end."
                )
            parsed.append(_ends(date))
        except CellError as error:
            parsed.append(error)
    ends = [end for entry in parsed if isinstance(entry, list) for end in entry]
    on_calendar = any(end.number is None for end in ends)
    unordered = [(end.month or 0, end.day or 0) for end in ends if end.unordered]
    orders = {first > second for first, second in unordered if max(first, second) > 12}
    day_first = orders.pop() if len(orders) == 1 else None
    found: list[Interval | CellError] = []
    texts = list(map(as_text, dates))
    for text, entry in zip(texts, parsed, strict=True):
        try:
            if isinstance(entry, CellError):
                raise entry
            spans = [_span(end, text, on_calendar, day_first) for end in entry]
            if spans[0][0] > spans[-1][1]:
                raise CellError(f"the range {shown(text)} ends before it begins. Swap its ends.")
            found.append((spans[0][0], spans[-1][1]))
        except CellError as error:
            found.append(error)
    single = [isinstance(entry, list) and len(entry) == 1 for entry in parsed]
    for at in _placeholders(found, single):
        found[at] = NoDate(
            f"{shown(texts[at])} is far from the other dates, and looks like a slip or a stand-in "
            "for 'unknown'. Correct it, or use --undated drop or --undated sample. If it is "
            "meant, write it as a range."
        )
    return found


def _placeholders(found: Sequence[Interval | CellError], single: Sequence[bool]) -> list[int]:
    """The indices of stand-ins and slips, such as 0, -1, 99999 and 2201 among calendar years."""
    dates = {at: date for at, date in enumerate(found) if not isinstance(date, CellError)}
    if not are_years(dates.values()):
        return []
    starts = {at: earliest for at, (earliest, _) in dates.items() if single[at]}
    late = [at for at, start in starts.items() if start > today().year + _YEARS_AHEAD]
    early = {
        at
        for at, start in starts.items()
        if start < 1000
        and start.is_integer()
        and (start > -1000 or _NINES.fullmatch(f"{start:.0f}"))
    }
    # Beside other ancient samples, a year such as 540 is no surprise.
    if any(start < _FIRST_RECENT_YEAR for at, (start, _) in dates.items() if at not in early):
        early = {at for at in early if starts[at] == 0}
    return [*late, *early]


def _ends(date: object) -> list[_Written]:
    """The one or two ends of a date. Integers are read as text, since 20160304 is a day."""
    numbers = [end for end in ends_of(date) if isinstance(end, float) and abs(end) < 1e100]
    if len(numbers) == len(ends_of(date)) in (1, 2):
        return [_Written(float(number)) for number in numbers]
    text = as_text(date)
    plain = plain_text(text)
    if is_blank(text):
        raise NoDate(f"there is no date. {UNDATED_REMEDY}")
    if one := _one(plain, text):
        return [one]
    inner = plain.strip("[]()")
    for mark in _RANGE_MARKS if inner == plain else (*_RANGE_MARKS, ","):
        parts = inner.split(mark)
        if len(parts) == 2 and (mark not in "/-" or min(map(len, parts)) >= 4):
            ends = [end for part in parts if (end := _one(part.strip(), text))]
            if len(ends) == 2:
                return ends
    if re.fullmatch(r"\d\d?[-/. ]\w+[-/. ]\d\d", plain):
        raise CellError(f"the year of {shown(text)} has two digits. {_USE_ISO}")
    raise CellError(f"{shown(text)} is not a date. {_FORMS}")


def _one(plain: str, text: str) -> _Written | None:
    plain = _TIME_OF_DAY.sub("", plain)
    if re.fullmatch(r"(?:1[6-9]|20)\d\d[01]\d[0-3]\d", plain):
        return _Written(None, plain[:4], int(plain[4:6]), int(plain[6:]))
    if _NUMBER.fullmatch(plain):
        if plain.isdigit() and int(plain) in _SPREADSHEET_DAYS:
            raise CellError(
                f"{shown(text)} looks like a spreadsheet's count of days. {_USE_ISO} "
                f"If it is a time in your own unit, write {plain}.0."
            )
        return _Written(decimal(plain, text, largest=99_999), plain if len(plain) == 4 else "")
    if parts := _YEAR_FIRST.fullmatch(plain):
        return _year_first(parts[1] or parts[5], parts[3] or "", parts[4] or "")
    if parts := _YEAR_LAST.fullmatch(plain):
        if parts[1] is None:
            return _Written(None, parts[4], int(parts[3]))
        return _Written(None, parts[4], int(parts[1]), int(parts[3]), unordered=True)
    return _with_month_name(plain)


def _year_first(year: str, month: str, day: str) -> _Written:
    """A date such as 2016-03-XX. Whatever follows the first unknown digit is ignored."""
    known: list[int | None] = [None, None]
    for place, part in enumerate((month, day)):
        if not part[:1].isdigit() or part == "00":
            break
        known[place] = first = int(part.replace("x", "0")) or int(part == "0x")
        if part.endswith("x"):
            return _Written(None, year, known[0], known[1], choices=9 - first % 10)
    return _Written(None, year, known[0], known[1])


def _with_month_name(plain: str) -> _Written | None:
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", plain)
    words, numbers = re.findall(r"[^\W\d_]+", plain), re.findall(r"\d+", plain)
    if len(words) != 1 or len(words[0]) < 3 or len(numbers) not in (1, 2):
        return None
    months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(words[0])]
    years, days = [n for n in numbers if len(n) == 4], [n for n in numbers if len(n) < 3]
    if not months or len(years) != 1 or len(days) != len(numbers) - 1:
        return None
    return _Written(None, years[0], months[0], int(days[0]) if days else None)


def _span(end: _Written, text: str, on_calendar: bool, day_first: bool | None) -> Interval:
    if end.number is not None:
        return end.number, end.number + (on_calendar and end.year.isdigit())
    month, day = end.month, end.day
    if end.unordered and month != day:
        if day_first is None:
            raise CellError(
                f"the column does not settle whether {shown(text)} has its day or its month "
                f"first. {_USE_ISO}"
            )
        month, day = (day, month) if day_first else (month, day)
    if month is None or not end.year.isdigit():
        return float(end.year.replace("x", "0")), float(end.year.replace("x", "9")) + 1
    year = int(end.year)
    try:
        passed = datetime.date(year, month, 1 if day is None else day).timetuple().tm_yday - 1
    except ValueError:
        raise CellError(f"the calendar has no {shown(text)}. {_USE_ISO}") from None
    if day is None:
        months = range(month, min(month + end.choices, 12) + 1)
        length = sum(calendar.monthrange(year, each)[1] for each in months)
    else:
        length = end.choices and min(end.choices, calendar.monthrange(year, month)[1] - day) + 1
    days = 365 + calendar.isleap(year)
    return year + passed / days, year + (passed + length) / days
