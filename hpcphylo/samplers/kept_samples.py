"""An even subsample of a walker, in bounded memory, for refits and the marginal likelihood."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples

# Of a chain's walkers together.
MOST, FEWEST = 3072, 384
_BYTES = 48 << 20


def capacity(posterior: Posterior, walkers: int) -> int:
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
        return {"kept": self.samples.table(), "offered": np.array([self.offered, self.stride])}

    def restore(self, arrays: Arrays) -> None:
        self.offered, self.stride = arrays["offered"].tolist()
        samples = self._room.from_table(arrays["kept"])
        while len(samples) > len(self._room):  # stored by a version with more room
            samples, self.stride = samples[::2], 2 * self.stride
        self._fill(samples)
