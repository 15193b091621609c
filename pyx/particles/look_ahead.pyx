"""Look-ahead targets."""

cimport cython

from hpcphylo._native.buffers cimport reserve_doubles
from hpcphylo._native.guide cimport Guide
from hpcphylo._native.pruning cimport Patterns, extended, partial_operand
from hpcphylo._native.window cimport Window


@cython.final
cdef class LookAhead:
    def __init__(self, clade_target, offsets, Patterns patterns):
        self.memory = []
        self.clade_target, self.offsets = clade_target, offsets
        self.partial_size = patterns.partial_size
        self.outside = reserve_doubles(self.memory, len(offsets) * self.partial_size)

    def learn_outside(self, Window window, Guide guide):
        """Adds what the window's tree says of the data outside each target's clade."""
        cdef Patterns patterns = window.state.patterns
        cdef int index, node, clade
        window.fill_keys()
        for index in range(1, window.state.tree.list_nodes(window.state.tree.root)):
            node = window.state.tree.order[index]
            clade = guide.find_clade(window.keys[node])
            if clade >= 0 and self.clade_target[clade] >= 0:
                patterns.combine(
                    window.state.processes,
                    extended(window.state.above(node), window.state.tree.length[node]),
                    patterns.tip(patterns.taxa, 0), window.state.temporary())
                patterns.accumulate(window.state.temporary(),
                                    self.outside + self.clade_target[clade] * self.partial_size)

    def soften(self):
        """After the last tree: no state may be ruled out."""
        cdef size_t index
        for index in range(self.offsets.shape[0] * self.partial_size):
            self.outside[index] += 1e-12

    cdef void aim(self, Merge* merge, double total, const double* position) noexcept nogil:
        cdef const double* offset = &self.offsets[merge.target, 0]
        cdef int index
        merge.outside = partial_operand(self.outside + merge.target * self.partial_size, 0)
        merge.offset = offset[0] + offset[1] * total + offset[2] * merge.height
        for index in range(self.offsets.shape[1] - 3):
            merge.offset += offset[3 + index] * position[index]
