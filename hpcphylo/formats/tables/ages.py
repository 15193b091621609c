"""The ages of fossils before the present, each as a range, from a table or from Python."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hpcphylo.formats.tables.calendar import Interval
from hpcphylo.formats.tables.cells import (
    GROUPED,
    CellError,
    decimal,
    doubtful_points,
    ends_of,
    has_decimal_comma,
    is_blank,
    plain_text,
)
from hpcphylo.formats.tables.taxon_table import TaxonTable, by_taxon, read_taxon_table
from hpcphylo.formats.text.faults import listed_names, refusal, shown
from hpcphylo.formats.text.source import Source

_UNIT = r"[kmg]y?a|[kmg]yrs?|my|(?:cal ?)?y?bp|y(?:ea)?rs?(?: ago| bp)?"
_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d\d?)?"
_AGE = re.compile(
    rf"(?!\(\d+,\d+\)|\[\d+,\d+\])"  # the comma in (64,68) is no decimal mark
    rf"[\[(]?({_NUMBER})(?: ?(?:\.\.|to|[-:;]|, ) ?({_NUMBER}))?[\])]? ?({_UNIT})?"
)
_LIVING = ("living", "extant", "recent", "modern", "present")
_OF_AGE = rf"(?:ages?|height|{_UNIT})"


def _bound(words: str) -> str:
    return rf"(?:{words})(?: ?{_OF_AGE})*|{_OF_AGE} ?(?:{words})(?: {_OF_AGE})?"


_YOUNGEST = _bound("min|minimum|lower|young|younger|youngest|lad")
_OLDEST = _bound("max|maximum|upper|old|older|oldest|fad")
# Headings of a single age, the surest first.
_HEADINGS = (r"ages?", rf"(?!.*\b(?:min|max|sd|error)).*\b(?:{_OF_AGE}|ago|before present)\b.*")


class Ages(NamedTuple):
    """`strangers` are the listed names that are none of the taxa."""

    ranges: dict[str, Interval]
    strangers: Sequence[str] = ()
    remarks: Sequence[str] = ()  # on how the names were matched


def ages_given(given: Mapping[str, object], taxa: Sequence[str]) -> Ages:
    """The ages of a dict from Python, which has for each taxon an age or a pair of them."""
    values, strangers = by_taxon(given, taxa)
    entries = [("", name, list(map(str, ends_of(value)))) for name, value in values]
    return Ages(age_ranges("ages", entries, []), strangers)


def read_ages(source: Source, taxa: Sequence[str]) -> Ages:
    table = read_taxon_table(source, taxa, "an age", _is_age)
    single, bounds = _age_columns(table)
    entries = []
    for row, name in table.ours:
        cells = [row.cell(column) for column in bounds]
        if single and all(map(is_blank, cells)):
            cells = [row.cell(single[0])]
        entries.append((f"line {row.line}, ", name, cells))
    faults = table.cut_numbers(max(single + bounds), "an age") + _points_of_thousands(entries)
    return Ages(age_ranges(source.path, entries, faults), table.strangers, table.remarks)


def _is_age(text: str) -> bool:
    """Whether a cell is an age. A negative number counts, so that it is refused with its line."""
    return bool(_AGE.fullmatch(plain_text(text).lstrip("-+"))) or plain_text(text) in _LIVING


def _age_columns(table: TaxonTable) -> tuple[list[int], list[int]]:
    """The column of ages and the two of their bounds. Either may be missing."""
    youngest, oldest = table.headed(_YOUNGEST), table.headed(_OLDEST)
    bounds = youngest + oldest
    named = ([c for c in table.headed(pattern) if c not in bounds] for pattern in _HEADINGS)
    single = next(filter(None, named), [])
    if not (single or bounds):
        if dates := table.headed(r".*\b(?:dates?|datum|fecha|year)\b.*"):
            raise table.source.fault(
                f"line {table.header.line}: {shown(table.header.cell(dates[0]))} counts forward, "
                "and ages count back in time. Give this file to --dates, or head the column 'age'."
            )
        single = table.columns_of(_is_age)
        if len(single) == 2 and not table.titles and _could_be_bounds(table, single):
            return [], single
    if len(youngest) == len(oldest) == 1:
        return single if len(single) == 1 else [], bounds
    if len(single) == 1 and not bounds:
        return single, []
    which = listed_names([table.header.label(column) for column in single + bounds])
    fault = f"the ages cannot be told from {which}" if which else "no column holds the ages"
    raise table.source.fault(f"{fault}. Head one column 'age', or two 'min_age' and 'max_age'.")


def _could_be_bounds(table: TaxonTable, columns: list[int]) -> bool:
    """Whether the first column never exceeds the second, unlike an age and its error."""
    pairs = [[row.cell(column) for column in columns] for row, _ in table.ours]
    try:
        return all(float(first) <= float(second) for first, second in pairs)
    except ValueError:
        return False


_Entry = tuple[str, str, list[str]]  # where it stands, the taxon, and the cells with its age


def _points_of_thousands(entries: Sequence[_Entry]) -> list[str]:
    """Faults for 12.500 beside 800 or 68,5, where it is likelier to mean 12500 than 12.5."""
    cells = [(line, cell) for line, _, own in entries for cell in own if not is_blank(cell)]
    others = [cell for _, cell in cells if not GROUPED.fullmatch(cell)]
    are_whole = all(re.fullmatch(r"\d{1,3}", cell) for cell in others) and any(map(int, others))
    return doubtful_points(cells) if are_whole or has_decimal_comma(others) else []


def age_ranges(place: str, entries: Sequence[_Entry], faults: list[str]) -> dict[str, Interval]:
    """Each taxon's youngest and oldest age. Raises with `faults` and the entries' own, if any."""
    ranges: dict[str, Interval] = {}
    units = set()
    for line, name, cells in entries:
        try:
            read = [_numbers(cell) for cell in cells or [""]]
        except CellError as error:
            faults.append(f"{line}{shown(name)}: {error}")
            continue
        ends = [end for numbers, _ in read for end in numbers]
        units |= {unit for _, unit in read if unit}
        if ranges.setdefault(name, (min(ends), max(ends))) != (min(ends), max(ends)):
            faults.append(f"{line}{shown(name)} has a second age. Give it one row.")
    if len(units) > 1:
        faults.append(f"the ages are in {listed_names(sorted(units))}. Write all in one unit.")
    if faults:
        raise refusal(place, *faults)
    return ranges


def _numbers(text: str) -> tuple[list[float], str | None]:
    """One age or the two ends of a range, and their unit."""
    plain = plain_text(text).removeprefix("+")
    if plain in _LIVING:
        return [0.0], None
    if is_blank(text):
        raise CellError("an age is missing. Give one, or 0 for a taxon that is living.")
    if not (found := _AGE.fullmatch(plain)):
        if _is_age(text):
            raise CellError(f"{shown(text)} is negative. Drop the sign, or use --dates.")
        raise CellError(f"{shown(text)} is not an age. Write 66, 66.5, or a range such as 64..68.")
    ages = [decimal(number, text) for number in found.group(1, 2) if number]
    if max(ages) > 1e30:
        raise CellError(f"{shown(text)} is too large for an age. Use a longer unit.")
    return ages, found[3]
