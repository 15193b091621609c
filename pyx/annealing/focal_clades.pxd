# A distribution over all binary topologies: a mixture, whose parts are each centred on a focal tree
# (after Holder et al. 2014). Far peaks have parts of their own, so no particle need cross between them.
#
# In one part, each focal clade is present with its own probability, whatever the others do. Those
# that are missing leave polytomies, which are resolved uniformly among the ways that bring none of
# them back. The number of those ways is approximated here, so that an edit costs little, and the
# density is normalised only nearly. hpcphylo.proposal.focal_tree weighs each draw by the exact ratio.
from libc.stdint cimport uint64_t

from hpcphylo._native.phylogeny cimport Phylogeny


cdef struct Polytomy:
    int children, missing


cdef class FocalClades:
    cdef list memory
    cdef Phylogeny tree
    # Per part: its log weight; that plus its log density of the tree; the last edit's change in it.
    cdef int parts
    cdef double* log_weights
    cdef double* log_parts
    cdef double* changes
    cdef double log_mixture, changed_log_mixture
    # The clades of all focal trees, each in pre-order, so that its first is the whole tree.
    cdef const uint64_t[::1] key
    cdef const double[::1] log_if_present, log_if_missing
    cdef int* part
    cdef int* parent
    cdef int* twin               # a clade of another part that has the same key, or -1
    cdef int* end                # the first clade after those within it
    cdef int* tips               # how many are its own children
    cdef double* log_topologies  # of rooted trees, by their number of tips
    cdef char* present
    # Of the edit that is weighed: the clades that it toggles, and for each clade 1, -1 or 0.
    cdef int* toggled
    cdef int toggled_count
    cdef signed char* noted

    # Comes before edits are weighed, too.
    cdef double log_density(self) noexcept nogil
    # For an edit that the tree has made: name each focal clade that a node has gained (1) or
    # lost (-1), which stands for its twins too, and then ask for the gain in log density.
    cdef void begin_notes(self) noexcept nogil
    cdef void note(self, int clade, int change) noexcept nogil
    cdef double gain(self) noexcept nogil
    # Comes after the edit that was last weighed, if that is kept.
    cdef void keep(self) noexcept nogil

    cdef double toggle(self, int clade) noexcept nogil
    cdef Polytomy polytomy_of(self, int clade) noexcept nogil
    cdef double log_ways(self, Polytomy polytomy) noexcept nogil
