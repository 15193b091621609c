"""A chain's training: the weighted trees and the tuning that its warm-up leaves for the fits."""

from dataclasses import dataclass, field, replace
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
from hpcphylo.warm_up.places import SearchEnds

# A heated or poor tree has nearly the right lengths for its topology, so in their fit it counts for
# this power of its weight; but hardly at all if its likelihood is so many deviations too low.
LENGTH_WEIGHT_POWER, _POOR_DEVIATIONS, _POOR_WEIGHT = 0.15, 8, 0.01
# Beside a chain's own samples, those of warm-up count for this much.
CARRIED_INTO_SAMPLING = 0.5
# A fit takes trees with so many tips in all, but at least so many trees. Its time and memory grow
# with them, and windows of a large tree are drawn no better from more.
_FITTED_TIPS, _FEWEST_FITTED = 200_000, 384


def fitted_trees(taxa: int) -> int:
    return max(_FEWEST_FITTED, _FITTED_TIPS // taxa)


@dataclass(frozen=True)
class Island:
    """The trees of one island, as Training describes them; see islands.py."""

    samples: Samples
    weights: NDArray[np.float64]
    jobs: NDArray[np.int64]
    starts: NDArray[np.float64]
    is_trusted: NDArray[np.bool_]


@dataclass(frozen=True)
class Training:
    samples: Samples
    weights: NDArray[np.float64]  # in the guide; 1 is that of a sample of the posterior
    jobs: NDArray[np.int64]  # the job that drew each sample of the last stage; -1 for the rest
    starts: NDArray[np.float64]  # saved states for the next refiners, in order of preference
    length_step: float
    change_rates: NDArray[np.float64]  # of the last stage's sweeps, for each width of window
    pilot: tuple[BlockProposal, ...]
    finds: Finds | None = None  # of all searches so far
    search_ends: SearchEnds | None = None  # on a large tree
    refined: bool = True  # whether the last stage was one of refining
    # Which samples are taken to be of the posterior. The others only widen the guide.
    is_trusted: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    islands: tuple[Island, ...] = ()  # between two of their generations
    tours: int = 1  # in an iteration; more than one only for an outbreak
    has_mixed: bool = False  # whether so many are enough

    def __post_init__(self) -> None:
        if not len(self.is_trusted):  # up to format 4, a checkpoint marked them by weight alone
            object.__setattr__(self, "is_trusted", self.weights == self.weights.max())

    @cached_property
    def trusted(self) -> Samples:
        return self.samples[np.flatnonzero(self.is_trusted)]

    @property
    def length_weights(self) -> NDArray[np.float64]:
        deviation = (self.samples.parents.shape[1] / 2 + self.samples.positions.shape[1]) ** 0.5
        floor = self.trusted.log_likelihood.mean() - _POOR_DEVIATIONS * deviation
        is_poor = self.samples.log_likelihood < floor
        return self.weights**LENGTH_WEIGHT_POWER * np.where(is_poor, _POOR_WEIGHT, 1)

    @cached_property
    def doubt(self) -> float:
        """How many more splits the trusted samples have than one tree, per inner node."""
        inner = self.samples.parents.shape[1] // 2
        return len(TreeTable(self.trusted.parents, rooted=True).split_key) / inner - 1

    def start(self, state: State, number: int, count: int) -> None:
        """Gives `state` one of `count` starts, which are spread evenly over the trusted samples."""
        self.trusted.load(((number + 1) * len(self.trusted) - 1) // count, state)

    def with_samples(self, samples: Samples) -> "Training":
        """Adds samples of the posterior, which are then the only trusted ones."""
        if not len(samples):
            return self
        return replace(
            self,
            samples=Samples.joined([samples, self.samples]),
            weights=np.append(np.ones(len(samples)), self.weights * CARRIED_INTO_SAMPLING),
            jobs=np.append(np.full(len(samples), -1), self.jobs),
            is_trusted=np.repeat([True, False], [len(samples), len(self.samples)]),
        )

    def guide(
        self, space: Coordinates, table: TreeTable | None = None, *, scaled_by_own: bool = True
    ) -> GuideTables:
        """A caller that has the `table` of the samples saves making it again."""
        given = space, self.samples, self.weights, self.length_weights
        return fit_guide(*given, trusted=self.trusted, scaled_by_own=scaled_by_own, table=table)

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
