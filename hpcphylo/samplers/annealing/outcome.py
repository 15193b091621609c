"""What the passes so far say: log Z, its error, and the path to take next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.samplers.annealing.path import DOWN, POPULATIONS, UP, Path
from hpcphylo.samplers.annealing.weights import Weights, log_mean
from hpcphylo.samplers.evidence import Evidence

Floats = NDArray[np.float64]
# A pass that was so many times shorter than the last would add more bias than it is worth.
_LEAST_POOLED_SHARE = 0.35
# With a larger variance of a population's log Z, a few populations no longer show their mean Z.
_LARGEST_VARIANCE = 1.8
# A population's variance, times its particles, is about this many times a particle's lag.
_VARIANCE_PER_LAG = 1.8
# A pass is at most so many times as long as the last, whose legs it evens out.
_MOST_GROWTH = 12


@dataclass(frozen=True)
class Outcome:
    """`up` and `down` are each population's estimate of log Z, but for the reference's own
    normalising constant. The draws' `attempts` and `drawn_weights` measure that."""

    up: Floats
    down: Floats
    efforts: Floats  # for each pair of those, the iterations of its pass
    attempts: NDArray[np.int64]  # in each direction
    drawn_weights: Floats  # as [draws, directions]
    # Of the last pass:
    path: Path
    variances: Floats  # of a particle's gain in log weight on each leg
    lag: float  # summed over the legs

    @classmethod
    def of_pass(cls, path: Path, weights: Weights, draws: Sequence[tuple[int, float]]) -> "Outcome":
        tries, drawn = np.reshape(np.transpose(draws), (2, -1, 2))
        attempts = tries.sum(axis=0).astype(np.int64)
        variances, lags = weights.by_leg()
        up, down = weights.log_means[:, UP], -weights.log_means[:, DOWN]
        efforts = np.full(POPULATIONS, float(path.iterations))
        variances = np.maximum(variances, lags)
        return cls(up, down, efforts, attempts, drawn, path, variances, float(lags.sum()))

    def pooled_with(self, earlier: "Outcome") -> "Outcome":
        """Both must be of the same reference."""
        kept = earlier.efforts >= _LEAST_POOLED_SHARE * self.path.iterations
        return replace(
            self,
            up=np.append(earlier.up[kept], self.up),
            down=np.append(earlier.down[kept], self.down),
            efforts=np.append(earlier.efforts[kept], self.efforts),
            attempts=earlier.attempts + self.attempts,
            drawn_weights=np.vstack([earlier.drawn_weights, self.drawn_weights]),
        )

    @property
    def log_admitted(self) -> Floats:
        """For each direction: the log of the share of its draws that the prior admits."""
        return np.log(len(self.drawn_weights) / self.attempts)

    @property
    def bounds(self) -> tuple[float, float]:
        """Log Z from the populations that went up, which errs low, and from the others."""
        log_weights = np.log(self.efforts / self.efforts.mean())
        low = log_mean(log_weights + self.up)
        high = log_mean(self.drawn_weights[:, DOWN]) - log_mean(log_weights - self.down)
        return float(low + self.log_admitted[UP]), float(high + self.log_admitted[DOWN])

    @property
    def scatter(self) -> float:
        """The standard error that the estimate would have if the path were long enough."""
        of_populations = sum(_variance(logs, self.efforts) for logs in (self.up, -self.down)) / 4
        weights = np.exp(self.drawn_weights[:, DOWN] - log_mean(self.drawn_weights[:, DOWN]))
        of_draws = (np.sum(1 - np.exp(self.log_admitted)) + weights.var()) / (4 * len(weights))
        return math.sqrt(of_populations + of_draws)

    @property
    def evidence(self) -> Evidence:
        """Half the gap between the bounds measures scatter and bias together, but only once. So the
        error is never taken to be less than the scatter alone."""
        low, high = self.bounds
        return Evidence((low + high) / 2, max(self.scatter, abs(high - low) / 2))

    def next_path(self, wanted_error: float) -> Path:
        variance = min((3.2 * wanted_error) ** 2, _LARGEST_VARIANCE * max(1, 2 * wanted_error))
        growth = _VARIANCE_PER_LAG * self.lag / self.path.particles / variance
        if growth > _MOST_GROWTH:  # then the last pass is far longer than all before it
            growth = min(_MOST_GROWTH, max(growth / _MOST_GROWTH, _MOST_GROWTH / 3))
        # The lag misses what mixes more slowly than a leg lasts, and the error does not.
        pooled_passes = self.efforts.sum() / POPULATIONS / self.path.iterations
        excess = self.evidence.error / wanted_error
        by_error = min(pooled_passes * (excess**2 - 1), max(2, min(excess, _MOST_GROWTH / 3)))
        return self.path.evened(self.variances).lengthened(max(1, growth, by_error))


def _variance(logs: Floats, efforts: Floats) -> float:
    """Of the log of a weighted mean of populations' estimates. The jackknife sees it if one of
    them dominates the mean; the scatter of the logs is the steadier if none does."""
    count, others = len(logs), 1 - np.eye(len(logs))
    terms = efforts * np.exp(logs - logs.max())
    left_out = np.log(np.maximum((others * terms).sum(axis=1), 1e-300) / (efforts.sum() - efforts))
    by_logs = np.cov(logs, aweights=efforts, ddof=0) / (count - 1)
    return float(max(by_logs, (count - 1) * left_out.var()))
