"""Climbs to better branch lengths and interchanges of an unrooted tree. For warm-up alone.

Under many sites the posterior is so narrow that random moves take hundreds of tours to reach it.
"""

cimport cython
from libc.math cimport fabs, sqrt

from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Operand, extended, nothing, partial_operand
from hpcphylo._native.state cimport State

cdef enum:
    MOST_STEPS = 3

# Smaller gains are no reason to leave a length where the prior or parsimony put it.
cdef double LEAST_GAIN = 0.3
cdef double LONGEST_ROOT = 2


@cython.final
cdef class Climber:
    cdef State state
    cdef Phylogeny tree
    cdef double width  # of the posterior of the square root of a length

    def __init__(self, State state):
        self.state, self.tree = state, state.tree
        self.width = 0.5 / sqrt(state.patterns.sites + 10)

    def tour(self, bint interchanges):
        """Visits each branch, and returns the gain in log-likelihood."""
        cdef int node = self.tree.child[2 * self.tree.root + 1]
        cdef double before = self.state.likelihood(), best
        self.state.clades.mark(self.tree)
        while node != self.tree.root:
            best = self.fit(self.state.above(node), self.state.inside(node, 0),
                            self.tree.length + node)
            self.state.stale(self.tree.parent[node])
            if (interchanges and node >= self.tree.taxa and self.state.clades.at[node] < 0
                    and self.tree.parent[node] != self.tree.root):
                self.interchange(node, best)
            node = self.tree.next_in_tour(node)
        return self.state.likelihood() - before

    cdef double score(self, Operand rest, Operand below, double root) noexcept nogil:
        return self.state.patterns.score(self.state.processes, rest, extended(below, root * root),
                                         nothing())

    cdef double fit(self, Operand rest, Operand below, double* length) noexcept nogil:
        """Newton's method on the length's square root. Returns the log-likelihood."""
        cdef double root = sqrt(length[0]), here = self.score(rest, below, root)
        cdef double reach = 2 * self.width, ahead, behind, bend, step, there
        cdef int _
        for _ in range(MOST_STEPS):
            ahead = self.score(rest, below, root + reach) - here
            behind = self.score(rest, below, root - reach) - here
            bend = max(-ahead - behind, 0.01)
            if not (ahead - behind) ** 2 / (8 * bend) > LEAST_GAIN:
                break
            step = reach * (ahead - behind) / (2 * bend)
            step = min(max(step, -0.6 * root), 0.6 * root + 2 * reach, LONGEST_ROOT - root)
            there = self.score(rest, below, root + step)
            if not there > here:
                break
            root, here = root + step, there
            if fabs(step) < 3 * reach:
                break
        length[0] = root * root
        return here

    cdef void interchange(self, int node, double best) noexcept nogil:
        cdef double* length = self.tree.length
        cdef int upper = self.tree.parent[node], entering = self.tree.sibling(node)
        cdef int side, leaving, staying, chosen = -1
        cdef double* below = self.state.temporary()
        cdef double* rest = below + self.state.patterns.partial_size
        cdef double middle, found, chosen_length = 0
        for side in range(2):
            leaving, staying = self.tree.child[2 * node + side], self.tree.child[2 * node + 1 - side]
            self.state.patterns.combine(
                self.state.processes, self.state.inside(entering, length[entering]),
                self.state.inside(staying, length[staying]), below)
            self.state.patterns.combine(
                self.state.processes, extended(self.state.above(upper), length[upper]),
                self.state.inside(leaving, length[leaving]), rest)
            middle = length[node]
            found = self.fit(partial_operand(rest, 0), partial_operand(below, 0), &middle)
            if found > best + LEAST_GAIN:
                best, chosen, chosen_length = found, leaving, middle
        if chosen >= 0:
            self.tree.replace_child(upper, entering, chosen)
            self.tree.replace_child(node, chosen, entering)
            length[node] = chosen_length
            self.state.touch(node)
