"""How far independent sequences of trees agree on each split, and how far chance explains it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.summary.diagnostics.chain_history import SplitBatches, sorted_union
from hpcphylo.summary.diagnostics.limits import normal_bound

# A split that is rarer than this in every chain cannot be the one that breaks a limit.
_NEGLIGIBLE_PROBABILITY = 0.001
# Batches of a short run are shorter than its memory, so longer ones are tried too.
_LONG_BATCHES = 12
_FALSE_ALARMS = 0.01
_FEWEST_COMPARISONS = 4


@dataclass(frozen=True, eq=False)
class SplitAgreement:
    """For ascending `keys`: the pooled probability's standard `error`, the `difference` between
    chains, and the part of it that is `unexplained` by their own Monte Carlo errors.

    `doubtful` counts the splits that compete for the worst difference: one of probability 1/2
    counts in full, and a rare or a sure one hardly at all.
    """

    keys: NDArray[np.uint64]
    error: NDArray[np.float64]
    difference: NDArray[np.float64]
    unexplained: NDArray[np.float64]
    doubtful: float


def compare_splits(
    chains: Sequence[SplitBatches], slots: Sequence[SplitBatches] = ()
) -> SplitAgreement:
    """`slots` are the same samples, divided by slot as well as by chain. The worse view counts."""
    keys = sorted_union(
        [c.keys[c.counts.sum(axis=1) >= _NEGLIGIBLE_PROBABILITY * c.samples] for c in chains]
    )
    whole = _compare(keys, chains)
    if len(slots) <= len(chains):
        return whole
    parts = _compare(keys, slots)
    # A slot has only a share of its chain's samples, and strays further by chance.
    scale = math.sqrt(len(chains) / len(slots))
    return SplitAgreement(
        keys,
        np.maximum(whole.error, parts.error),
        np.maximum(whole.difference, scale * parts.difference),
        np.maximum(whole.unexplained, scale * parts.unexplained),
        whole.doubtful,
    )


def split_difference(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """The largest gap between one chain and the mean of the others, from [chains, splits].

    For two chains this is their difference. One stuck chain shows in full however many agree,
    while noise does not grow with every chain added, as the range would.
    """
    return _gaps(probabilities).max(axis=0)


def _gaps(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    chains = len(probabilities)
    return np.abs(probabilities - probabilities.mean(axis=0)) * chains / max(chains - 1, 1)


def _compare(keys: NDArray[np.uint64], sequences: Sequence[SplitBatches]) -> SplitAgreement:
    counts = [sequence.counts_of(keys) for sequence in sequences]
    totals = np.array([batches.sum(axis=1) for batches in counts])
    samples = np.array([sequence.samples for sequence in sequences])
    pooled, count = totals.sum(axis=0) / samples.sum(), len(sequences)
    spread = pooled * (1 - pooled)

    variance_of_total, own_variances = np.zeros(len(keys)), np.empty(totals.shape)
    for sequence, batches, own in zip(sequences, counts, own_variances, strict=True):
        whole = sequence.samples // sequence.batch_size
        means = batches[:, :whole] / sequence.batch_size
        # Scatter about the pooled value, so that a chain stuck elsewhere adds to the error.
        squares = ((means - pooled[:, None]) ** 2).sum(axis=1)
        variance_of_total += sequence.samples * sequence.batch_size * squares / (whole - 1 / count)
        own[:] = np.maximum(_variance_of_mean(means), spread / sequence.samples)

    gaps, doubtful = _gaps(totals / samples[:, None]), float(((4 * spread) ** 2).sum())
    of_others = (own_variances.sum(axis=0) - own_variances) / max(count - 1, 1) ** 2
    bound = normal_bound(_FALSE_ALARMS, max(doubtful, _FEWEST_COMPARISONS) * max(count - 1, 1))
    unexplained = gaps - bound * np.sqrt(own_variances + of_others)
    error = np.sqrt(variance_of_total) / samples.sum()
    return SplitAgreement(keys, error, gaps.max(axis=0), unexplained.max(axis=0), doubtful)


def _variance_of_mean(batch_means: NDArray[np.float64]) -> NDArray[np.float64]:
    count = batch_means.shape[1]
    edges = np.linspace(0, count, min(count, _LONG_BATCHES) + 1).astype(np.intp)
    longer = np.add.reduceat(batch_means, edges[:-1], axis=1) / np.diff(edges)
    return np.maximum(*(m.var(axis=1, ddof=1) / m.shape[1] for m in (batch_means, longer)))
