"""Metropolis moves on branch lengths, heights and nearest-neighbour interchanges.

A focus tours the tree in pre-order, so that each move costs a few partials however large the tree
is. The tour is exact although the topology changes under it: the focus and the order of each
node's children are extra variables, drawn uniformly; a step to the next node permutes the foci of
a tree; and every move is reversible with the focus held.
"""

cimport cython
from libc.math cimport exp, log, sqrt
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport Operand, extended, nothing, partial_operand
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Patterns
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport (
    Stream, accept, bactrian, below, open_stream, random_bits, uniform)
from hpcphylo._native.tree_prior cimport COALESCENT, TreePrior, log_tree_prior

# The share of length moves that are wide, for branches about which the data say little.
cdef double WIDE_SHARE = 0.12
# In expected substitutions over all sites.
cdef double SHORT_BRANCH = 6


@cython.final
cdef class LocalMoves:
    cdef State state
    cdef Phylogeny tree
    cdef Patterns patterns
    cdef TreePrior* prior
    cdef Stream stream
    cdef double step, heat, likelihood, exposure
    cdef int length_tries, length_accepts, swap_tries, swap_accepts

    def __init__(self, State state):
        if state.timeline is not None:
            raise ValueError("a dated tree has a tour of its own")
        self.state, self.tree, self.patterns = state, state.tree, state.patterns
        self.prior = &state.point.tree_prior

    def tour(self, uint64_t key, double step, double heat=1):
        """As many visits as there are nodes.

        `step` is in units of the posterior's usual width. A `heat` above 1 lets poorer
        interchanges pass, which is no longer exact. Returns the tries and acceptances of length
        moves, then of interchanges.
        """
        cdef int node, focus, _
        cdef int* child = self.tree.child
        with nogil:
            self.stream = open_stream(key)
            self.heat = heat
            # The square root of a branch's length has about this standard deviation.
            self.step = step * 0.5 / sqrt(self.patterns.sites + 10)
            self.length_tries = self.length_accepts = self.swap_tries = self.swap_accepts = 0
            for node in range(self.tree.taxa, self.tree.nodes):
                if random_bits(&self.stream) & 1 and (self.tree.clock or node != self.tree.root):
                    child[2 * node], child[2 * node + 1] = child[2 * node + 1], child[2 * node]
            self.state.clades.mark(self.tree)
            self.likelihood = self.state.likelihood()
            self.exposure = self.tree.exposure(self.prior)
            focus = below(&self.stream, self.tree.nodes)
            for _ in range(self.tree.nodes):
                if self.can_swap(focus):
                    self.swap(focus)
                if self.tree.clock:
                    if focus >= self.tree.taxa:
                        self.slide_node(focus)
                elif focus != self.tree.root and focus != child[2 * self.tree.root]:
                    self.stretch_branch(focus)
                focus = self.tree.next_in_tour(focus)
        return self.length_tries, self.length_accepts, self.swap_tries, self.swap_accepts

    cdef bint decide(self, double likelihood, double exposure, double log_hastings,
                     double heat=1) noexcept nogil:
        if not accept(&self.stream, (likelihood - self.likelihood) / heat + log_hastings
                      + log_tree_prior(self.prior, exposure)
                      - log_tree_prior(self.prior, self.exposure)):
            return False
        self.likelihood, self.exposure = likelihood, exposure
        return True

    cdef double nudge(self, double value, double step, double* log_hastings) noexcept nogil:
        cdef double root
        if uniform(&self.stream) < WIDE_SHARE:
            log_hastings[0] = 1.5 * bactrian(&self.stream) * uniform(&self.stream)
            return value * exp(log_hastings[0])
        root = sqrt(value) + step * bactrian(&self.stream)
        log_hastings[0] = 0.5 * log(root * root / value)
        return root * root

    cdef void stretch_branch(self, int node) noexcept nogil:
        cdef double old = self.tree.length[node], log_hastings
        cdef double new = self.nudge(old, self.step, &log_hastings)
        cdef int upper = self.tree.parent[node], other = self.tree.sibling(node)
        cdef Operand rest, beside = nothing()
        if node < self.tree.taxa:
            # No later move would use the partial above a tip, so it is not stored.
            rest = extended(self.state.above(upper), self.tree.length[upper])
            beside = self.state.inside(other, self.tree.length[other])
        else:
            rest = self.state.above(node)
        self.length_tries += 1
        if self.decide(
                self.patterns.score(self.state.processes, rest, self.state.inside(node, new),
                                    beside),
                self.exposure + (new - old), log_hastings):
            self.length_accepts += 1
            self.tree.length[node] = new
            self.state.stale(upper)

    cdef double exposure_at(self, int node, double height) noexcept nogil:
        """The clock tree's exposure if `node` had this height."""
        cdef double old = self.tree.height[node], change = height - old
        cdef int other
        if self.prior.kind != COALESCENT:
            return self.exposure + (2 * change if node == self.tree.root else change)
        for other in range(self.tree.taxa, self.tree.nodes):
            if other != node:
                change += min(self.tree.height[other], height) - min(self.tree.height[other], old)
        return self.exposure + change

    cdef void slide_node(self, int node) noexcept nogil:
        cdef double* height = self.tree.height
        cdef int first = self.tree.child[2 * node], second = self.tree.child[2 * node + 1]
        cdef double low = max(height[first], height[second]), high = 0, new, log_hastings = 0
        cdef double step = 0.7 * self.step  # a height spans two or three branches
        cdef Operand rest
        if node != self.tree.root:
            high = height[self.tree.parent[node]]
        if high and sqrt(high) - sqrt(low) < 2 * step:
            new = low + (high - low) * uniform(&self.stream)
        else:
            new = self.nudge(height[node], step, &log_hastings)
        self.length_tries += 1
        if new <= low or (high and new >= high):
            return
        rest = extended(self.state.above(node), high - new)
        if self.decide(
                self.patterns.score(self.state.processes,
                                    self.state.inside(first, new - height[first]),
                                    self.state.inside(second, new - height[second]), rest),
                self.exposure_at(node, new), log_hastings):
            self.length_accepts += 1
            self.tree.set_height(node, new)
            self.state.stale(node)

    cdef bint can_swap(self, int node) noexcept nogil:
        if node < self.tree.taxa or node == self.tree.root or self.state.clades.at[node] >= 0:
            return False
        # A swap across a long branch nearly always fails. It keeps that length, so passing over
        # most of them is symmetric.
        return self.tree.clock or (
            self.tree.parent[node] != self.tree.root
            and uniform(&self.stream) * self.patterns.sites * self.tree.length[node]
            < SHORT_BRANCH * max(1, self.heat / 2))

    cdef void swap(self, int node) noexcept nogil:
        """Exchanges a child of `node` with the sibling of `node`."""
        cdef double* height = self.tree.height
        cdef double* length = self.tree.length
        cdef int upper = self.tree.parent[node], entering = self.tree.sibling(node)
        cdef int side = random_bits(&self.stream) & 1
        cdef int leaving = self.tree.child[2 * node + side]
        cdef int staying = self.tree.child[2 * node + 1 - side]
        cdef double middle = length[node], leaving_length = length[leaving]
        cdef double entering_length = length[entering], staying_length = length[staying]
        cdef double exposure = self.exposure, log_hastings = 0, new = height[node], low
        self.swap_tries += 1
        if self.tree.clock:
            low = max(height[entering], height[staying])
            if random_bits(&self.stream) & 1:
                new = low + (height[upper] - low) * uniform(&self.stream)
                log_hastings = log((height[upper] - low)
                                   / (height[upper] - max(height[leaving], height[staying])))
                exposure = self.exposure_at(node, new)
            if not low < new < height[upper]:
                return
            middle, leaving_length = height[upper] - new, height[upper] - height[leaving]
            entering_length, staying_length = new - height[entering], new - height[staying]
        cdef Operand rest = extended(self.state.above(upper), length[upper])
        self.patterns.combine(self.state.processes, self.state.inside(entering, entering_length),
                              self.state.inside(staying, staying_length), self.state.temporary())
        if self.decide(
                self.patterns.score(self.state.processes,
                                    partial_operand(self.state.temporary(), middle),
                                    self.state.inside(leaving, leaving_length), rest),
                exposure, log_hastings, self.heat):
            self.swap_accepts += 1
            self.tree.replace_child(upper, entering, leaving)
            self.tree.replace_child(node, leaving, entering)
            if self.tree.clock:
                self.tree.set_height(node, new)
                self.tree.set_height(upper, height[upper])
            self.state.stale(node)
            self.state.stale(upper)
