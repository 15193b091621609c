"""Sampled states as arrays, the form in which samplers hand them to warm-up and the chain files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo._native.state import State
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.compiled import value_index
from hpcphylo.model.posterior import Posterior


@dataclass(frozen=True)
class Samples:
    """One row per state. Trees are in the form of `Tree`, and a dated tree's lengths are times.

    `positions` are the unconstrained parameters, and `values` the same on their own scales. Only a
    relaxed clock has `multipliers` of the clock rate, one per node.
    """

    parents: NDArray[np.int32]
    lengths: NDArray[np.float64]
    positions: NDArray[np.float64]
    values: NDArray[np.float64]
    log_likelihood: NDArray[np.float64]
    log_prior: NDArray[np.float64]
    tree_length: NDArray[np.float64]
    tree_height: NDArray[np.float64]
    multipliers: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        if not self.multipliers.size and len(self.multipliers) != len(self):
            object.__setattr__(self, "multipliers", np.empty((len(self), 0)))

    @classmethod
    def blank(cls, posterior: Posterior, count: int, *, values: bool = True) -> "Samples":
        """So many rows of zeros, for `record` to fill."""
        nodes = 2 * posterior.taxa - 1
        widths = nodes, posterior.dimension, posterior.value_count if values else 0
        shapes = [(count, width) for width in widths] + [(count,)] * 4
        multipliers = count, nodes if posterior.relaxed else 0
        return cls(np.zeros((count, nodes), np.int32), *map(np.zeros, [*shapes, multipliers]))

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Samples":
        return Samples(*(column[rows] for column in vars(self).values()))

    def record(self, row: int, state: State) -> None:
        figures = state.record(
            self.parents[row],
            self.lengths[row],
            self.positions[row],
            self.values[row],
            self.multipliers[row],
        )
        self.log_likelihood[row], self.log_prior[row] = figures[:2]
        self.tree_length[row], self.tree_height[row] = figures[2:]

    def load(self, row: int, state: State) -> None:
        state.set_position(self.positions[row])
        multipliers = self.multipliers[row] if self.multipliers.size else None
        state.set_tree(self.parents[row], self.lengths[row], multipliers)

    @property
    def log_density(self) -> NDArray[np.float64]:
        return self.log_likelihood + self.log_prior

    def clades(self) -> tuple[NDArray[np.uint64], NDArray[np.intp], NDArray[np.float64]]:
        """Their keys, ascending; in how many trees each is; its branch's mean share of the tree."""
        keys, _, clade = distinct(clade_keys(self.parents).ravel())
        counts = np.bincount(clade)
        shares = (self.lengths / self.tree_length[:, None]).ravel()
        return keys, counts, np.bincount(clade, shares) / counts

    def without_values(self) -> "Samples":
        return replace(self, values=self.values[:, :0])

    def evenly(self, count: int) -> "Samples":
        """At most `count` rows, evenly spaced."""
        return self[np.linspace(0, len(self) - 1, min(count, len(self))).astype(np.intp)]

    def trees(self, posterior: Posterior) -> tuple[NDArray, ...]:
        """Parents and lengths; on a relaxed clock, then the lengths in substitutions."""
        if not posterior.relaxed:
            return self.parents, self.lengths
        rates = self.values[:, [value_index(posterior.model, "clock_rate")]] * self.multipliers
        return self.parents, self.lengths, self.lengths * rates

    def logged(self, posterior: Posterior) -> NDArray[np.float64]:
        """The rows of the chain's log, with a value for each of `posterior.columns`."""
        # Without data, all that is left of a log-likelihood is rounding error.
        likelihood = self.log_likelihood if posterior.patterns.sites else np.zeros(len(self))
        heads = likelihood, self.tree_length, *[self.tree_height] * posterior.rooted
        values, dating = self.values[:, posterior.logged_values], posterior.model.dating
        if dating and dating.dates:
            heads += (dating.time_at(self.tree_height),)
        if dating and dating.in_ages:
            # A state has the tips' dates, which are negated ages, and the clades' heights.
            names, tips = posterior.columns[len(heads) :], set(dating.date_columns.values())
            values[:, [name in tips for name in names]] *= -1
            values[:, len(names) - len(posterior.model.clades) :] += dating.origin_age
        return np.column_stack([*heads, values])
