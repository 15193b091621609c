# Site patterns laid out for the vector kernel: all of an alignment's, or one rank's share.
from libc.stdint cimport uint8_t, uint64_t

from hpcphylo._native.kernel cimport Kernel, Process, Segment, Workspace


cdef class Segments:
    cdef list memory
    cdef const Kernel* kernel
    cdef Workspace work
    cdef Segment* each
    cdef size_t* sizes   # of each one's numbers in a partial; 0 for a sparse one, which has none
    cdef uint8_t* codes  # one row per taxon, then one that is missing everywhere
    cdef int count, taxa
    cdef bint has_sparse
    cdef size_t row_size, partial_size
    # In doubles: a partial under drawn categories, and a draw.
    cdef size_t drawn_partial_size, draw_size

    # Frees what a partial holds of the sparse segments.
    cdef void release(self, double* partial) noexcept nogil
    # Fills one segment's share of a draw, given the partial of the whole tree.
    cdef void draw(self, int number, const Process* process, const double* root, uint64_t key,
                   double* out) noexcept nogil
