"""The weights of all particles of a pass, and their resampling within each population."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive, uniform_at
from hpcphylo.model.resampling import systematic
from hpcphylo.samplers.annealing.path import DOWN, LEGS, POPULATIONS, UP, Path
from hpcphylo.samplers.evidence import EvidenceError

RESAMPLING_THRESHOLD = 0.5  # of the relative ESS
# The share of gains that is clipped at each end, and what that leaves of a normal's variance.
_TRIMMED, _VARIANCE_LEFT = 0.15, 0.54
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Weights:
    """A population's mean weight estimates the ratio of the normalising constants at its two ends.

    `gains` has the mean and the variance of the particles' gains in log weight, as
    [legs so far, 2, directions].
    """

    logs: Floats  # as [populations, particles, directions]
    gains: Floats

    @classmethod
    def equal(cls, path: Path) -> "Weights":
        return cls(np.zeros((POPULATIONS, path.particles, 2)), np.empty((0, 2, 2)))

    @property
    def leg(self) -> int:
        return len(self.gains)

    @property
    def log_means(self) -> Floats:
        """As [populations, directions]."""
        return log_mean(self.logs, axis=1)

    def after_leg(self, gains: Floats, drawn_weights: Floats) -> "Weights":
        """The arguments have a value for each particle. One that goes up begins with the second."""
        gains = gains.reshape(self.logs.shape)
        logs = self.logs + gains
        if not self.leg:
            logs[..., UP] += drawn_weights.reshape(gains.shape)[..., UP]
        if not np.isfinite(logs).any(axis=1).all():
            raise EvidenceError("every particle of a population has weight zero")
        moments = np.transpose([_robust_moments(gains[..., way]) for way in (UP, DOWN)])
        return Weights(logs, np.append(self.gains, [moments], axis=0))

    def resampled(self, key: int) -> tuple["Weights", NDArray[np.intp]]:
        """The weights after resampling, and the number of each particle's ancestor."""
        logs, log_means = self.logs.copy(), self.log_means
        ancestors = np.arange(logs.size).reshape(logs.shape)
        for population, way in np.ndindex(log_means.shape):
            own = population, slice(None), way
            weights = np.exp(logs[own] - log_means[population, way])
            if np.mean(weights**2) * RESAMPLING_THRESHOLD > 1:
                start = uniform_at(derive(key, population, way))
                ancestors[own] = ancestors[own][systematic(weights, start)]
                logs[own] = log_means[population, way]
        return Weights(logs, self.gains), ancestors.ravel()

    def by_leg(self) -> tuple[Floats, Floats]:
        """Of a finished pass, for each leg from the reference up: the variance of a particle's
        gain, and the lag, by which the two directions' mean gains fail to cancel."""
        assert self.leg == LEGS
        means, variances = (self.gains[..., UP] + self.gains[::-1, :, DOWN]).T
        return variances / 2, -means


def _robust_moments(gains: Floats) -> tuple[float, float]:
    """The mean and variance of the bulk. A few hopeless particles are simply lost at resampling."""
    gains = gains[np.isfinite(gains)]
    gains = np.clip(gains, *np.quantile(gains, [_TRIMMED, 1 - _TRIMMED]))
    return gains.mean(), gains.var() / _VARIANCE_LEFT


def log_mean(logs: Floats, axis: int = 0) -> Floats:
    return np.logaddexp.reduce(logs, axis=axis) - math.log(logs.shape[axis])
