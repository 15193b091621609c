"""Rank-normalised split R-hat, bulk ESS and HPD intervals, defined as ArviZ defines them."""

import math
from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

FEWEST_DRAWS = 4
# Enough to hide the cost of numpy's calls, and few enough to stay in the processor's cache.
_DRAWS_PER_BLOCK = 1 << 16

Floats = NDArray[np.float64]


class Mixing(NamedTuple):
    """One entry per column; NaN with fewer than four samples or any NaN.

    `rhat` is the larger of the bulk and the folded split R-hat, and infinite if the chains stand
    still at different values. If all draws are equal it is 1, and `ess` is their number.
    """

    rhat: Floats
    ess: Floats


def measure_mixing(
    draws: Floats, sequences: NDArray[np.intp] | None = None, *, nested: bool = False
) -> Mixing:
    """R-hat and ESS of `draws[columns, chains, samples]`, over all chains together.

    If `sequences` says which of a chain's sequences each sample is from, each figure is the worse
    of two: by chains, and with each sequence as a chain. For many walkers `nested` in few chains,
    R-hat is by chains alone, since short sequences scatter even when all is well; and ESS is by
    sequences alone, since a chance gap between two chains would drag it far down.
    """
    columns, chains, samples = draws.shape
    if samples < FEWEST_DRAWS or not draws.size:
        return Mixing(np.full(columns, np.nan), np.full(columns, np.nan))
    if samples % 2:
        draws = np.delete(draws, samples // 2, axis=2)
        sequences = None if sequences is None else np.delete(sequences, samples // 2)
    pooled = draws.reshape(columns, -1)
    picks = None if sequences is None else _halves_of_sequences(sequences)

    def halves(scores: Floats, *, of_sequences: bool) -> Iterator[Floats]:
        yield scores.reshape(columns, 2 * chains, -1)
        if of_sequences and picks is not None:
            picked = scores.reshape(draws.shape).take(picks, axis=2)
            yield picked.reshape(columns, -1, picks.shape[1])

    with np.errstate(all="ignore"):
        bulk, folded = _bulk_and_folded_scores(pooled)
        for_rhat = *halves(bulk, of_sequences=not nested), *halves(folded, of_sequences=not nested)
        for_ess = list(halves(bulk, of_sequences=True))
        rhats = list(map(_scale_reduction, for_rhat))
        times = list(map(_autocorrelation_time, for_ess[-1:] if nested else for_ess))
    mixing = Mixing(np.fmax.reduce(rhats), pooled.shape[1] / np.fmax.reduce(times))
    low, high = pooled.min(axis=1), pooled.max(axis=1)
    mixing.rhat[low == high], mixing.ess[low == high] = 1, pooled.shape[1]
    mixing.rhat[np.isnan(low)] = mixing.ess[np.isnan(low)] = np.nan
    return mixing


def effective_sample_size(draws: ArrayLike, sequences: NDArray[np.intp] | None = None) -> float:
    """The bulk ESS of one quantity, from `draws[chains, samples]`."""
    return float(measure_mixing(np.array(draws, np.float64, ndmin=2)[None], sequences).ess[0])


def column_blocks(columns: int, draws_per_column: int) -> Iterator[slice]:
    step = max(_DRAWS_PER_BLOCK // max(draws_per_column, 1), 1)
    return (slice(first, min(first + step, columns)) for first in range(0, columns, step))


def hpd_intervals(ordered: Floats) -> Floats:
    """The shortest interval that holds 95% of the draws, which ascend along the last axis."""
    count = ordered.shape[-1]
    span = min(int(0.95 * count), count - 1)
    low = np.argmin(ordered[..., span:] - ordered[..., : count - span], axis=-1, keepdims=True)
    return np.take_along_axis(ordered, low + np.array([0, span]), axis=-1)


def _halves_of_sequences(sequences: NDArray[np.intp]) -> NDArray[np.intp] | None:
    """Indices of equally many first and last samples of each, as [2 * sequences, samples]."""
    counts = np.bincount(sequences)
    # A sequence that was logged only at the start of a run would cut all the others short.
    usual = np.flatnonzero(2 * counts > counts.max())
    if len(usual) < 2 or counts[usual].min() < FEWEST_DRAWS:
        return None
    half, ends = counts[usual].min() // 2, np.cumsum(counts)[usual]
    starts = np.concatenate([ends - counts[usual], ends - half])
    return np.argsort(sequences, kind="stable")[starts[:, None] + np.arange(half)]


def _bulk_and_folded_scores(pooled: Floats) -> tuple[Floats, Floats]:
    """Normal scores of the draws, and of their distances from the median; a row per column."""
    columns, count = pooled.shape
    row_starts = np.arange(columns)[:, None] * count
    order = np.argsort(pooled, axis=1) + row_starts
    ordered = pooled.take(order)
    distances = np.abs(
        ordered - (ordered[:, count // 2 - 1, None] + ordered[:, count // 2, None]) / 2
    )
    distances[np.isnan(distances)] = 0
    # These fall and then rise, so a merge sort has next to nothing to do.
    outward = np.argsort(distances, axis=1, kind="stable") + row_starts
    bulk, folded = np.empty(pooled.size), np.empty(pooled.size)
    bulk[order] = _normal_scores(ordered)
    folded[order.take(outward)] = _normal_scores(distances.take(outward))
    return bulk.reshape(pooled.shape), folded.reshape(pooled.shape)


def _normal_scores(ordered: Floats) -> Floats:
    """The normal quantile of each rank in ascending rows; ties share their mean rank."""
    count = ordered.shape[1]
    begins_tie = np.ones(ordered.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=begins_tie[:, 1:])
    starts = np.flatnonzero(begins_tie)
    lengths = np.diff(starts, append=ordered.size)
    half_ranks = 2 * (starts - starts // count * count) + lengths - 1
    return np.repeat(_scores_by_half_rank(count).take(half_ranks), lengths).reshape(ordered.shape)


@lru_cache(maxsize=1)
def _scores_by_half_rank(count: int) -> Floats:
    """Blom's scores for the ranks 1, 1.5, 2, ..., count. Every column of a log shares them."""
    shares = (0.625 + np.arange(count - 1) / 2) / (count + 0.25)
    lower = np.fromiter(map(NormalDist().inv_cdf, shares.data), np.float64, len(shares))
    return np.concatenate([lower, [0.0], -lower[::-1]])


def _scale_reduction(sequences: Floats) -> Floats:
    """Each column's R-hat, from [columns, sequences, samples]; NaN where all draws are equal."""
    length = sequences.shape[2]
    # Measured from its own start, a sequence that stands still has a variance of exactly 0.
    steps = sequences - sequences[:, :, :1]
    drift = steps.mean(axis=2)
    squares = np.einsum("csn,csn->cs", steps, steps) - length * drift**2
    within = squares.mean(axis=1) / (length - 1)
    means = drift + (sequences[:, :, 0] - sequences[:, :1, 0])
    return np.sqrt((length - 1) / length + means.var(axis=1, ddof=1) / within)


def _autocorrelation_time(sequences: Floats) -> Floats:
    """Geyer's initial monotone sequence estimate, from autocorrelations pooled over sequences."""
    columns, count, length = sequences.shape
    means = sequences.mean(axis=2)
    padded = min(odd << ((2 * length - 1) // odd).bit_length() for odd in (1, 3, 5))
    spectrum = np.fft.rfft(sequences - means[:, :, None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    autocovariance = np.fft.irfft(power, padded)[:, :length] / (count * length)
    variance = autocovariance[:, :1]
    within = variance * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (variance + means.var(axis=1, ddof=1)[:, None])
    correlation[:, 0] = 1

    last_pair = max((length - 3) // 2, 0)
    pairs = correlation[:, : 2 * last_pair + 1 : 2] + correlation[:, 1 : 2 * last_pair + 2 : 2]
    is_stop = pairs <= 0
    is_stop[:, -1] = True
    rows, stop = np.arange(columns), is_stop.argmax(axis=1)
    next_lag = correlation[rows, 2 * stop]
    next_lag = np.where(pairs[rows, stop] >= 0, next_lag, np.maximum(next_lag, 0))
    falling = np.minimum.accumulate(pairs[:, : stop.max() + 1], axis=1)
    time = 2 * (falling.cumsum(axis=1) - falling)[rows, stop] + next_lag - 1
    return np.maximum(time, 1 / math.log10(count * length))
