"""What the tours of unrooted and of rooted trees share; see tour.pxd."""

from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport extended, nothing, partial_operand
from hpcphylo._native.streams cimport accept, below, open_stream


cdef class Tour:
    def __init__(self, State state, Tempering tempering=None):
        self.state, self.tree, self.patterns = state, state.tree, state.patterns
        self.tempering, self.power = tempering, 1

    def tour(self, uint64_t key, double step, double heat=1, const unsigned char[::1] moving=None):
        """Makes as many visits as there are nodes.

        `step` is in units of the posterior's usual width. A `heat` above 1 lets poorer NNIs pass,
        and `moving` says which nodes may move; with either it is no longer exact. Returns the tries
        and acceptances of the moves that depend on `step`, and then of NNIs.
        """
        cdef int focus, _
        with nogil:
            self.stream, self.step, self.heat = open_stream(key), step, heat
            self.length_tries = self.length_accepts = self.nni_tries = self.nni_accepts = 0
            shuffle_children(self.tree, &self.stream)
            self.likelihood = self.state.likelihood()
            if self.tempering is not None:
                self.power = self.tempering.power
                self.tempering.begin_edits()
            self.begin()
            focus = below(&self.stream, self.tree.nodes)
            for _ in range(self.tree.nodes):
                if moving is None or moving[focus]:
                    self.visit(focus)
                focus = self.tree.next_in_tour(focus)
            self.finish()
        return self.length_tries, self.length_accepts, self.nni_tries, self.nni_accepts

    cdef void begin(self) noexcept nogil:
        pass

    cdef void visit(self, int node) noexcept nogil:
        pass

    cdef void finish(self) noexcept nogil:
        pass

    cdef bint decide(self, double likelihood, double prior_gain, double rest,
                     double heat=1) noexcept nogil:
        cdef double gain = (likelihood - self.likelihood) / heat + prior_gain
        if not accept(&self.stream, self.power * gain + rest):
            return False
        self.likelihood = likelihood
        return True

    cdef void count_nni(self) noexcept nogil:
        self.nni_accepts += 1
        if self.tempering is not None:
            self.tempering.keep_topology()

    cdef double likelihood_with(self, int node, double length) noexcept nogil:
        cdef int upper = self.tree.parent[node], other = self.tree.sibling(node)
        cdef Operand rest, beside = nothing()
        if node < self.tree.taxa:
            # No later move would use the partial above a tip, so it is not stored.
            rest = self.state.inside(other, self.tree.length[other])
            beside = extended(self.state.above(upper), self.tree.length[upper])
        else:
            rest = self.state.above(node)
        return self.patterns.score(self.state.processes, rest, self.state.inside(node, length),
                                   beside)

    cdef double likelihood_after_nni(self, int node, Operand first, Operand second, double length,
                                     Operand beside) noexcept nogil:
        cdef int upper = self.tree.parent[node]
        cdef Operand rest = extended(self.state.above(upper), self.tree.length[upper])
        self.patterns.combine(self.state.processes, first, second, self.state.temporary())
        return self.patterns.score(self.state.processes,
                                   partial_operand(self.state.temporary(), length), beside, rest)
