"""States of a chain, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.model.posterior import Posterior


@dataclass(frozen=True)
class Samples:
    """One row per state. Trees are in the form of `Tree`; `figures` are `State.record`'s."""

    parents: NDArray[np.int32]
    lengths: NDArray[np.float64]
    figures: NDArray[np.float64]

    @classmethod
    def blank(cls, posterior: Posterior, count: int) -> "Samples":
        shape = (count, 2 * posterior.taxa - 1)
        return cls(
            np.zeros(shape, np.int32), np.zeros(shape), np.zeros((count, posterior.figure_count))
        )

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        columns = zip(*(part.arrays().values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "Samples":
        return cls(arrays["parents"], arrays["lengths"], arrays["figures"])

    def arrays(self) -> dict[str, NDArray]:
        return {"parents": self.parents, "lengths": self.lengths, "figures": self.figures}

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Samples":
        return Samples(self.parents[rows], self.lengths[rows], self.figures[rows])

    def record(self, row: int, state: State) -> None:
        state.record(self.parents[row], self.lengths[row], self.figures[row])

    def load(self, row: int, posterior: Posterior, state: State) -> None:
        state.set_position(posterior.positions(self.figures[row]))
        state.set_tree(self.parents[row], self.lengths[row])

    def evenly(self, count: int) -> "Samples":
        """At most `count` rows, evenly spaced."""
        return self[np.linspace(0, len(self) - 1, min(count, len(self))).astype(np.intp)]
