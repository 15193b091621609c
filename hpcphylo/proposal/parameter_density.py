"""Student's t densities fitted to warm-up positions."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.density import Density
from hpcphylo.proposal.regression import covariance


def fitted_covariance(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Positive definite even where there are few rows or a coordinate never moved."""
    moments = covariance(rows, np.ones(len(rows)))
    return moments + np.diag(np.diag(moments) * rows.shape[1] / len(rows) / 4 + 1e-10)


def student(centre: NDArray[np.float64], spread: NDArray[np.float64]) -> Density:
    # Heavier tails than the posterior's; but in many dimensions they would waste most draws.
    freedom = 5.0 + len(centre)
    return Density(centre, np.linalg.cholesky(spread * (freedom - 1) / freedom), freedom)


def fit_parameter_density(positions: NDArray[np.float64]) -> Density | None:
    if not positions.shape[1]:
        return None
    return student(positions.mean(axis=0), fitted_covariance(positions))
