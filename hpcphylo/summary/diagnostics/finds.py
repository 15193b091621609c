"""How many independent searches found each split: the evidence that no peak was missed.

If searches found every split that matters k times or more, another peak that is as easy to find
has escaped them all with a chance of about 2 ** -k. A peak that was found once vouches for nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A split matters if it has this probability.
MATTERS = 0.2
# Of all chains together: warm-up searches for so many finds, and the verdict accepts no fewer than.
WANTED_FINDS, FEWEST_FINDS = 12, 6


@dataclass(frozen=True)
class Finds:
    """For ascending `keys` of clades, the `counts` of searches that met them."""

    searches: int
    keys: NDArray[np.uint64]
    counts: NDArray[np.int64]

    @classmethod
    def of_search(cls, keys: NDArray[np.uint64]) -> "Finds":
        met = np.unique(keys)
        return cls(1, met, np.ones(len(met), np.int64))

    @classmethod
    def pooled(cls, parts: Sequence["Finds"]) -> "Finds":
        keys, which = np.unique(np.concatenate([p.keys for p in parts]), return_inverse=True)
        counts = np.bincount(which, np.concatenate([part.counts for part in parts]), len(keys))
        return cls(sum(part.searches for part in parts), keys, counts.astype(np.int64))

    def of(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        counts = np.zeros(len(keys), np.int64)
        _, wanted, held = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        counts[wanted] = self.counts[held]
        return counts

    def fewest(self, keys: NDArray[np.uint64]) -> int:
        return int(self.of(keys).min(initial=self.searches))


def wanted_finds(chains: int, effort: float) -> int:
    """Of one chain. `effort` is that of --warm-up."""
    return math.ceil(max(FEWEST_FINDS, WANTED_FINDS * math.sqrt(effort)) / chains)
