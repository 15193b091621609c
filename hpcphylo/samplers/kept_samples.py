"""A thinned copy of one walker's samples, in bounded memory.

Reviews, refits of the proposals and the marginal likelihood use it, and never read the files.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.store.records import from_table, to_table

# The bounds on the samples that all walkers of a chain keep together, and the memory aimed at.
MOST, FEWEST = 3072, 160
_BYTES = 48 << 20


def capacity(posterior: Posterior, walkers: int) -> int:
    """How many samples each walker keeps. It is even, so that they can be halved."""
    row = 32 * posterior.taxa + 8 * posterior.dimension
    return max(2, min(MOST, max(FEWEST, _BYTES // row)) // walkers // 2 * 2)


class KeptSamples:
    """Every `stride`-th state offered; when they fill the room, the stride doubles."""

    def __init__(self, posterior: Posterior, walkers: int) -> None:
        self._room = Samples.blank(posterior, capacity(posterior, walkers), values=False)
        self.offered, self.stride = 0, 1

    @property
    def samples(self) -> Samples:
        return self._room[: -(-self.offered // self.stride)]

    def offer(self, state: State) -> None:
        if self.offered == self.stride * len(self._room):
            self._fill(self._room[np.arange(0, len(self._room), 2)])
            self.stride *= 2
        if self.offered % self.stride == 0:
            self._room.record(self.offered // self.stride, state)
        self.offered += 1

    def _fill(self, samples: Samples) -> None:
        for name, column in vars(samples).items():
            getattr(self._room, name)[: len(column)] = column

    def save(self) -> dict[str, NDArray]:
        return {"kept": to_table(self.samples), "offered": np.array([self.offered, self.stride])}

    def restore(self, arrays: Arrays) -> None:
        self.offered, self.stride = arrays["offered"].tolist()
        samples = from_table(self._room, arrays["kept"])
        while len(samples) > len(self._room):  # stored by a version with more room
            samples, self.stride = samples[::2], 2 * self.stride
        self._fill(samples)
