# Intermediate targets of whole-tree sweeps, which foresee the taxa not yet merged. A subtree is
# scored against the average partial outside its clade, less an offset.
from hpcphylo._native.base cimport Merge


cdef class LookAhead:
    cdef list memory
    cdef const int[::1] clade_target  # -1 for a clade that is not weighed
    cdef double* outside
    cdef size_t partial_size
    # Per target: a constant, then slopes in the subtree's total, its height and the position.
    cdef const double[:, ::1] offsets

    # Sets `outside` and `offset` of a merge whose `target` and `height` are set.
    cdef void aim(self, Merge* merge, double total, const double* position) noexcept nogil
