"""Finds pairs of far peaks, and decides how a chain is to cross between them.

Two peaks are far apart if they differ in many clades at once, so that local moves rarely cross. The
sign of it is a slow clade that comes and goes with many others.
"""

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

    They get a jump, or a wide `window`, or neither if the ordinary region of that clade will do.
    The first two also serve the clades `following` it, which then get no regions of their own.
    """

    slowest: int
    excess: float  # which sets the effort
    needs_jump: bool = False
    window: Span = frozenset()
    following: tuple[int, ...] = ()


def far_peaks(table: TreeTable, slowness: Slowness, spans: Spans) -> list[FarPeaks]:
    """Each pair of peaks is listed once, under its slowest clade."""
    found, explained = [], np.zeros(len(table.keys), bool)
    clades = table.find(slowness.keys)
    is_slow = (clades >= 0) & (slowness.excess >= _LEAST_EXCESS)
    clades, excesses = clades[is_slow], slowness.excess[is_slow]
    for clade, excess, has in zip(clades.tolist(), excesses, table.presence(clades), strict=True):
        share = has[: spans.trusted].mean()
        share = min(share, 1 - share)
        if explained[clade] or share < _NEGLIGIBLE:
            continue
        gap = _frequencies(table, has, spans.trusted) - _frequencies(table, ~has, spans.trusted)
        if min((gap > _INVOLVED).sum(), (gap < -_INVOLVED).sum()) >= FAR:
            following = np.flatnonzero(abs(gap) > 1 - _INVOLVED)
            explained[following] = True
            pair = FarPeaks(clade, float(excess * min(1, share / _WEIGHTY)))
            span, narrow = spans.holding(np.flatnonzero(abs(gap) > _INVOLVED)), spans.about(clade)
            if not span <= narrow:
                window = spans.with_neighbours(span)
                pair = pair._replace(needs_jump=spans.share(window) >= _WIDEST_SHARE)
                if share >= _WEIGHTY or not narrow:
                    window = frozenset() if pair.needs_jump else window
                    pair = pair._replace(window=window, following=tuple(following.tolist()))
            found.append(pair)
    return found


def lasting(slowness: Slowness, table: TreeTable, far: list[FarPeaks]) -> Slowness:
    """The slowness for the next fit, in which far peaks may look fast by their extra moves."""
    keys = table.keys[[pair.slowest for pair in far]]
    return slowness.joined(Slowness(keys, np.full(len(keys), _LASTING_EXCESS)))


def _frequencies(table: TreeTable, side: NDArray[np.bool_], trusted: int) -> NDArray[np.float64]:
    trees = examples(np.flatnonzero(side), trusted, _COMPARED)
    return np.bincount(table.of_node[trees].ravel(), minlength=len(table.keys)) / len(trees)
