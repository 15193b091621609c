"""An alignment as the likelihood and parsimony read it, in the form that its site models give."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import Differences
from hpcphylo.model.fit import require_fit
from hpcphylo.model.model import Model
from hpcphylo.model.sites.alphabets import Sets, state_counts
from hpcphylo.model.sites.groups import PatternGroup
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.sparse_groups import SparseGroup, can_be_sparse, sparse_group

Group = PatternGroup | SparseGroup

# Pieces this short stay in a processor's cache, and can be shared out evenly among ranks.
LONGEST_PIECE = 2048


class Sites:
    """An alignment's sites as a model sees them. If they are `ignored`, all data are missing."""

    def __init__(self, alignment: Alignment, model: Model, *, ignored: bool = False) -> None:
        require_fit(alignment, model.partitions, model.substitutions, ignored=ignored)
        if ignored:
            unknown = Differences.filled(alignment.cells.shape, "?")
            is_sparse = isinstance(alignment.cells, Differences)
            cells = unknown if is_sparse else np.asarray(unknown)
            alignment = replace(alignment, cells=cells, constant_sites=())
        self._alignment, self._sparse = alignment, model.sparse
        self._parts = list(zip(model.substitutions, model.partitions, strict=True))

    def groups(self) -> list[Group]:
        return [
            replace(group, partition=index)
            for index, (site_model, partition) in enumerate(self._parts)
            for group in self._groups_of(site_model, partition.sites)
        ]

    def _groups_of(self, model: SiteModel, sites: NDArray[np.intp]) -> Iterator[Group]:
        is_wanted = self._sparse and can_be_sparse(model)
        if is_wanted and (sparse := sparse_group(model, self._alignment, sites)):
            yield sparse
            return
        for group in model.pattern_groups(self._alignment, sites):
            yield from _pieces(group)

    def for_parsimony(self) -> tuple[Sets, int]:
        """The variable sites of all partitions, and the greatest number of states among them."""
        found = [model.parsimony_sets(self._alignment, part.sites) for model, part in self._parts]
        variable = [sets[:, np.bitwise_and.reduce(sets, axis=0) == 0] for sets in found]
        return np.hstack(variable), max(model.parsimony_states for model, _ in self._parts)

    def state_counts(self, partitions: tuple[int, ...]) -> NDArray[np.float64]:
        """How many unambiguous cells of these partitions have each state."""
        counts = len(self._alignment.taxa) * np.array(self._alignment.constant_sites or 0, float)
        for model, partition in (self._parts[index] for index in partitions):
            states = len(model.alphabet.states)
            counts = counts + state_counts(self._alignment, partition.sites, states)
        return counts


def _pieces(group: PatternGroup) -> Iterator[PatternGroup]:
    """The group in short pieces. The first has all patterns that could not have been observed."""
    total = len(group.counts)
    count = math.ceil(total / max(LONGEST_PIECE, 2 * int((group.counts == 0).sum())))
    for first, end in pairwise(total * piece // count for piece in range(count + 1)):
        own, sites = slice(first, end), 0 if first else group.conditioned
        yield replace(group, sets=group.sets[:, own], counts=group.counts[own], conditioned=sites)
