"""Divides weighted trees into clusters, within each of which clades come and go independently.

Far peaks differ in many clades at once, or in long branches. Each step divides one cluster by the
clade that says most about the others, as a decision tree does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_CLUSTERS = 16
# A division must be worth so much information per tree, and leave each side this share of all.
_LEAST_GAIN, _LEAST_SHARE = 0.15, 0.004
_MOST_CLADES = 256
# Weights are rounded to whole numbers with about this sum, so they add up exactly in any order.
_TOTAL = 2**20
Floats = NDArray[np.float64]


class _Division(NamedTuple):
    gain: float
    trees: NDArray[np.intp]
    has_clade: NDArray[np.bool_]


def cluster_trees(
    presence: NDArray[np.bool_], importance: Floats, weights: Floats
) -> list[NDArray[np.intp]]:
    """The trees of each cluster. `presence` is [clades, trees], and `importance` is by clade."""
    weights = np.round(weights * (_TOTAL / weights.sum()))
    divisions = [_best_division(presence, importance, weights, np.flatnonzero(weights))]
    while len(divisions) < MOST_CLUSTERS:
        divisions.sort(key=lambda division: division.gain)
        if divisions[-1].gain < _LEAST_GAIN:
            break
        _, trees, has_clade = divisions.pop()
        sides = trees[has_clade], trees[~has_clade]
        divisions += [_best_division(presence, importance, weights, side) for side in sides]
    return [division.trees for division in divisions]


def _best_division(
    presence: NDArray[np.bool_], importance: Floats, weights: Floats, trees: NDArray[np.intp]
) -> _Division:
    presence, weights = presence[:, trees], weights[trees]
    total, having = weights.sum(), presence @ weights
    entropy = _entropy(having, total) * (
        np.minimum(having, total - having) >= _LEAST_SHARE * _TOTAL
    )
    clades = np.argsort(-entropy * importance, kind="stable")[:_MOST_CLADES]
    clades = clades[entropy[clades] > 0]
    if not len(clades):
        return _Division(0, trees, np.zeros(len(trees), bool))
    rows, having = presence[clades].astype(float), having[clades]
    both = (rows * weights) @ rows.T
    left = _entropy(both, having[:, None]) + _entropy(having - both, total - having[:, None])
    information = entropy[clades] - left
    np.fill_diagonal(information, 0)
    gains = (information * importance[clades]).sum(axis=1) / _TOTAL
    return _Division(float(gains.max()), trees, presence[clades[gains.argmax()]])


def _entropy(having: Floats, total: Floats | float) -> Floats:
    """Of a clade's presence, summed over trees of this `total` weight."""

    def term(weight: Floats | float) -> Floats:
        return weight * np.log(np.maximum(weight, 1))

    return term(total) - term(having) - term(total - having)
