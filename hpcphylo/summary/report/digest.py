"""The table of parameters that people see. Of hundreds of columns, it shows a selection."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hpcphylo.convergence.monitor import partition_of
from hpcphylo.summary import wording
from hpcphylo.summary.summary_json import Entry

MOST_ROWS = 40
_WORST_SHOWN = 5
_HEADINGS = ["parameter", "mean", "sd", "95% HPD", "ESS", "R-hat"]
_KIND_HEADINGS = ["in the partitions", "columns", "means", "lowest ESS", "worst R-hat"]


class Digest(NamedTuple):
    shown: list[str]  # the names of the columns that are shown in full
    rows: list[list[str]]  # their table, headings first
    caption: str = ""
    kinds: Sequence[list[str]] = ()  # a table with a row for each kind of partition parameter


def digest(parameters: dict[str, Entry]) -> Digest:
    def rows(names: list[str]) -> list[list[str]]:
        return [_HEADINGS, *(wording.parameter_cells(name, parameters[name]) for name in names)]

    if len(parameters) <= MOST_ROWS:
        return Digest(list(parameters), rows(list(parameters)))
    of_tips = "date_", "tip_age_"
    general = [name for name in parameters if not (partition_of(name) or name.startswith(of_tips))]
    general = general[:MOST_ROWS]
    others = [name for name in parameters if name not in general]
    worst = sorted(others, key=lambda name: parameters[name]["ess"] or math.inf)[:_WORST_SHOWN]
    by_kind = defaultdict(list)
    for name in filter(partition_of, others):
        by_kind[name.rpartition(".")[2]].append(parameters[name])
    caption = (
        f"Of the other {len(others):,} columns, those of lowest ESS are shown; "
        "summary.json has all."
    )
    kinds = [_KIND_HEADINGS, *(_kind_cells(*item) for item in by_kind.items())] if by_kind else []
    return Digest(general + worst, rows(general + worst), caption, kinds)


def _kind_cells(kind: str, entries: list[Entry]) -> list[str]:
    means, sizes, rhats = (
        [entry[key] for entry in entries if entry[key] is not None]
        for key in ("mean", "ess", "rhat")
    )
    return [
        kind,
        f"{len(entries):,}",
        f"{min(means):.3g} to {max(means):.3g}" if means else wording.NO_VALUE,
        wording.fixed(min(sizes, default=None), 0),
        wording.fixed(max(rhats, default=None), 3),
    ]
