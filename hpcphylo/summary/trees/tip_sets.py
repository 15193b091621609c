"""The taxa of a clade as a bit set: an integer whose bit i stands for tip i."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import sums_below


def tip_sets(
    parents: NDArray[np.int32], samples: NDArray[np.intp], nodes: NDArray[np.intp]
) -> list[int]:
    """The tips below each (sample, node), found 64 tips at a time."""
    taxon_count = (parents.shape[1] + 1) // 2
    needed, rows = np.unique(samples, return_inverse=True)
    words = np.empty((len(nodes), (taxon_count + 63) // 64), "<u8")
    tips = np.arange(taxon_count)
    bits = np.uint64(1) << (tips % 64).astype(np.uint64)
    for word in range(words.shape[1]):
        words[:, word] = sums_below(parents[needed], bits * (tips // 64 == word))[rows, nodes]
    return [int.from_bytes(row.tobytes(), "little") for row in words]


def tips_of(tip_set: int) -> list[int]:
    tips = []
    while tip_set:
        lowest = tip_set & -tip_set
        tips.append(lowest.bit_length() - 1)
        tip_set ^= lowest
    return tips
