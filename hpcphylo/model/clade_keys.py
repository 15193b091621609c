"""The 64-bit keys by which clades are known, for many sampled trees at once.

A clade's key is the sum of its taxa's keys, modulo 2 ** 64. The one definition of a taxon's key is
`taxon_key` in pyx/support/clade_keys.pxd, and checkpoints store keys, so it must not change. Among
a million clades, the chance that any two share a key is 3e-8.

An unrooted sample hangs from tip 0, so each split has the key of its side without that tip.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import sums_below, taxon_keys, topology_keys

__all__ = ["clade_keys", "find_keys", "key_of_clade", "split_nodes", "topology_keys"]


def clade_keys(parents: NDArray[np.int32]) -> NDArray[np.uint64]:
    """The key of the clade below each node, as [samples, nodes]."""
    taxon_count = (parents.shape[1] + 1) // 2
    return sums_below(np.ascontiguousarray(parents, np.int32), taxon_keys(taxon_count))


def key_of_clade(tips: Iterable[int], taxon_count: int, *, rooted: bool) -> int:
    """The key of the clade of these tips; if unrooted, of the split between them and the rest."""
    inside = np.zeros(taxon_count, bool)
    inside[list(tips)] = True
    if inside[0] and not rooted:
        inside = ~inside
    return int(taxon_keys(taxon_count)[inside].sum())


def split_nodes(taxon_count: int, rooted: bool) -> slice:
    """The nodes whose clades can differ from one tree to the next."""
    return slice(taxon_count, 2 * taxon_count - (2 if rooted else 3))


def find_keys(known: NDArray[np.uint64], keys: NDArray[np.uint64]) -> NDArray[np.intp]:
    """The index of each of `keys` in the ascending array `known`, or -1 where it is absent."""
    places = np.searchsorted(known, keys)
    return np.where(np.searchsorted(known, keys, side="right") > places, places, -1)
