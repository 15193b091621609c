"""What warm-up has learnt for one chain. Proposals are fitted to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import BlockProposal
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import GuideTables, fit_guide
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.warm_up.finds import Finds

# However unlikely its topology, a sample's lengths are right for it, so they count nearly in full.
LENGTH_WEIGHT_POWER = 0.15
# Beside a chain's own samples, those of warm-up count for this much.
CARRIED_INTO_SAMPLING = 0.5
_POOR_DEVIATIONS, _POOR_WEIGHT = 8, 0.01


@dataclass(frozen=True)
class Training:
    """Weighted samples, of which the heaviest are trusted to be of the posterior.

    `jobs` numbers the job that drew each sample of the last stage, and is -1 for earlier ones.
    `starts` are saved states, the most probable first. `change_rates` say how often the last
    stage's sweeps changed a window of each width. `pilot` has the curvature of each block.
    `foreign` are samples of the other chains, if they were on other peaks. `finds` are those of
    all searches so far; once they are `refined`, the last stage's samples are no longer heated.
    """

    samples: Samples
    weights: NDArray[np.float64]
    jobs: NDArray[np.int64]
    starts: NDArray[np.float64]
    length_step: float
    change_rates: NDArray[np.float64]
    pilot: tuple[BlockProposal, ...]
    foreign: Samples | None = None
    finds: Finds | None = None
    refined: bool = True

    ADDED_LATER = ("refined",)

    @cached_property
    def trusted(self) -> Samples:
        return self.samples[np.flatnonzero(self.weights == self.weights.max())]

    @cached_property
    def doubt(self) -> float:
        """How many more splits the trusted samples have than one tree, per inner node."""
        inner = self.samples.parents.shape[1] // 2
        return len(TreeTable(self.trusted.parents, rooted=True).split_key) / inner - 1

    def start(self, state: State, number: int, count: int) -> None:
        """Gives `state` one of `count` starts, which are spread evenly over the trusted samples."""
        if count <= 2:
            state.load(self.starts[number % len(self.starts)])
        else:
            self.trusted.load(((number + 1) * len(self.trusted) - 1) // count, state)

    def with_samples(self, samples: Samples) -> "Training":
        """With samples of the posterior, which are then the trusted ones."""
        return replace(
            self,
            samples=Samples.joined([samples, self.samples]),
            weights=np.append(np.ones(len(samples)), self.weights * CARRIED_INTO_SAMPLING),
            jobs=np.append(np.full(len(samples), -1), self.jobs),
        )

    def settled(self, space: Coordinates) -> NDArray[np.float64]:
        """1 for most samples, and little for those so poor that their lengths must be off."""
        likelihood, width = (
            self.samples.log_likelihood,
            (space.posterior.taxa + space.dimension) ** 0.5,
        )
        is_poor = likelihood < self.trusted.log_likelihood.mean() - _POOR_DEVIATIONS * width
        return np.where(is_poor, _POOR_WEIGHT, 1)

    def guide(self, space: Coordinates, *, scaled_by_own: bool = True) -> GuideTables:
        length_weights = self.weights**LENGTH_WEIGHT_POWER * self.settled(space)
        return fit_guide(
            space, self.samples, self.weights, length_weights, scaled_by_own=scaled_by_own
        )

    def coverage(self) -> tuple[float, float]:
        """The share of the posterior that the guide can draw, and its standard error.

        Each job's samples are judged by the splits that the other jobs saw, so this errs low.
        """
        table = TreeTable(self.samples.parents, rooted=True)
        splits = table.kind_split[table.kind]
        shares = [
            np.isin(splits[self.jobs == job], splits[self.jobs != job]).all(axis=1).mean()
            for job in np.unique(self.jobs[self.jobs >= 0])
        ]
        return float(np.mean(shares)), float(np.std(shares, ddof=1) / len(shares) ** 0.5)
