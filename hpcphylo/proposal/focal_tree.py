"""The focal trees, about which annealing's reference draws topologies: their fit, and the draws.

pyx/annealing/focal_clades.pxd defines the distribution, and gives its density.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.tree_clusters import cluster_trees
from hpcphylo.proposal.tree_table import TreeTable

# A rarer clade is left to the polytomies. None is surer than the second figure unless it is
# required, so that every tree can be drawn.
RAREST, SUREST = 0.05, 0.998
# Moves seldom make or break a long branch, so it counts for more in telling peaks apart.
_MOST_IMPORTANCE, _MOST_DOUBTFUL = 8, 2000
# A cluster's clade probabilities are shrunk towards those of all trees, as by so many more trees.
_SMOOTHING = 2
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class FocalTree:
    """Compatible clades in pre-order. The first is the whole tree, less tip 0 if it is unrooted."""

    key: NDArray[np.uint64]
    parent: NDArray[np.intc]
    probability: NDArray[np.float64]
    clade_of_tip: NDArray[np.intc]  # the smallest that holds it, or -1
    weight: float = 1  # in the mixture


def fit_focal_trees(
    table: TreeTable, weights: Floats, substitutions: Floats, required: Collection[int]
) -> tuple[FocalTree, ...]:
    """One for each cluster of the table's weighted trees. Each clade has so many `substitutions`
    on its branch, and `required` has the keys of the constraints."""

    def shares(trees: NDArray[np.intp]) -> Floats:
        own = np.zeros(len(weights))
        own[trees] = weights[trees]
        return np.bincount(table.kind_clade, table.kind_weights(own)) / own.sum()

    overall, tips = shares(np.arange(len(weights))), table.tip_sets
    importance = np.minimum(1 + substitutions / 2, _MOST_IMPORTANCE)
    doubts = overall * (1 - overall) * importance
    doubtful = np.argsort(-doubts, kind="stable")[:_MOST_DOUBTFUL]
    trees = []
    for cluster in cluster_trees(table.presence(doubtful), importance[doubtful], weights):
        trust = len(cluster) / (len(cluster) + _SMOOTHING)
        probability = trust * shares(cluster) + (1 - trust) * overall
        trees.append(
            replace(_consensus(table, tips, probability, required), weight=weights[cluster].sum())
        )
    total = sum(tree.weight for tree in trees)
    return tuple(replace(tree, weight=float(tree.weight / total)) for tree in trees)


def _consensus(
    table: TreeTable, tips: list[int], probability: Floats, required: Collection[int]
) -> FocalTree:
    """The greedy consensus, which takes each clade that fits the more probable ones."""
    whole = int(table.size.argmax())
    children: dict[int, list[int]] = {whole: []}
    candidates = np.flatnonzero((probability >= RAREST) & (table.size > 1))
    for clade in candidates[np.argsort(-probability[candidates], kind="stable")].tolist():
        if clade != whole:
            _insert(clade, whole, children, tips)
    taxa = (table.parents.shape[1] + 1) // 2
    order, parent, holder = list[int](), list[int](), np.full(taxa, -1, np.intc)
    waiting = [(whole, -1)]
    while waiting:
        clade, above = waiting.pop()
        bits = np.frombuffer(tips[clade].to_bytes(taxa // 8 + 1, "little"), np.uint8)
        holder[np.unpackbits(bits, count=taxa, bitorder="little").view(bool)] = len(order)
        waiting += [(child, len(order)) for child in children[clade]]
        order.append(clade)
        parent.append(above)
    keys = table.keys[order]
    is_certain = [not place or key in required for place, key in enumerate(keys.tolist())]
    return FocalTree(
        keys,
        np.array(parent, np.intc),
        np.where(is_certain, 1, np.minimum(probability[order], SUREST)),
        holder,
    )


def _insert(clade: int, top: int, children: dict[int, list[int]], tips: list[int]) -> None:
    """Adds a clade to the tree of `children`, unless it conflicts with one that is there."""
    own = tips[clade]
    while True:
        touched = [child for child in children[top] if tips[child] & own]
        if len(touched) != 1 or own & ~tips[touched[0]]:
            break
        top = touched[0]
    if not any(tips[child] & ~own for child in touched):
        children[top] = [*(child for child in children[top] if not tips[child] & own), clade]
        children[clade] = touched


@dataclass
class _Polytomy:
    """Subtrees that are still to be joined, and the missing clades among them, as bits of places.

    `counts` counts the resolutions by inclusion and exclusion. It is a polynomial, in which the
    coefficient of x ** k sums the ways of collapsing missing clades so that k subtrees are left.
    """

    subtrees: list[int]
    missing: set[int] = field(default_factory=set)
    counts: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, subtrees: list[int]) -> "_Polytomy":
        return cls(subtrees, set(), {len(subtrees): 1})

    @property
    def resolutions(self) -> int:
        return sum(count * _rooted_topologies(left) for left, count in self.counts.items())

    def forbid_whole(self) -> None:
        self.missing.add((1 << len(self.subtrees)) - 1)
        self.counts[1] = -self.resolutions

    def absorb(self, other: "_Polytomy") -> None:
        self.missing |= {clade << len(self.subtrees) for clade in other.missing}
        self.subtrees += other.subtrees
        product: dict[int, int] = {}
        for left, count in self.counts.items():
            for more, factor in other.counts.items():
                product[left + more] = product.get(left + more, 0) + count * factor
        self.counts = product

    def draw_merges(self, generator: np.random.Generator) -> list[list[int]]:
        while True:
            merges = _uniform_merges(len(self.subtrees), generator)
            clades = [1 << place for place in range(len(self.subtrees))]
            for first, second in merges:
                clades.append(clades[first] | clades[second])
            if self.missing.isdisjoint(clades):
                return merges


def draw_topology(
    trees: Sequence[FocalTree],
    log_resolutions: Callable[[int, int], float],
    generator: np.random.Generator,
) -> tuple[NDArray[np.int32], float]:
    """The parents of a tree's nodes, and the log weight that makes it a draw from the density
    which counts a polytomy's resolutions by `log_resolutions`."""
    focal = trees[generator.choice(len(trees), p=[tree.weight for tree in trees])]
    taxa = unused = len(focal.clade_of_tip)
    parents, log_weight = np.full(2 * taxa - 1, -1, np.int32), 0.0
    tips: list[list[int]] = [[] for _ in range(len(focal.key) + 1)]
    for tip, clade in enumerate(focal.clade_of_tip.tolist()):
        tips[clade].append(tip)
    polytomies = list(map(_Polytomy.of, tips))  # the last has what lies outside the first clade
    is_present = generator.random(len(focal.key)) < focal.probability
    for clade in reversed(range(len(focal.key))):
        own = polytomies[clade]
        if is_present[clade]:
            if own.missing:
                approximate = log_resolutions(len(own.subtrees), len(own.missing))
                log_weight += math.log(own.resolutions) - approximate
            nodes = list(own.subtrees)
            for first, second in own.draw_merges(generator):
                parents[nodes[first]] = parents[nodes[second]] = unused
                nodes.append(unused)
                unused += 1
            own = _Polytomy.of(nodes[-1:])
        else:
            own.forbid_whole()
        polytomies[focal.parent[clade]].absorb(own)
    if len(polytomies[-1].subtrees) == 2:
        parents[polytomies[-1].subtrees] = unused
    return parents, log_weight


def _uniform_merges(tips: int, generator: np.random.Generator) -> list[list[int]]:
    """The children of each inner node of a uniform rooted topology. These trees correspond to the
    perfect matchings of all nodes but the root (Diaconis & Holmes 1998)."""
    if tips == 2:
        return [[0, 1]]
    pairs = generator.permutation(2 * tips - 2).reshape(-1, 2)
    return pairs[np.argsort(pairs.max(axis=1))].tolist()


@cache
def _rooted_topologies(tips: int) -> int:
    return math.prod(range(1, 2 * tips - 2, 2))
