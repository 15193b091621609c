"""Climbs to better branch lengths and NNI neighbours of an unrooted tree. For warm-up alone.

Under many sites the posterior is so narrow that random moves take hundreds of tours to reach it,
and the valleys between its peaks are too deep for them to cross.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.kernel cimport Operand, extended, nothing, partial_operand
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State

cdef enum:
    MOST_STEPS = 3
    MOST_TOURS = 12
    TOURS_AFTER_A_JUMP = 4

# Smaller gains are no reason to leave a length where the prior or parsimony put it.
cdef double LEAST_GAIN = 0.3
# A length that gains this much has moved the best lengths of its neighbours.
cdef double UNSETTLING_GAIN = 2
cdef double LONGEST_ROOT = 2


@cython.final
cdef class Climber:
    cdef list memory
    cdef State state
    cdef Phylogeny tree
    cdef double width     # of the posterior of the square root of a length
    cdef char* unsettled  # per node: the branch above it is to be visited
    cdef double* losses   # per node: of its better NNI, when it was last visited
    cdef int nnis

    def __init__(self, State state):
        self.memory, self.state, self.tree = [], state, state.tree
        self.width = 0.5 / sqrt(state.patterns.sites + 10)
        self.unsettled = <char*>reserve(self.memory, self.tree.nodes)
        self.losses = reserve_doubles(self.memory, self.tree.nodes)

    def climb(self):
        """Until no length or NNI gains much."""
        cdef int tour
        for tour in range(MOST_TOURS):
            if tour < 2:
                memset(self.unsettled, True, self.tree.nodes)
            if not self.tour(tour > 0, -1):
                break

    def explore(self, int most, double deepest, double lowest=INFINITY):
        """After `climb`: takes both NNIs of the `most` branches at which one loses least,
        though no more than `deepest`, and climbs on from each. Stays where it gains.

        Returns the log-likelihood and the saved state of each other peak that it met, unless that
        lies more than `lowest` below the best.
        """
        cdef int node, side, turn = 0
        cdef double best = self.state.likelihood(), found
        losses = [(self.losses[node], node) for node in range(self.tree.nodes)
                  if self.state.has_nni(node) and self.losses[node] < deepest]
        waiting, peaks = [pair[1] for pair in sorted(losses)[:most]], []
        best_state = self.state.save()
        while waiting and turn < 2 * most:
            node, turn = waiting.pop(0), turn + 1
            for side in range(2 if self.state.has_nni(node) else 0):
                if self.state.clades.forbid_nni(self.tree, self.tree.child[2 * node + side]):
                    continue
                self.tree.begin_edit()
                found = self.jump(node, side)
                if found > best + LEAST_GAIN:
                    self.tree.keep_edit()
                    peaks.append((best, best_state))
                    best, best_state = found, self.state.save()
                    waiting += [near for near in self.about(node) if near not in waiting]
                    break
                if self.nnis and found > best - lowest:
                    peaks.append((found, self.state.save()))
                self.state.undo_edit()
        return peaks

    def settle(self, list changed):
        """Climbs from a change at these nodes' branches, lengths first.

        Returns the log-likelihood where it ends, or -infinity if the tree breaks a constraint.
        """
        cdef int tour
        if not self.state.clades.admit(self.tree):
            return -INFINITY
        memset(self.unsettled, False, self.tree.nodes)
        for tour in range(2 + TOURS_AFTER_A_JUMP):
            for node in changed if tour < 3 else ():
                self.unsettle_around(node)
            self.nnis = 0
            self.tour(tour >= 2, -1)
            if tour >= 2 and not self.nnis:
                break
        return self.state.likelihood()

    cdef list about(self, int node):
        return [node, self.tree.parent[node], self.tree.sibling(node), self.tree.child[2 * node],
                self.tree.child[2 * node + 1]]

    cdef double jump(self, int node, int side) noexcept nogil:
        """Returns the log-likelihood where it ends."""
        cdef int tour
        memset(self.unsettled, False, self.tree.nodes)
        self.swap(node, self.tree.child[2 * node + side])
        self.nnis = 0
        self.tour(False, -1)
        self.unsettle_around(node)
        for tour in range(TOURS_AFTER_A_JUMP):
            if not self.tour(True, -1 if tour else node) or not self.nnis:
                break
            if not tour:
                self.unsettled[node] = True
        return self.state.likelihood()

    cdef bint tour(self, bint with_nnis, int held) noexcept nogil:
        """Visits the unsettled branches; False if there were none."""
        cdef int node = self.tree.child[2 * self.tree.root + 1]
        cdef double best, gain, length
        cdef bint any = False
        self.state.tracking = False
        while node != self.tree.root:
            if self.unsettled[node]:
                length = self.tree.length[node]
                best = self.fit(self.state.above(node), self.state.inside(node, 0), &length, &gain)
                if gain:
                    self.tree.set_length(node, length)
                    self.state.touch_within(self.tree.parent[node])
                if gain > UNSETTLING_GAIN:
                    self.unsettle_around(node)
                any, self.unsettled[node] = True, False
                if with_nnis and node != held and self.state.has_nni(node):
                    self.take_better_nni(node, best)
            node = self.tree.next_in_tour(node)
        return any

    cdef void unsettle_around(self, int node) noexcept nogil:
        self.unsettled[node] = self.unsettled[self.tree.parent[node]] = True
        self.unsettled[self.tree.sibling(node)] = True
        if node >= self.tree.taxa:
            self.unsettled[self.tree.child[2 * node]] = True
            self.unsettled[self.tree.child[2 * node + 1]] = True

    cdef double score(self, Operand rest, Operand below, double root) noexcept nogil:
        return self.state.patterns.score(self.state.processes, rest, extended(below, root * root),
                                         nothing())

    cdef double fit(self, Operand rest, Operand below, double* length,
                    double* gain) noexcept nogil:
        """Newton's method on the length's square root. Returns the log-likelihood."""
        cdef double root = sqrt(length[0]), here = self.score(rest, below, root)
        cdef double reach = 2 * self.width, start = here, ahead, behind, bend, step, there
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
            length[0] = root * root
            if fabs(step) < 3 * reach:
                break
        gain[0] = here - start if here > start else 0
        return here

    cdef void take_better_nni(self, int node, double present) noexcept nogil:
        cdef double* length = self.tree.length
        cdef int upper = self.tree.parent[node], entering = self.tree.sibling(node)
        cdef int side, leaving, staying, chosen = -1
        cdef double* below = self.state.temporary()
        cdef double* rest = below + self.state.patterns.partial_size
        cdef double middle, found, gain, best = -INFINITY, chosen_length = 0
        for side in range(2):
            leaving, staying = self.tree.child[2 * node + side], self.tree.child[2 * node + 1 - side]
            if self.state.clades.forbid_nni(self.tree, leaving):
                continue
            self.state.patterns.combine(
                self.state.processes, self.state.inside(entering, length[entering]),
                self.state.inside(staying, length[staying]), below)
            self.state.patterns.combine(
                self.state.processes, extended(self.state.above(upper), length[upper]),
                self.state.inside(leaving, length[leaving]), rest)
            middle = length[node]
            found = self.fit(partial_operand(rest, 0), partial_operand(below, 0), &middle, &gain)
            if found > best:
                best, chosen, chosen_length = found, leaving, middle
        self.losses[node] = fabs(present - best)
        if best > present + LEAST_GAIN:
            self.tree.set_length(node, chosen_length)
            self.swap(node, chosen)

    cdef void swap(self, int node, int leaving) noexcept nogil:
        self.tree.swap_with_uncle(leaving)
        self.state.touch(node)
        self.unsettle_around(node)
        self.nnis += 1
