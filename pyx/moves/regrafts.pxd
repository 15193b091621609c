# Draws where a pruned subtree goes back into its tree, and for a TBR also where it is rooted, by
# weighted parsimony.
#
# The draw is among the regrafts whose loss lies under a ceiling, as far as they are connected to the
# present place. The ceiling is an extra variable, drawn at a random margin above the present loss.
# Given it, the way back has the same choices, so one walk serves both and ends where places get poor.
from libc.stdint cimport uint64_t

from hpcphylo._native.parsimony cimport FitchCost, Parsimony, Place, Sets
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.streams cimport Stream


# A place in the tree, and one of the subtree's branches on which to root it.
cdef struct Regraft:
    int place, rooting
    int changes
    double loss, weight, chance


# The changes on a branch, and on its two parts once something is grafted on it.
cdef struct Cut:
    int whole, lower, upper


cdef class Regrafts:
    cdef list memory
    cdef Parsimony parsimony
    cdef Phylogeny tree
    cdef Place* places  # the subtree's rootings, then the tree's places; each starts with the present one
    cdef int* wholes    # per place: its changes, or -1 until they are asked for
    cdef uint64_t* rooted_sets  # per rooting
    cdef uint64_t* scratch
    cdef FitchCost* costs
    cdef Regraft* choices  # the first is the present one
    cdef int rooting_count, choice_count, node
    cdef double lowest_joint, highest_place  # rooted: a place must span some of these heights
    cdef double reach_factor  # on the usual margin of the ceiling
    cdef double reach

    # Lists the rootings of `node`: with `all`, every branch within it. Comes first.
    cdef void root(self, int node, bint all) noexcept nogil
    # Returns a regraft other than the present one, with the log Hastings ratio; or NULL to stay.
    cdef const Regraft* draw(self, Stream* stream, double heat, double* log_hastings) noexcept nogil
    cdef Cut cut_of_place(self, const Regraft* regraft) noexcept nogil
    cdef Cut cut_of_rooting(self, const Regraft* regraft) noexcept nogil
    cdef int pendant_changes(self, const Regraft* regraft) noexcept nogil

    cdef double list_choices(self, double margin) noexcept nogil
    cdef bint can_take(self, const Place* place) noexcept nogil
    cdef double usual_margin(self, int changes) noexcept nogil
    cdef void weigh_choices(self, double trust) noexcept nogil
    cdef int whole_of(self, int index) noexcept nogil
    cdef Cut cut(self, int index, Sets grafted) noexcept nogil
    cdef int own_above(self, const Place* place) noexcept nogil
