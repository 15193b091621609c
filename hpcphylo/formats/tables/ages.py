"""The ages of taxa before the present, as their youngest and oldest, from a table."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcphylo.formats.tables.calendar import Interval, is_blank
from hpcphylo.formats.tables.taxon_table import TaxonTable, read_taxon_table
from hpcphylo.formats.text.faults import listed_names, refusal, shown
from hpcphylo.formats.text.names import NameIndex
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


def ages_given(given: Mapping[str, object], taxa: Sequence[str]) -> Ages:
    """From Python: for each taxon an age, or a pair of them."""
    index, entries, strangers = NameIndex(taxa), [], []
    for name, value in given.items():
        ends = value if isinstance(value, list | tuple | np.ndarray) else [value]
        if (taxon := index.find(str(name))) is None:
            strangers.append(str(name))
        else:
            entries.append(("", taxa[taxon], [str(end) for end in ends]))
    return Ages(age_ranges("ages", entries, []), strangers)


def read_ages(source: Source, taxa: Sequence[str]) -> Ages:
    table = read_taxon_table(source, taxa, "an age", _is_age)
    single, bounds = _age_columns(table)
    entries, faults = [], []
    for row, name in table.ours:
        cells = [row.cell(column) for column in bounds]
        if single and all(map(is_blank, cells)):
            cells = [row.cell(single[0])]
        entries.append((f"line {row.line}, ", name, cells))
        if table.overfull(row, max(single + bounds)):
            faults.append(
                f"line {row.line}: there are more cells than headings. If an age has a decimal "
                "comma, write a point."
            )
    faults += _points_of_thousands(entries)
    return Ages(age_ranges(table.path, entries, faults), table.strangers)


def _plain(text: str) -> str:
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip().strip("'").lower()


def _is_age(text: str) -> bool:
    """Or a negative number, which is then refused with its line."""
    return bool(_AGE.fullmatch(_plain(text).lstrip("-+"))) or _plain(text) in _LIVING


def _age_columns(table: TaxonTable) -> tuple[list[int], list[int]]:
    """The column of ages and the two of their bounds. Either may be missing."""

    def headed(pattern: str) -> list[int]:
        titles = enumerate(table.titles)
        return [c for c, title in titles if c != table.names and re.fullmatch(pattern, title)]

    youngest, oldest = headed(_YOUNGEST), headed(_OLDEST)
    bounds = youngest + oldest
    named = ([column for column in headed(each) if column not in bounds] for each in _HEADINGS)
    single = next(filter(None, named), [])
    if not (single or bounds):
        if dates := headed(r".*\b(?:dates?|datum|fecha|year)\b.*"):
            raise refusal(
                table.path,
                f"line {table.header.line}: {shown(table.label(dates[0]))} counts forward, and "
                "ages count back in time. Give this file to --dates, or head the column 'age'.",
            )
        single = table.columns_of(_is_age, is_blank)
        if len(single) == 2 and not table.titles and _could_be_bounds(table, single):
            return [], single
    if len(youngest) == len(oldest) == 1:
        return single * (len(single) == 1), bounds
    if len(single) == 1 and not bounds:
        return single, []
    which = listed_names([table.label(column) for column in single + bounds])
    fault = f"the ages cannot be told from {which}" if which else "no column holds the ages"
    raise refusal(table.path, f"{fault}. Head one column 'age', or two 'min_age' and 'max_age'.")


def _could_be_bounds(table: TaxonTable, columns: list[int]) -> bool:
    """Bounds rise together, unlike an age and its error, or the two halves of 66,5."""
    pairs = [[row.cell(column) for column in columns] for row, _ in table.ours]
    try:
        return all(float(first) <= float(second) for first, second in pairs)
    except ValueError:
        return False


_Entry = tuple[str, str, list[str]]  # where it stands, the taxon, and the cells with its age


def _points_of_thousands(entries: Sequence[_Entry]) -> list[str]:
    """12.500 beside 800 is more likely to be 12500 than 12.5."""
    cells = [(line, cell) for line, _, own in entries for cell in own if not is_blank(cell)]
    marked = [(line, cell) for line, cell in cells if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)]
    whole = [cell for _, cell in cells if re.fullmatch(r"\d{1,3}", cell)]
    if len(marked) + len(whole) < len(cells) or not any(map(int, whole)):
        return []
    return [
        f"{line}the point in {shown(cell)} may mark thousands or decimals. Drop it, or the last 0."
        for line, cell in marked
        if cell.endswith("0")
    ]


def age_ranges(place: str, entries: Sequence[_Entry], faults: list[str]) -> dict[str, Interval]:
    """Raises with these `faults`, if there are any, and those of the entries."""
    ranges: dict[str, Interval] = {}
    units = set()
    for line, name, cells in entries:
        try:
            read = [_numbers(cell) for cell in cells or [""]]
        except ValueError as error:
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
    plain = _plain(text).removeprefix("+")
    if plain in _LIVING:
        return [0.0], None
    if is_blank(text):
        raise ValueError("an age is missing. Give one, or 0 for a taxon that is living.")
    if not (found := _AGE.fullmatch(plain)):
        if _is_age(text):
            raise ValueError(f"{shown(text)} is negative. Drop the sign, or use --dates.")
        raise ValueError(f"{shown(text)} is not an age. Write 66, 66.5, or a range such as 64..68.")
    numbers = [number for number in found.group(1, 2) if number]
    if any(re.fullmatch(r"[1-9]\d{0,2},\d{3}", number) for number in numbers):
        raise ValueError(f"the comma in {shown(text)} may mark thousands or decimals. Drop it.")
    ages = [float(number.replace(",", ".")) for number in numbers]
    if max(ages) > 1e30:
        raise ValueError(f"{shown(text)} is too large for an age. Use a longer unit.")
    return ages, found[3]
