# Intermediate targets of whole-tree sweeps, which foresee the taxa not yet merged. A subtree is
# scored against the average partial outside its clade, less an offset.
from hpcphylo._native.base cimport Merge
from hpcphylo._native.pruning cimport Patterns


cdef class LookAhead:
    cdef list memory
    cdef const int[::1] clade_target  # -1 for a clade that is not weighed
    cdef Patterns patterns
    cdef double** outside  # a partial per target
    # Per target: a constant, then slopes in the subtree's total, its height and the position.
    cdef const double[:, ::1] offsets

    # Sets `outside` and `offset` of a merge whose `target` and `height` are set.
    cdef void aim(self, Merge* merge, double total, const double* position) noexcept nogil
