"""Finds pairs of far peaks, and decides how a chain is to cross between them.

Two peaks are far apart if they differ in many clades at once, so that local moves rarely cross. The
sign of it is a slow clade that comes and goes with many others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.spans import Span, Spans, examples
from hpcphylo.proposal.tree_table import TreeTable

# Ordinary moves reach a tree that lacks fewer of a peak's clades than this.
FAR = 3
# Two peaks differ in a clade if its frequencies differ by this much, in so many trees of each.
_INVOLVED, _COMPARED = 0.3, 100
# With less excess than the first, the moves that a chain has will do. The second is carried over.
_LEAST_EXCESS, _LASTING_EXCESS = 1, 2.0
# Shares of the rarer peak. Below the second it needs few crossings, and gets less effort.
_NEGLIGIBLE, _WEIGHTY = 0.02, 0.15
# A window with this share of the taxa gains nothing over a jump of the whole tree.
_WIDEST_SHARE = 0.5


class FarPeaks(NamedTuple):
    """Two peaks, one with the table's clade `slowest` and one without it.

    They differ in the clades `involved`, of which those `following` it do so in most trees.
    """

    slowest: int
    excess: float  # which sets the effort
    is_weighty: bool = True
    involved: Sequence[int] = ()
    following: Sequence[int] = ()


class Crossings(NamedTuple):
    """The moves between far peaks. The clades that they serve need no regions of their own."""

    jumps: list[FarPeaks]
    windows: dict[Span, float]  # wide regions, with the excess of their peaks
    served: set[int]


def far_peaks(table: TreeTable, slowness: Slowness, trusted: int) -> list[FarPeaks]:
    """Each pair once, under its slowest clade. The table's first so many trees are `trusted`."""
    found, explained = [], set[int]()
    clades = table.find(slowness.keys)
    is_slow = (clades >= 0) & (slowness.excess >= _LEAST_EXCESS)
    clades, excesses = clades[is_slow], slowness.excess[is_slow]
    for clade, excess, has in zip(clades.tolist(), excesses, table.presence(clades), strict=True):
        share = min(has[:trusted].mean(), 1 - has[:trusted].mean())
        if clade in explained or share < _NEGLIGIBLE:
            continue
        gap = _frequencies(table, has, trusted) - _frequencies(table, ~has, trusted)
        if min((gap > _INVOLVED).sum(), (gap < -_INVOLVED).sum()) >= FAR:
            involved = np.flatnonzero(abs(gap) > _INVOLVED).tolist()
            following = np.flatnonzero(abs(gap) > 1 - _INVOLVED).tolist()
            effort = float(excess * min(1, share / _WEIGHTY))
            found.append(FarPeaks(clade, effort, share >= _WEIGHTY, involved, following))
            explained.update(following)
    return found


def plan_crossings(far: list[FarPeaks], spans: Spans) -> Crossings:
    """Peaks that an ordinary region does not hold get a wide one, or if that is too wide a jump."""
    plan = Crossings([], {}, set())
    for pair in far:
        span, narrow = spans.holding(pair.involved), spans.about(pair.slowest)
        if span <= narrow:
            continue
        window = spans.with_neighbours(span)
        if is_too_wide := spans.share(window) >= _WIDEST_SHARE:
            plan.jumps.append(pair)
        if pair.is_weighty or not narrow:  # a rare peak keeps its narrow region
            plan.served.update(pair.following)
            if not is_too_wide:
                plan.windows[window] = max(pair.excess, plan.windows.get(window, 0))
    return plan


def lasting(slowness: Slowness, table: TreeTable, far: list[FarPeaks]) -> Slowness:
    """The slowness for the next fit, in which far peaks may look fast by their extra moves."""
    keys = table.keys[[pair.slowest for pair in far]]
    return slowness.joined(Slowness(keys, np.full(len(keys), _LASTING_EXCESS)))


def _frequencies(table: TreeTable, side: NDArray[np.bool_], trusted: int) -> NDArray[np.float64]:
    trees = examples(np.flatnonzero(side), trusted, _COMPARED)
    return np.bincount(table.of_node[trees].ravel(), minlength=len(table.keys)) / len(trees)
