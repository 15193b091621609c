"""Fits a tree of other taxa to an alignment: prunes those that it lacks, and places its new ones.

A *partial* tree has the arrays of a binary tree of all n taxa, but may lack taxa and have
polytomies. Its inner nodes count from n, children first. The root and all unused nodes have the
parent -1, and an unknown length is NaN.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.sites.alphabets import Sets
from hpcphylo.model.tree_walks import Floats, Parents, subtree_sums

Words = NDArray[np.uint64]


def pruned(tree: Tree, tips: Sequence[int], taxa: int) -> tuple[Parents, Floats]:
    """The partial tree in which tip i of `tree` is taxon `tips[i]`, or is gone if that is -1."""
    number = np.full(len(tree.parent), -1)
    number[: len(tips)] = tips
    is_alive = subtree_sums(tree.parent, (number >= 0).astype(float)) > 0
    forks = np.flatnonzero(np.bincount(tree.parent[:-1], is_alive[:-1]) > 1)
    number[forks] = taxa + np.arange(len(forks))
    above, span = tree.parent.tolist(), tree.length.tolist()
    parents, lengths = np.full(2 * taxa - 1, -1, np.int32), np.full(2 * taxa - 1, math.nan)
    for node in reversed(range(len(above) - 1)):
        if number[parent := above[node]] < 0:  # its branch takes in that of the lost parent
            above[node], span[node] = above[parent], span[node] + span[parent]
        if number[node] >= 0 and above[node] >= 0:
            parents[number[node]], lengths[number[node]] = number[above[node]], span[node]
    return parents, lengths


def completed(
    parents: Parents, lengths: Floats, sets: Sets, states: int, generator: np.random.Generator
) -> tuple[Parents, Floats, Floats]:
    """A binary tree of all taxa with every clade of a partial one, by stepwise parsimony.

    `sets` are the taxa's states, [taxa, sites]. Returns parents, lengths, and the changes on each
    branch. A new branch has an unknown length. Ties, and the order of new taxa, fall at random.
    """
    forest, lengths = _Forest(parents, sets, states), lengths.copy()
    root = int(parents.max())
    for node in range(root, len(sets) - 1, -1):
        places, top = [node, *forest.children[node]], node
        for child in generator.permutation(forest.surplus[node]).tolist():
            target, fork = forest.graft(child, np.array(places), generator)
            places += [child, fork]
            top = fork if target == top else top
        lengths[[node, top]] = lengths[[top, node]]  # the clade keeps the branch above it
        root = top if node == root else root
    for tip in generator.permutation(np.flatnonzero(parents[: len(sets)] < 0)).tolist():
        target, fork = forest.graft(tip, np.flatnonzero(forest.parents >= 0), generator)
        lengths[[target, fork]] = lengths[target] / 2

    inner = [root]
    for node in inner:  # the list grows as it is read
        inner += [child for child in forest.children[node] if child >= len(sets)]
    order = np.array([*range(len(sets)), *reversed(inner)])
    parents = np.append(np.argsort(order)[forest.parents[order[:-1]]], -1).astype(np.int32)
    # The root's two branches share their changes.
    return parents, lengths[order], forest.changes(order) / (1 + (parents == len(parents) - 1))


class _Forest:
    """Binary trees with Fitch's state sets, as bits in [nodes, states, words].

    `down` is of a node's subtree, `up` of the rest of its tree, and `branch` of the two together.
    A polytomy keeps two children, and its `surplus` ones begin as trees of their own.
    """

    def __init__(self, parents: Parents, sets: Sets, states: int) -> None:
        self.parents, self._unused = parents.copy(), int(parents.max()) + 1
        self.children: list[list[int]] = [[] for _ in parents]
        self.surplus: list[list[int]] = [[] for _ in parents]
        for node in np.flatnonzero(parents >= 0).tolist():
            if len(self.children[parents[node]]) < 2:
                self.children[parents[node]].append(node)
            else:
                self.surplus[parents[node]].append(node)
                self.parents[node] = -1
        # The bits beyond the last site allow every state, so they cost nothing.
        lacking = np.zeros((len(parents), states, 8 * math.ceil(sets.shape[1] / 64)), np.uint8)
        for state in range(states):
            packed = np.packbits((sets >> state) & 1 == 0, axis=1)
            lacking[: len(sets), state, : packed.shape[1]] = packed
        self._down = ~lacking.view(np.uint64)
        for node in range(len(sets), self._unused):
            self._down[node] = _fitch(*self._down[self.children[node]])
        self._up, self._branch = ~np.zeros_like(self._down), self._down.copy()
        for top in np.flatnonzero(self.parents[: self._unused] < 0).tolist():
            self._pass_down(top, range(len(parents)))

    def graft(
        self, node: int, places: NDArray[np.intp], generator: np.random.Generator
    ) -> tuple[int, int]:
        """Joins a tree above the cheapest of the `places`. Returns that, and its new parent."""
        costs = _changes(self._branch, places, self._down[node])
        target = int(generator.choice(places[costs == costs.min()]))
        fork, parent = self._unused, int(self.parents[target])
        self._unused += 1
        if parent >= 0:
            self.children[parent] = [fork if c == target else c for c in self.children[parent]]
        self.children[fork], self.parents[[target, node, fork]] = (
            [target, node],
            (fork, fork, parent),
        )
        # Sets are recomputed only as far as they change, which is seldom far.
        path = [fork]
        while True:
            top = path[-1]
            before, self._down[top] = (
                self._down[top].copy(),
                _fitch(*self._down[self.children[top]]),
            )
            if self.parents[top] < 0 or (top != fork and (before == self._down[top]).all()):
                break
            path.append(int(self.parents[top]))
        self._branch[top] = _fitch(self._down[top], self._up[top])
        self._pass_down(top, set(path))
        return target, fork

    def _pass_down(self, top: int, changed: range | set[int]) -> None:
        """Renews `up` and `branch` below `top`, after `down` has `changed` at some nodes."""
        waiting = [top]
        while waiting:
            pair = self.children[node := waiting.pop()]
            for child, sibling in zip(pair, pair[::-1], strict=True):
                up = _fitch(self._up[node], self._down[sibling])
                if child in changed or (up != self._up[child]).any():
                    self._up[child], self._branch[child] = up, _fitch(up, self._down[child])
                    waiting.append(child)

    def changes(self, nodes: NDArray[np.intp]) -> NDArray[np.uint64]:
        """How many sites must change on the branch above each of these nodes."""
        return _changes(self._down, nodes, self._up[nodes])


def _fitch(first: Words, second: Words) -> Words:
    common = first & second
    return common | ((first | second) & ~np.bitwise_or.reduce(common))


def _changes(sets: Words, nodes: NDArray[np.intp], others: Words) -> NDArray[np.uint64]:
    """For each of these nodes, the number of sites at which it shares no state with the other."""
    bits = ~np.bitwise_or.reduce(sets[nodes] & others, axis=1)
    # Counts each word's bits by adding neighbours; numpy 1 has no function for it.
    for width, mask in ((1, 0x5555555555555555), (2, 0x3333333333333333), (4, 0x0F0F0F0F0F0F0F0F)):
        bits = (bits & np.uint64(mask)) + (bits >> np.uint64(width) & np.uint64(mask))
    return (bits * np.uint64(0x0101010101010101) >> np.uint64(56)).sum(axis=1)
