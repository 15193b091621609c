# Site patterns laid out for the vector kernel: all of an alignment's, or one rank's share.
from libc.stdint cimport uint8_t

from hpcphylo._native.kernel cimport Kernel, Segment, Workspace


cdef class Segments:
    cdef list memory
    cdef const Kernel* kernel
    cdef Workspace work
    cdef Segment* each
    cdef size_t* sizes   # of each one's part of a partial, in doubles
    cdef uint8_t* codes  # one row per taxon, then one that is missing everywhere
    cdef int count, taxa
    cdef size_t row_size, partial_size
