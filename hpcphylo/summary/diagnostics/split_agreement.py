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
_ENOUGH_TO_BE_STUCK = 100
# The average standard deviation of split frequencies customarily leaves out rarer splits.
_AVERAGED_PROBABILITY = 0.1


@dataclass(frozen=True, eq=False)
class SplitAgreement:
    """For ascending `keys`: the pooled probability's standard `error`, the `difference` between
    chains, and the part of it that is `unexplained` by their own Monte Carlo errors.

    `doubtful` counts the splits that compete for the worst difference: one of probability 1/2
    counts in full, and a rare or a sure one hardly at all. `stuck` is twice the largest share of
    walkers or slots that keep a split apart from the rest of them.
    """

    keys: NDArray[np.uint64]
    error: NDArray[np.float64]
    difference: NDArray[np.float64]
    unexplained: NDArray[np.float64]
    stuck: float
    doubtful: float
    average_deviation: float


def compare_splits(chains: Sequence[SplitBatches]) -> SplitAgreement:
    keys = sorted_union(
        [c.keys[c.counts.sum(axis=1) >= _NEGLIGIBLE_PROBABILITY * c.samples] for c in chains]
    )
    counts = [chain.counts_of(keys) for chain in chains]
    totals = np.array([batches.sum(axis=1) for batches in counts])
    samples = np.array([chain.samples for chain in chains])
    pooled, count = totals.sum(axis=0) / samples.sum(), len(chains)
    spread = pooled * (1 - pooled)

    variance_of_total, own_variances = np.zeros(len(keys)), np.empty(totals.shape)
    for chain, batches, own in zip(chains, counts, own_variances, strict=True):
        sizes = chain.sizes.ravel()
        batches, sizes = batches[:, sizes > 0], sizes[sizes > 0]
        # Scatter about the pooled value, so that a chain stuck elsewhere adds to the error.
        squares = ((batches - pooled[:, None] * sizes) ** 2).sum(axis=1)
        variance_of_total += squares / (1 - (sizes**2).sum() / sizes.sum() ** 2 / count)
        own[:] = np.maximum(_variance_of_mean(batches, sizes), spread / chain.samples)

    probabilities, doubtful = totals / samples[:, None], float(((4 * spread) ** 2).sum())
    gaps = _gaps(probabilities)
    of_others = (own_variances.sum(axis=0) - own_variances) / max(count - 1, 1) ** 2
    bound = normal_bound(_FALSE_ALARMS, max(doubtful, _FEWEST_COMPARISONS) * max(count - 1, 1))
    return SplitAgreement(
        keys,
        error=np.sqrt(variance_of_total) / samples.sum(),
        difference=gaps.max(axis=0),
        unexplained=(gaps - bound * np.sqrt(own_variances + of_others)).max(axis=0),
        stuck=_stuck(chains, counts, pooled),
        doubtful=doubtful,
        average_deviation=average_deviation(probabilities),
    )


def average_deviation(probabilities: NDArray[np.float64]) -> float:
    """The average standard deviation of split frequencies, from [chains, splits]."""
    common = probabilities[:, probabilities.max(axis=0, initial=0) >= _AVERAGED_PROBABILITY]
    if len(common) < 2 or not common.size:
        return math.nan
    return float(common.std(axis=0, ddof=1).mean())


def split_difference(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """The largest gap between one chain and the mean of the others, from [chains, splits].

    For two chains this is their difference. One stuck chain shows in full however many agree,
    while noise does not grow with every chain added, as the range would.
    """
    return _gaps(probabilities).max(axis=0)


def _gaps(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    chains = len(probabilities)
    return np.abs(probabilities - probabilities.mean(axis=0)) * chains / max(chains - 1, 1)


def _stuck(
    chains: Sequence[SplitBatches], counts: list[NDArray[np.int32]], pooled: NDArray[np.float64]
) -> float:
    lengths = np.concatenate([chain.sizes.sum(axis=1) for chain in chains])
    long = lengths >= _ENOUGH_TO_BE_STUCK
    if long.sum() <= len(chains):
        return 0.0
    each = chains[0].sizes.shape[1]
    totals = np.hstack(counts).reshape(len(pooled), len(lengths), each).sum(axis=2)
    between = (totals[:, long] / lengths[long]).var(axis=1)
    is_stuck = between > pooled * (1 - pooled) / 2
    return float(2 * np.minimum(pooled, 1 - pooled)[is_stuck].max(initial=0))


def _variance_of_mean(batches: NDArray[np.int32], sizes: NDArray[np.int64]) -> NDArray[np.float64]:
    edges = np.linspace(0, len(sizes), min(len(sizes), _LONG_BATCHES) + 1).astype(np.intp)[:-1]
    longer = np.add.reduceat(batches, edges, axis=1), np.add.reduceat(sizes, edges)
    mean = batches.sum(axis=1, keepdims=True) / sizes.sum()
    return np.maximum(
        *(
            ((totals - mean * lengths) ** 2).sum(axis=1) / (sizes.sum() ** 2 - (lengths**2).sum())
            for totals, lengths in ((batches, sizes), longer)
        )
    )
