"""Site patterns, the distinct columns of an alignment, in the groups that are pruned together."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.sites.alphabets import Alphabet, Sets

if TYPE_CHECKING:
    from hpcphylo.model.sites.site_model import SiteModel

Eigensystem = tuple[list[float], list[float], list[float]]  # frequencies, eigenvalues, projectors

# A branch's transition matrices cost about as much as pruning this many patterns.
_PATTERNS_PER_MATRIX = 30
_FEW_TAXA, _MANY_TAXA = 8, 40


@dataclass(frozen=True)
class PatternGroup:
    """Patterns of one partition that evolve by one process. `sets` is [taxa, patterns].

    Under +ASC, patterns that could not have been observed come first, with a count of 0. Each
    stands for `unseen_copies` equally likely ones, and `conditioned` sites are known to be none.
    """

    substitution: "SiteModel"
    alphabet: Alphabet
    sets: Sets
    counts: NDArray[np.int64]
    conditioned: int = 0
    unseen_copies: int = 1
    eigensystem: Eigensystem | None = None  # given if the process has no free parameters
    ordered: bool = False
    partition: int = 0

    is_sparse, held_bytes = False, 0

    def unless(self, unseen: Sets, copies: int, conditioned: int) -> "PatternGroup":
        """The group with its likelihood conditioned on the absence of the `unseen` patterns."""
        return replace(
            self,
            sets=np.hstack([unseen.astype(self.sets.dtype), self.sets]),
            counts=np.append(np.zeros(unseen.shape[1], np.int64), self.counts),
            conditioned=conditioned,
            unseen_copies=copies,
        )

    @cached_property
    def sites(self) -> int:
        """The number of sites that are not missing in every taxon."""
        return int(self.counts[(self.sets != self.alphabet.missing).any(axis=0)].sum())

    @property
    def variable_sites(self) -> int:
        return int(self.counts[np.bitwise_and.reduce(self.sets, axis=0) == 0].sum())

    @cached_property
    def repetitive(self) -> bool:
        """Whether small clades have few distinct patterns, so that pruning those alone pays."""
        if len(self.sets) < _MANY_TAXA:
            return False
        few = self.sets[np.linspace(0, len(self.sets) - 1, _FEW_TAXA).astype(int)]
        return 3 * len(distinct_columns(few, 0)[1]) <= len(self.counts)

    @property
    def has_drawn_loops(self) -> bool:
        """Whether the kernel can give each site one rate category; +ASC ties the sites together."""
        return not self.eigensystem and bool(self.counts.all()) and not self.conditioned

    @cached_property
    def work(self) -> float:
        """The cost of one step of pruning, in patterns of DNA with four rate categories."""
        with_data = (self.sets != self.alphabet.missing).any(axis=1).mean()
        return float(
            step_work(self.substitution, len(self.alphabet.states), len(self.counts)) * with_data
        )


def step_work(model: "SiteModel", states: int, patterns: int) -> float:
    each = (states / 4) ** 1.6 * math.ceil(model.rate_categories / 4)
    if states == 4 and model.rate_categories == 1:
        each /= 3
    return (patterns + _PATTERNS_PER_MATRIX) * each


def distinct_columns(
    sets: Sets, missing: int, weights: NDArray[np.int64] | None = None
) -> tuple[Sets, NDArray[np.int64]]:
    """The distinct columns and their counts. For no columns, one in which all data are missing."""
    if not sets.shape[1]:
        return np.full((len(sets), 1), missing, sets.dtype), np.ones(1, np.int64)
    columns = np.ascontiguousarray(sets.T)
    items = columns.view(f"V{len(sets) * sets.itemsize}").ravel()  # each column sorts as one item
    if weights is None:
        _, first, counts = np.unique(items, return_index=True, return_counts=True)
        return columns[first].T, counts
    _, first, pattern_of = np.unique(items, return_index=True, return_inverse=True)
    return columns[first].T, np.bincount(pattern_of, weights).astype(np.int64)
