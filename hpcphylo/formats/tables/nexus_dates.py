"""The tips' dates or ages in a NEXUS file, as BEAST and MrBayes write them.

begin calibration;
    options scale=years direction=forwards;
    tipcalibration early = 1982: A B, late = 1994: C;
end;
begin assumptions; calibrate A = fixed(66) B = uniform(70,72); end;
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hpcphylo.formats.tables.ages import Ages, age_ranges
from hpcphylo.formats.tables.calendar import Interval
from hpcphylo.formats.tables.dates import WrittenDates
from hpcphylo.formats.text.commands import QUOTED, Statement, numbers_in, unquote
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.text.statements import statements_of

_WORD = re.compile(rf"{QUOTED}|[=:,]|[^\s=:,]+")
_CALIBRATION = re.compile(rf"({QUOTED}|[^\s=,()]+)\s*=\s*(\w+)\s*(?:\(([^()]*)\))?")
_SEVERAL = re.compile(r"(?i)all|[0-9]+-(?:[0-9]+|\.)")  # one word for several taxa
_LARGEST = 1e30


def nexus_dates(
    source: Source, taxa: Sequence[str], *, optional: bool = False, backwards: bool = False
) -> dict[str, Interval] | Ages:
    """The tips' dates or ages, whichever the file has. `backwards` holds if it does not say."""
    statements, index = statements_of(source), NameIndex(taxa, ignore_case=True)
    written, strangers = WrittenDates(source.path), list[str]()
    ages: dict[str, Interval] = {}
    options = {"direction": "backwards" if backwards else "forwards"}
    groups: dict[str, list[str]] = {}  # by name, the words that list a set's taxa
    for statement in statements:
        if statement.keyword in ("taxset", "constraint"):
            name, *words = [unquote(word) for word in _WORD.findall(statement.text)] or [""]
            groups[name.lower()] = words[1:]
    for statement in statements:
        if (statement.block, statement.keyword) == ("calibration", "options"):
            options |= statement.settings()
        elif statement.keyword == "tipcalibration":
            for name, text, line in _tip_calibrations(statement):
                if (taxon := index.find(name)) is None:
                    strangers.append(name)
                else:
                    written.add(taxa[taxon], text, line)
        elif statement.keyword == "calibrate":
            for name, family, numbers in _CALIBRATION.findall(statement.text):
                members = groups.get(key := unquote(name).lower(), [unquote(name)])
                is_clade = key in groups and any(map(_SEVERAL.fullmatch, members))
                if len(members) > 1 or family.lower().startswith("unc"):  # a clade; unconstrained
                    continue
                if members and (taxon := index.find(members[0])) is not None:
                    ages[taxa[taxon]] = _age(statement, name, family, numbers)
                elif not is_clade and name.lower() != "root":
                    strangers.append(unquote(name))
    if ages and written.texts:
        raise source.fault("both tipcalibration and calibrate date tips. Keep one of them.")
    if ages:
        return Ages(ages, strangers)
    if not written.texts:
        raise source.fault(
            "no tipcalibration or calibrate command dates one of the taxa. For the ages of clades, "
            "give the file to --clades."
        )
    is_backwards, origin = _direction(source, options)
    if not is_backwards:
        written.strangers = strangers
        dates = written.dates(taxa, optional=optional)
        return {name: (origin + first, origin + last) for name, (first, last) in dates.items()}
    entries = [(f"line {written.lines[n]}, ", n, [str(t)]) for n, t in written.texts.items()]
    ages = age_ranges(source.path, entries, written.faults)
    if not origin:
        return Ages(ages, strangers)
    ages = dict.fromkeys(taxa, (0.0, 0.0)) | ages
    return {name: (origin - oldest, origin - youngest) for name, (youngest, oldest) in ages.items()}


def _tip_calibrations(statement: Statement) -> Iterator[tuple[str, str, int]]:
    """Each taxon, its date and its line."""
    line, counted, date = statement.line, 0, None
    head: list[str] = []
    for word in _WORD.finditer(statement.text):
        line += statement.text.count("\n", counted, word.start())
        counted = word.start()
        if word[0] == ",":
            date = None
        elif date is not None and word[0] not in "=:":
            yield unquote(word[0]), date, line
        elif word[0] == ":" and head and date is None:
            date, head = " ".join(head[head.index("=") + 1 :] if "=" in head else head), []
        elif date is None:
            head.append(unquote(word[0]))
        else:
            head.append(word[0])
            break
    if head:
        raise replace(statement, line=line).fault(
            "each entry of tipcalibration is LABEL = DATE: TAXA, and commas part them. Correct "
            "this one."
        )


def _age(statement: Statement, name: str, family: str, numbers: str) -> Interval:
    ends = numbers_in(numbers.split(","))
    kind = {1: "fixed", 2: "uniform"}.get(len(ends), "")
    if not (kind.startswith(family.lower()) and 0 <= ends[0] <= ends[-1] < _LARGEST):
        raise statement.fault(
            f"the age of the tip {shown(unquote(name))} is {shown(f'{family}({numbers})')}. Write "
            "fixed(AGE) or uniform(YOUNGEST,OLDEST)."
        )
    return ends[0], ends[-1]


def _direction(source: Source, options: dict[str, str]) -> tuple[bool, float]:
    """Whether times count backwards, and the date that they count from."""
    direction = options["direction"].lower().removesuffix("s")
    (origin,) = numbers_in([options.get("origin", "0")]) or (_LARGEST,)
    if direction not in ("forward", "backward") or abs(origin) >= _LARGEST:
        raise source.fault(
            "in the options, direction is forwards or backwards, and origin is a number."
        )
    return direction == "backward", origin
