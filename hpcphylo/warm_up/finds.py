"""How many of warm-up's independent searches found each split: evidence that no peak was missed.

If every major split was found k times or more, another peak that is as easy to find has escaped all
searches with a chance of about 2 ** -k. So a peak that was found only once proves nothing.

Lower peaks may share each split of the highest, so warm-up also counts the searches that found all
major splits of a tree at once. Only on a large tree is that too much to ask.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import find_keys

# A major split has this probability, and a firm branch: one with so many substitutions. Ordinary
# moves make and break shorter branches, so those do not tell one peak from another.
MATTERS, FIRM_SUBSTITUTIONS = 0.2, 4
# Summed over the chains. Warm-up aims at the first number, and the verdict demands the second.
WANTED_FINDS, FEWEST_FINDS = 10, 8


@dataclass(frozen=True)
class Finds:
    searches: int
    firm_share: float  # the least share of the tree's length that makes a branch firm
    keys: NDArray[np.uint64]  # of clades, ascending
    counts: NDArray[np.int64]  # how many searches met each
    # If whole trees are to be counted: the clades that each search met, in turn, and how many.
    met: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    met_counts: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def of_search(
        cls, keys: NDArray[np.uint64], substitutions: float, *, whole: bool = False
    ) -> "Finds":
        """One search's finds, from the clades of its trees and the substitutions on a tree."""
        met = np.unique(keys)
        finds = cls(1, firm_share(substitutions), met, np.ones(len(met), np.int64))
        return replace(finds, met=met, met_counts=np.array([len(met)])) if whole else finds

    @classmethod
    def pooled(cls, parts: Sequence["Finds"]) -> "Finds":
        keys, which = np.unique(np.concatenate([p.keys for p in parts]), return_inverse=True)
        counts = np.bincount(which, np.concatenate([part.counts for part in parts]), len(keys))
        return cls(
            sum(part.searches for part in parts),
            parts[0].firm_share,
            keys,
            counts.astype(np.int64),
            np.concatenate([part.met for part in parts]),
            np.concatenate([part.met_counts for part in parts]),
        )

    @property
    def are_whole(self) -> bool:
        return bool(len(self.met_counts))

    def are_major(
        self, probabilities: NDArray[np.float64], length_shares: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        return (probabilities >= MATTERS) & (length_shares >= self.firm_share)

    def of_whole_trees(self, major: NDArray[np.uint64], trees: NDArray[np.uint64]) -> int:
        """How many searches met all the `major` clades of one of these trees, given as keys."""
        if not self.are_whole:
            return self.searches
        needed = np.array([np.isin(major, tree) for tree in trees])
        searches = np.split(self.met, np.cumsum(self.met_counts)[:-1])
        return sum(bool((needed <= np.isin(major, met)).all(axis=1).any()) for met in searches)

    def counts_of(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        return np.append(self.counts, 0)[find_keys(self.keys, keys)]

    def rarest(
        self,
        keys: NDArray[np.uint64],
        probabilities: NDArray[np.float64],
        length_shares: NDArray[np.float64],
    ) -> tuple[int | None, int]:
        """The index of the least-found major split among these, if any, and its finds."""
        places = np.flatnonzero(self.are_major(probabilities, length_shares))
        if not len(places):
            return None, self.searches
        counts = self.counts_of(keys[places])
        return int(places[counts.argmin()]), int(counts.min())


def firm_share(substitutions: float) -> float:
    """The least share of a tree's length that makes a branch firm, if the tree has so many."""
    return FIRM_SUBSTITUTIONS / max(substitutions, 1)


def wanted_finds(effort: float) -> int:
    """The finds that warm-up aims at, where `effort` is the value of --warm-up."""
    return max(FEWEST_FINDS, round(WANTED_FINDS * math.sqrt(effort)))
