"""A record of one chain in bounded memory, the same however its samples were handed over."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.summary.trees.clades import clade_keys, split_nodes

MOST_BATCHES = 64
LONGEST_TRACE = 16_384
# Beyond this many splits per taxon the rarest are forgotten. Each time, what is forgotten of a
# split is under 1/200 of the samples; only a posterior close to the prior has so many.
SPLITS_KEPT_PER_TAXON = 200
# Splits are counted, and forgotten, at fixed sample numbers, not where a caller's blocks end.
_CHUNK = 512


@dataclass(frozen=True)
class SplitBatches:
    """`counts[split, batch]` over consecutive batches of samples, for ascending `keys`."""

    keys: NDArray[np.uint64]
    counts: NDArray[np.int32]
    samples: int = 0
    batch_size: int = 1

    def extended(self, split_keys: NDArray[np.uint64]) -> "SplitBatches":
        """With further samples, `split_keys[samples, splits]`; batches merge in pairs to fit."""
        samples = self.samples + len(split_keys)
        batch_size, earlier = self.batch_size, self.counts
        while samples > batch_size * MOST_BATCHES:
            merged = earlier[:, ::2] + earlier[:, 1::2]
            batch_size, earlier = 2 * batch_size, np.hstack([merged, np.zeros_like(merged)])

        keys = np.union1d(self.keys, split_keys)
        counts = np.zeros((len(keys), MOST_BATCHES), np.int32)
        counts[np.searchsorted(keys, self.keys)] = earlier
        batch = np.arange(self.samples, samples) // batch_size
        cells = np.searchsorted(keys, split_keys) * MOST_BATCHES + batch[:, None]
        np.add.at(counts.ravel(), cells.ravel(), np.int32(1))
        return SplitBatches(keys, counts, samples, batch_size)

    def pruned(self, limit: int) -> "SplitBatches":
        if len(self.keys) <= limit:
            return self
        kept = np.sort(np.argsort(-self.counts.sum(axis=1), kind="stable")[:limit])
        return SplitBatches(self.keys[kept], self.counts[kept], self.samples, self.batch_size)

    def counts_of(self, keys: NDArray[np.uint64]) -> NDArray[np.int32]:
        counts = np.zeros((len(keys), MOST_BATCHES), np.int32)
        _, wanted, held = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        counts[wanted] = self.counts[held]
        return counts


class ChainHistory:
    """One chain's split counts by batch, and every `stride`-th row of its log."""

    def __init__(self, column_count: int, taxon_count: int, rooted: bool) -> None:
        self.samples = 0
        self.stride = 1
        self.trace = np.empty((0, column_count))
        self._split_nodes = split_nodes(taxon_count, rooted)
        self._split_limit = SPLITS_KEPT_PER_TAXON * taxon_count
        self._counted = SplitBatches(np.empty(0, np.uint64), np.empty((0, MOST_BATCHES), np.int32))
        self._waiting = np.empty((0, 2 * taxon_count - 1), np.int32)

    def add(self, values: NDArray[np.float64], parents: NDArray[np.int32]) -> None:
        if len(values) != len(parents):
            raise ValueError(f"{len(values)} rows of values for {len(parents)} trees")
        self.trace = np.concatenate(
            [self.trace, values[-self.samples % self.stride :: self.stride]]
        )
        self.samples += len(values)
        while len(self.trace) > LONGEST_TRACE:
            self.trace, self.stride = self.trace[::2].copy(), 2 * self.stride

        waiting = np.concatenate([self._waiting, parents])
        while len(waiting) >= _CHUNK:
            self._counted = self._counted_with(waiting[:_CHUNK]).pruned(self._split_limit)
            waiting = waiting[_CHUNK:]
        self._waiting = waiting.copy()

    def split_batches(self) -> SplitBatches:
        return self._counted_with(self._waiting) if len(self._waiting) else self._counted

    def _counted_with(self, parents: NDArray[np.int32]) -> SplitBatches:
        return self._counted.extended(clade_keys(parents)[:, self._split_nodes])
