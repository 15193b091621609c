"""Each split's pooled frequency, its Monte Carlo error, and how far the chains differ on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.split_counts import SplitCounts
from hpcphylo.convergence.limits import normal_bound, worst_chi_square

# In a short run neighbouring batches are correlated, so a chain's error also tries this many.
_LONG_BATCHES = 12
# The chance that some gap between sound chains is called unexplained.
_FALSE_ALARMS = 0.01
_FEWEST_COMPARISONS = 4
# The chance that some split's longer batches scatter enough to set its error, though all is well.
_FALSE_MEMORY = 0.05
# Two or three batches are no measure of an error; the gap between chains judges those.
_LEAST_FREEDOM = 3
# The average standard deviation of split frequencies customarily leaves out rarer splits.
_AVERAGED_PROBABILITY = 0.1
_SPLITS_AT_ONCE = 8192  # which bounds the memory


@dataclass(frozen=True, eq=False)
class SplitAgreement:
    keys: NDArray[np.uint64]  # ascending; the arrays below follow this order
    probability: NDArray[np.float64]  # over all chains
    error: NDArray[np.float64]  # the standard error of that
    short_error: NDArray[np.float64]  # the same without the longer batches: lower, but steadier
    difference: NDArray[np.float64]  # the largest of the `chain_gaps`
    unexplained: NDArray[np.float64]  # what is left of it beyond the chains' own errors
    crossings: NDArray[np.int64]  # the times gained or the times lost, whichever is fewer
    by_sequence: NDArray[np.float64]  # frequencies, as [splits, chains, sequences]
    lengths: NDArray[np.int64]  # samples, as [chains, sequences]
    # The effective number of uncertain splits: probability 1/2 counts as 1, and 0 or 1 as nothing.
    doubtful: float
    average_deviation: float

    @property
    def rarer_side(self) -> NDArray[np.float64]:
        return np.minimum(self.probability, 1 - self.probability)


def compare_splits(
    chains: Sequence[SplitCounts], negligible: float, rarest: float = 1
) -> SplitAgreement:
    """Splits that are rarer than `negligible` in every chain sway no figure of the others. They are
    left out, unless they are as frequent as `rarest`."""
    keys = _common_keys(chains, min(negligible, rarest))
    sizes = np.array([chain.batch_sizes() for chain in chains])
    by_batch, by_change = zip(*(chain.rows_for(keys) for chain in chains), strict=True)
    counts, changes = np.stack(by_batch, axis=1), np.sum(by_change, axis=0)
    samples, lengths, count = sizes.sum(axis=(1, 2)), sizes.sum(axis=2), len(chains)
    totals = counts.sum(axis=2).T
    pooled = totals.sum(axis=0) / samples.sum()
    spread = pooled * (1 - pooled)
    probabilities = totals / samples[:, None]
    doubtful = float(
        ((4 * spread[(totals >= negligible * samples[:, None]).any(axis=0)]) ** 2).sum()
    )

    by_batches = [_own_variance(counts[:, chain], sizes[chain].ravel()) for chain in range(count)]
    own_variances = np.maximum(by_batches, spread / samples[:, None])
    gaps = chain_gaps(probabilities)
    of_others = (own_variances.sum(axis=0) - own_variances) / max(count - 1, 1) ** 2
    comparisons = max(doubtful, _FEWEST_COMPARISONS)
    bound = normal_bound(_FALSE_ALARMS, comparisons * max(count - 1, 1))
    counts = counts.reshape(len(keys), *sizes.shape)
    shortest = _scatter(counts, sizes)
    short = np.maximum(shortest, _variance_by_changes(spread, changes.sum(axis=1), lengths))
    variance = np.maximum(short, _variance_by_batches(counts, sizes, shortest, comparisons))
    return SplitAgreement(
        keys,
        pooled,
        error=np.sqrt(variance),
        short_error=np.sqrt(short),
        difference=gaps.max(axis=0),
        unexplained=(gaps - bound * np.sqrt(own_variances + of_others)).max(axis=0),
        crossings=changes.min(axis=1),
        by_sequence=counts.sum(axis=3) / np.maximum(lengths, 1),
        lengths=lengths,
        doubtful=doubtful,
        average_deviation=average_deviation(probabilities),
    )


def average_deviation(probabilities: NDArray[np.float64]) -> float:
    """The average standard deviation of split frequencies, from [chains, splits]."""
    common = probabilities[:, probabilities.max(axis=0, initial=0) >= _AVERAGED_PROBABILITY]
    if len(common) < 2 or not common.size:
        return math.nan
    return float(common.std(axis=0, ddof=1).mean())


def deviation_between(chains: Sequence[SplitCounts]) -> float:
    """The `average_deviation` alone, which costs far less than `compare_splits`."""
    keys = _common_keys(chains, _AVERAGED_PROBABILITY)
    shares = [chain.rows_for(keys)[0].sum(axis=1) / chain.samples for chain in chains]
    return average_deviation(np.array(shares))


def _common_keys(chains: Sequence[SplitCounts], frequency: float) -> NDArray[np.uint64]:
    keys = np.sort(np.concatenate([chain.keys_from(frequency) for chain in chains]))
    return np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))  # far faster than np.unique


def chain_gaps(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far each chain is from the mean of the others; both arrays are [chains, splits].

    For two chains this is their difference. One stuck chain shows in full however many agree,
    while noise does not grow with every chain added, as the range would.
    """
    chains = len(probabilities)
    return np.abs(probabilities - probabilities.mean(axis=0)) * chains / max(chains - 1, 1)


def _variance_by_batches(
    counts: NDArray[np.int32],
    sizes: NDArray[np.int64],
    shortest: NDArray[np.float64],
    comparisons: float,
) -> NDArray[np.float64]:
    """The variance of the pooled frequencies by batch means; `sizes[chains, sequences, batches]`.

    Only whole sequences are sure to be independent, but they are few and their scatter is noisy.
    So ever longer batches, up to whole sequences, take over where they scatter more than the
    shortest by more than chance.
    """

    def merged(batches: NDArray, length: int) -> NDArray:
        return np.add.reduceat(batches, np.arange(0, sizes.shape[2], length), -1, batches.dtype)

    variance = shortest
    doublings = math.ceil(math.log2(sizes.shape[2]))
    for length in (2 << doubling for doubling in range(doublings)):
        if (freedom := int(np.count_nonzero(merged(sizes, length))) - 1) >= _LEAST_FREEDOM:
            longer = _scatter(merged(counts, length), merged(sizes, length))
            by_chance = worst_chi_square(comparisons * doublings, freedom, _FALSE_MEMORY)
            variance = np.maximum(variance, longer * (longer > by_chance * shortest))
    return variance


def _variance_by_changes(
    spread: NDArray[np.float64], changes: NDArray[np.int64], lengths: NDArray[np.int64]
) -> NDArray[np.float64]:
    """A lower bound on that variance: a two-state Markov chain's with equally many changes.

    It is precise where batches are too short to tell. No sequence counts for less than one sample.
    """
    sequences = np.count_nonzero(lengths)
    time = 4 * spread * (lengths.sum() - sequences) / np.maximum(changes, 1) - 1
    return spread * np.clip(time / lengths.sum(), 0, 1 / sequences)


def _own_variance(batches: NDArray[np.int32], sizes: NDArray[np.int64]) -> NDArray[np.float64]:
    batches, sizes = batches[:, sizes > 0], sizes[sizes > 0]
    edges = np.linspace(0, len(sizes), min(len(sizes), _LONG_BATCHES) + 1).astype(np.intp)[:-1]
    longer = np.add.reduceat(batches, edges, axis=1), np.add.reduceat(sizes, edges)
    return np.maximum(_scatter(batches, sizes), _scatter(*longer))


def _scatter(counts: NDArray[np.int32], sizes: NDArray[np.int64]) -> NDArray[np.float64]:
    """The variance of each split's frequency, if batches of these sizes are independent."""
    counts, sizes = counts.reshape(len(counts), sizes.size), sizes.ravel()
    if len(counts) > _SPLITS_AT_ONCE:
        return np.concatenate([_scatter(half, sizes) for half in np.array_split(counts, 2)])
    mean = counts.sum(axis=1, keepdims=True) / sizes.sum()
    return ((counts - mean * sizes) ** 2).sum(axis=1) / (sizes.sum() ** 2 - (sizes**2).sum())
