"""Passes over one tree, given as in `Tree`: tips first, children before parents, the root last."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.trees.tree import Tree

Parents = NDArray[np.int32]
Floats = NDArray[np.float64]
Branch = tuple[int, int, float]  # a node, its parent, and the length between them


def bit_set(tips: Iterable[int]) -> int:
    """The integer whose bit i is set if tip i is among these."""
    return sum(1 << tip for tip in tips)


def bit_sets_below(parents: Parents, tips: Iterable[int]) -> list[int]:
    """The `bit_set` of each node's clade, if the tree's tips are numbered as `tips`."""
    sets = [1 << tip for tip in tips]
    sets += [0] * (len(parents) - len(sets))
    for node, parent in enumerate(parents[:-1].tolist()):
        sets[parent] |= sets[node]
    return sets


def subtree_sums(parents: Parents, values: Floats) -> Floats:
    """Each node's value, or row of values, plus those of all its descendants."""
    sums = values.copy()
    for node, parent in enumerate(parents[:-1].tolist()):
        sums[parent] += sums[node]
    return sums


def from_root(parents: Parents, at_root: Floats | float, rises: Floats) -> Floats:
    """A quantity at every node, from its value at the root and its rise from node to parent."""
    values = np.empty_like(rises)
    values[-1] = at_root
    for node in reversed(range(len(parents) - 1)):
        values[node] = values[parents[node]] - rises[node]
    return values


def distance_sums(parents: Parents, lengths: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """From each node, the weighted sum of the distances to all nodes, in linear time.

    Also returns each sum's rise from a node to its parent. All arrays but the tree's are
    [nodes, columns], and each column of `weights` gives a sum.
    """
    below = subtree_sums(parents, weights)
    rises = (2 * below - below[-1]) * lengths[:, None]
    return from_root(parents, np.einsum("ij,i->j", below, lengths), rises), rises


def distances_from(parents: Parents, lengths: Floats, node: int, share: float = 0) -> Floats:
    """Each node's distance from the point this `share` of the way up the branch above `node`."""
    weights = np.zeros((len(parents), 1))
    weights[parents[node]], weights[node] = share, 1 - share
    return distance_sums(parents, lengths, weights)[0][:, 0]


def branches_from(parents: Parents, lengths: Floats, node: int, offset: float) -> list[Branch]:
    """The branches, breadth first, from a new root at `offset` up the branch above `node`.

    Nodes keep their numbers, and the new root's is -1. If `node` is the root, it stays the root.
    """
    neighbours: list[list[int]] = [[] for _ in parents]
    for child, parent in enumerate(parents[:-1].tolist()):
        if child != node:
            neighbours[child].append(parent)
            neighbours[parent].append(child)
    spans, branches = lengths.tolist(), [(node, -1, float(offset))]
    if parents[node] >= 0:
        branches.append((int(parents[node]), -1, float(spans[node] - offset)))
    for at, came_from, _ in branches:  # the list grows as it is read
        onward = [other for other in neighbours[at] if other != came_from]
        branches += [(other, at, spans[min(at, other)]) for other in onward]
    return branches


def binary_tree(taxon_count: int, branches: Iterable[Branch]) -> tuple[Parents, Floats]:
    """The parents and lengths of a tree whose `branches` come in order from the tips up.

    Polytomies are resolved by branches of length 0, and nodes with one child are removed.
    """
    parents, lengths = np.full(2 * taxon_count - 1, -1, np.int32), np.zeros(2 * taxon_count - 1)
    new_number, unused = {tip: tip for tip in range(taxon_count)}, taxon_count
    for node, parent, length in branches:
        lengths[new_number[node]] += length
        if parent in new_number:
            parents[[new_number[parent], new_number[node]]] = new_number[parent] = unused
            unused += 1
        else:
            new_number[parent] = new_number[node]
    return parents, lengths


def as_binary(tree: Tree) -> tuple[Parents, Floats]:
    """The `binary_tree` of a tree, which is the form that a state takes."""
    nodes, parents, lengths = range(len(tree.parent) - 1), tree.parent.tolist(), tree.length
    return binary_tree(len(tree.taxa), zip(nodes, parents, lengths, strict=False))
