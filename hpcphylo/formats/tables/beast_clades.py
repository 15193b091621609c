"""Clades as BEAUti imports them from a NEXUS file: each `taxset`, with its `calibrate`."""

import math
import re
from collections.abc import Sequence

import numpy as np

from hpcphylo.formats.tables.clade_rows import Entry
from hpcphylo.formats.text.commands import QUOTED, Statement, numbers_in, unquote
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.text.statements import statements_of
from hpcphylo.formats.text.taxon_sets import TaxonSets

_NAME = rf"({QUOTED}|[^\s=,()]+)"
_TAXSET = re.compile(rf"\s*\*?\s*{_NAME}\s*(?:\([^()]*\)\s*)?=(.*)", re.DOTALL)
_CALIBRATION = re.compile(rf"[\s,]*{_NAME}\s*=\s*([A-Za-z]+)\s*\(([^()]*)\)[\s,]*")
# How many numbers each distribution takes, after its offset if it has one.
_ARGUMENT_COUNTS = {"normal": 2, "uniform": 2, "lognormal": 2, "exponential": 1, "gamma": 2}
_NO_CALIBRATION = "this is no calibration. Write calibrate NAME = normal(6.5,0.5);"
_FORMS = (
    "Write normal(mean,sd), uniform(lower,upper), lognormal(mean,sd of log), gamma(shape,scale), "
    "or offsetlognormal, offsetgamma or offsetexponential with the offset first."
)


def beast_entries(source: Source, taxa: Sequence[str]) -> tuple[list[Entry], list[str]]:
    """The clades and warnings. A MrBayes block is skipped: its distributions take other numbers."""
    statements = [each for each in statements_of(source) if each.block != "mrbayes"]
    keywords = {statement.keyword for statement in statements}
    sets, index = TaxonSets(taxa), NameIndex(taxa, ignore_case=True)
    entries: list[tuple[str, dict]] = []
    for statement in (each for each in statements if each.keyword == "taxset"):
        if not (parts := _TAXSET.fullmatch(statement.text)):
            raise statement.fault("this is no taxset. Write taxset NAME = TAXON TAXON ...;")
        name, members = unquote(parts[1]), sets.members(statement, parts[2])
        sets.define(name, members)
        names = [taxa[member] for member in np.flatnonzero(members).tolist()]
        entries.append((f"line {statement.line}", {"name": name, "taxa": names}))

    # Where the tips have dates, BEAST's calibrations are dates too.
    column = "date" if "tipcalibration" in keywords else "age"
    named = NameIndex([entry["name"] for _, entry in entries], ignore_case=True)
    for statement in (each for each in statements if each.keyword == "calibrate"):
        if not statement.text.strip():
            raise statement.fault(_NO_CALIBRATION)
        for found in statement.scan(_CALIBRATION, _NO_CALIBRATION):
            at = named.find(name := unquote(found[1]))
            if at is None and index.find(name) is None:
                raise statement.fault(f"{shown(name)} is no taxset and no taxon. Correct it.")
            if at is None or len(entries[at][1]["taxa"]) == 1:
                continue  # a tip's date
            if column in entries[at][1]:
                raise statement.fault(f"{shown(name)} is calibrated twice. Keep one.")
            entries[at][1][column] = _distribution(statement, found[2].lower(), found[3])

    clades: list[Entry] = [(place, entry) for place, entry in entries if len(entry["taxa"]) > 1]
    if not (clades or keywords & {"calibrate", "tipcalibration"}):
        raise source.fault(
            "it has no taxset of two taxa or more, and no MrBayes constraint. Add 'begin sets; "
            "taxset NAME = A B; end;', or give a table of clades."
        )
    return clades, [] if clades else ["it dates only tips, so it gives --clades nothing."]


def _distribution(statement: Statement, word: str, text: str) -> str:
    """BEAST's distribution in our terms. It gives means and a gamma's scale where we have rates."""
    family, typed = word.removeprefix("offset"), shown(f"{word}({text})")
    numbers = list(numbers_in(text.split(",")))
    offset = f"{numbers.pop(0):.12g}+" if numbers and family != word else ""
    if len(numbers) != _ARGUMENT_COUNTS.get(family):
        raise statement.fault(f"a clade cannot take {typed}. {_FORMS}")
    if family not in ("normal", "uniform") and min(numbers) <= 0:
        raise statement.fault(f"the numbers of {typed} must be above 0, but for the offset.")
    if family == "lognormal":
        numbers[0] = math.log(numbers[0]) - numbers[1] * numbers[1] / 2
    elif family in ("exponential", "gamma"):
        numbers[-1] = 1 / numbers[-1]
    return f"{offset}{family}({','.join(f'{number:.12g}' for number in numbers)})"
