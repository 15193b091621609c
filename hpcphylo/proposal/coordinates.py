"""Sorts a model's unconstrained parameters by the partitions that they belong to.

After them come the log of the tree's length, and that of each partition's share of it. A
partition's mass is its share of the sites times its rate multiplier; see pyx/moves/block.pxd.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Masses
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.regression import linear_fit

# Parameters that trade off against the length of the tree.
_RATE_KINDS = ("alpha", "pinv", "category_rates", "category_weights")


class Coordinates:
    """With one partition nothing is its `own`: all of its parameters are `linked`."""

    def __init__(self, posterior: Posterior) -> None:
        model = posterior.model
        self.posterior, self.dimension = posterior, posterior.dimension
        self.length = posterior.dimension
        self.partitions = len(model.partitions)
        self.own: list[list[int]] = [[] for _ in model.partitions]
        self.linked: dict[tuple[int, ...], list[int]] = {}
        self.of_tree_prior: list[int] = []
        self.numerous: list[int] = []  # those of `of_tree_prior` that are too many to regress on
        dates = len(model.dating.date_columns) if model.dating else 0
        self.of_dates = range(self.dimension - dates, self.dimension)  # also in `numerous`
        self.of_masses: list[int] = []
        self.like_rates: list[int] = []
        self._alike: dict[tuple[str, int], list[int]] = {}
        sizes = np.array([len(partition.sites) for partition in model.partitions], float)
        self.shares = shares = prior = sizes / sizes.sum()
        first = 0
        for parameter in model.parameters:
            span = list(range(first, first + parameter.dimension))
            first += parameter.dimension
            if parameter.kind == "partition_rates":
                self.of_masses = span
                prior = np.array(parameter.prior.arguments, float) * (1 if span else shares)
            elif not parameter.partitions:
                self.of_tree_prior += span
                self.numerous += span * parameter.implied
            elif len(parameter.partitions) == 1 < self.partitions:
                self.own[parameter.partitions[0]] += span
                for place, coordinate in enumerate(span):
                    self._alike.setdefault((parameter.kind, place), []).append(coordinate)
            elif span:
                self.linked.setdefault(parameter.partitions, []).extend(span)
            self.like_rates += span * (parameter.kind in _RATE_KINDS)
        self.masses = Masses(self.of_masses[0] if self.of_masses else -1, shares, prior)
        self._fixed_masses = prior
        self.linked_to: list[list[int]] = [[] for _ in model.partitions]
        for members, span in self.linked.items():
            for partition in members:
                self.linked_to[partition] += span

    @property
    def shared(self) -> list[int]:
        return sorted([c for span in self.linked.values() for c in span] + self.of_tree_prior)

    def of_partition(self, partition: int) -> int:
        return self.length + 1 + partition

    def log_masses(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self.of_masses:
            return np.tile(np.log(self._fixed_masses), (len(positions), 1))
        logs = np.insert(positions[:, self.of_masses], 1, 0, axis=1)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def rows(self, samples: Samples) -> NDArray[np.float64]:
        log_length = np.log(samples.tree_length)[:, None]
        positions = samples.positions
        return np.hstack([positions, log_length, self.log_masses(positions) + log_length])

    def summaries(self, samples: Samples, *, of_own: bool = True) -> NDArray[np.float64]:
        """A few linear functions of the position, [functions, dimension], to regress on.

        Each shared coordinate is one. The rest pool the partitions, whose coordinates may far
        outnumber the samples: an average of each kind, and their best guess at the tree's length.
        """
        few = sorted(set(self.shared) - set(self.numerous))
        found = [self._function([coordinate], 1.0) for coordinate in few]
        if self.partitions > 1:
            rows = self.rows(samples)
            for alike in self._alike.values() if of_own else ():
                precision = 1 / (rows[:, alike].var(axis=0) + 1e-12)
                found.append(self._function(alike, precision / precision.sum()))
            found.append(self._guess_at_length(rows, of_own))
        return np.reshape(found, (len(found), self.dimension))

    def _function(self, where: list[int], weights: float | NDArray) -> NDArray[np.float64]:
        function = np.zeros(self.dimension)
        function[where] = weights
        return function

    def _guess_at_length(self, rows: NDArray[np.float64], of_own: bool) -> NDArray[np.float64]:
        """Each partition's parameters predict its own length, and its mass gives the tree's."""
        guess, precision = np.zeros(self.dimension), np.empty(self.partitions)
        sizes = np.array([len(own) * of_own for own in self.own])
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            own = np.array([self.own[partition][:size] for partition in alike], np.intp)
            features, lengths = rows[:, own].swapaxes(0, 1), rows[:, self.of_partition(0) + alike].T
            slopes = linear_fit(features, lengths, np.ones(len(rows)))[:, 1:]
            misfit = lengths - np.einsum("pij,pj->pi", features, slopes)
            precision[alike] = 1 / (misfit.var(axis=1) + 1e-12)
            guess[own] = precision[alike, None] * slopes
        guess /= precision.sum()
        if self.of_masses:
            masses = np.exp(self.log_masses(rows[:, : self.dimension])).mean(axis=0)
            guess[self.of_masses] = np.delete(masses - precision / precision.sum(), 1)
        return guess
