"""Slow clades that come and go with many others, which is the mark of two far peaks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.tree_table import TreeTable

# Ordinary moves reach a tree that lacks fewer of a peak's clades than this.
FAR = 3
# A clade has a part in the crossing if its frequencies differ by this much, in so many trees of
# each peak.
_INVOLVED, _COMPARED = 0.3, 100
# With less excess than this, the moves that a chain has will do.
_LEAST_EXCESS, _LASTING_EXCESS = 1, 2.0
# Shares of the rarer peak. One that is not weighty needs few crossings, and gets less effort.
_NEGLIGIBLE, _WEIGHTY = 0.02, 0.15


class FarPeaks(NamedTuple):
    """Of a table: the `clades` in which two peaks differ, the `slowest` of them with its `excess`,
    and those `following` it closely. The rarer peak has this `share` of the trusted trees."""

    clades: NDArray[np.intp]
    following: NDArray[np.intp]
    slowest: int
    excess: float
    share: float = 1 / 2

    @property
    def are_weighty(self) -> bool:
        return self.share >= _WEIGHTY


def far_peaks(table: TreeTable, slowness: Slowness, trusted: int) -> list[FarPeaks]:
    """The first few of the table's trees are `trusted`. Each pair of peaks is listed once."""
    found, explained = [], np.zeros(len(table.keys), bool)
    clades = table.find(slowness.keys)
    is_slow = (clades >= 0) & (slowness.excess >= _LEAST_EXCESS)
    clades, excesses = clades[is_slow], slowness.excess[is_slow]
    for clade, excess, has in zip(clades, excesses, table.presence(clades), strict=True):
        share = min(has[:trusted].mean(), 1 - has[:trusted].mean())
        if explained[clade] or share < _NEGLIGIBLE:
            continue
        with_it, without_it = (
            _frequencies(table, examples(np.flatnonzero(side), trusted, _COMPARED))
            for side in (has, ~has)
        )
        gap = with_it - without_it
        if min((gap > _INVOLVED).sum(), (gap < -_INVOLVED).sum()) >= FAR:
            involved, following = (np.flatnonzero(abs(gap) > g) for g in (_INVOLVED, 1 - _INVOLVED))
            found.append(FarPeaks(involved, following, int(clade), float(excess), share))
            explained[following] = True
    return found


def lasting(slowness: Slowness, table: TreeTable, far: list[FarPeaks]) -> Slowness:
    """To carry into the next fit. Far peaks that look fast do so by their extra moves alone."""
    keys = table.keys[[pair.slowest for pair in far]]
    return slowness.joined(Slowness(keys, np.full(len(keys), _LASTING_EXCESS)))


def examples(values: NDArray[np.intp], trusted_below: int, most: int) -> NDArray[np.intp]:
    """A heated tree lacks much else beside a clade, so it serves only where no other does."""
    if (values < trusted_below).any():
        values = values[values < trusted_below]
    count = min(most, len(values))
    return values[(2 * np.arange(count) + 1) * len(values) // (2 * max(count, 1))]


def _frequencies(table: TreeTable, trees: NDArray[np.intp]) -> NDArray[np.float64]:
    return np.bincount(table.of_node[trees].ravel(), minlength=len(table.keys)) / len(trees)
