"""When walkers are reviewed and proposals refitted, and the record of what reviews have done."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.samplers.review import Review

# In the rounds that pass so many of a chain's iterations, its walkers are reviewed; and at some of
# them, or where a review calls for it, its proposals are fitted again, to its own samples too.
REVIEWS = (200, 700, 1200, 2000, 3500, 6000, 10_000, 18_000, 32_000, 56_000)
REFITS = (200, 700, 2000, 6000, 18_000)


def passes(iterations: range, marks: tuple[int, ...]) -> bool:
    return any(mark - 1 in iterations for mark in marks)


@dataclass(frozen=True)
class Reviewed:
    """The summary begins at `first_round`, and the last review came before `late_round`.

    `lent` has a row of a chain and a clade's key for each clade that others had to show it, and
    `freed` a row of a chain and a walker for each that was started again.
    """

    first_round: int = 0
    late_round: int = 0
    lent: NDArray[np.uint64] = field(default_factory=lambda: np.empty((0, 2), np.uint64))
    freed: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def after(self, review: Review, next_round: int) -> "Reviewed":
        lent = [
            np.column_stack([np.full(len(keys), chain, np.uint64), keys])
            for chain, keys in review.missed.items()
        ]
        first = self.first_round if review.early_counts else self.late_round
        return replace(
            self,
            first_round=first if review.late_counts else next_round,
            late_round=next_round,
            lent=np.unique(np.vstack([self.lent, *lent]), axis=0),
            freed=np.vstack([self.freed, *review.freed]),
        )
