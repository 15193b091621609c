"""Rooting a tree where its tips' distances from the root best follow their dates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A regression on more tips than this is no better, and its memory grows as the square.
MOST_TIPS = 500
_SHUFFLES, _SIGNIFICANCE = 199, 0.05


class Stray(NamedTuple):
    """A tip that is off the clock. Its distance from the root places it `shift` after its date.

    `distance` is None if it is not in the tree on which the regression was made.
    """

    taxon: str
    height: float
    shift: float
    distance: float | None


@dataclass(frozen=True)
class Regression:
    """Of some tips' distances from the root on their dates, which are the negated heights.

    `chance` is how often shuffled dates correlate as well, each from its own best root.
    `strays` are left out. `reversal` is how much better time would fit backwards, as a chi-squared.
    """

    heights: NDArray[np.float64]
    distances: NDArray[np.float64]
    rate: float
    correlation: float
    chance: float
    node: int = -1  # below the root
    strays: tuple[Stray, ...] = ()
    reversal: float = 0.0

    @property
    def has_signal(self) -> bool:
        return self.rate > 0 and self.chance <= _SIGNIFICANCE

    @property
    def root_height(self) -> float:
        return float(self.heights.mean() + self.distances.mean() / self.rate)


def distances_from_nodes(
    parents: NDArray[np.int32], lengths: NDArray[np.float64], tips: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Three arrays of [nodes, tips]: 1 where the tip is below the node, its distance from the
    node, and what a step up the node's branch adds to that."""
    below = np.zeros((len(parents), len(tips)))
    below[tips, np.arange(len(tips))] = 1
    for node, parent in enumerate(parents[:-1].tolist()):
        below[parent] += below[node]
    steps = (2 * below - 1) * lengths[:, None]
    distances = np.empty_like(below)
    distances[-1] = np.einsum("ij,i->j", below, lengths)
    for node in range(len(parents) - 2, -1, -1):
        distances[node] = distances[parents[node]] - steps[node]
    return below, distances, steps


class Rootings:
    """For each branch of a binary tree, the best place for a root on it and the `misfit` there."""

    def __init__(
        self,
        parents: NDArray[np.int32],
        lengths: NDArray[np.float64],
        heights: NDArray[np.float64],
        tips: NDArray[np.intp] | None = None,
    ) -> None:
        """Only these `tips` count, if any are given."""
        self._parents, self._lengths = parents, lengths
        if tips is None:
            tips = np.linspace(0, len(heights) - 1, min(len(heights), MOST_TIPS)).astype(np.intp)
        self._heights = heights[tips]
        _, distances, steps = distances_from_nodes(parents, lengths, tips)
        left, along = self._residuals(distances), self._residuals(steps)
        shares = -_dot(left, along) / (_dot(along, along) + 1e-300)
        self._shares = np.clip(shares, 0.05, 0.95)
        self._distances = distances + self._shares[:, None] * steps
        residuals = self._residuals(self._distances, rising=True)
        self.misfit = _dot(residuals, residuals)[:-1]

    def _slopes(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        dates = self._heights.mean() - self._heights
        if not np.ptp(self._heights):
            return np.zeros(len(rows))
        return np.einsum("ij,j->i", rows, dates) / (dates * dates).sum()

    def _residuals(self, rows: NDArray[np.float64], rising: bool = False) -> NDArray[np.float64]:
        slopes = np.maximum(self._slopes(rows), 0 if rising else -np.inf)
        return _centred(rows + slopes[:, None] * self._heights)

    def regression(self, node: int, *, tested: bool = False) -> Regression:
        """From the root on the branch above `node`. Unless `tested`, its chance is 0.

        If the test finds a signal that this root does not show, it is from the root that does.
        """
        rows, dates = _unit(self._distances), _unit(-self._heights[None])[0]
        fits, chance = np.einsum("ij,j->i", rows, dates), 0.0
        if tested:
            shuffled = np.random.default_rng(0).permuted(np.tile(dates, (_SHUFFLES, 1)), axis=1)
            rivals = np.einsum("ij,kj->ki", rows, shuffled).max(axis=1)
            chance = (1 + int((rivals >= fits.max() - 1e-12).sum())) / (1 + _SHUFFLES)
            if fits[node] <= 0 and chance <= _SIGNIFICANCE:
                node = int(fits[:-1].argmax())
        rate = float(self._slopes(self._distances[[node]])[0])
        fit = float(fits[node])
        return Regression(self._heights, self._distances[node], rate, fit, chance, node)

    def distances(self, node: int, tips: NDArray[np.intp]) -> NDArray[np.float64]:
        """Of any tips from the root on the branch above `node`."""
        _, distances, steps = distances_from_nodes(self._parents, self._lengths, tips)
        return distances[node] + self._shares[node] * steps[node]

    def rooted(self, node: int) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """The tree with its root on the branch above `node`."""
        root, taxa = len(self._parents) - 1, (len(self._parents) + 1) // 2
        links: list[dict[int, float]] = [{} for _ in self._parents]
        for child, parent in enumerate(self._parents[:-1].tolist()):
            links[child][parent] = links[parent][child] = float(self._lengths[child])
        first, second = links[root]
        links[first][second] = links[second][first] = links[first].pop(root) + links[second].pop(
            root
        )
        above = int(self._parents[node])
        above = first + second - node if above == root else above
        whole, part = links[node].pop(above), self._shares[node] * self._lengths[node]
        del links[above][node]
        links[root] = {node: part, above: whole - part}
        parents, lengths = np.full(root + 1, -1, np.int32), np.zeros(root + 1)
        visits, inner = [(root, root, -1)], root
        for at, number, came_from in visits:
            for other, length in links[at].items():
                if other != came_from:
                    inner -= other >= taxa
                    new = inner if other >= taxa else other
                    parents[new], lengths[new] = number, length
                    visits.append((other, new, at))
        return parents, lengths


def _dot(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.einsum("ij,ij->i", first, second)


def _centred(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    return rows - rows.mean(axis=1, keepdims=True)


def _unit(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    rows = _centred(rows)
    return rows / np.sqrt(_dot(rows, rows) + 1e-300)[:, None]
