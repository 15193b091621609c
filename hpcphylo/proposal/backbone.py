"""The guide's majority-rule tree, on which windows and look-ahead targets are placed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Backbone:
    """Its clades in post-order, with each one's parent and its number of tip children."""

    clade: NDArray[np.intc]
    parent: NDArray[np.intc]
    tips: NDArray[np.intc]
    probability: NDArray[np.float64]


def find_backbone(
    parents: NDArray[np.int32],
    clade: NDArray[np.intp],
    size: NDArray[np.intc],
    probability: NDArray[np.float64],
) -> Backbone:
    """`clade` is per tree and node, up to the top node."""
    top, rows, total = clade.shape[1] - 1, np.arange(len(clade)), len(size)
    in_majority = probability > 0.5 + 1e-9
    # Two majority clades share some tree, so a clade's parent is the smallest seen above it.
    rank = np.where(in_majority, size.astype(np.int64) * total + np.arange(total), -1)
    nearest = np.full(parents.shape, np.iinfo(np.int64).max)
    parent_rank = np.full(total, np.iinfo(np.int64).max)
    for node in range(top, -1, -1):
        above = nearest[rows, parents[:, node]]
        np.minimum.at(parent_rank, clade[:, node], above)
        nearest[:, node] = np.where(in_majority[clade[:, node]], rank[clade[:, node]], above)

    children: dict[int, list[int]] = {}
    for member in np.flatnonzero(in_majority & (parent_rank < np.iinfo(np.int64).max)).tolist():
        children.setdefault(int(parent_rank[member] % total), []).append(member)
    order, stack = [], [int(clade[0, top])]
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
