"""Finds the major splits of the walkers' samples that too few searches have found."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.warm_up.finds import FEWEST_FINDS, Finds
from hpcphylo.warm_up.places import Clades

# These are only some of the samples that the verdict will see, so a split that comes this near to
# being major is taken for one.
_NEARLY = 0.85

Name = TypeVar("Name")


class _CladeSums(NamedTuple):
    trees: int
    keys: NDArray[np.uint64]
    counts: NDArray[np.int64]
    length_shares: NDArray  # of the tree, summed over those that have the clade


def seldom_found(
    finds: Finds | None, sampled: Mapping[Name, Samples], world: Group
) -> Clades | None:
    """Collective. Rank 0 has the `finds`, and each rank the samples of its own walkers."""
    gathered = world.gather({name: _sums_of(each) for name, each in sampled.items()})

    def choose() -> list[int]:
        parts = [each for _, each in sorted(entry for part in gathered for entry in part.items())]
        if not finds or not parts:
            return []
        keys, _, clade = distinct(np.concatenate([part.keys for part in parts]))
        counts = np.bincount(clade, np.concatenate([part.counts for part in parts]))
        shares = np.bincount(clade, np.concatenate([part.length_shares for part in parts])) / counts
        probabilities = counts / sum(part.trees for part in parts)
        keys = keys[finds.are_major(probabilities / _NEARLY, shares / _NEARLY)]
        return keys[finds.counts_of(keys) < FEWEST_FINDS].tolist()

    if not (keys := world.on_root(choose)):
        return None
    found = world.gather_everywhere(_taxa_of(keys, sampled.values()))
    taxa = {key: each for part in found for key, each in part.items()}
    return np.array([taxa[key] for key in keys])


def _sums_of(samples: Samples) -> _CladeSums:
    keys, counts, shares = samples.clades()
    return _CladeSums(len(samples), keys, counts, shares * counts)


def _taxa_of(keys: list[int], sampled: Iterable[Samples]) -> dict[int, NDArray[np.bool_]]:
    """Of those of these clades that the samples have."""
    found: dict[int, NDArray[np.bool_]] = {}
    for samples in sampled:
        of_nodes = clade_keys(samples.parents)
        for key in set(keys) - found.keys():
            for row, node in np.argwhere(of_nodes == np.uint64(key))[:1].tolist():
                parents = samples.parents[row]
                is_below = np.arange(len(parents)) == node
                for lower in reversed(range(node)):
                    is_below[lower] = is_below[parents[lower]]
                found[key] = is_below[: (len(parents) + 1) // 2]
    return found
