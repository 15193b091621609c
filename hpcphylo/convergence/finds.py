"""How many independent searches found each split: the evidence that no peak was missed.

If searches found every split that matters k times or more, another peak that is as easy to find
has escaped them all with a chance of about 2 ** -k. A peak that was found once vouches for nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A split matters if it has this probability, and its branch so many substitutions. Ordinary moves
# make and break a shorter one, so it marks no peak; diffuse posteriors have them by the thousand.
MATTERS, FIRM_SUBSTITUTIONS = 0.2, 4
# Of all chains together: warm-up searches for so many finds, and the verdict accepts no fewer than.
WANTED_FINDS, FEWEST_FINDS = 10, 8


@dataclass(frozen=True)
class Finds:
    """For ascending `keys` of clades, the `counts` of searches that met them.

    A firm branch has `firm_share` of the tree's length, or more.
    """

    searches: int
    firm_share: float
    keys: NDArray[np.uint64]
    counts: NDArray[np.int64]

    @classmethod
    def of_search(cls, keys: NDArray[np.uint64], substitutions: float) -> "Finds":
        """From the clades of its trees, and the substitutions on a whole tree."""
        met = np.unique(keys)
        return cls(1, FIRM_SUBSTITUTIONS / max(substitutions, 1), met, np.ones(len(met), np.int64))

    @classmethod
    def pooled(cls, parts: Sequence["Finds"]) -> "Finds":
        keys, which = np.unique(np.concatenate([p.keys for p in parts]), return_inverse=True)
        counts = np.bincount(which, np.concatenate([part.counts for part in parts]), len(keys))
        searches = sum(part.searches for part in parts)
        return cls(searches, parts[0].firm_share, keys, counts.astype(np.int64))

    def rarest(
        self,
        keys: NDArray[np.uint64],
        probabilities: NDArray[np.float64],
        length_shares: NDArray[np.float64],
    ) -> tuple[int | None, int]:
        """The place of the least found among those of these splits that matter, and its finds."""
        places = np.flatnonzero((probabilities >= MATTERS) & (length_shares >= self.firm_share))
        if not len(places):
            return None, self.searches
        known = np.searchsorted(self.keys, keys[places]).clip(max=len(self.keys) - 1)
        counts = self.counts[known] * (self.keys[known] == keys[places])
        return int(places[counts.argmin()]), int(counts.min())


def wanted_finds(effort: float) -> int:
    """`effort` is that of --warm-up."""
    return max(FEWEST_FINDS, round(WANTED_FINDS * math.sqrt(effort)))
