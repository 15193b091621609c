"""Weighted means, covariances and ridge regression, rounded alike on any number of threads."""

import numpy as np
from numpy.typing import NDArray


def weighted_mean(rows: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    # Not `@`: a threaded BLAS rounds differently from one number of threads to another.
    return np.einsum("i,...ij->...j", weights, rows) / weights.sum()


def covariance(rows: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """The covariance of the columns of one table, or of each table in a stack."""
    centred = (rows - weighted_mean(rows, weights)[..., None, :]).swapaxes(-1, -2).copy()
    centred *= np.sqrt(weights / weights.sum())
    return np.einsum("...ji,...ki->...jk", centred, centred)


def linear_fit(
    features: NDArray[np.float64], response: NDArray[np.float64], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The intercept, then slopes that are shrunk so that few samples do no harm. The tables may
    be stacked."""
    rows, count = np.concatenate([features, response[..., None]], axis=-1), features.shape[-1]
    means, moments = weighted_mean(rows, weights), covariance(rows, weights)
    among = moments[..., :-1, :-1]
    ridge = np.eye(count) * (among * count / weights.sum() + 1e-12)
    slopes = np.linalg.solve(among + ridge, moments[..., :-1, -1:])[..., 0]
    intercept = means[..., -1:] - (slopes * means[..., :-1]).sum(axis=-1, keepdims=True)
    return np.concatenate([intercept, slopes], axis=-1)
