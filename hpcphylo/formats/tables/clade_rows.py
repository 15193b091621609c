"""Clades as they were typed, in a table, a NEXUS file or Python, checked against the taxa."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from hpcphylo.formats.tables.calendar import Interval, intervals
from hpcphylo.formats.tables.cells import (
    CellError,
    as_text,
    decimal,
    doubtful_points,
    has_decimal_comma,
)
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, refusal, shown
from hpcphylo.formats.text.names import NameIndex

Entry = tuple[str, Mapping[str, Any]]  # a place, and the cells there by column

_EMPTY = ("", "-", "–", "—", "na", "n/a", "#n/a", "none", "null", "nan")
_BOUNDS = ("min_age", "max_age", "offset")
_EVERY_TAXON = ("all", "*")
_CALL = re.compile(r"([A-Za-z]{3,})\s*(?:\((.*)\)|:(.*))", re.DOTALL)
_TAXA_CALL = re.compile(r"(mrca|not)\s*\((.*)\)", re.DOTALL | re.IGNORECASE)
_NUMBER = re.compile(r"\+?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d\d?)?")
_YEAR = re.compile(r"[12]\d{3}")
_DAY = 1 / 366


class CladeRow(NamedTuple):
    """A clade as it was given at `place`. `age` is a distribution as typed, and `date` the name and
    numbers of one. With `mrca`, it is the taxa's common ancestor and no constraint. No tree may
    have one that is `forbidden`."""

    place: str
    name: str
    age: str | None
    taxa: tuple[str, ...]
    mrca: bool = False
    forbidden: bool = False
    min_age: float | None = None
    max_age: float | None = None
    offset: float | None = None
    date: tuple[str, float, float] | None = None

    @property
    def calibrated(self) -> bool:
        return bool(self.age or self.date or self.min_age or self.max_age)


def checked_rows(path: str, entries: Sequence[Entry], taxa: Sequence[str]) -> list[CladeRow]:
    """The entries as clades of these taxa. Raises with the faults of all of them."""
    index, rows, faults = NameIndex(taxa, ignore_case=True), [], []
    places: dict[str, str] = {}
    # Dates that are no distributions are read together, as the tips' dates are.
    dates = [_text(entry.get("date")) for _, entry in entries]
    dates = [text for text in dates if text and not re.search(r"[A-Za-z]{3,}\s*[(:]", text)]
    ranges = dict(zip(dates, intervals(dates), strict=True))
    numbers = [(f"{at}: ", _text(entry.get(key))) for at, entry in entries for key in _BOUNDS]
    if has_decimal_comma(text for _, text in numbers):
        faults += doubtful_points(numbers)
    for place, entry in entries:
        name = "_".join(str(entry["name"]).split())
        try:
            typed, call = _typed_taxa(entry["taxa"], index, taxa)
            bounds = {key: _number(entry, key) for key in _BOUNDS}
            date = _date_distribution(_text(entry.get("date")), ranges)
        except CellError as error:
            faults.append(f"{place}: {error}")
            continue
        if not (name and name.isprintable() and typed):
            faults.append(f"{place}: a clade needs a printable name, and taxa. Give both.")
        elif places.setdefault(name, place) != place:
            faults.append(f"{place}: {shown(name)} is also on {places[name]}. Give it one row.")
        found = [index.find(piece) for piece in typed]
        for piece in (piece for piece, at in zip(typed, found, strict=True) if at is None):
            near = index.nearest(piece) if len(faults) < MAX_LISTED_FAULTS else None
            remedy = f"Is it {shown(near)}?" if near else "`hpcphylo check --json` lists them."
            faults.append(f"{place}: {shown(piece)} is not one of the taxa. {remedy}")
        members = tuple(taxa[at] for at in sorted({at for at in found if at is not None}))
        age, mrca = _text(entry.get("age")) or None, call == "mrca" or bool(entry.get("mrca"))
        forbidden, where = call == "not" or bool(entry.get("forbidden")), f"{path}, {place}"
        rows.append(CladeRow(where, name, age, members, mrca, forbidden, date=date, **bounds))
        if forbidden and (rows[-1].calibrated or bounds["offset"] or mrca):
            faults.append(
                f"{place}: a clade that no tree has can have no age. For the age of its taxa's "
                "common ancestor, add a row with mrca(...)."
            )
    if faults:
        raise refusal(path, *faults)
    return rows


def _text(cell: object) -> str:
    text = as_text(cell).strip().strip("'").strip()
    return "" if text.lower() in _EMPTY else text


def _number(entry: Mapping[str, Any], key: str) -> float | None:
    text = _text(entry.get(key))
    if not text or (key == "max_age" and text.lower().lstrip("+") in ("inf", "infinity", "∞")):
        return None
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := decimal(text, text)):
        raise CellError(
            f"{key} takes a number from 0 up, such as 6.5, with no unit, not {shown(text)}."
        )
    return number


def _date_distribution(
    text: str, ranges: Mapping[str, Interval | CellError]
) -> tuple[str, float, float] | None:
    if not text:
        return None
    if text in ranges:
        first, last = _interval(ranges[text])
        if first == last and _YEAR.fullmatch(text):
            last += 1
        elif first == last and _NUMBER.fullmatch(text.lstrip("-")) and not text.isdigit():
            raise CellError(
                f"a clade's date is never exact. For {shown(text)}, give a range or a normal prior."
            )
        return "uniform", first, max(last, first + _DAY) if first == last else last
    call = _CALL.fullmatch(text)
    family, inside = (call[1].lower(), call[2] or call[3] or "") if call else ("", "")
    arguments = [part.strip() for part in re.split("[,;]", inside)]
    if family not in ("normal", "uniform", "unif") or len(arguments) != 2:
        raise CellError(
            f"a date is a range such as 2005..2008, normal(mean,sd) or uniform(first,last), not "
            f"{shown(text)}. A skewed prior counts back in time, so it belongs in a column 'age'."
        )
    if family != "normal":
        (first, _), (_, last) = map(_interval, intervals(arguments))
        if first >= last:
            raise CellError(f"{shown(text)} does not end after it begins. Swap its ends.")
        return "uniform", first, last
    if not (_NUMBER.fullmatch(arguments[1]) and 0 < float(arguments[1]) < math.inf):
        raise CellError(f"the sd of {shown(text)} must be a number above 0.")
    return "normal", sum(_interval(intervals(arguments[:1])[0])) / 2, float(arguments[1])


def _interval(found: Interval | CellError) -> Interval:
    if isinstance(found, CellError):
        raise found
    return found


def _typed_taxa(given: object, index: NameIndex, taxa: Sequence[str]) -> tuple[list[str], str]:
    """The names in a cell, or in a list of cells; and "mrca" or "not" if they stood in one."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    cells = list(map(str, items))
    whole = ",".join(cells).strip()
    call = _TAXA_CALL.fullmatch(whole) if index.find(whole) is None else None
    typed = [piece for cell in ([call[2]] if call else cells) for piece in _names(cell, index)]
    unknown = [piece for piece in typed if index.find(piece) is None]
    if any(_is_partial_constraint(piece, index) for piece in unknown):
        raise CellError(
            "a partial constraint, A,B : C,D, is not supported. The nearest is a whole clade, or "
            "mrca(A,B) for an age without a constraint."
        )
    if len(typed) == 1 and unknown and typed[0].lower() in _EVERY_TAXON:
        typed = list(taxa)
    return typed, call[1].lower() if call else ""


def _is_partial_constraint(piece: str, index: NameIndex) -> bool:
    """Whether the text is like `A : B`, a colon with only taxa on both sides."""
    names = [name for side in piece.split(":") for name in _names(side, index)]
    return ":" in piece and all(index.find(name) is not None for name in names)


def _names(text: str, index: NameIndex, marks: Sequence[str] = (r"[,;\n]", r"\s+")) -> list[str]:
    """The names in a cell: cut at commas, then at spaces, but only where the whole is no taxon."""
    text = text.strip()
    if not text or index.find(text) is not None:
        return [text] if text else []
    if index.find(text.strip("'\"")) is not None or not marks:
        return [text.strip("'\"")]
    pieces = [
        name for piece in re.split(marks[0], text) for name in _names(piece, index, marks[1:])
    ]
    return pieces if marks[1:] or any(index.find(p) is not None for p in pieces) else [text]
