"""Intermediate targets that look ahead to the taxa not yet merged; see look_ahead.pxd."""

cimport cython

from hpcphylo._native.buffers cimport reserve
from hpcphylo._native.guide cimport Guide
from hpcphylo._native.kernel cimport extended, partial_operand
from hpcphylo._native.pruning cimport ACCUMULATE, CLEAR, SOFTEN, Partials
from hpcphylo._native.window cimport Window


@cython.final
cdef class LookAhead:
    def __init__(self, clade_target, offsets, Patterns patterns):
        cdef int target
        self.clade_target, self.offsets = clade_target, offsets
        self.patterns, self.memory = patterns, []
        self.outside = <double**>reserve(self.memory, len(offsets) * sizeof(double*))
        for target in range(len(offsets)):
            self.memory.append(patterns.new_partials(1))
            self.outside[target] = (<Partials>self.memory[target + 1]).first
            patterns.average(CLEAR, NULL, self.outside[target])

    def learn_outside(self, Window window, Guide guide):
        """Adds what the window's tree says of the data outside each target's clade."""
        cdef Patterns patterns = self.patterns
        cdef int index, node, clade
        for index in range(1, window.tree.list_nodes(window.tree.root)):
            node = window.tree.order[index]
            clade = guide.find_clade(window.tree.key[node])
            if clade >= 0 and self.clade_target[clade] >= 0:
                patterns.combine(
                    window.state.processes,
                    extended(window.state.above(node), window.tree.length[node]),
                    patterns.tip(patterns.taxa, 0), window.state.temporary())
                patterns.average(ACCUMULATE, window.state.temporary(),
                                 self.outside[self.clade_target[clade]])

    def soften(self):
        """After the last tree: no state may be ruled out."""
        cdef int target
        for target in range(self.offsets.shape[0]):
            self.patterns.average(SOFTEN, NULL, self.outside[target])

    cdef void aim(self, Merge* merge, double total, const double* position) noexcept nogil:
        cdef const double* offset = &self.offsets[merge.target, 0]
        cdef int index
        merge.outside = partial_operand(self.outside[merge.target], 0)
        merge.offset = offset[0] + offset[1] * total + offset[2] * merge.height
        for index in range(self.offsets.shape[1] - 3):
            merge.offset += offset[3 + index] * position[index]
