"""Chooses regions: fixed windows about the slow clades, which get extra sweeps.

A window that is cut at random rarely holds all in which two peaks differ, and then holds much else
that must be drawn well too. Regions are chosen without a look at the present tree, so they need no
Hastings correction.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.proposal.far_peaks import FAR, Crossings
from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.spans import Span, Spans
from hpcphylo.proposal.tree_table import TreeTable

# Sweeps of one region per iteration: for each unit of its clade's excess, and at most.
SWEEPS_PER_EXCESS, MOST_SWEEPS = 1.2, 3.0
# The most leaves that are swept per iteration and taxon: about slow clades, and about possible
# peaks. Far peaks get so many for each unit of their worst excess, up to the last figure.
SLOW_EFFORT, PEAK_EFFORT, WIDE_EFFORT_PER_EXCESS, MOST_WIDE_EFFORT = 0.5, 0.2, 0.3, 2.0
MOST_PEAKS, MOST_PEAK_SWEEPS, _MOST_CANDIDATES = 24, 0.5, 400
# A possible peak is a rare clade that a job of warm-up kept for most of so many samples.
_STAY, _STAY_SHARE, _RARE = 10, 0.7, 0.25
# Two spans that have this share of their clades in common become one region.
_SAME = 0.7


@dataclass(frozen=True)
class Region:
    """A window below the backbone's clade `top`. It ends at each other one that is not `inside`."""

    inside: NDArray[np.uint8]
    top: int
    rate: float  # sweeps per iteration
    phase: float  # so that regions with low rates take turns

    def sweeps(self, iteration: int) -> int:
        before, after = (math.floor(n * self.rate + self.phase) for n in (iteration, iteration + 1))
        return after - before


def choose_regions(
    table: TreeTable, spans: Spans, slowness: Slowness, far: Crossings, peaks: Sequence[int]
) -> tuple[Region, ...]:
    """For the slow clades, the `far` peaks, and the table's clades that are possible `peaks`."""
    slow: dict[Span, float] = {}
    for clade, excess in zip(table.find(slowness.keys).tolist(), slowness.excess, strict=True):
        if clade >= 0 and clade not in far.served:
            _add(slow, spans.about(clade), min(MOST_SWEEPS, SWEEPS_PER_EXCESS * excess), spans)
    possible: dict[Span, float] = {}
    for clade in peaks:
        if len(possible) < MOST_PEAKS:
            _add(possible, spans.about(clade, FAR), MOST_PEAK_SWEEPS, spans)
    wide = {
        span: SWEEPS_PER_EXCESS * each / spans.share(span) for span, each in far.windows.items()
    }
    worst = max(far.windows.values(), default=0)
    wide_effort = min(MOST_WIDE_EFFORT, WIDE_EFFORT_PER_EXCESS * worst)

    rates: dict[Span, float] = {}
    for wanted, effort in ((slow, SLOW_EFFORT), (possible, PEAK_EFFORT), (wide, wide_effort)):
        cost = sum(rate * spans.share(span) for span, rate in wanted.items())
        for span, rate in wanted.items():
            rates[span] = rates.get(span, 0) + rate * effort / max(effort, cost)
    places = np.arange(len(spans.backbone.clade))
    return tuple(
        Region(np.isin(places, sorted(span)[:-1]).view(np.uint8), max(span), rate, at / len(rates))
        for at, (span, rate) in enumerate(rates.items())
    )


def _add(rates: dict[Span, float], span: Span, rate: float, spans: Spans) -> None:
    """Adds a span, unless it is empty or nearly the same as another, which it then joins."""
    if not span:
        return
    for other in rates:
        union = span | other
        is_alike = len(span & other) >= _SAME * len(union) and spans.suits_a_sweep(union)
        if span <= other or is_alike:
            rates[union] = rates.pop(other)
            return
    rates[span] = rate


def possible_peaks(table: TreeTable, first: int, weights: NDArray[np.float64]) -> list[int]:
    """The likeliest first. Warm-up's trees are the table's from `first` on, in order of drawing."""
    clades, count = table.of_node[first:], len(table.keys)
    stays = np.arange(len(clades))[:, None] // _STAY
    cells, _, cell = distinct(stays * count + clades)
    stayed = np.unique(cells[np.bincount(cell.ravel()) >= _STAY_SHARE * _STAY] % count)
    mass = np.bincount(table.kind_clade, table.kind_weights(weights)) / weights.sum()
    stayed = stayed[mass[stayed] < _RARE]
    seen = np.bincount(clades.ravel(), minlength=count)
    return stayed[np.argsort(-seen[stayed] * mass[stayed], kind="stable")][
        :_MOST_CANDIDATES
    ].tolist()
