"""Local searches: they look again only at those places of a large tree that lack evidence.

One starts from the last tree of a whole search, and heats and cools the parts that conflict with
the sought clades. It is credited only with clades which that search never met.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import sums_below, taxon_keys
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples

_MARGIN = 3  # branches, by which a place reaches beyond the conflict

Clades = NDArray[np.bool_]  # [clades, taxa]


def keys_of(clades: Clades) -> NDArray[np.uint64]:
    return (clades * taxon_keys(clades.shape[1])).sum(axis=1)


@dataclass(frozen=True)
class LocalStart:
    tree: Samples
    known: NDArray[np.uint64]  # the clades that it cannot be said to find
    moving: NDArray[np.bool_]  # for each node


@dataclass(frozen=True)
class SearchEnds:
    """The last tree of each whole search, with the clades that each met, in turn, and how many."""

    trees: Samples
    met: NDArray[np.uint64]
    met_counts: NDArray[np.int64]

    @classmethod
    def of(cls, searches: Sequence[Samples], earlier: "SearchEnds | None") -> "SearchEnds":
        ends = [earlier] if earlier else []
        for samples in searches:
            met = np.unique(clade_keys(samples.parents))
            ends.append(cls(samples[-1:], met, np.array([len(met)])))
        return cls(
            Samples.joined([each.trees for each in ends]),
            np.concatenate([each.met for each in ends]),
            np.concatenate([each.met_counts for each in ends]),
        )

    def by_search(self) -> list[NDArray[np.uint64]]:
        return np.split(self.met, np.cumsum(self.met_counts)[:-1])

    def local_starts(self, sought: Clades) -> tuple[LocalStart, ...]:
        """One from each search that missed some of these clades."""
        keys, starts = keys_of(sought), []
        for row, met in enumerate(self.by_search()):
            if len(missed := sought[~np.isin(keys, met)]):
                tree = self.trees[row : row + 1]
                starts.append(LocalStart(tree, met, _nodes_near(tree.parents, missed)))
        return tuple(starts)


def _nodes_near(parents: NDArray[np.int32], clades: Clades) -> NDArray[np.bool_]:
    sizes = sums_below(parents, np.ones(clades.shape[1], np.uint64))[0]
    is_near, above = np.zeros(len(sizes), bool), parents[0, :-1]
    for clade in clades:
        shared = sums_below(parents, clade.astype(np.uint64))[0]
        is_near |= (shared > 0) & (shared < sizes) & (shared < clade.sum())
    for _ in range(_MARGIN):
        touching = is_near[:-1] | is_near[above]
        is_near[above[touching]] = True
        is_near[:-1] |= touching
    return is_near
