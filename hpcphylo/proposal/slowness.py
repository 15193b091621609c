"""Measures which clades a chain gains and loses only slowly, so that extra moves can aim at them.

A clade's slowness is its variance times its autocorrelation time, to which the iterations that it
needs are proportional. Independent draws give at most 0.25.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import find_keys
from hpcphylo.proposal.tree_table import TreeTable

BATCHES = 32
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

    def capped(self, clades: Sequence[NDArray[np.uint64]], most: float) -> "Slowness":
        is_capped = np.isin(self.keys, np.concatenate([self.keys[:0], *clades]))
        return Slowness(self.keys, np.where(is_capped, self.excess.clip(max=most), self.excess))


def measure_slowness(table: TreeTable, stride: int, earlier: Slowness | None) -> Slowness:
    """The table's trees are every `stride`-th of each walker, one walker after another."""
    batch = np.arange(table.trees) * BATCHES // table.trees
    sizes = np.bincount(batch, minlength=BATCHES)
    cells = table.of_node * BATCHES + batch[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(table.keys) * BATCHES).reshape(-1, BATCHES)
    common = np.flatnonzero((counts.sum(axis=1) > 1) & (table.probability < 1))
    probability = table.probability[common]
    scatter = ((counts[common] - probability[:, None] * sizes) ** 2).sum(axis=1)
    scatter /= table.trees
    variance = probability * (1 - probability)
    by_batches = stride * scatter * (scatter > _LEAST_TIME * variance)
    slowness = np.maximum(by_batches, variance * _time_by_lag_one(table, common, stride))
    treated = max(FEWEST_TREATED, table.of_node.shape[1] // (2 * TAXA_PER_TREATED))
    ordinary = min(MOST_ORDINARY, np.sort(slowness)[:-treated].max(initial=LEAST_ORDINARY))
    found = Slowness(table.keys[common], slowness / ordinary - 1)
    if earlier:  # a clade that is still slow with its extra moves gets more of them
        still = np.append(found.excess, 0)[find_keys(found.keys, earlier.keys)]
        carried = _CARRIED * earlier.excess + np.maximum(still - 1, 0)
    slowest = found.joined(Slowness(earlier.keys, carried) if earlier else found)
    most = max(_MOST_SLOW, 4 * treated)
    return Slowness(slowest.keys[:most], slowest.excess[:most])


def missed_clades(theirs: TreeTable, missed: NDArray[np.uint64]) -> Slowness:
    """Clades that a chain has `missed` count as very slow, since it could not measure them."""
    return Slowness(missed, _MISSED_EXCESS * theirs.probability_of(missed) ** 0.5)


def _time_by_lag_one(table: TreeTable, clades: NDArray[np.intp], stride: int) -> NDArray:
    """Autocorrelation times, as of two-state Markov chains. They are precise, but may be low."""
    probability = table.probability[clades]
    times, doubtful = np.zeros(len(clades)), np.abs(probability - 0.5) < 0.4
    present, share = table.presence(clades[doubtful]), probability[doubtful]
    changes = (present[:, 1:] != present[:, :-1]).mean(axis=1)
    correlation = 1 - changes / (2 * share * (1 - share))
    correlation *= correlation > _LEAST_ERRORS / table.trees**0.5
    each_step = np.minimum(correlation ** (1 / stride), _MOST_CORRELATION)
    times[doubtful] = (1 + each_step) / (1 - each_step)
    return times
