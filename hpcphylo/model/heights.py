"""The heights of the nodes of many rooted trees at once, for the guide and the summary."""

import numpy as np
from numpy.typing import NDArray


def node_heights(
    parents: NDArray[np.int32], lengths: NDArray[np.float64], roots: NDArray[np.float64]
) -> NDArray[np.float64]:
    """As [trees, nodes], from the heights of the `roots`. The tips need not be level."""
    heights, trees = np.empty(parents.shape), np.arange(len(parents))
    heights[:, -1] = roots
    for node in reversed(range(parents.shape[1] - 1)):
        heights[:, node] = heights[trees, parents[:, node]] - lengths[:, node]
    # Rounding leaves the latest tips a hair away from height 0.
    return np.where(heights < 1e-7 * roots[:, None], 0, heights)
