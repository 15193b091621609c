"""Measures which clades a chain gains and loses only slowly, so that extra moves can aim at them.

A clade's slowness is its variance times its autocorrelation time, to which the iterations that it
needs are proportional. Independent draws give at most 0.25.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.model.clade_keys import clade_keys, find_keys, split_nodes
from hpcphylo.proposal.tree_table import TreeTable

BATCHES = 32
_RAREST = 0.01  # a rarer clade may be slow, but its error is small
# Only a few clades can be given extra effort, so the slowness of the next one counts as ordinary.
# It has bounds, since one far peak can make any number of clades equally slow.
LEAST_ORDINARY, MOST_ORDINARY = 0.3, 1.5
FEWEST_TREATED, TAXA_PER_TREATED = 6, 8
_MOST_SLOW = 60  # or on a large tree, four times as many as are treated
# What is taken for noise: an autocorrelation time by batch means below so many samples, and a
# correlation of successive samples below so many of its standard errors.
_LEAST_TIME, _LEAST_ERRORS, _MOST_CORRELATION = 2.5, 4, 0.97
# The share of its excess that a clade keeps, so that effort which has made it fast fades slowly.
_CARRIED = 0.7
# The excess of a clade that one chain has missed and the others always have.
_MISSED_EXCESS = 12


@dataclass(frozen=True)
class Slowness:
    """The slowest clades first."""

    keys: NDArray[np.uint64]
    excess: NDArray[np.float64]  # of slowness over the ordinary, as a multiple of that

    def joined(self, other: "Slowness") -> "Slowness":
        """The slowest of both, in order."""
        keys, excess = np.append(self.keys, other.keys), np.append(self.excess, other.excess)
        order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
        order = order[np.sort(np.unique(keys[order], return_index=True)[1])]
        return Slowness(keys[order], excess[order])

    def scaled(
        self, clades: Sequence[NDArray[np.uint64]], factor: float, most: float = math.inf
    ) -> "Slowness":
        """These clades get their excess times the `factor`, up to `most`."""
        is_scaled = np.isin(self.keys, np.concatenate([self.keys[:0], *clades]))
        excess = np.where(is_scaled, np.minimum(factor * self.excess, most), self.excess)
        return Slowness(self.keys, excess)


class Measured(NamedTuple):
    slowness: Slowness
    stubborn: NDArray[np.uint64]  # the clades that were slow before, and are still


def measure_slowness(
    parents: NDArray[np.int32], stride: int, earlier: Slowness | None, *, rooted: bool
) -> Measured:
    """The trees are every `stride`-th of each walker, one walker after another."""
    trees, taxa = len(parents), (parents.shape[1] + 1) // 2
    keys, present = _doubtful_clades(clade_keys(parents)[:, split_nodes(taxa, rooted)])
    starts = np.unique(np.arange(BATCHES) * trees // BATCHES)
    sizes, counts = np.diff(starts, append=trees), np.add.reduceat(present, starts, 1, np.intc)
    probability = counts.sum(axis=1) / trees
    scatter = ((counts - probability[:, None] * sizes) ** 2).sum(axis=1) / trees
    variance = probability * (1 - probability)
    by_batches = stride * scatter * (scatter > _LEAST_TIME * variance)
    slowness = np.maximum(by_batches, variance * _time_by_lag_one(present, probability, stride))
    treated = max(FEWEST_TREATED, taxa // TAXA_PER_TREATED)
    ordinary = min(MOST_ORDINARY, np.sort(slowness)[:-treated].max(initial=LEAST_ORDINARY))
    found = Slowness(keys, slowness / ordinary - 1)
    earlier = earlier or Slowness(keys[:0], slowness[:0])
    # A clade that is still slow with its extra moves gets more of them.
    still = np.append(found.excess, 0)[find_keys(found.keys, earlier.keys)]
    carried = _CARRIED * earlier.excess + np.maximum(still - 1, 0)
    slowest, most = found.joined(Slowness(earlier.keys, carried)), max(_MOST_SLOW, 4 * treated)
    return Measured(Slowness(slowest.keys[:most], slowest.excess[:most]), earlier.keys[still > 1])


def missed_clades(theirs: TreeTable, missed: NDArray[np.uint64]) -> Slowness:
    """Clades that a chain has `missed` count as very slow, since it could not measure them."""
    return Slowness(missed, _MISSED_EXCESS * theirs.probability_of(missed) ** 0.5)


def _doubtful_clades(of_trees: NDArray[np.uint64]) -> tuple[NDArray[np.uint64], NDArray[np.bool_]]:
    """Their keys, ascending, and whether each tree has each, as [clades, trees]."""
    keys, _, clade = distinct(of_trees)
    counts, trees = np.bincount(clade.ravel()), len(of_trees)
    is_doubtful = (counts > max(1, _RAREST * trees)) & (counts < trees)
    present = np.zeros((is_doubtful.sum() + 1, trees), bool)  # the last row takes all others
    rows = np.where(is_doubtful, np.cumsum(is_doubtful) - 1, -1)
    present[rows[clade], np.arange(trees)[:, None]] = True
    return keys[is_doubtful], present[:-1]


def _time_by_lag_one(present: NDArray[np.bool_], probability: NDArray, stride: int) -> NDArray:
    """Autocorrelation times, as of two-state Markov chains. They are precise, but may be low."""
    times, doubtful = np.zeros(len(present)), np.abs(probability - 0.5) < 0.4
    present, share = present[doubtful], probability[doubtful]
    changes = (present[:, 1:] != present[:, :-1]).mean(axis=1)
    correlation = 1 - changes / (2 * share * (1 - share))
    correlation *= correlation > _LEAST_ERRORS / present.shape[1] ** 0.5
    each_step = np.minimum(correlation ** (1 / stride), _MOST_CORRELATION)
    times[doubtful] = (1 + each_step) / (1 - each_step)
    return times
