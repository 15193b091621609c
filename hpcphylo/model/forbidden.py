"""Rearranges a starting tree until it has none of the clades that negative constraints forbid."""

from collections.abc import Callable, Collection

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.model.tree_walks import Floats, Parents, bit_sets_below

_MOST_STEPS = 2000
# This share of the steps is an NNI anywhere, for when all those at a forbidden clade make another.
_RANDOM_SHARE = 0.25


def without_clades(
    parents: Parents,
    lengths: Floats,
    forbidden: Collection[int],
    required: Collection[int],
    is_possible: Callable[[Parents], bool] = lambda parents: True,
) -> tuple[Parents, Floats]:
    """A tree a few NNIs away, which keeps the `required` clades. Clades are bit sets."""
    if not forbidden:
        return parents, lengths
    taxa, generator = (len(parents) + 1) // 2, np.random.default_rng(0)
    for step in range(_MOST_STEPS):
        below = bit_sets_below(parents, range(taxa))
        nodes = [node for node, tips in enumerate(below) if tips in forbidden]
        if not nodes:
            return parents, lengths
        if step > len(forbidden) and generator.random() < _RANDOM_SHARE:
            nodes = [node for node in range(taxa, len(parents) - 1) if below[node] not in required]
        node = generator.choice(nodes)
        child = generator.choice(np.flatnonzero(parents == node))
        uncle = np.flatnonzero(parents == parents[node]).sum() - node
        changed, sizes = parents.copy(), [tips.bit_count() for tips in below]
        changed[[child, uncle]] = parents[[uncle, child]]
        sizes[node] += sizes[uncle] - sizes[child]
        order = np.argsort(sizes, kind="stable")  # so children still come before their parents
        changed = np.append(np.argsort(order), -1)[changed[order]].astype(np.int32)
        if is_possible(changed):
            parents, lengths = changed, lengths[order]
    raise InputError(
        "no tree was found that lacks all the clades in not(...) and meets the other constraints. "
        "Leave one of them out."
    )
