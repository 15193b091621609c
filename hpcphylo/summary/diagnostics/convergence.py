"""The rule that stops a run and that decides the `converged` of its summary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.summary.diagnostics.chain_history import ChainHistory, SplitBatches
from hpcphylo.summary.diagnostics.statistics import (
    FEWEST_DRAWS,
    effective_sample_size,
    rank_normalised_rhat,
)

MAX_SPLIT_DIFFERENCE = 0.03
MAX_SPLIT_ERROR = 0.0075
MAX_RHAT = 1.01
MIN_ESS = 1000
ONE_CHAIN = "one chain cannot show agreement (want 2 or more)"

# A split that is rarer than this in every chain cannot be the one that breaks a limit.
_NEGLIGIBLE_PROBABILITY = 0.001


@dataclass(frozen=True)
class Verdict:
    """Whether the chains have converged, and if not, short phrases for what is `missing`.

    A figure is NaN where it cannot be computed yet.
    """

    converged: bool
    worst_split_difference: float
    worst_split_error: float
    worst_rhat: float
    lowest_ess: float
    missing: tuple[str, ...]


class ConvergenceMonitor:
    """Follows chains, numbered from 0, in bounded memory.

    The verdict depends on the samples alone, not on how they were cut into calls of `add`.
    """

    def __init__(
        self, columns: Sequence[str], chain_count: int, taxon_count: int, rooted: bool
    ) -> None:
        self._columns = tuple(columns)
        self._chains = [ChainHistory(len(columns), taxon_count, rooted) for _ in range(chain_count)]

    @property
    def samples(self) -> int:
        """The number of samples in the shortest chain."""
        return min(chain.samples for chain in self._chains)

    def add(self, chain: int, values: NDArray[np.float64], parents: NDArray[np.int32]) -> None:
        self._chains[chain].add(values, parents)

    def verdict(self, *, brief: bool = False) -> Verdict:
        """A `brief` one leaves the logged values unjudged while the splits still fail."""
        missing = []
        if len(self._chains) < 2:
            missing.append(ONE_CHAIN)
        if self.samples < FEWEST_DRAWS:
            missing.append(f"too few samples ({self.samples} in the shortest chain)")
            return Verdict(False, math.nan, math.nan, math.nan, math.nan, tuple(missing))

        difference, error = _worst_split([chain.split_batches() for chain in self._chains])
        if difference > MAX_SPLIT_DIFFERENCE:
            shown = _shown_above(MAX_SPLIT_DIFFERENCE, difference, 3)
            missing.append(f"splits differ by {shown} (want {MAX_SPLIT_DIFFERENCE})")
        if error > MAX_SPLIT_ERROR:
            shown = _shown_above(MAX_SPLIT_ERROR, error, 4)
            missing.append(f"split error {shown} (want {MAX_SPLIT_ERROR})")
        if brief and set(missing) - {ONE_CHAIN}:
            return Verdict(False, difference, error, math.nan, math.nan, tuple(missing))

        rhats, sizes = {}, {}
        for name, draws in zip(self._columns, self._aligned_traces(), strict=True):
            if not np.isfinite(draws).all():
                missing.append(f"{name} is not finite")
            elif draws.shape[1] < FEWEST_DRAWS:
                missing.append(f"chains too unequal in length to compare {name}")
            elif draws.min() < draws.max():
                rhats[name], sizes[name] = rank_normalised_rhat(draws), effective_sample_size(draws)
        rhat = max(rhats.values(), default=math.nan)
        if rhat >= MAX_RHAT:
            name = max(rhats, key=rhats.__getitem__)
            missing.append(f"R-hat of {name} {rhat:.3f} (want below {MAX_RHAT})")
        ess = min(sizes.values(), default=math.nan)
        if ess < MIN_ESS:
            missing.append(
                f"ESS of {min(sizes, key=sizes.__getitem__)} {int(ess)} (want {MIN_ESS})"
            )
        if not sizes and not missing:
            missing.append("no logged value has changed")
        return Verdict(not missing, difference, error, rhat, ess, tuple(missing))

    def _aligned_traces(self) -> NDArray[np.float64]:
        """The same sample numbers from every chain, as [columns, chains, samples]."""
        stride = max(chain.stride for chain in self._chains)
        traces = [chain.trace[:: stride // chain.stride] for chain in self._chains]
        length = min(len(trace) for trace in traces)
        return np.stack([trace[:length].T for trace in traces], axis=1)


def split_difference(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """The largest gap between one chain and the mean of the others, from [chains, splits].

    For two chains this is their difference. One stuck chain shows in full however many agree,
    while noise does not grow with every chain added, as the range would.
    """
    chains = len(probabilities)
    return np.abs(probabilities - probabilities.mean(axis=0)).max(axis=0) * chains / (chains - 1)


def _worst_split(chains: list[SplitBatches]) -> tuple[float, float]:
    """The largest difference between chains, and the largest error of a pooled probability."""
    common = [
        chain.keys[chain.counts.sum(axis=1) >= _NEGLIGIBLE_PROBABILITY * chain.samples]
        for chain in chains
    ]
    keys = np.unique(np.concatenate(common))
    counts = [chain.counts_of(keys) for chain in chains]
    totals = np.array([batches.sum(axis=1) for batches in counts])
    samples = np.array([chain.samples for chain in chains])
    pooled = totals.sum(axis=0) / samples.sum()

    # Batch means scatter about the pooled value, so that a chain stuck elsewhere adds to the error.
    variance_of_total = np.zeros(len(keys))
    for chain, batches in zip(chains, counts, strict=True):
        whole = chain.samples // chain.batch_size
        squares = ((batches[:, :whole] / chain.batch_size - pooled[:, None]) ** 2).sum(axis=1)
        variance_of_total += chain.samples * chain.batch_size * squares / (whole - 1 / len(chains))
    error = math.sqrt(variance_of_total.max(initial=0)) / int(samples.sum())
    if len(chains) < 2:
        return math.nan, error
    return float(split_difference(totals / samples[:, None]).max(initial=0)), error


def _shown_above(limit: float, value: float, decimals: int) -> str:
    """Plain rounding could print "0.030 (want 0.03)"."""
    return f"{max(value, limit + 10**-decimals):.{decimals}f}"
