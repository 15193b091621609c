"""What the monitor remembers of one chain: its split counts by batch, and a thinned trace.

Both take bounded memory, and neither depends on how many samples were added at a time.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.model.clade_keys import find_keys

MOST_BATCHES = 64
# Beyond this many, sequences share their batches.
_MOST_SEQUENCES = 128
LONGEST_TRACE = 16_384
# A log of thousands of columns is thinned sooner, to about this many values.
MOST_TRACE_VALUES = 1 << 24
# Thinning must leave enough rows to reach the ESS that is wanted.
_ROWS_PER_ESS = 4
# Beyond this many splits per taxon the rarest are forgotten, each with a frequency under 1/200.
# Only a posterior that is close to the prior has so many.
SPLITS_KEPT_PER_TAXON = 200
# Splits are counted and forgotten after every so many samples, wherever a caller's blocks end.
_CHUNK = 512


@dataclass(frozen=True)
class SplitBatches:
    """How often each split occurs in each batch, a run of consecutive samples of one sequence."""

    keys: NDArray[np.uint64]  # of the splits, ascending
    counts: NDArray[np.int32]  # [splits, sequences * batches]
    sizes: NDArray[np.int64]  # [sequences, batches]
    changes: NDArray[np.int32]  # [splits, 2]: how often a sequence gained it, and lost it
    last: dict[int, NDArray[np.uint64]]  # the splits of each sequence's latest sample
    batch_size: int = 1

    @classmethod
    def empty(cls, sequences: int) -> "SplitBatches":
        sequences = min(sequences, _MOST_SEQUENCES)
        sizes = np.zeros((sequences, max(2, MOST_BATCHES // sequences // 2 * 2)), np.int64)
        counts, changes = (np.empty((0, width), np.int32) for width in (sizes.size, 2))
        return cls(np.empty(0, np.uint64), counts, sizes, changes, {})

    @property
    def samples(self) -> int:
        return int(self.sizes.sum())

    def extended(
        self, split_keys: NDArray[np.uint64], sequences: NDArray[np.intp]
    ) -> "SplitBatches":
        """A copy that also counts `split_keys[samples, splits]`. Full batches merge in pairs."""
        count, each = self.sizes.shape
        changed, change = _changes(self.last, split_keys, sequences)
        latest = dict(zip(sequences.tolist(), split_keys, strict=True))
        last = self.last | {sequence: splits.copy() for sequence, splits in latest.items()}
        sequences = sequences % count
        member = sequences[:, None] == np.arange(count)
        place = (self.sizes.sum(axis=1) + member.cumsum(axis=0) - 1)[member]
        batch_size, sizes = self.batch_size, self.sizes
        earlier = self.counts.reshape(-1, count, each)
        while place.max() >= batch_size * each:
            batch_size, earlier, sizes = 2 * batch_size, _merged(earlier), _merged(sizes)

        seen, _, which = distinct(split_keys)
        keys = sorted_union([self.keys, seen, changed])
        counts = np.zeros((len(keys), sizes.size), np.int32)
        counts[np.searchsorted(keys, self.keys)] = earlier.reshape(-1, sizes.size)
        batch = sequences * each + place // batch_size
        cells = np.searchsorted(keys, seen)[which] * sizes.size + batch[:, None]
        np.add.at(counts.ravel(), cells.ravel(), np.int32(1))
        sizes = sizes + np.bincount(batch, minlength=sizes.size).reshape(sizes.shape)
        changes = self.rows_for(keys, self.changes)
        changes[np.searchsorted(keys, changed)] += change
        return SplitBatches(keys, counts, sizes, changes, last, batch_size)

    def pruned(self, limit: int) -> "SplitBatches":
        if len(self.keys) <= limit:
            return self
        kept = np.sort(np.argsort(-self.counts.sum(axis=1), kind="stable")[:limit])
        return replace(
            self, keys=self.keys[kept], counts=self.counts[kept], changes=self.changes[kept]
        )

    def rows_for(self, keys: NDArray[np.uint64], table: NDArray[np.int32]) -> NDArray[np.int32]:
        """The rows of `counts` or `changes` for these splits, with zeros for an unseen one."""
        places, rows = find_keys(self.keys, keys), np.zeros((len(keys), table.shape[1]), np.int32)
        rows[places >= 0] = table[places[places >= 0]]
        return rows


def _changes(
    last: dict[int, NDArray[np.uint64]], split_keys: NDArray[np.uint64], sequences: NDArray[np.intp]
) -> tuple[NDArray[np.uint64], NDArray[np.int32]]:
    """The splits that differ between successive trees of a sequence, with gains and losses."""
    sequences = np.append(np.array(list(last), np.intp), sequences)
    order = np.argsort(sequences, kind="stable")
    trees = np.vstack([*last.values(), split_keys])[order]
    follows = np.flatnonzero(np.diff(sequences[order]) == 0)
    # With a tree's splits sorted among those of the tree before it, a shared split stands twice.
    pairs = np.hstack([trees[follows + 1], trees[follows]])
    places = np.argsort(pairs, axis=1)
    pairs = np.take_along_axis(pairs, places, axis=1)
    is_alone = np.ones(pairs.shape, bool)
    is_alone[:, 1:] = pairs[:, 1:] != pairs[:, :-1]
    is_alone[:, :-1] &= is_alone[:, 1:].copy()
    keys, which = np.unique(pairs[is_alone], return_inverse=True)
    is_loss = places[is_alone] >= trees.shape[1]
    changes = np.bincount(2 * which + is_loss, minlength=2 * len(keys))
    return keys, changes.reshape(-1, 2).astype(np.int32)


def _merged(batches: NDArray) -> NDArray:
    pairs = batches[..., ::2] + batches[..., 1::2]
    return np.concatenate([pairs, np.zeros_like(pairs)], axis=-1)


def sorted_union(parts: list[NDArray[np.uint64]]) -> NDArray[np.uint64]:
    """The distinct keys of ascending arrays. A merge sort finds them far sooner than np.unique."""
    keys = np.sort(np.concatenate(parts), kind="stable")
    return np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))


class SplitHistory:
    """Gathers one chain's trees into `SplitBatches`."""

    def __init__(self, taxon_count: int, sequences: int) -> None:
        self._limit = SPLITS_KEPT_PER_TAXON * taxon_count
        self._counted = SplitBatches.empty(sequences)
        self._waiting_keys = np.empty(0, np.uint64)
        self._waiting_sequences = np.empty(0, np.intp)

    @property
    def samples(self) -> int:
        return self._counted.samples + len(self._waiting_keys)

    def add(self, split_keys: NDArray[np.uint64], sequences: NDArray[np.intp]) -> None:
        keys = np.vstack([self._waiting_keys, split_keys]) if self.samples else split_keys
        sequences = np.append(self._waiting_sequences, sequences)
        while len(keys) >= _CHUNK:
            counted = self._counted.extended(keys[:_CHUNK], sequences[:_CHUNK])
            self._counted = counted.pruned(self._limit)
            keys, sequences = keys[_CHUNK:], sequences[_CHUNK:]
        self._waiting_keys, self._waiting_sequences = keys.copy(), sequences

    def batches(self) -> SplitBatches:
        if not len(self._waiting_keys):
            return self._counted
        return self._counted.extended(self._waiting_keys, self._waiting_sequences)


class Trace:
    """Every `stride`-th row of a log. The caller must not change an array after adding it."""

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
