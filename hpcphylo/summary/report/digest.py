"""A readable selection from a log of hundreds of columns."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from hpcphylo.convergence.monitor import partition_of
from hpcphylo.summary.report import wording

MOST_ROWS = 40
KIND_HEADINGS = ("in the partitions", "columns", "means", "lowest ESS", "worst R-hat")
_WORST_SHOWN = 5


class Digest(NamedTuple):
    """The columns `shown` in full, and rows under KIND_HEADINGS that cover the partitions'."""

    shown: list[str]
    kinds: list[list[str]]
    caption: str


def digest(parameters: dict[str, dict[str, Any]]) -> Digest:
    if len(parameters) <= MOST_ROWS:
        return Digest(list(parameters), [], "")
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
    return Digest(general + worst, [_kind_cells(*item) for item in by_kind.items()], caption)


def _kind_cells(kind: str, entries: list[dict[str, Any]]) -> list[str]:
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
