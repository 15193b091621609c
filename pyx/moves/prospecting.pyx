"""Looks for SPR moves of an unrooted tree that might lead to a better peak. For warm-up alone.

A long branch can have two homes that are several NNIs apart, where parsimony prefers the
worse. Each place is judged by the likelihood, with no length fitted.
"""

cimport cython

from hpcphylo._native.kernel cimport Operand, extended, partial_operand
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State

cdef enum:
    FARTHEST = 7  # in NNIs


@cython.final
cdef class Prospector:
    cdef State state
    cdef Phylogeny tree
    cdef Operand moved
    cdef double floor, best
    cdef int best_place

    def __init__(self, State state):
        self.state, self.tree = state, state.tree

    def prospects(self, double deepest):
        """For each side of each branch, its best place beyond the next: the log-likelihood there,
        the branch's node, whether the side is that of the root, and the place.

        No search goes on past a place that loses more than `deepest`.
        """
        cdef Phylogeny tree = self.tree
        cdef int node = tree.child[2 * tree.root + 1], side, other
        found = []
        self.floor = self.state.likelihood() - deepest
        while node != tree.root:
            if tree.parent[node] != tree.root:
                self.begin(self.inside(node))
                self.try_children(self.above(tree.parent[node]), tree.sibling(node), 1)
                self.ascend(node)
                found.append((self.best, node, False, self.best_place))
            if node >= tree.taxa:
                self.begin(self.above(node))
                for side in range(2):
                    other = tree.child[2 * node + 1 - side]
                    self.try_children(self.inside(other), tree.child[2 * node + side], 1)
                found.append((self.best, node, True, self.best_place))
            node = tree.next_in_tour(node)
        return [each for each in found if each[3] >= 0]

    def move(self, int node, bint root_side, int place):
        """Takes a prospect. Returns the nodes at whose branches the tree has changed."""
        cdef Phylogeny tree = self.tree
        cdef int kept, tip, joint
        if root_side:  # seen from a tip of the branch that stays, it is a subtree like any other
            kept = place
            while tree.parent[kept] != node:
                kept = tree.parent[kept]
            tip = tree.sibling(kept)
            while tip >= tree.taxa:
                tip = tree.child[2 * tip]
            self.state.hang_from(tip)
            node = tree.sibling(kept)
        joint, kept = tree.parent[node], tree.sibling(node)
        changed = [joint, kept, tree.parent[joint], place, tree.parent[place]]
        self.state.touch(joint)
        tree.prune(node)
        tree.set_length(kept, tree.length[kept] + tree.length[joint])
        tree.graft(node, place)
        tree.set_length(place, tree.length[place] / 2)
        tree.set_length(joint, tree.length[place])
        self.state.touch(joint)
        if root_side:
            self.state.hang_from(0)
        return [each for each in changed if each != tree.root]

    cdef void begin(self, Operand moved) noexcept nogil:
        self.moved, self.best, self.best_place = moved, self.floor, -1

    cdef Operand inside(self, int node) noexcept nogil:
        return self.state.inside(node, self.tree.length[node])

    cdef Operand above(self, int node) noexcept nogil:
        return extended(self.state.above(node), self.tree.length[node])

    cdef Operand joined(self, Operand first, Operand second, int slot) noexcept nogil:
        cdef double* out = self.state.temporary() + slot * self.state.patterns.partial_size
        self.state.patterns.combine(self.state.processes, first, second, out)
        return partial_operand(out, 0)

    cdef bint is_promising(self, Operand upper, Operand lower, int place,
                           int distance) noexcept nogil:
        """The operands are at the two ends of the branch above `place`."""
        cdef double half = self.tree.length[place] / 2
        cdef double found = self.state.patterns.score(
            self.state.processes, extended(upper, half), extended(lower, half), self.moved)
        if distance > 1 and found > self.best:
            self.best, self.best_place = found, place
        return found > self.floor and distance < FARTHEST

    cdef void try_children(self, Operand upper, int node, int distance) noexcept nogil:
        """`upper` is at the top of the node's branch."""
        cdef int side
        for side in range(2 if node >= self.tree.taxa else 0):
            self.descend(extended(upper, self.tree.length[node]), self.tree.child[2 * node + side],
                         distance)

    cdef void descend(self, Operand beyond, int place, int distance) noexcept nogil:
        """`beyond` is all that meets the place's branch, but for its sibling."""
        cdef Operand upper = self.joined(beyond, self.inside(self.tree.sibling(place)), 1 + distance)
        if self.is_promising(upper, self.state.inside(place, 0), place, distance):
            self.try_children(upper, place, distance + 1)

    cdef void ascend(self, int node) noexcept nogil:
        cdef Operand lower = self.inside(self.tree.sibling(node)), upper
        cdef int distance = 1, other
        node = self.tree.parent[node]
        while self.tree.parent[node] != self.tree.root:
            lower, other = extended(lower, self.tree.length[node]), self.tree.sibling(node)
            node = self.tree.parent[node]
            upper = self.joined(lower, self.above(node), 1 + distance)
            if self.is_promising(upper, self.state.inside(other, 0), other, distance):
                self.try_children(upper, other, distance + 1)
            lower = self.joined(lower, self.inside(other), distance % 2)
            if not self.is_promising(self.state.above(node), lower, node, distance):
                break
            distance += 1
