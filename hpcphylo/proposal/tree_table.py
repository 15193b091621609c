"""An index of the distinct clades in a set of trees, and of the ways in which each is split.

Every fit to trees starts from it. Here a "split" is the division of a clade into its two children.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import number_nodes
from hpcphylo.model.clade_keys import find_keys


class TreeTable:
    """Clades are in the order of their `keys`. An unrooted tree is the clade of all taxa but the
    first, so its root is left out.

    A split divides `split_clade` into its two `split_child`, the larger first. Nodes are of one
    `kind` if they have the same split below, or -1 at a tip, and the same context: twice the split
    above plus their side of it, or -1 at the top. A guide treats all nodes of one kind alike.
    """

    def __init__(self, parents: NDArray[np.int32], *, rooted: bool) -> None:
        self.parents, self.trees = parents, len(parents)
        self.kind, clades, splits, kinds = number_nodes(parents, parents.shape[1] - (not rooted))
        order = np.argsort(clades[0])
        place = np.argsort(order)
        self.keys, (self.size, self.taxon, _) = clades[0][order], clades[1][:, order]
        self.split_key, self.split_clade = splits[0], place[splits[1][0]]
        self.split_child = place[splits[1][1:].T]
        self.kind_clade, self.kind_context, self.kind_split = place[kinds[0]], *kinds[1:]

    @cached_property
    def of_node(self) -> NDArray[np.intp]:
        """Each node's clade, as [trees, nodes]."""
        return self.kind_clade[self.kind]

    @cached_property
    def probability(self) -> NDArray[np.float64]:
        """Each clade's share of the trees."""
        return np.bincount(self.kind_clade, np.bincount(self.kind.ravel())) / self.trees

    @cached_property
    def tip_sets(self) -> list[int]:
        """The tips of each clade, as bits."""
        children = np.zeros((len(self.keys), 2), np.intp)
        children[self.split_clade] = self.split_child
        tips, pairs = [1 << taxon for taxon in self.taxon.tolist()], children.tolist()
        for clade in np.argsort(self.size, kind="stable")[(self.size == 1).sum() :].tolist():
            tips[clade] = tips[pairs[clade][0]] | tips[pairs[clade][1]]
        return tips

    def tip_places(self) -> NDArray[np.intp]:
        """Each tip's place in a drawing of the first tree."""
        above = self.parents[0].tolist()
        taxa = (len(above) + 1) // 2
        sizes, places = [1] * taxa + [0] * (taxa - 1), [0] * len(above)
        for node, parent in enumerate(above[:-1]):
            places[node] = sizes[parent]
            sizes[parent] += sizes[node]
        for node in reversed(range(len(above) - 1)):
            places[node] += places[above[node]]
        return np.array(places[:taxa])

    def kind_weights(self, of_trees: NDArray[np.float64]) -> NDArray:
        """The summed weight of the trees in which each kind of node occurs."""
        return np.bincount(self.kind.ravel(), np.repeat(of_trees, self.kind.shape[1]))

    def find(self, keys: NDArray[np.uint64]) -> NDArray[np.intp]:
        """The clade with each key, or -1 if no tree has it."""
        return find_keys(self.keys, keys)

    def probability_of(self, keys: NDArray[np.uint64]) -> NDArray[np.float64]:
        found = self.find(keys)
        return self.probability[found] * (found >= 0)

    def presence(self, clades: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether each tree has each of these clades, as [clades, trees]."""
        row = np.full(len(self.keys), len(clades))
        row[clades] = np.arange(len(clades))
        present = np.zeros((len(clades) + 1, self.trees), bool)
        cells = (row * self.trees)[self.of_node]
        cells += np.arange(self.trees)[:, None]
        present.ravel()[cells] = True
        return present[:-1]
