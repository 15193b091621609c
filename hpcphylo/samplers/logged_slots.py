"""IPMCMC retains several trees, each in a slot. This says which one each row of a file logs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive, uniform_at

# Rows of one slot among many would be too few for their correlation to stand out from noise.
MOST_LOGGED_SLOTS = 8


@dataclass(frozen=True)
class LoggedSlots:
    """Each row takes a slot at random, so that a slow slot shows at every lag.

    If slots took turns, short lags would look uncorrelated, and an estimate of ESS stops there.
    Version 0.1.0 logged in turns; `rotated_rows` is how many rows of a run it wrote.
    """

    slots: int = 1
    rotated_rows: int = 0

    def of_row(self, row: int) -> int:
        if row < self.rotated_rows:
            return row % self.slots
        return int(uniform_at(derive(0, row)) * min(self.slots, MOST_LOGGED_SLOTS))

    def of_rows(self, rows: NDArray[np.integer]) -> NDArray[np.intp]:
        if self.slots == 1:
            return np.zeros(len(rows), np.intp)
        return np.array([self.of_row(row) for row in rows.tolist()], np.intp)
