"""Least squares for the fits of warm-up."""

import numpy as np
from numpy.typing import NDArray


def covariance(rows: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    # einsum, because a threaded BLAS would round differently from one job size to another.
    centred = rows - np.average(rows, axis=0, weights=weights)
    return np.einsum("i,ij,ik->jk", weights / weights.sum(), centred, centred)


def linear_fit(
    features: NDArray[np.float64], response: NDArray[np.float64], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The intercept, then slopes that are shrunk so that few samples do no harm."""
    rows = np.column_stack([features, response])
    means, moments = np.average(rows, axis=0, weights=weights), covariance(rows, weights)
    ridge = np.diag(moments)[:-1] * features.shape[1] / weights.sum() + 1e-12
    slopes = np.linalg.solve(moments[:-1, :-1] + np.diag(ridge), moments[:-1, -1])
    return np.concatenate([[means[-1] - (slopes * means[:-1]).sum()], slopes])
