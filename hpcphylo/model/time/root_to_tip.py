"""Root-to-tip regression, as in TempEst: the root from which the tips' distances best follow their
dates, the rate that this implies, and a permutation test of the temporal signal.

It roots starting trees, scales the default priors of a dated tree, and is drawn in the report.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.tree_walks import (
    Floats,
    Parents,
    binary_tree,
    branches_from,
    distance_sums,
    distances_from,
    from_root,
    subtree_sums,
)

# Tips are checked in batches of at most this many, since the search for outliers compares pairs.
MOST_TIPS = 500
_SHUFFLES, _SIGNIFICANCE = 199, 0.05
# A difference of sums of squares that is below this share of them is rounding error.
_ROUNDING = 1e-12
_TIE = 1e-8  # correlations as close as this differ only by rounding


class Stray(NamedTuple):
    """A tip that is off the clock: an outlier of the regression."""

    taxon: str
    height: float
    shift: float  # how much later than its date its distance from the root places it
    distance: float | None  # from the root; None if the tip is in another batch's tree


@dataclass(frozen=True)
class Regression:
    """The regression of tips' distances from the root on their dates (their negated heights)."""

    heights: Floats
    distances: Floats
    rate: float
    correlation: float
    chance: float  # the p-value: how often shuffled dates, on their own best root, do as well
    node: int = -1  # the root is on the branch above it
    strays: tuple[Stray, ...] = ()  # these are left out
    reversal: float = 0.0  # how much better time would fit backwards, as a chi-squared

    @property
    def has_signal(self) -> bool:
        return self.rate > 0 and self.chance <= _SIGNIFICANCE

    @property
    def root_height(self) -> float:
        return float(self.heights.mean() + self.distances.mean() / self.rate)


class Rootings:
    """The regressions from the best root on each branch of a binary tree, in linear time.

    `misfit[node]` is the residual sum of squares, about a line that may not fall, for the branch
    above that node. If all dates are equal, its least is at the root of minimum variance.
    """

    def __init__(
        self, parents: Parents, lengths: Floats, heights: Floats, tips: NDArray | None = None
    ) -> None:
        """Only these `tips` count, if any are given."""
        self._parents, self._lengths = parents, lengths
        self._tips = np.arange(len(heights)) if tips is None else tips
        self._heights, count = heights[self._tips], len(self._tips)
        dates = (self._heights.mean() - self._heights) * (np.ptp(self._heights) > 0)
        self._spread = float(np.sqrt((dates * dates).sum())) or 1.0
        self._dates = dates / self._spread
        # The intercept and the slope, as orthonormal columns. A vector's residual sum of squares
        # is then its own, less the squares of its products with these.
        design = self._at_tips(np.column_stack([np.full(count, count**-0.5), self._dates]))
        products, rises = distance_sums(parents, lengths, design)

        # A root at a share x of the way up a branch has squares + 2 x cross + x² curvature.
        counts = subtree_sums(parents, self._at_tips(np.ones((count, 1)))[:, 0])
        to_tips_below = subtree_sums(parents, counts * lengths) - counts * lengths
        cross = lengths * (2 * to_tips_below - products[:, 0] * count**0.5)
        curvature = count * lengths**2
        at_root = (lengths * (2 * to_tips_below + counts * lengths)).sum()
        squares = from_root(parents, at_root, 2 * cross + curvature)

        best = (_dot(products, rises) - cross) / _less(curvature, _dot(rises, rises))
        self._shares = shares = np.clip(best, 0.05, 0.95)
        on_intercept, self._on_dates = (products + shares[:, None] * rises).T
        self._variation = _less(
            squares + shares * (2 * cross + shares * curvature), on_intercept**2
        )
        self.misfit = (self._variation - np.maximum(self._on_dates, 0) ** 2)[:-1]

    def regression(self, node: int, *, tested: bool = False) -> Regression:
        """The regression from the root above `node`. Unless `tested`, its p-value is 0.

        If the test finds a signal that this root does not show, the root that does is taken.
        """
        correlations, chance = self._on_dates / np.sqrt(self._variation), 0.0
        if tested:
            as_good = self._shuffled_correlations() >= correlations.max() - _TIE
            chance = (1 + int(as_good.sum())) / (1 + _SHUFFLES)
            if correlations[node] <= 0 and chance <= _SIGNIFICANCE:
                node = int(correlations[:-1].argmax())
        distances, rate = (
            self.distances(node, self._tips),
            float(self._on_dates[node] / self._spread),
        )
        return Regression(self._heights, distances, rate, float(correlations[node]), chance, node)

    def distances(self, node: int, tips: NDArray[np.intp]) -> Floats:
        """The distances of any tips from the root above `node`."""
        return distances_from(self._parents, self._lengths, node, self._shares[node])[tips]

    def rooted(self, node: int) -> tuple[Parents, Floats]:
        """The parents and lengths of the tree with its root above `node`."""
        offset = self._shares[node] * self._lengths[node]
        branches = branches_from(self._parents, self._lengths, node, offset)
        return binary_tree((len(self._parents) + 1) // 2, reversed(branches))

    def _shuffled_correlations(self) -> Floats:
        """For each shuffle of the dates, its highest correlation under any of the roots."""
        shuffled = np.random.default_rng(0).permuted(np.tile(self._dates, (_SHUFFLES, 1)), axis=1)
        products, rises = distance_sums(self._parents, self._lengths, self._at_tips(shuffled.T))
        products += self._shares[:, None] * rises
        return (products / np.sqrt(self._variation)[:, None]).max(axis=0)

    def _at_tips(self, rows: Floats) -> Floats:
        """A row for every node: these for the tips that count, and zeros for the rest."""
        weights = np.zeros((len(self._parents), rows.shape[1]))
        weights[self._tips] = rows
        return weights


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)


def _less(squares: Floats, explained: Floats) -> Floats:
    """Their difference, kept above 0 and above its own rounding error so that it can divide."""
    return np.maximum(squares - explained, _ROUNDING * abs(squares) + 1e-300)
