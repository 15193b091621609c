"""Records of one chain in bounded memory, the same however its samples were handed over."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MOST_BATCHES = 64
LONGEST_TRACE = 16_384
# A log of thousands of columns is thinned sooner, to about this many values.
MOST_TRACE_VALUES = 1 << 24
# Thinning must leave more rows than the ESS that they are to show.
_ROWS_PER_ESS = 4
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

        seen, which = np.unique(split_keys, return_inverse=True)
        keys = sorted_union([self.keys, seen])
        counts = np.zeros((len(keys), MOST_BATCHES), np.int32)
        counts[np.searchsorted(keys, self.keys)] = earlier
        batch = np.arange(self.samples, samples) // batch_size
        rows = np.searchsorted(keys, seen)[which].reshape(split_keys.shape)
        cells = rows * MOST_BATCHES + batch[:, None]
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


def sorted_union(parts: list[NDArray[np.uint64]]) -> NDArray[np.uint64]:
    """Of ascending parts, which a merging sort joins far sooner than `np.unique` does."""
    keys = np.sort(np.concatenate(parts), kind="stable")
    return np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))


class SplitHistory:
    """The split counts by batch of one sequence of trees."""

    def __init__(self, taxon_count: int) -> None:
        self._limit = SPLITS_KEPT_PER_TAXON * taxon_count
        self._counted = SplitBatches(np.empty(0, np.uint64), np.empty((0, MOST_BATCHES), np.int32))
        self._waiting: list[NDArray[np.uint64]] = []
        self.samples = 0

    def add(self, split_keys: NDArray[np.uint64]) -> None:
        self._waiting.append(split_keys)
        self.samples += len(split_keys)
        if self.samples - self._counted.samples >= _CHUNK:
            waiting = np.concatenate(self._waiting)
            while len(waiting) >= _CHUNK:
                self._counted = self._counted.extended(waiting[:_CHUNK]).pruned(self._limit)
                waiting = waiting[_CHUNK:]
            self._waiting = [waiting.copy()]

    def batches(self) -> SplitBatches:
        if self.samples == self._counted.samples:
            return self._counted
        return self._counted.extended(np.concatenate(self._waiting))


class Trace:
    """Every `stride`-th row of a log. It may keep the arrays that it is given, uncopied."""

    def __init__(self, column_count: int, wanted_ess: int) -> None:
        self.samples = 0
        self.stride = 1
        affordable = min(LONGEST_TRACE, MOST_TRACE_VALUES // max(column_count, 1))
        self._longest = max(affordable, _ROWS_PER_ESS * wanted_ess)
        self._blocks: list[NDArray[np.float64]] = []

    def add(self, values: NDArray[np.float64]) -> None:
        stride = self.stride
        while self.samples + len(values) > stride * self._longest:
            stride *= 2
        if stride > self.stride and self._blocks:
            self._blocks = [self.rows()[:: stride // self.stride].copy()]
        kept = values[-self.samples % stride :: stride]
        if len(kept):
            self._blocks.append(kept if stride == 1 else kept.copy())
        self.samples, self.stride = self.samples + len(values), stride

    def rows(self) -> NDArray[np.float64]:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]
