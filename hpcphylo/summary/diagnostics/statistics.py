"""Rank-normalised R-hat and bulk effective sample size, defined as ArviZ defines them."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

FEWEST_DRAWS = 4


def effective_sample_size(draws: ArrayLike) -> float:
    """Bulk ESS of `draws[chains, samples]`, over all chains together.

    NaN with fewer than four samples or any NaN; the number of draws if all are equal.
    """
    halves = _split_chains(draws)
    if halves is None:
        return math.nan
    if halves.min() == halves.max():
        return float(halves.size)
    return halves.size / _autocorrelation_time(_normal_scores(halves))


def rank_normalised_rhat(draws: ArrayLike) -> float:
    """The larger of the bulk and the folded split R-hat of `draws[chains, samples]`.

    NaN with fewer than four samples or any NaN; 1 if all draws are equal; infinite if the
    chains stand still at different values.
    """
    halves = _split_chains(draws)
    if halves is None:
        return math.nan
    with np.errstate(invalid="ignore"):
        folded = np.nan_to_num(np.abs(halves - np.median(halves)))
    if halves.min() == halves.max():
        return 1.0
    bulk = _scale_reduction(_normal_scores(halves))
    if folded.min() == folded.max():
        return bulk
    return max(bulk, _scale_reduction(_normal_scores(folded)))


def shortest_interval(draws: NDArray[np.float64], mass: float = 0.95) -> tuple[float, float]:
    """The highest posterior density interval, for a density with one peak."""
    ordered = np.sort(draws, axis=None)
    span = min(int(mass * len(ordered)), len(ordered) - 1)
    low = int(np.argmin(ordered[span:] - ordered[: len(ordered) - span]))
    return float(ordered[low]), float(ordered[low + span])


def _split_chains(draws: ArrayLike) -> NDArray[np.float64] | None:
    chains = np.atleast_2d(np.asarray(draws, np.float64))
    if chains.shape[1] < FEWEST_DRAWS or not chains.size or np.isnan(chains).any():
        return None
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """Replace each draw by the normal quantile of its rank; ties share their mean rank."""
    order = np.argsort(draws, axis=None)
    scores = draws.take(order)
    edges = np.flatnonzero(np.concatenate([[True], scores[1:] != scores[:-1], [True]]))
    tied_scores = _scores_by_half_rank(draws.size)[edges[:-1] + edges[1:] - 1]
    scores[order] = np.repeat(tied_scores, np.diff(edges))
    return scores.reshape(draws.shape)


@lru_cache(maxsize=1)
def _scores_by_half_rank(count: int) -> NDArray[np.float64]:
    """Blom's scores for the ranks 1, 1.5, 2, ..., count. Every column of a log shares them."""
    shares = (0.625 + np.arange(count - 1) / 2) / (count + 0.25)
    lower = np.fromiter(map(NormalDist().inv_cdf, shares.data), np.float64, len(shares))
    return np.concatenate([lower, [0.0], -lower[::-1]])


def _scale_reduction(chains: NDArray[np.float64]) -> float:
    if (chains == chains[:, :1]).all():
        return math.inf
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return math.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within)


def _autocorrelation_time(chains: NDArray[np.float64]) -> float:
    """Geyer's initial monotone sequence estimate, from autocorrelations pooled over chains."""
    length = chains.shape[1]
    means = chains.mean(axis=1)
    padded = 1 << (2 * length - 1).bit_length()
    power = np.zeros(padded // 2 + 1)
    for chain, mean in zip(chains, means, strict=True):  # one at a time, to save memory
        spectrum = np.fft.rfft(chain - mean, padded)
        power += spectrum.real**2 + spectrum.imag**2
    autocovariance = np.fft.irfft(power, padded)[:length] / chains.size
    within = autocovariance[0] * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (autocovariance[0] + means.var(ddof=1))
    correlation[0] = 1

    last_pair = max((length - 3) // 2, 0)
    pairs = correlation[: 2 * last_pair + 2].reshape(-1, 2).sum(axis=1)
    not_positive = np.flatnonzero(pairs <= 0)
    stop = not_positive[0] if len(not_positive) else last_pair
    next_lag = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() + next_lag - 1
    return max(float(time), 1 / math.log10(chains.size))
