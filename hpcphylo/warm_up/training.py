"""What warm-up has learnt for one chain, and the proposals that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide, distinct, tree_keys
from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.guide import fit_guide


@dataclass(frozen=True)
class Training:
    """Weighted samples, from which the guide is refitted whenever a run starts or resumes.

    `jobs` numbers the job that drew each sample of the last stage, and is -1 for earlier ones.
    `starts` are saved states, the most probable first. `change_rates` say how often the last
    stage's sweeps changed a window of each width.
    """

    samples: Samples
    weights: NDArray[np.float64]
    length_weights: NDArray[np.float64]
    jobs: NDArray[np.int64]
    starts: NDArray[np.float64]
    length_step: float
    change_rates: NDArray[np.float64]

    @property
    def trusted(self) -> Samples:
        return self.samples[np.flatnonzero(self.weights == self.weights.max())]

    @cached_property
    def doubt(self) -> float:
        """How many more splits the trusted samples have than one tree, per inner node."""
        inner = self.samples.parents.shape[1] // 2
        return len(distinct(tree_keys(self.trusted.parents)[3][:, inner + 1 :])[0]) / inner - 1

    def guide(self, posterior: Posterior, *, look_ahead: bool = True) -> Guide:
        return fit_guide(
            posterior, self.samples, self.weights, self.length_weights, look_ahead=look_ahead
        )

    def arrays(self) -> dict[str, NDArray]:
        return self.samples.arrays() | {
            "weights": self.weights,
            "length_weights": self.length_weights,
            "jobs": self.jobs,
            "starts": self.starts,
            "length_step": np.array(self.length_step),
            "change_rates": self.change_rates,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Training":
        return cls(
            Samples.from_arrays(arrays),
            arrays["weights"],
            arrays["length_weights"],
            arrays["jobs"],
            arrays["starts"],
            float(arrays["length_step"]),
            arrays["change_rates"],
        )

    def coverage(self) -> tuple[float, float]:
        """The share of the posterior that the guide can draw, and its standard error.

        Each job's samples are judged by the splits that the other jobs saw, so this errs low.
        """
        splits = tree_keys(self.samples.parents)[3]
        shares = [
            np.isin(splits[self.jobs == job], splits[self.jobs != job]).all(axis=1).mean()
            for job in np.unique(self.jobs[self.jobs >= 0])
        ]
        return float(np.mean(shares)), float(np.std(shares, ddof=1) / len(shares) ** 0.5)
