"""Finds the part of the backbone within which some trees differ, from which a region is made."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.tree_table import TreeTable

# A sweep seldom succeeds in a window with more leaves, or with more nodes that the backbone lacks.
WIDEST, MOST_UNRESOLVED = 28, 6
# The least probability of the clade at a window's top. Without it, a tree is not swept there.
_SURE = 0.75
_EXAMPLES = 5

Span = frozenset[int]  # connected clades of the backbone, by their places; the last is the top


def examples(values: NDArray[np.intp], trusted_below: int, most: int) -> NDArray[np.intp]:
    """A few evenly spaced `values`, and only trusted ones if there are any.

    A heated tree of warm-up differs in much beside the clade in question.
    """
    if (values < trusted_below).any():
        values = values[values < trusted_below]
    count = min(most, len(values))
    return values[(2 * np.arange(count) + 1) * len(values) // (2 * max(count, 1))]


class Spans:
    """`table` has the guide's trees, of which the first so many are `trusted`."""

    def __init__(self, table: TreeTable, guide: GuideTables, trusted: int) -> None:
        self._table, self.backbone, self._trusted = table, guide.backbone, trusted
        members = table.find(guide.clade_key[guide.backbone.clade])
        self._place_of = {clade: place for place, clade in enumerate(members.tolist())}
        self._parent = guide.backbone.parent.tolist()
        self._children: list[list[int]] = [[] for _ in members]
        for place, above in enumerate(self._parent[:-1]):
            self._children[above].append(place)
        self._present = table.presence(members)
        # For each clade outside the backbone, the cells of `table.of_node` that hold it.
        is_other = table.size > 1
        is_other[members] = False
        cells = np.flatnonzero(is_other[table.of_node])
        clades = table.of_node.take(cells)
        self._cells = cells[np.argsort(clades, kind="stable")]
        self._first = np.append(0, np.cumsum(np.bincount(clades, minlength=len(is_other))))

    def leaves(self, span: Span) -> int:
        return sum(len(self._children[at]) + int(self.backbone.tips[at]) - 1 for at in span) + 1

    def share(self, span: Span) -> float:
        """Its leaves per taxon, which measures the cost of a sweep of it."""
        return self.leaves(span) / int(self.backbone.tips.sum())

    def suits_a_sweep(self, span: Span) -> bool:
        return self.leaves(span) <= min(WIDEST, len(span) + 1 + MOST_UNRESOLVED)

    def about(self, clade: int, least_lacking: int = 0) -> Span:
        """The span in which trees with and without the clade differ.

        It is empty if it does not suit a sweep, or if a typical tree of the rarer kind lacks fewer
        than `least_lacking` of the backbone's clades there.
        """
        if clade in self._place_of:
            place = self._place_of[clade]
            trees = examples(np.flatnonzero(~self._present[place]), self._trusted, _EXAMPLES)
            found = [self._lacking(tree, self._held_above(tree, place)) for tree in trees]
        else:
            cells = self._cells[self._first[clade] : self._first[clade + 1]]
            cells = examples(cells, self._trusted * self._table.of_node.shape[1], _EXAMPLES)
            found = [self._lacking(*self._home(cell)) for cell in cells]
        typical = sorted(found, key=len)[len(found) // 2] if found else []
        span = self._connected(typical)
        return span if len(typical) > least_lacking and self.suits_a_sweep(span) else frozenset()

    def holding(self, clades: Sequence[int]) -> Span:
        """The span, however wide, in which a tree can gain or lose all of these clades."""
        places = []
        for clade in clades:
            if (place := self._place_of.get(clade)) is not None:
                places += [place, self._parent[place]]
            else:
                places.append(self._home(self._cells[self._first[clade]])[1])
        return self._connected(places)

    def with_neighbours(self, span: Span) -> Span:
        """One clade wider all round, since the lengths next to a change of topology change too."""
        near = [below for place in span for below in self._children[place]]
        return self._connected([*span, *near, max(*span, self._parent[max(span)])])

    def _connected(self, places: list[int]) -> Span:
        """The places and the paths between them, up to a clade that most trees have."""
        span, tops = set(places), set(places)
        while len(tops) > 1 or (tops and self.backbone.probability[min(tops)] < _SURE):
            lowest = min(tops)
            tops = tops - {lowest} | {self._parent[lowest]}
            span |= tops
        return frozenset(span)

    def _held_above(self, tree: int, place: int) -> int:
        while not self._present[place, tree]:
            place = self._parent[place]
        return place

    def _home(self, cell: int) -> tuple[int, int]:
        """The cell's tree, and the place of the nearest backbone clade above its node."""
        tree, node = divmod(cell, self._table.of_node.shape[1])
        while self._table.of_node[tree, node] not in self._place_of:
            node = self._table.parents[tree, node]
        return tree, self._place_of[self._table.of_node[tree, node]]

    def _lacking(self, tree: int, top: int) -> list[int]:
        """`top`, and the connected backbone clades below it that the tree lacks."""
        span = [top]
        for place in span:
            span += [below for below in self._children[place] if not self._present[below, tree]]
        return span
