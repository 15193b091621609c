"""Finds rivals among warm-up's trees: high peaks that are far from all that a chain has stayed on.

A peak that one job met and then lost would otherwise live on only as a few trees in the guide, too
few to propose it well. So refiners start from the best rivals, as walkers do after a late round.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys, find_keys
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.review import FAR_CLADES

# So many successive samples show where a job or a walker stays.
STAY = 3
# A tree is the more notable for its height, the more new clades it has. Each counts for so much log
# density, up to so many.
_PER_CLADE, _MOST_CLADES = 1.5, 20
Keys = NDArray[np.uint64]


def running_heights(trees: Samples) -> NDArray[np.float64]:
    """The mean log density of each tree and those just before it."""
    return np.convolve(trees.log_density, np.ones(STAY) / STAY)[: len(trees)]


def best_rivals(
    trees: Samples, heights: NDArray[np.float64], seen: Keys, firm_share: float, most: int
) -> Samples:
    """A tree on each of the `most` best peaks that have several firm clades outside `seen`.

    Each job's `trees` are in their order. Only those with a finite height can be chosen.
    """
    keys = clade_keys(trees.parents)
    is_new = (find_keys(np.unique(seen), keys.ravel()) < 0).reshape(keys.shape)
    is_new &= trees.lengths >= firm_share * trees.tree_length[:, None]
    of_trees = [row[mask] for row, mask in zip(keys, is_new, strict=True)]
    hopeful = np.flatnonzero((is_new.sum(axis=1) >= FAR_CLADES) & np.isfinite(heights))
    new = {
        row: reduce(np.intersect1d, of_trees[row + 1 - STAY : row + 1])
        for row in hopeful[hopeful + 1 >= STAY].tolist()
    }

    def merit(row: int) -> float:
        return heights[row] + _PER_CLADE * min(len(new[row]), _MOST_CLADES)

    rows: list[int] = []
    while len(rows) < most and (far := [row for row in new if len(new[row]) >= FAR_CLADES]):
        rows.append(max(far, key=merit))
        new = {row: np.setdiff1d(new[row], new[rows[-1]]) for row in far}
    return trees[np.array(rows, np.intp)]
