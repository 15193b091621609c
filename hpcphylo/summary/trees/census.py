"""Everything that a summary counts in the sampled trees, from two passes over the files.

The first pass finds which clades and topologies are common; the second measures them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.convergence.statistics import shortest_interval
from hpcphylo.model import clade_keys as clades
from hpcphylo.summary.stored_samples import SampleBlock, StoredSamples
from hpcphylo.summary.trees.node_values import with_node_values
from hpcphylo.summary.trees.tip_sets import tip_sets
from hpcphylo.summary.trees.topologies import TopologyTally

LISTED_PROBABILITY = 0.001
INTERVAL_SAMPLES = 2000
FOCAL_TREES = 8
# With this many counters, no clade of probability above 1/2000 can be forgotten.
_COUNTERS_PER_TAXON = 2000
_FEWEST_FOR_INTERVAL = 5
# Trees of up to so many nodes in all, at 12 bytes each, are parsed once and held.
_MOST_HELD_NODES = 10_000_000

Interval = tuple[float, float]
Quantities = dict[str, NDArray[np.float64]]  # of each node: "length", perhaps "height" and "rate"


class BestSample(NamedTuple):
    log_credibility: float
    row: int
    sample: int
    parents: NDArray[np.int32]
    quantities: Quantities


class FrequentKeys:
    """Misra-Gries counters: each count is short by at most `slack`, which is 0 until they fill."""

    def __init__(self, capacity: int) -> None:
        self.keys = np.empty(0, np.uint64)
        self.counts = np.empty(0, np.int64)
        self.slack = 0
        self._capacity = capacity

    def add(self, keys: NDArray[np.uint64]) -> None:
        keys, _, which = distinct(keys)
        counts = np.bincount(which.ravel())
        places = np.searchsorted(self.keys, keys)
        known = np.searchsorted(self.keys, keys, side="right") > places
        self.counts[places[known]] += counts[known]
        self.keys = np.insert(self.keys, places[~known], keys[~known])
        self.counts = np.insert(self.counts, places[~known], counts[~known])
        if len(self.keys) > self._capacity:
            cut = int(np.partition(self.counts, -self._capacity - 1)[-self._capacity - 1])
            kept = self.counts > cut
            self.keys, self.counts = self.keys[kept], self.counts[kept] - cut
            self.slack += cut


class TreeCensus:
    """Clades have slots: the tips, then the inner clades, then one for all that were forgotten.

    `counts[chains, slots]` and the means are exact. `members` gives the tips of each clade that
    may reach LISTED_PROBABILITY, and `distances[focal, chains, samples]` the partition distance
    from a few evenly spaced samples to every other.
    """

    def __init__(self, samples: StoredSamples, monitor: ConvergenceMonitor) -> None:
        self._taxon_count = len(samples.record.taxa)
        self._rooted = samples.record.rooted
        self.dating = samples.timescale.dating if samples.timescale else None
        self._split_nodes = clades.split_nodes(self._taxon_count, self._rooted)
        self._total, self._per_chain = samples.total, samples.per_chain
        few = samples.total * 2 * self._taxon_count <= _MOST_HELD_NODES
        held = list(samples.tree_blocks()) if few else None
        frequent, focal_keys = self._survey(samples, held or samples.tree_blocks(), monitor)

        self._keys = frequent.keys
        surveyed = np.concatenate([np.full(self._taxon_count, self._total), frequent.counts, [1]])
        self.forgotten_slot = len(surveyed) - 1
        self._log_probability = np.log(surveyed / self._total)
        self._unnamed = surveyed + frequent.slack >= LISTED_PROBABILITY * self._total - 1e-9
        self._unnamed[: self._taxon_count] = self._unnamed[self.forgotten_slot] = False
        self._in_focal = np.zeros((len(focal_keys), len(surveyed)), bool)
        for in_focal, slots in zip(self._in_focal, self.slots(focal_keys), strict=True):
            in_focal[slots] = True
        self._in_focal[:, self.forgotten_slot] = False

        self.counts = np.zeros((len(samples.chains), len(surveyed)), np.int64)
        self.members: dict[int, int] = {}
        self.distances = np.empty(
            (len(focal_keys), *samples.states.shape), np.min_scalar_type(2 * self._taxon_count)
        )
        self.best = BestSample(-np.inf, 0, 0, np.empty(0, np.int32), {})
        quantities: tuple[str, ...] = ("length", "height") if self._rooted else ("length",)
        quantities += ("rate",) * bool(samples.timescale)
        self._sums = {name: np.zeros(len(surveyed)) for name in quantities}
        self._subsample: dict[str, list[NDArray[np.float64]]] = {name: [] for name in quantities}
        self._subsample_slots: list[NDArray[np.intp]] = []
        for block, measured in with_node_values(samples, held or samples.tree_blocks()):
            self._measure(block, measured)
        self.quantities = quantities
        self.probabilities = self.counts.sum(axis=0) / self._total

    def slots(self, keys: NDArray[np.uint64]) -> NDArray[np.intp]:
        """The slot of each node of trees given by their clade keys, [samples, nodes]."""
        inner_keys, _, which = distinct(keys[:, self._taxon_count :])
        places = np.searchsorted(self._keys, inner_keys).clip(max=len(self._keys) - 1)
        slots = np.empty(keys.shape, np.intp)
        slots[:, : self._taxon_count] = np.arange(self._taxon_count)
        slots[:, self._taxon_count :] = np.where(
            self._keys[places] == inner_keys, places + self._taxon_count, self.forgotten_slot
        )[which]
        return slots

    def keys(self, slots: list[int]) -> NDArray[np.uint64]:
        """Of inner clades."""
        return self._keys[np.array(slots, np.intp) - self._taxon_count]

    def means(self, quantity: str, slots: list[int]) -> NDArray[np.float64]:
        """The mean of one of the `quantities` of clades, over the trees that have them."""
        return self._sums[quantity][slots] / self.counts[:, slots].sum(axis=0)

    def intervals(self, quantity: str, slots: Iterable[int]) -> list[Interval | None]:
        """95% HPD intervals from an even subsample; None where it has too few of the clade."""
        seen = np.concatenate(self._subsample_slots, axis=None)
        # numpy sorts 16-bit integers by radix, several times faster than wider ones.
        order = np.argsort(seen.astype(np.min_scalar_type(self.forgotten_slot)), kind="stable")
        draws = np.concatenate(self._subsample[quantity], axis=None)[order]
        edges = np.searchsorted(seen[order], [(slot, slot + 1) for slot in slots])
        return [
            shortest_interval(draws[low:high]) if high - low >= _FEWEST_FOR_INTERVAL else None
            for low, high in edges
        ]

    def _survey(
        self, samples: StoredSamples, blocks: Iterable[SampleBlock], monitor: ConvergenceMonitor
    ) -> tuple[FrequentKeys, NDArray[np.uint64]]:
        frequent = FrequentKeys(_COUNTERS_PER_TAXON * self._taxon_count)
        topology_keys = np.empty(samples.states.shape, np.uint64)
        focal_keys = []
        for block in blocks:
            keys = clades.clade_keys(block.parents)
            monitor.add_trees(samples.chains[block.row], keys)
            frequent.add(keys[:, self._taxon_count :])
            topology_keys[block.row, block.span] = clades.topology_keys(keys[:, self._split_nodes])
            focal_keys.append(keys[self._evenly_spaced(block, FOCAL_TREES)])
        self.topologies = TopologyTally(topology_keys)
        return frequent, np.concatenate(focal_keys)

    def _measure(self, block: SampleBlock, quantities: Quantities) -> None:
        slots = self.slots(clades.clade_keys(block.parents))
        slot_count = self.counts.shape[1]
        self.counts[block.row] += np.bincount(slots.ravel(), minlength=slot_count)
        subsample = self._evenly_spaced(block, INTERVAL_SAMPLES)
        self._subsample_slots.append(slots[subsample])
        for name, values in quantities.items():
            self._sums[name] += np.bincount(slots.ravel(), values.ravel(), slot_count)
            self._subsample[name].append(values[subsample])

        splits = np.ascontiguousarray(slots[:, self._split_nodes])
        for in_focal, distances in zip(self._in_focal, self.distances, strict=True):
            shared = np.count_nonzero(in_focal.take(splits), axis=1)
            distances[block.row, block.span] = 2 * (splits.shape[1] - shared)
        credibility = self._log_probability.take(splits).sum(axis=1)
        best = int(credibility.argmax())
        if credibility[best] > self.best.log_credibility:
            tree = block.parents[best].copy(), {n: q[best].copy() for n, q in quantities.items()}
            self.best = BestSample(float(credibility[best]), block.row, block.first + best, *tree)
        self._name_new_clades(block, slots)
        self.topologies.keep_examples(block)

    def _name_new_clades(self, block: SampleBlock, slots: NDArray[np.intp]) -> None:
        cells = np.flatnonzero(self._unnamed.take(slots))
        if len(cells):
            new, first = np.unique(slots.take(cells), return_index=True)
            members = tip_sets(block.parents, *np.divmod(cells[first], slots.shape[1]))
            self.members.update(zip(new.tolist(), members, strict=True))
            self._unnamed[new] = False

    def _evenly_spaced(self, block: SampleBlock, count: int) -> NDArray[np.bool_]:
        """Which of the block's samples are among `count` spread over all chains."""
        number = block.row * self._per_chain + np.arange(block.span.start, block.span.stop)
        return number * count % self._total < count
