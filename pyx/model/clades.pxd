# The clades that every tree must have, and the densities of their ages.
#
# Moves must check them. Guided sweeps need not: a guide knows only the clades of trees that had
# them all, and a binary tree with no clade that crosses a given one has that one.
from libc.stdint cimport uint64_t

from hpcphylo._native.laws cimport Law
from hpcphylo._native.phylogeny cimport Phylogeny


cdef class Clades:
    cdef list memory
    cdef readonly int count
    cdef bint rooted, calibrated
    cdef uint64_t all_taxa
    cdef uint64_t* sorted_key
    cdef int* sorted_clade
    cdef Law* ages            # FIXED where there is no calibration
    cdef uint64_t* keys
    # As of the last call of `mark`.
    cdef int* at              # per node: its clade, or -1
    cdef int* node_of         # per clade

    # The clade with this key, or -1. On an unrooted tree either side of a branch will do.
    cdef int find(self, uint64_t key) noexcept nogil
    # Whether the tree has them all. With no clades it costs nothing.
    cdef bint mark(self, Phylogeny tree) noexcept nogil
    # `clade` may be -1.
    cdef double log_age(self, int clade, double height) noexcept nogil
    # Of all clades of a tree that has been marked.
    cdef double log_ages(self, Phylogeny tree) noexcept nogil
