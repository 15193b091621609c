"""The backbone: the majority-rule consensus of the guide's trees.

Windows end at its clades, and look-ahead targets are placed on them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.tree_table import TreeTable


@dataclass(frozen=True)
class Backbone:
    """Its clades in post-order, with each one's parent and its number of tip children."""

    clade: NDArray[np.intc]
    parent: NDArray[np.intc]
    tips: NDArray[np.intc]
    probability: NDArray[np.float64]


def find_backbone(table: TreeTable, probability: NDArray[np.float64]) -> Backbone:
    """`probability` is that of each of the table's clades."""
    size, total = table.size, len(table.size)
    in_majority = probability > 0.5 + 1e-9
    # Two majority clades share some tree, so a clade's parent is the smallest seen above it.
    rank, parent_rank = size * total + np.arange(total), np.full(total, np.iinfo(np.int64).max)
    sizes = size[table.split_clade]
    largest_first = np.argsort(-sizes)
    for splits in np.split(largest_first, np.flatnonzero(np.diff(sizes[largest_first])) + 1):
        clade = table.split_clade[splits]
        nearest = np.where(in_majority[clade], rank[clade], parent_rank[clade])
        np.minimum.at(parent_rank, table.split_child[splits].ravel(), np.repeat(nearest, 2))

    children: dict[int, list[int]] = {}
    for member in np.flatnonzero(in_majority & (parent_rank < np.iinfo(np.int64).max)).tolist():
        children.setdefault(int(parent_rank[member] % total), []).append(member)
    order, stack = [], [int(size.argmax())]
    while stack:
        order.append(stack.pop())
        stack += [child for child in children[order[-1]] if size[child] > 1]
    order.reverse()
    place = {member: index for index, member in enumerate(order)}
    return Backbone(
        np.array(order, np.intc),
        np.array([place[parent_rank[member] % total] for member in order[:-1]] + [-1], np.intc),
        np.array([(size[children[member]] == 1).sum() for member in order], np.intc),
        probability[order],
    )
