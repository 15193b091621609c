"""Clades of many sampled trees at once, each known by a 64-bit key.

A clade's key is the sum of its tips' keys. Among a million clades, the chance that any two share
a key is 3e-8. Unrooted samples hang from tip 0, so their clades are the sides without it.
The samplers have the same keys, and checkpoints store some.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import sums_below


def clade_keys(parents: NDArray[np.int32]) -> NDArray[np.uint64]:
    """The key of the clade below each node, as [samples, nodes]."""
    taxon_count = (parents.shape[1] + 1) // 2
    return sums_below(
        np.ascontiguousarray(parents, np.int32),
        _scramble(np.arange(1, taxon_count + 1, dtype=np.uint64)),
    )


def split_nodes(taxon_count: int, rooted: bool) -> slice:
    """The nodes whose clades can differ from one tree to the next."""
    return slice(taxon_count, 2 * taxon_count - (2 if rooted else 3))


def topology_keys(split_keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One key per row, whatever the order of its splits."""
    return _scramble(split_keys).sum(axis=1, dtype=np.uint64)


def clade_members(
    parents: NDArray[np.int32], samples: NDArray[np.intp], nodes: NDArray[np.intp]
) -> list[int]:
    """The tips below each (sample, node), as an integer whose bit i stands for tip i."""
    taxon_count = (parents.shape[1] + 1) // 2
    needed, rows = np.unique(samples, return_inverse=True)
    words = np.empty((len(nodes), (taxon_count + 63) // 64), "<u8")
    tips = np.arange(taxon_count)
    bits = np.uint64(1) << (tips % 64).astype(np.uint64)
    for word in range(words.shape[1]):
        words[:, word] = sums_below(parents[needed], bits * (tips // 64 == word))[rows, nodes]
    return [int.from_bytes(row.tobytes(), "little") for row in words]


def tips_of(members: int) -> list[int]:
    tips = []
    while members:
        lowest = members & -members
        tips.append(lowest.bit_length() - 1)
        members ^= lowest
    return tips


def node_heights(parents: NDArray[np.int32], lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    """The height of each node of clock trees above the tips, as [samples, nodes]."""
    heights = np.zeros(parents.shape[::-1])
    flat = heights.ravel()
    for node, above in enumerate(_flat_parents(parents)):
        flat[above] = heights[node] + lengths[:, node]
    return heights.T


def heights_below(
    parents: NDArray[np.int32], lengths: NDArray[np.float64], roots: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The same where the tips are not level, from the heights of the `roots`."""
    heights = np.empty(parents.shape[::-1])
    heights[-1], flat = roots, heights.ravel()
    for node, above in reversed(list(enumerate(_flat_parents(parents)))):
        heights[node] = flat[above] - lengths[:, node]
    # The files' rounding leaves a tip of the present a hair away from it.
    return np.where(heights < 1e-7 * roots, 0, heights).T


def _flat_parents(parents: NDArray[np.int32]) -> NDArray[np.int64]:
    """For each node but the root, where its parents are in a flattened [nodes, samples] array."""
    samples = len(parents)
    return parents[:, :-1].T.astype(np.int64, order="C") * samples + np.arange(samples)


def _scramble(numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A fixed one-to-one map that leaves no linear pattern: SplitMix64's, as in the samplers."""
    steps = (0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)
    for multiplier, shift in steps:
        numbers = numbers * np.uint64(multiplier)
        numbers ^= numbers >> np.uint64(shift)
    return numbers
