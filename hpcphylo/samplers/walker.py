"""A walker is one Markov sequence. A chain has several, which share its proposals and files.

One sampler runs a rank's walkers in turn, so between its turns a walker is only this record.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hpcphylo.arrays import Arrays, Section
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.kept_samples import KeptSamples
from hpcphylo.store.records import from_table, to_table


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
        """The kept samples of these iterations. Version 0.1.0 kept none of those that it ran."""
        samples, unkept = self.kept.samples, max(self.iteration - self.kept.offered, 0)
        iterations = unkept + self.kept.stride * np.arange(len(samples))
        first, end = np.searchsorted(iterations, [start, np.inf if stop is None else stop])
        return samples[first:end]

    def save_samples(self) -> dict[str, NDArray]:
        arrays = self.kept.save() if self.kept.offered else {}
        return arrays | ({"unwritten": to_table(self.unwritten)} if len(self.unwritten) else {})

    def restore(self, arrays: Arrays) -> None:
        self.saved = dict(Section(arrays, "chain"))
        if "kept" in arrays:
            self.kept.restore(arrays)
        if "unwritten" in arrays:
            self.unwritten = from_table(self.unwritten, arrays["unwritten"])

    def rest_at(self, states: NDArray[np.float64]) -> None:
        """Gives the walker these states, and drops any iteration that it had begun."""
        names = self.saved.keys() & {"iteration", "tallies", "sweep_statistics"}
        self.saved = {name: self.saved[name] for name in names} | {"states": states}
