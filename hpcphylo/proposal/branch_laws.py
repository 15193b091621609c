"""The guide's gamma distributions: of a branch, or of a clock node's height above its children.

A mean is the clade's, times a factor for the split above and one for the split below; so is a
dispersion. Each factor is shrunk toward 1, and rarely seen splits get wider laws.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Prior weights, in samples: of a clade's mean, of its dispersion, and of the factors on each.
CLADE_MEAN_SHRINKAGE = 0.5
CLADE_DISPERSION_SHRINKAGE = 10.0
MEAN_SHRINKAGE = 4.0
DISPERSION_SHRINKAGE = 30.0
# Importance weights suffer far more from a law that is too narrow than from one too wide. A law
# fitted to n samples is wider again by a share RARE_WIDENING / (1 + n).
WIDENING = 1.04
RARE_WIDENING = 0.5
# The most that a child's height may change the log of a mean.
LARGEST_SHIFT = 1.5
# Clades of this probability have samples enough to show how shape grows with mean.
WELL_KNOWN = 0.2
_VAGUE = 8  # the shape of a gamma below which means are pulled in full
_LEAST_DOUBT = 0.001
_NO_SHRINKAGE = 1e-9
_BACKFITS = 2


@dataclass(frozen=True)
class BranchLaws:
    """The shape of a gamma is (1 + resolution * mean) / dispersion.

    On a clock the log of a mean also has `height_slope` in the higher child's height, about
    `height_centre`. The tables of splits have a last row that stands for tips.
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
    def __init__(self, group: NDArray[np.intp], count: int, weights: NDArray[np.float64]) -> None:
        self.group, self._weights = group, weights
        self.weight = np.bincount(group, weights, count)

    def mean(self, values: NDArray, prior_weight: float, prior: float = 1) -> NDArray[np.float64]:
        total = np.bincount(self.group, self._weights * values, len(self.weight))
        return (total + prior_weight * prior) / (self.weight + prior_weight)


def fit_branch_laws(
    lengths: NDArray[np.float64],
    clock_children: NDArray[np.intc] | None,
    tree_weights: NDArray[np.float64],
    *,
    context: NDArray[np.intp],
    split: NDArray[np.intp],
    context_clade: NDArray[np.intp],
) -> BranchLaws:
    """`context` is per tree and node, and `split` per tree and inner node."""
    taxa, splits = context.shape[1] - split.shape[1], int(split.max()) + 1
    if clock_children is None:
        values, lower = lengths[:, 1:-1].ravel(), None
        context = context[:, 1:]
        split = np.column_stack([np.full((len(split), taxa - 1), splits), split])
    else:
        values, lower = _steps_in_height(lengths, clock_children, taxa)
        context = context[:, taxa:]
    weights = np.repeat(tree_weights, context.shape[1])
    by_context = _Grouping(context.ravel(), len(context_clade), weights)
    by_split = _Grouping(split.ravel(), splits + 1, weights)  # the last stands for tips
    by_clade = _Grouping(context_clade[by_context.group], context_clade.max() + 1, weights)

    # Doubtful clades have short branches, so a rare one is pulled toward their mean.
    doubt = weights * (1 + _LEAST_DOUBT - by_clade.weight / tree_weights.sum())[by_clade.group]
    known = by_clade.weight > WELL_KNOWN * tree_weights.sum()
    # Where lengths are precise, even a slight pull would move a mean by many deviations.
    own_mean = by_clade.mean(values, _NO_SHRINKAGE)
    own_spread = by_clade.mean((values / own_mean[by_clade.group] - 1) ** 2, _NO_SHRINKAGE)
    pull = CLADE_MEAN_SHRINKAGE * min(1, _VAGUE * np.median(own_spread[known])) + _NO_SHRINKAGE
    clade_mean = by_clade.mean(values, pull, float(np.average(values, weights=doubt)))
    ratio = values / clade_mean[by_clade.group]
    slope = centre = np.zeros(splits + 1)
    if lower is not None:
        centre = by_split.mean(lower, _NO_SHRINKAGE, 0)
        offset = lower - centre[by_split.group]
        relative = ratio / by_split.mean(ratio, _NO_SHRINKAGE)[by_split.group] - 1
        spread = by_split.mean(offset**2, _NO_SHRINKAGE, 0) + 1e-300
        slope = by_split.mean(offset * relative, DISPERSION_SHRINKAGE, 0) / spread
        ratio /= np.exp(np.clip(slope[by_split.group] * offset, -LARGEST_SHIFT, LARGEST_SHIFT))
    above, below = _two_factors(ratio, by_context, by_split, MEAN_SHRINKAGE)
    ratio /= above[by_context.group] * below[by_split.group]

    squares = (ratio - 1) ** 2
    shapes = 1 / (by_clade.mean(squares, pull) + _NO_SHRINKAGE)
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
    return BranchLaws(
        context_mean, wide_above, below, wide_below, slope, centre, float(resolution), LARGEST_SHIFT
    )


def _two_factors(
    ratio: NDArray[np.float64], by_context: _Grouping, by_split: _Grouping, shrinkage: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    above = by_context.mean(ratio, shrinkage)
    for _ in range(_BACKFITS):
        below = by_split.mean(ratio / above[by_context.group], shrinkage)
        below[-1] = 1
        above = by_context.mean(ratio / below[by_split.group], shrinkage)
    return above, below


def _steps_in_height(
    lengths: NDArray[np.float64], children: NDArray[np.intc], taxa: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each inner node's height above its higher child, and that child's height."""
    rows = np.arange(len(lengths))
    depths = np.zeros_like(lengths)
    for node in range(lengths.shape[1] - 1, taxa - 1, -1):
        for child in children[:, node].T:
            depths[rows, child] = depths[:, node] + lengths[rows, child]
    heights = depths.max(axis=1, keepdims=True) - depths
    steps = lengths[rows[:, None, None], children[:, taxa:]].min(axis=2)
    lower = heights[rows[:, None, None], children[:, taxa:]].max(axis=2)
    return steps.ravel(), lower.ravel()
