"""Acceptance counts of a chain's moves, and statistics of its sweeps, for tuning and reports."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import NDArray


class Tallies:
    """Tries and successes of each kind. `table` is what a checkpoint keeps."""

    def __init__(self, kinds: Iterable[Hashable]) -> None:
        self._rows = {kind: row for row, kind in enumerate(dict.fromkeys(kinds))}
        self.table = np.zeros((len(self._rows), 2), np.int64)

    def add(self, kind: Hashable, tries: int, successes: int) -> None:
        row = self._rows[kind]
        self.table[row, 0] += tries
        self.table[row, 1] += successes

    def counts(self, kind: Hashable) -> tuple[int, int]:
        tries, successes = self.table[self._rows[kind]].tolist()
        return tries, successes

    def rate(self, kind: Hashable) -> float:
        tries, successes = self.counts(kind)
        return successes / max(tries, 1)


class StepStatistics:
    """A view of `Sweep.statistics`, or of a sum of them, which has a row per merge step."""

    def __init__(self, table: NDArray[np.float64]) -> None:
        self._visits, self._summed_ess, self._samplings, self._changes = table.T

    @property
    def ess_by_step(self) -> tuple[float, ...]:
        visited = self._visits > 0
        return tuple((self._summed_ess[visited] / self._visits[visited]).tolist())

    @property
    def ancestor_counts(self) -> tuple[int, int]:
        """How often an ancestor was sampled, and how often that gave another forest."""
        return int(self._samplings.sum()), int(self._changes.sum())
