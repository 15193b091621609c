"""Systematic resampling within one process. Sweeps resample across ranks, in resampling.pyx."""

import numpy as np
from numpy.typing import NDArray


def systematic(weights: NDArray[np.float64], start: float, count: int = 0) -> NDArray[np.intp]:
    """`count` indices, by default as many as weights. `start` is uniform on 0 to 1."""
    count, edges = count or len(weights), np.cumsum(weights)
    points = (np.arange(count) + start) * edges[-1] / count
    return np.minimum(np.searchsorted(edges, points, side="right"), np.flatnonzero(weights)[-1])
