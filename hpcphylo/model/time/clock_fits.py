"""Least-squares fits of root-to-tip distance to date under many roots at once, for `off_clock`.

Unlike `root_to_tip`, this keeps every tip's distance from every root, so that single tips can be
added to a fit or taken from it. Distances count substitutions, so their noise is about Poisson.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.tree_walks import Floats, Parents, distance_sums, subtree_sums

Tips = NDArray[np.intp]

# About so many roots are tried along the branches, at least so many substitutions apart.
_MOST_ROOTS, _CLOSEST_ROOTS = 1000, 0.25
# A branch without a change could have had some, and no clock is quite strict.
_TIP_VARIANCE, _INNER_VARIANCE, _RATE_VARIATION = 0.55, 0.05, 0.1
_TINY = 1e-9


class Sums(NamedTuple):
    """A regression's sums of squares and products about the means. Arrays have a row per root."""

    distances: Floats
    products: Floats
    dates: Floats | float

    @property
    def slopes(self) -> Floats:
        """The clock rates, none below 0."""
        return np.maximum(self.products, 0) / np.maximum(self.dates, _TINY)

    @property
    def misfits(self) -> Floats:
        """The residual sums of squares."""
        return np.maximum(self.distances - self.slopes * self.products, 0)

    def plus(self, weight: Floats | float, distances: Floats, dates: Floats) -> "Sums":
        """The sums as [roots, tips], with each tip in turn added; a negative weight removes it."""
        return Sums(
            self.distances[:, None] + weight * distances**2,
            self.products[:, None] + weight * distances * dates,
            self.dates + weight * dates**2,
        )


class Line(NamedTuple):
    """An ordinary regression on `size` tips. All tips' values are centred on the means of those."""

    distances: Floats  # [roots, tips]
    dates: Floats
    size: int
    sums: Sums


def branch_variance(length: Floats | float) -> Floats | float:
    """The variance of the number of substitutions on a branch that is expected to have `length`."""
    return length + (_RATE_VARIATION * length) ** 2


class DatedTips:
    """The tips of an unrooted tree, with dates that are known to within `slack` either way."""

    def __init__(self, parents: Parents, changes: Floats, heights: Floats) -> None:
        """`heights` has each tip's least and greatest height. Their span is the unit of time."""
        count, middles = len(heights), heights.mean(axis=1)
        self.unit = float(np.ptp(middles)) or 1.0
        self.dates = (np.median(middles) - middles) / self.unit
        self.slack = np.ptp(heights, axis=1) / 2 / self.unit
        self._changes = changes
        each_tip = np.eye(len(parents), count)
        self._below = subtree_sums(parents, each_tip)  # 1 where the tip is below the node
        distances, rises = distance_sums(parents, changes, each_tip)
        self.between = distances[:count]  # the patristic distances
        places = np.ceil(changes / max(changes.sum() / _MOST_ROOTS, _CLOSEST_ROOTS)).astype(int)
        places[-1] = 1
        nodes = np.repeat(np.arange(len(parents)), places)
        shares = np.concatenate([np.arange(number) / max(number, 1) for number in places])
        self._from_roots = distances[nodes] + shares[:, None] * rises[nodes]

    def line(self, tips: Tips) -> Line:
        """The regression on these tips, as if they were independent."""
        own = self._from_roots[:, tips]
        means, dates = own.mean(axis=1, keepdims=True), self.dates - self.dates[tips].mean()
        own -= means
        squares, products = np.einsum("ij,ij->i", own, own), np.einsum("ij,j->i", own, dates[tips])
        sums = Sums(squares, products, float((dates[tips] ** 2).sum()))
        return Line(self._from_roots - means, dates, len(tips), sums)

    def tree_aware(self, tips: Tips, dates: Floats) -> tuple[Sums, Floats, Floats, Floats]:
        """Generalised least squares, in which a branch counts once however many tips share it.

        Returns the sums, the precision matrix, and its products with the distances and the dates.
        """
        variances = branch_variance(self._changes) + np.where(
            np.arange(len(self._changes)) < len(self.dates), _TIP_VARIANCE, _INNER_VARIANCE
        )
        below, distances = self._below[:, tips], self._from_roots[:, tips]
        precision: NDArray = np.linalg.inv(below.T @ (below * variances[:, None]))
        totals = precision.sum(axis=1)
        precision -= np.outer(totals, totals) / totals.sum()  # the intercept is unknown
        by_distance, by_date = distances @ precision, precision @ dates
        squares = np.einsum("ij,ij->i", by_distance, distances)
        sums = Sums(squares, distances @ by_date, float(dates @ by_date))
        return sums, precision, by_distance, by_date

    def own_changes(self, tip: int, others: Tips) -> float:
        """The substitutions on the path from the tip to the tree of the others."""
        theirs = self._below[:, others].mean(axis=1)
        return float(self._changes[abs(self._below[:, tip] - theirs) == 1].sum())
