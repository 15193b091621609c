"""The marginal likelihood of a Markov chain run, by bridge sampling (Meng & Wong 1996).

The input is log(posterior / reference), at the chains' samples and at draws of the reference. The
estimate has a finite error even where plain importance weights are degenerate.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import RunError

LARGEST_ERROR = 0.5
# With fewer draws than this where guide and posterior overlap, the error cannot be judged.
LEAST_OVERLAP = 8.0
_BATCH_MEANS = 16
FEWEST_SAMPLES = 2 * _BATCH_MEANS


@dataclass(frozen=True)
class Evidence:
    """An estimate of log Z with its standard error; if `reason` is set, not one to report."""

    estimate: float = math.nan
    error: float = math.nan
    reason: str | None = None


class EvidenceError(RunError):
    """Arithmetic failed on the way to log Z. The samples are none the worse for it."""


@contextmanager
def failing_gently() -> Iterator[None]:
    """Turns failed arithmetic into an error that `Group.on_root` and `on_each` tell all ranks."""
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        raise EvidenceError(f"it could not be computed: {error}") from error


def bridge(sampled: NDArray[np.float64], guided: NDArray[np.float64]) -> Evidence:
    """log Z, from log ratios at a chain's samples, in order, and at independent draws."""
    if len(sampled) < FEWEST_SAMPLES:
        return Evidence(reason="the chains have too few samples")
    finite = np.concatenate([sampled[np.isfinite(sampled)], guided[np.isfinite(guided)]])
    low, high = finite.min(initial=math.inf) - 50, finite.max(initial=-math.inf) + 50
    shift = math.log(len(sampled) / len(guided))
    # Bisection: Z is where as many samples look like draws as draws look like samples.
    for _ in range(70 if len(finite) else 0):
        estimate = (low + high) / 2
        like_draws = _logistic(estimate - shift - sampled)
        like_samples = _logistic(guided + shift - estimate)
        low, high = (estimate, high) if like_draws.sum() < like_samples.sum() else (low, estimate)
    if not len(finite) or like_draws.sum() < LEAST_OVERLAP:
        return Evidence(reason="the guide and the posterior overlap too little on a tree this hard")
    variance = _relative_variance(like_draws)
    variance += like_samples.var() / len(guided) / like_samples.mean() ** 2
    return Evidence(estimate, math.sqrt(variance))


def over_all_trees(evidence: Evidence, covered: NDArray[np.bool_]) -> Evidence:
    """log Z over all trees, from that over the reference's trees and the samples among them."""
    if evidence.reason:
        return evidence
    error = math.sqrt(evidence.error**2 + _relative_variance(covered))
    reason = f"its standard error would be {error:.1f}" if error > LARGEST_ERROR else None
    return Evidence(evidence.estimate - math.log(covered.mean()), error, reason)


def _relative_variance(series: NDArray) -> float:
    """The variance of the series' mean, by batch means, over the square of that mean."""
    batches = np.array([batch.mean() for batch in np.array_split(series, _BATCH_MEANS)])
    return batches.var(ddof=1) / _BATCH_MEANS / series.mean() ** 2


def _logistic(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return 0.5 + 0.5 * np.tanh(x / 2)
