"""Counts and measures the clades of the sampled trees, in bounded memory.

A first pass over the trees finds which clades and topologies are common, and a second measures
those. The split table, the consensus and the MCC tree are all made from the result.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.convergence.statistics import hpd_intervals
from hpcphylo.model.clade_keys import clade_keys, find_keys, split_nodes, topology_keys
from hpcphylo.summary.stored_samples import SampleBlock, StoredSamples
from hpcphylo.summary.trees.node_values import NodeValues, with_node_values
from hpcphylo.summary.trees.tip_sets import tip_sets
from hpcphylo.summary.trees.topologies import TopologyTally

LISTED_PROBABILITY = 0.001
# Rare clades are left out where those listed, times the taxa, would exceed the first figure. There
# is always room for so many per taxon.
_MOST_LISTED_BITS, _LISTED_PER_TAXON = 30_000_000, 2
# The samples that give intervals. A large tree gets fewer, with about so many nodes in all.
INTERVAL_SAMPLES, _FEWEST_INTERVAL_SAMPLES, _INTERVAL_NODES = 2000, 200, 4_000_000
FOCAL_TREES = 8  # for the topological ESS
# With so many counters, no clade of probability above 1/2000 can be forgotten. Where the second
# figure limits them, a forgotten clade is still far rarer than those listed.
_COUNTERS_PER_TAXON, _MOST_COUNTERS = 2000, 1_000_000
_FEWEST_FOR_INTERVAL = 5
# Up to this many nodes in all, at 12 bytes each, the trees are parsed once and kept in memory.
_MOST_HELD_NODES = 10_000_000


class BestSample(NamedTuple):
    log_credibility: float  # the log of the product of its clades' probabilities
    row: int
    sample: int
    parents: NDArray[np.int32]
    values: NodeValues


class FrequentKeys:
    """Misra-Gries counters: each count is short by at most `slack`, which is 0 until they fill."""

    def __init__(self, capacity: int) -> None:
        self.keys, self.counts = np.empty(0, np.uint64), np.empty(0, np.int64)
        self.slack, self._capacity = 0, capacity

    def add(self, keys: NDArray[np.uint64]) -> None:
        keys, _, which = distinct(keys)
        new = keys[find_keys(self.keys, keys) < 0]
        places = np.searchsorted(self.keys, new)
        self.keys = np.insert(self.keys, places, new)
        self.counts = np.insert(self.counts, places, 0)
        self.counts[np.searchsorted(self.keys, keys)] += np.bincount(which.ravel())
        if len(self.keys) > self._capacity:
            cut = int(np.partition(self.counts, -self._capacity - 1)[-self._capacity - 1])
            kept = self.counts > cut
            self.keys, self.counts = self.keys[kept], self.counts[kept] - cut
            self.slack += cut


class TreeCensus:
    """Clades are numbered: the tips, the common inner clades, and one for all `forgotten` ones.

    `counts[chains, clades]` and the means are exact. `tips` has the bit set of each clade that may
    reach `listed_probability`. `distances[focal, chains, samples]` is the Robinson-Foulds distance
    from each of a few evenly spaced samples to every other.
    """

    def __init__(self, samples: StoredSamples, monitor: ConvergenceMonitor) -> None:
        """Reads the trees, and gives them to the `monitor` too."""
        self.samples, self._taxa = samples, len(samples.record.taxa)
        self._split_nodes = split_nodes(self._taxa, samples.record.rooted)
        few = samples.total * 2 * self._taxa <= _MOST_HELD_NODES
        held = list(samples.tree_blocks()) if few else None
        frequent, focal_keys = self._survey(held or samples.tree_blocks(), monitor)

        self._keys = frequent.keys
        surveyed = np.concatenate([np.full(self._taxa, samples.total), frequent.counts, [1]])
        self.forgotten = len(surveyed) - 1
        self._log_probability = np.log(surveyed / samples.total)
        self.listed_probability = self._least_listed(frequent)
        least_count = self.listed_probability * samples.total - 1e-9
        self._lacks_tips = surveyed + frequent.slack >= least_count
        self._lacks_tips[: self._taxa] = self._lacks_tips[self.forgotten] = False
        self._in_focal = np.zeros((len(focal_keys), len(surveyed)), bool)
        np.put_along_axis(self._in_focal, self.clades_of(focal_keys), True, axis=1)
        self._in_focal[:, self.forgotten] = False

        self.counts = np.zeros((len(samples.chains), len(surveyed)), np.int64)
        self.tips: dict[int, int] = {}
        shape = (len(focal_keys), *samples.states.shape)
        self.distances = np.empty(shape, np.min_scalar_type(2 * self._taxa))
        self.best = BestSample(-np.inf, 0, 0, np.empty(0, np.int32), {})
        self._sums: NodeValues = defaultdict(lambda: np.zeros(len(surveyed)))
        self._subsample: dict[str, list[NDArray]] = defaultdict(list)
        for block, values in with_node_values(samples, held or samples.tree_blocks()):
            self._measure(block, values)
        self.probabilities = self.counts.sum(axis=0) / samples.total

    def _least_listed(self, frequent: FrequentKeys) -> float:
        most = max(_MOST_LISTED_BITS // self._taxa, _LISTED_PER_TAXON * self._taxa)
        if len(frequent.counts) <= most:
            return LISTED_PROBABILITY
        unlisted = int(np.partition(frequent.counts, -most - 1)[-most - 1]) + frequent.slack
        return min(max(LISTED_PROBABILITY, (unlisted + 1) / self.samples.total), 0.5)

    def clades_of(self, keys: NDArray[np.uint64]) -> NDArray[np.intp]:
        """The number of each node's clade, from `clade_keys`; both are [samples, nodes]."""
        inner_keys, _, which = distinct(keys[:, self._taxa :])
        places = find_keys(self._keys, inner_keys)
        inner = np.where(places < 0, self.forgotten, places + self._taxa)[which]
        return np.hstack([np.tile(np.arange(self._taxa), (len(keys), 1)), inner])

    def clades_by_size(self) -> list[int]:
        """Those in `tips`, the smallest first."""
        return sorted(self.tips, key=lambda clade: (self.tips[clade].bit_count(), self.tips[clade]))

    def keys(self, inner_clades: list[int]) -> NDArray[np.uint64]:
        return self._keys[np.array(inner_clades, np.intp) - self._taxa]

    def means(self, quantity: str, clades: list[int]) -> NDArray[np.float64]:
        """Each clade's mean of one of the `NodeValues`, over the trees that have the clade."""
        return self._sums[quantity][clades] / self.counts[:, clades].sum(axis=0)

    def intervals(self, quantity: str, clades: list[int]) -> list[list[float] | None]:
        """95% HPD intervals from an even subsample; None if too few, or for `forgotten`."""
        seen = np.concatenate(self._subsample["clade"], axis=None)
        # numpy sorts 16-bit integers by radix, several times faster than wider ones.
        order = np.argsort(seen.astype(np.min_scalar_type(self.forgotten)), kind="stable")
        draws = np.concatenate(self._subsample[quantity], axis=None)[order]
        edges = np.searchsorted(seen[order], [(clade, clade + 1) for clade in clades])
        edges[np.array(clades) == self.forgotten] = 0
        return [
            hpd_intervals(np.sort(own)).tolist() if len(own) >= _FEWEST_FOR_INTERVAL else None
            for own in (draws[low:high] for low, high in edges)
        ]

    def _survey(
        self, blocks: Iterable[SampleBlock], monitor: ConvergenceMonitor
    ) -> tuple[FrequentKeys, NDArray[np.uint64]]:
        """The first pass. Returns the common clades, and the focal trees' clade keys."""
        frequent, focal_keys = (
            FrequentKeys(min(_COUNTERS_PER_TAXON * self._taxa, _MOST_COUNTERS)),
            [],
        )
        topologies = np.empty(self.samples.states.shape, np.uint64)
        for block in blocks:
            keys = clade_keys(block.parents)
            monitor.add_trees(self.samples.chains[block.row], keys)
            frequent.add(keys[:, self._taxa :])
            topologies[block.row, block.span] = topology_keys(keys[:, self._split_nodes])
            focal_keys.append(keys[self._evenly_spaced(block, FOCAL_TREES)])
        self.topologies = TopologyTally(topologies)
        return frequent, np.concatenate(focal_keys)

    def _measure(self, block: SampleBlock, values: NodeValues) -> None:
        """The second pass, for one block."""
        clades, count = self.clades_of(clade_keys(block.parents)), self.forgotten + 1
        self.counts[block.row] += np.bincount(clades.ravel(), minlength=count)
        affordable = max(_FEWEST_INTERVAL_SAMPLES, _INTERVAL_NODES // clades.shape[1])
        subsample = self._evenly_spaced(block, min(INTERVAL_SAMPLES, affordable))
        self._subsample["clade"].append(clades[subsample])
        for name, table in values.items():
            self._sums[name] += np.bincount(clades.ravel(), table.ravel(), count)
            self._subsample[name].append(table[subsample])

        splits = np.ascontiguousarray(clades[:, self._split_nodes])
        for in_focal, distances in zip(self._in_focal, self.distances, strict=True):
            shared = np.count_nonzero(in_focal.take(splits), axis=1)
            distances[block.row, block.span] = 2 * (splits.shape[1] - shared)
        credibility = self._log_probability.take(splits).sum(axis=1)
        best = int(credibility.argmax())
        if credibility[best] > self.best.log_credibility:
            tree = block.parents[best].copy(), {n: v[best].copy() for n, v in values.items()}
            self.best = BestSample(float(credibility[best]), block.row, block.first + best, *tree)
        self.topologies.keep_examples(block)

        if len(cells := np.flatnonzero(self._lacks_tips.take(clades))):
            new, first = np.unique(clades.take(cells), return_index=True)
            tips = tip_sets(block.parents, *np.divmod(cells[first], clades.shape[1]))
            self.tips.update(zip(new.tolist(), tips, strict=True))
            self._lacks_tips[new] = False

    def _evenly_spaced(self, block: SampleBlock, count: int) -> NDArray[np.bool_]:
        """Which of the block's samples are among `count` spread over all chains."""
        number = block.row * self.samples.per_chain + block.first + np.arange(len(block.parents))
        return number * count % self.samples.total < count
