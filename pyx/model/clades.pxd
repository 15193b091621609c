# The clades that every tree must have, the common ancestors (MRCAs) that constrain nothing, the
# calibrations of the ages of both, and the clades that no tree may have.
#
# Moves must check the constraints. Guided sweeps need not: a guide knows only the clades of trees
# that met them all, and a binary tree with no clade that crosses a given one has that one.
from libc.stdint cimport uint64_t

from hpcphylo._native.model cimport Distribution
from hpcphylo._native.phylogeny cimport Phylogeny


cdef struct Clade:
    uint64_t key
    Distribution age    # of the height; FIXED where there is none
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
    cdef Clade* clades
    # The required clades by ascending key, and after them the common ancestors.
    cdef uint64_t* sorted_key
    cdef int* sorted_clade
    cdef int* node_of  # per clade of a rooted tree, as of the last call of `find_nodes`
    cdef int forbidden_count
    cdef uint64_t* forbidden_key

    # The required clade with this key, or -1. On an unrooted tree either side of a branch will do.
    cdef int find(self, uint64_t key) noexcept nogil
    # Whether the tree has all the required clades, and no forbidden one.
    cdef bint admit(self, Phylogeny tree) noexcept nogil
    # Whether `leaving` would leave a forbidden clade behind, if it changed places with its uncle.
    cdef bint forbid_nni(self, Phylogeny tree, int leaving) noexcept nogil
    cdef bint has(self, Phylogeny tree, uint64_t key) noexcept nogil
    # The log density of one clade's age; `clade` may be -1.
    cdef double log_age(self, int clade, double height) noexcept nogil
    # On a rooted tree that has the required clades, finds the node of each clade.
    cdef void find_nodes(self, Phylogeny tree) noexcept nogil
    # The rest come after that. The log density of all ages:
    cdef double log_ages(self, Phylogeny tree) noexcept nogil
    # Its gain if one node moved to this height.
    cdef double gain(self, Phylogeny tree, int node, double height) noexcept nogil
    cdef bint is_calibrated_ancestor(self, int node) noexcept nogil
