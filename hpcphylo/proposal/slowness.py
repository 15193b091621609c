"""Which clades a chain gains and loses only slowly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.tree_table import TreeTable

BATCHES = 32
# A clade's slowness is its variance times its autocorrelation time: the iterations that it needs
# are proportional to that. Independent draws give at most 0.25. Extra effort can go only to a few
# clades, so what counts as ordinary is the slowness of the next one, within these bounds; one far
# peak can make any number of clades equally slow.
LEAST_ORDINARY, MOST_ORDINARY = 0.3, 1.5
FEWEST_TREATED, TAXA_PER_TREATED = 6, 8
# Batch means cannot tell less than this many samples' memory from none; nor a correlation of
# neighbours from none, below so many of its standard errors.
_LEAST_MEMORY, _LEAST_ERRORS = 2.5, 4
_MOST_CORRELATION = 0.97
MOST_SLOW = 60
# A clade that extra effort has made fast must not lose all of it at once.
_CARRIED = 0.7
_COMMON, _HARDLY, _MISSED_EXCESS = 0.06, 5, 12
_USUAL = 0.6


@dataclass(frozen=True)
class Slowness:
    """The slowest clades first."""

    keys: NDArray[np.uint64]
    excess: NDArray[np.float64]  # as a multiple of the ordinary

    def joined(self, other: "Slowness") -> "Slowness":
        """The slowest of both, in order."""
        keys, excess = np.append(self.keys, other.keys), np.append(self.excess, other.excess)
        order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
        order = order[np.sort(np.unique(keys[order], return_index=True)[1])][:MOST_SLOW]
        return Slowness(keys[order], excess[order])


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
    by_batches = stride * scatter * (scatter > _LEAST_MEMORY * variance)
    slowness = np.maximum(by_batches, variance * _memory_of_neighbours(table, common, stride))
    treated = max(FEWEST_TREATED, table.of_node.shape[1] // (2 * TAXA_PER_TREATED))
    ordinary = min(MOST_ORDINARY, np.sort(slowness)[:-treated].max(initial=LEAST_ORDINARY))
    found = Slowness(table.keys[common], slowness / ordinary - 1)
    return found.joined(Slowness(earlier.keys, _CARRIED * earlier.excess) if earlier else found)


def is_missed(own: NDArray[np.float64], theirs: NDArray[np.float64]) -> NDArray[np.bool_]:
    """From clades' frequencies in one chain and in the others."""
    return (theirs > _COMMON) & (theirs > _HARDLY * own)


def missed_clades(
    own: TreeTable, theirs: TreeTable, known: NDArray[np.uint64] | None = None
) -> Slowness:
    """Common clades of other chains that this one has hardly seen, and so cannot know for slow."""
    missed = is_missed(own.probability_of(theirs.keys), theirs.probability)
    if known is not None:
        missed |= np.isin(theirs.keys, known)
    return Slowness(theirs.keys[missed], _MISSED_EXCESS * theirs.probability[missed] ** 0.5)


def are_apart(own: NDArray[np.int32], theirs: NDArray[np.int32], *, rooted: bool) -> bool:
    """Whether most of their trees have a clade that none of a chain's own has."""
    mine, others = TreeTable(own, rooted=rooted), TreeTable(theirs, rooted=rooted)
    return bool((mine.find(others.keys[others.probability > _USUAL]) < 0).any())


def _memory_of_neighbours(
    table: TreeTable, clades: NDArray[np.intp], stride: int
) -> NDArray[np.float64]:
    """The autocorrelation time of a chain with two states. It is precise, but may be too low."""
    probability = table.probability[clades]
    memory, doubtful = np.zeros(len(clades)), np.abs(probability - 0.5) < 0.4
    present, share = table.presence(clades[doubtful]), probability[doubtful]
    changes = (present[:, 1:] != present[:, :-1]).mean(axis=1)
    correlation = 1 - changes / (2 * share * (1 - share))
    correlation *= correlation > _LEAST_ERRORS / table.trees**0.5
    each_step = np.minimum(correlation ** (1 / stride), _MOST_CORRELATION)
    memory[doubtful] = (1 + each_step) / (1 - each_step)
    return memory
