"""One sequence of states. A chain has several, which share its proposals."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hpcphylo.arrays import Arrays, Section
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.kept_samples import KeptSamples


@dataclass
class Walker:
    """`saved` is from `ParticleGibbs.save_states`. Only the first rank of a team has the samples.

    The `unwritten` ones are the last that it drew, and wait for the rows before them.
    """

    key: int
    kept: KeptSamples
    unwritten: Samples
    saved: dict[str, NDArray] = field(default_factory=dict)

    @property
    def iteration(self) -> int:
        return int(self.saved.get("iteration", 0))

    def kept_within(self, start: int, stop: int | None = None) -> Samples:
        """Of these iterations. A run that an earlier version began has kept none of its first."""
        samples, unkept = self.kept.samples, max(self.iteration - self.kept.offered, 0)
        iterations = unkept + self.kept.stride * np.arange(len(samples))
        first, end = np.searchsorted(iterations, [start, np.inf if stop is None else stop])
        return samples[first:end]

    def save_samples(self) -> dict[str, NDArray]:
        arrays = self.kept.save() if self.kept.offered else {}
        return arrays | ({"unwritten": self.unwritten.table()} if len(self.unwritten) else {})

    def restore(self, arrays: Arrays) -> None:
        self.saved = dict(Section(arrays, "chain"))
        if "kept" in arrays:
            self.kept.restore(arrays)
        if "unwritten" in arrays:
            self.unwritten = self.unwritten.from_table(arrays["unwritten"])

    def rest_at(self, states: NDArray[np.float64]) -> None:
        """Between iterations, with these states."""
        names = self.saved.keys() & {"iteration", "tallies", "sweep_statistics"}
        self.saved = {name: self.saved[name] for name in names} | {"states": states}
