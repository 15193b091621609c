"""Fits the guide's gamma distributions of branch lengths.

On a rooted tree the variable is instead a node's height above its higher child. Its mean is that of
its clade, times a factor for the split above and one for the split below, and so is its dispersion.
Each factor is shrunk toward 1, and rarely seen splits get wider distributions.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.heights import node_heights
from hpcphylo.model.samples import Samples

# Prior weights, in samples: of a clade's mean, of its dispersion, and of the factors on each.
CLADE_MEAN_SHRINKAGE = 0.5
CLADE_DISPERSION_SHRINKAGE = 10.0
MEAN_SHRINKAGE = 4.0
DISPERSION_SHRINKAGE = 30.0
# Importance weights suffer far more from a proposal that is too narrow than from one too wide.
# One that is fitted to n samples is wider again, by a share RARE_WIDENING / (1 + n).
WIDENING = 1.04
RARE_WIDENING = 0.5
# The most that a child's height may change the log of a mean.
LARGEST_SHIFT = 1.5
# Clades of this probability have samples enough to show how shape grows with mean.
WELL_KNOWN = 0.2
_LEAST_DOUBT = 0.001
_NO_SHRINKAGE, _TINY = 1e-9, 1e-250


@dataclass(frozen=True)
class BranchProposals:
    """The shape of a gamma is (1 + resolution * mean) / dispersion.

    On a rooted tree, the log of a mean is also linear in the higher child's height, with
    `height_slope` about `height_centre`. The last row of each table of splits stands for tips.
    """

    context_mean: NDArray[np.float64]
    context_dispersion: NDArray[np.float64]
    split_mean: NDArray[np.float64]
    split_dispersion: NDArray[np.float64]
    height_slope: NDArray[np.float64]
    height_centre: NDArray[np.float64]
    resolution: float
    largest_shift: float


class _Grouping:
    """Weighted averages of values, within the `group` that each belongs to."""

    def __init__(self, group: NDArray[np.intp], count: int, weights: NDArray[np.float64]) -> None:
        self.group, self._weights = group, weights
        self.weight: NDArray = np.bincount(group, weights, count)

    def mean(self, values: NDArray, prior_weight: float, prior: float = 1) -> NDArray[np.float64]:
        total = np.bincount(self.group, self._weights * values, len(self.weight))
        return (total + prior_weight * prior) / (self.weight + prior_weight)

    def moments(self, values: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each group's mean, and its variance over the square of that."""
        mean = self.mean(values, _TINY)
        return mean, np.maximum(self.mean(values**2, _TINY) / np.maximum(mean**2, _TINY) - 1, 0)


def fit_branch_lengths(
    samples: Samples,
    tree_weights: NDArray[np.float64],
    scale: NDArray[np.float64],
    *,
    rooted: bool,
    kind: NDArray[np.intp],
    context: NDArray[np.intp],
    split: NDArray[np.intp],
    context_clade: NDArray[np.intp],
) -> BranchProposals:
    """Each tree's lengths are first divided by its `scale`.

    `kind` is per tree and node, as in `TreeTable`; `context` and `split` are per kind. Nodes of one
    kind share a distribution, so only their mean and their spread are needed.
    """
    splits = int(split.max()) + 1
    if rooted:
        of_nodes, lower = (each / scale[:, None] for each in _steps_in_height(samples))
        kind = kind[:, -of_nodes.shape[1] :]
    else:
        of_nodes, kind = samples.lengths[:, 1:-1] / scale[:, None], kind[:, 1:]
    of_nodes = of_nodes.ravel()
    node_weights = np.repeat(tree_weights, kind.shape[1])
    by_kind = _Grouping(kind.ravel(), len(split), node_weights)
    (values, spread), weights = by_kind.moments(of_nodes), by_kind.weight
    by_context = _Grouping(context, len(context_clade), weights)
    by_split = _Grouping(split, splits, weights)
    by_clade = _Grouping(context_clade[context], context_clade.max() + 1, weights)

    # Doubtful clades have short branches, so a rare one is pulled toward their mean.
    doubt = weights * (1 + _LEAST_DOUBT - by_clade.weight / tree_weights.sum())[by_clade.group]
    short = float(np.average(values, weights=doubt))
    clade_mean = by_clade.mean(values, CLADE_MEAN_SHRINKAGE, short)
    ratio = values / clade_mean[by_clade.group]
    slope = centre = np.zeros(splits)
    if rooted:
        nodes_by_split = _Grouping(split[by_kind.group], splits, node_weights)
        ratios = of_nodes / clade_mean[by_clade.group][by_kind.group]
        slope, centre, ratios = _fit_height(ratios, lower.ravel(), nodes_by_split)
        ratio, spread = by_kind.moments(ratios)
    above, below = _two_factors(ratio, by_context, by_split, MEAN_SHRINKAGE)
    ratio /= above[by_context.group] * below[by_split.group]

    # A longer branch holds more substitutions, so its relative error is smaller.
    squares = (ratio - 1) ** 2 + ratio**2 * spread  # the mean square of a ratio's distance from 1
    shapes = 1 / (by_clade.mean(squares, _NO_SHRINKAGE) + _NO_SHRINKAGE)
    known = by_clade.weight > WELL_KNOWN * tree_weights.sum()
    resolution = max(0.0, np.median(((shapes - 1) / clade_mean)[known]))
    context_mean = clade_mean[context_clade] * above
    squares *= 1 + resolution * context_mean[by_context.group] * below[by_split.group]
    clade_dispersion = by_clade.mean(squares, CLADE_DISPERSION_SHRINKAGE)
    wide_above, wide_below = _two_factors(
        squares / clade_dispersion[by_clade.group], by_context, by_split, DISPERSION_SHRINKAGE
    )
    wide_above *= (
        clade_dispersion[context_clade] * WIDENING * (1 + RARE_WIDENING / (1 + by_context.weight))
    )
    wide_below *= 1 + RARE_WIDENING / (1 + by_split.weight)
    return BranchProposals(
        context_mean, wide_above, below, wide_below, slope, centre, float(resolution), LARGEST_SHIFT
    )


def _fit_height(
    ratios: NDArray[np.float64], lower: NDArray[np.float64], by_split: _Grouping
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """The slopes in the `lower` heights, their centres, and the ratios without that trend."""
    centre = by_split.mean(lower, _NO_SHRINKAGE, 0)
    offset = lower - centre[by_split.group]
    relative = ratios / by_split.mean(ratios, _NO_SHRINKAGE)[by_split.group] - 1
    spread = by_split.mean(offset**2, _NO_SHRINKAGE, 0) + 1e-300
    slope = by_split.mean(offset * relative, DISPERSION_SHRINKAGE, 0) / spread
    shifts = np.clip(slope[by_split.group] * offset, -LARGEST_SHIFT, LARGEST_SHIFT)
    return slope, centre, ratios / np.exp(shifts)


def _two_factors(
    ratio: NDArray[np.float64], by_context: _Grouping, by_split: _Grouping, shrinkage: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A factor for each context and one for each split, whose product fits the ratios."""
    above = by_context.mean(ratio, shrinkage)
    below = by_split.mean(ratio / above[by_context.group], shrinkage)
    below[-1] = 1
    return by_context.mean(ratio / below[by_split.group], shrinkage), below


def _steps_in_height(samples: Samples) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each inner node's height above its higher child, and that child's height."""
    trees, nodes = samples.parents.shape
    above = samples.parents[:, :-1] + nodes * np.arange(trees)[:, None]
    steps = np.full((trees, nodes), np.inf)
    np.minimum.at(steps.ravel(), above.ravel(), samples.lengths[:, :-1].ravel())
    heights = node_heights(samples.parents, samples.lengths, samples.tree_height)
    return steps[:, nodes // 2 + 1 :], (heights - steps)[:, nodes // 2 + 1 :]
