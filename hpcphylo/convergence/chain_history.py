"""What the monitor remembers of one chain: its split counts by batch, and a thinned trace.

Both take bounded memory, and neither depends on how many samples were added at a time.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.split_counts import SplitCounts

MOST_BATCHES = 64
# Beyond this many, sequences share their batches.
_MOST_SEQUENCES = 128
LONGEST_TRACE = 16_384
# A log of thousands of columns is thinned sooner, to about this many values.
MOST_TRACE_VALUES = 1 << 24
# Thinning must leave enough rows to reach the ESS that is wanted.
_ROWS_PER_ESS = 4
# Beyond this many splits per taxon, or this many in all on a small tree, the rarest are forgotten.
# Only a very diffuse posterior has so many, and they are then those seen once or twice.
SPLITS_KEPT_PER_TAXON, FEWEST_SPLITS_KEPT = 100, 20_000
# A large tree keeps the first number of splits, or the second for each taxon if that is more.
_AFFORDABLE_SPLITS, _FEWEST_PER_TAXON = 100_000, 10


def new_split_counts(taxon_count: int, sequences: int) -> SplitCounts:
    sequences = min(sequences, _MOST_SEQUENCES)
    batches = max(2, MOST_BATCHES // sequences // 2 * 2)
    limit = max(FEWEST_SPLITS_KEPT, SPLITS_KEPT_PER_TAXON * taxon_count)
    limit = min(limit, max(_AFFORDABLE_SPLITS, _FEWEST_PER_TAXON * taxon_count))
    return SplitCounts(sequences, batches, limit)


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
