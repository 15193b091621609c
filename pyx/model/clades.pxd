# The clades that every tree must have, the common ancestors that constrain nothing, and the
# densities of the ages of both.
#
# Moves must check the required clades. Guided sweeps need not: a guide knows only the clades of
# trees that had them all, and a binary tree with no clade that crosses a given one has that one.
from libc.stdint cimport uint64_t

from hpcphylo._native.laws cimport Law
from hpcphylo._native.phylogeny cimport Phylogeny


cdef struct Clade:
    Law age             # of the height; FIXED where there is none
    double least, most  # the height must lie between them
    bint calibrated
    int size
    int* taxa


cdef class Clades:
    cdef list memory
    cdef readonly int count
    cdef bint rooted, calibrated
    cdef int required
    cdef uint64_t all_taxa
    # The required clades by ascending key, and after them the common ancestors.
    cdef uint64_t* sorted_key
    cdef int* sorted_clade
    cdef Clade* clades
    cdef uint64_t* keys
    # As of the last call of `mark`.
    cdef int* at              # per node: its required clade, or -1
    cdef int* node_of         # per clade

    # The required clade with this key, or -1. On an unrooted tree either side of a branch will do.
    cdef int find(self, uint64_t key) noexcept nogil
    # Whether the tree has all that are required. With no clades it costs nothing.
    cdef bint mark(self, Phylogeny tree) noexcept nogil
    # `clade` may be -1.
    cdef double log_age(self, int clade, double height) noexcept nogil
    # These need a tree that has been marked. Of all its clades:
    cdef double log_ages(self, Phylogeny tree) noexcept nogil
    # Of those at one node, if it had this height.
    cdef double log_ages_at(self, int node, double height) noexcept nogil
    # Whether a common ancestor with a calibration is at this node.
    cdef bint is_calibrated_ancestor(self, int node) noexcept nogil
    cdef void mark_ancestors(self, Phylogeny tree) noexcept nogil
