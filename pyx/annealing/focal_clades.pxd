# A distribution over all binary topologies, centred on a focal tree (after Holder et al. 2014).
#
# Each focal clade is present with its own probability, whatever the others do. Those that are
# missing leave polytomies, which are resolved uniformly among the ways that bring none of them back.
# The number of those ways is approximated here, so that an edit costs little, and the density is
# normalised only nearly. hpcphylo.proposal.focal_tree weighs each draw by the exact ratio.
from libc.stdint cimport uint64_t

from hpcphylo._native.phylogeny cimport Phylogeny


cdef struct Polytomy:
    int children, missing


cdef class FocalClades:
    cdef list memory
    cdef Phylogeny tree
    # The clades are in pre-order, and the first is the whole tree.
    cdef const uint64_t[::1] key
    cdef const int[::1] parent
    cdef const double[::1] probability
    cdef int* end                # the first clade after those within it
    cdef int* tips               # how many are its own children
    cdef double* log_topologies  # of rooted trees, by their number of tips
    # While an edit is weighed: the clades that it toggles, and for each clade 1 or -1 if it is to
    # count as present or missing, whatever the tree has.
    cdef int* toggled
    cdef int toggled_count
    cdef signed char* assumed

    cdef double log_density(self) noexcept nogil
    # For an edit that the tree has made: name each focal clade that a node has gained (1) or
    # lost (-1), and then ask for the gain in log density.
    cdef void note(self, int clade, int change) noexcept nogil
    cdef double gain(self) noexcept nogil

    cdef bint is_present(self, int clade) noexcept nogil
    cdef Polytomy polytomy_of(self, int clade) noexcept nogil
    cdef double log_odds(self, int clade) noexcept nogil
    cpdef double log_resolutions(self, int children, int missing) noexcept
    cdef double log_ways(self, Polytomy polytomy) noexcept nogil
