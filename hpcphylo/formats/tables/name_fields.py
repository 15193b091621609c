"""Which field of the taxa's names holds their dates.

A lab's number can look like a year, so no name is judged alone: the date is in the same field of
every name, counted from its start or from its end.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from hpcphylo.formats.tables.calendar import is_date
from hpcphylo.formats.tables.cells import is_blank
from hpcphylo.formats.text.faults import refusal, shown

PLACE = "--dates names"
# What may divide a name into fields, the likeliest first.
_SEPARATORS = tuple(map(re.compile, (r"\|", "/", "_", "@", " ", r"[-|/_@ ]")))
_YEAR = r"(?:1[6-9]|20)\d\d"
_MONTH_NAME = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_YEAR_FIRST = r"[12]\d{3}(?P<a>[-_/.])(?:\d[\dx]?|xx)(?P=a)(?:\d[\dx]?|xx)"
_YEAR_LAST = rf"\d\d?(?P<b>[-/.])(?:\d\d?|{_MONTH_NAME})(?P=b){_YEAR}"
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_DAY = re.compile(rf"(?i){_YEAR_FIRST}|{_YEAR_LAST}|{_YEAR}[01]\d[0-3]\d")
_DAY_ANYWHERE = re.compile(rf"(?i)(?<!\d)(?:{_YEAR_FIRST}(?![\dx])|(?<![-/a-z]){_YEAR_LAST}(?!\d))")
# Dates that stay whole, although they hold separators.
_WHOLE = re.compile(
    rf"(?i){_START}(?:{_YEAR_FIRST}|(?:{_YEAR}|(?:19|20)[\dx]x|xxxx)(?:-(?:\d\d|xx)){{1,2}}|n/a"
    rf"|(?<![-/]){_YEAR_LAST}){_END}"
)
# A/duck/3/4/2009 may be an isolate's numbers and a year, unless most names are like it.
_WHOLE_IF_USUAL = re.compile(rf"(?i){_START}(?!(?<=-)\d\d?/){_YEAR_LAST}{_END}")
_HAS_A_YEAR = re.compile(
    rf"(?i){_YEAR}(?:[01]\d[0-3]\d|[-/_ ].*)?|[12]\d{{3}}(?:\.\d.*|[-/_]\w+[-/_]\w+)"
    rf"|(?:19|20)[\dx]x.*|.*(?:[-/ a-z]|\.\d+\.){_YEAR}"
)


@dataclass(eq=False)
class _Column:
    """One field of all names, at `number` from the start or end, with its text by name."""

    separator: int  # its place among _SEPARATORS
    number: int
    dates: dict[str, str] = field(default_factory=dict)
    blanks: dict[str, str] = field(default_factory=dict)

    @property
    def days(self) -> int:
        return sum(bool(_DAY.fullmatch(text)) for text in self.dates.values())


def date_texts(names: Sequence[str], number: int | None) -> dict[str, str]:
    """Each name's date as it is written, perhaps a blank. Names without one are left out."""
    if number is not None:
        return _numbered_field(names, number)
    columns = [
        column
        for column in _columns(names)
        if column.dates and 2 * (len(column.dates) + len(column.blanks)) > len(names)
    ]
    texts = {}
    if columns:
        best = max(
            columns,
            key=lambda c: (
                2 * c.days > len(names),
                -c.separator,
                len(c.dates),
                c.days,
                c.number < 0,
            ),
        )
        _refuse_rivals(names, best, columns)
        texts = best.blanks | best.dates
    # A whole day is no lab's number, wherever it stands.
    for name in (name for name in names if name not in texts):
        if len(days := {found[0] for found in _DAY_ANYWHERE.finditer(name)}) == 1:
            texts[name] = days.pop()
    return texts


def _divisions(names: Sequence[str]) -> Iterator[tuple[int, list[list[str]]]]:
    """The fields of every name, under each separator that most names have."""
    masked = [_masked(_WHOLE, name) for name in names]
    if 2 * sum(bool(_WHOLE_IF_USUAL.search(name)) for name in masked) > len(names):
        masked = [_masked(_WHOLE_IF_USUAL, name) for name in masked]
    for place, separator in enumerate(_SEPARATORS):
        cuts = [[found.start() for found in separator.finditer(name)] for name in masked]
        if separator is _SEPARATORS[-1] or 2 * sum(map(bool, cuts)) > len(names):
            yield place, list(map(_cut, names, cuts))


def _masked(pattern: re.Pattern[str], name: str) -> str:
    return pattern.sub(lambda found: "#" * len(found[0]), name)


def _cut(name: str, cuts: list[int]) -> list[str]:
    edges = zip([-1, *cuts], [*cuts, len(name)], strict=True)
    return [name[start + 1 : end].strip() for start, end in edges]


def _columns(names: Sequence[str]) -> list[_Column]:
    columns: list[_Column] = []
    for place, divided in _divisions(names):
        own: dict[int, _Column] = {}
        for name, fields in zip(names, divided, strict=True):
            for at, text in enumerate(fields):
                if (dated := _looks_dated(text)) or is_blank(text):
                    for number in (at + 1, at - len(fields)):
                        column = own.get(number) or own.setdefault(number, _Column(place, number))
                        (column.dates if dated else column.blanks)[name] = text
        columns += own.values()
    return columns


@lru_cache(4096)
def _looks_dated(text: str) -> bool:
    return bool(_HAS_A_YEAR.fullmatch(text)) and is_date(text)


def _numbered_field(names: Sequence[str], number: int) -> dict[str, str]:
    at = number - (number > 0)
    for _, divided in _divisions(names):
        texts = {
            name: fields[at]
            for name, fields in zip(names, divided, strict=True)
            if abs(number) <= len(fields)
        }
        dates = sum(map(is_date, texts.values()))
        if dates and 2 * (dates + sum(map(is_blank, texts.values()))) > len(names):
            return texts
    fields = next(_divisions(names))[1][0]
    listing = ", ".join(f"{n} is {shown(text)}" for n, text in enumerate(fields[:12], 1))
    raise refusal(
        PLACE,
        f"field {number} holds no date in most names. Of the first name's fields, {listing}. "
        "Give --date-field another number.",
    )


def _refuse_rivals(names: Sequence[str], best: _Column, columns: Sequence[_Column]) -> None:
    """Refuses names with two dates. GISAID's, for one, have that of submission after sampling."""
    for other in sorted(columns, key=lambda column: (column.separator, -len(column.dates))):
        if name := _name_that_differs(best, other, len(names)):
            both = sorted((best, other), key=lambda column: name.rfind(column.dates[name]))
            (first, one), (second, two) = (
                (shown(column.dates[name]), _number_of(column, names, columns)) for column in both
            )
            raise refusal(
                PLACE,
                f"the names hold several dates: {shown(name)} has {first} and {second}. Pick the "
                f"date of sampling: --date-field {one} for the first, or --date-field {two} for "
                "the second.",
            )


def _name_that_differs(best: _Column, other: _Column, count: int) -> str | None:
    """A name with different dates in the two fields, if `other` could be the date of sampling."""
    pairs = {
        name: (best.dates[name], text) for name, text in other.dates.items() if name in best.dates
    }
    differing = [name for name, pair in pairs.items() if _differ(*pair)]
    two_days = [name for name in differing if all(map(_DAY.fullmatch, pairs[name]))]
    if other.separator != best.separator:
        return two_days[0] if 2 * len(two_days) > len(pairs) else None
    if two_days:
        return two_days[0]
    # Beside a whole day, a number that is at times a later year is no earlier event.
    if any(_DAY.fullmatch(day) and _is_later_year(text, day) for day, text in pairs.values()):
        return None
    unknown = len(best.blanks | other.blanks)
    return differing[0] if differing and 2 * (len(differing) + unknown) > count else None


def _differ(first: str, second: str) -> bool:
    """Whether two dates conflict. 2016 and 2016-03 do not conflict with 2016-03-04."""
    first, second = (text.rstrip("-xX") for text in (first, second))
    return first not in second and second not in first


def _is_later_year(text: str, day: str) -> bool:
    year = re.search(r"\d{4}", day)
    return bool(year and re.fullmatch(_YEAR, text) and text > year[0])


def _number_of(column: _Column, names: Sequence[str], columns: Sequence[_Column]) -> int:
    """The --date-field that picks the column, counted from the start if that works."""
    alike = {other.number for other in columns if other.dates == column.dates}
    for number in sorted(alike, key=lambda number: (number < 0, abs(number))):
        if column.dates.items() <= _numbered_field(names, number).items():
            return number
    return column.number
