# Fitch parsimony on bit sets, about fifty times cheaper than a likelihood. It only steers
# proposals and builds starting trees, so it may use any subset of the sites.
from libc.stdint cimport uint64_t

from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.streams cimport Stream


cdef extern from "kernel/fitch.h" nogil:
    # The changes that a graft adds, and about what they cost in log-likelihood, in WEIGHT_UNITs.
    ctypedef struct FitchCost:
        int changes, weight

    # The changes on a branch, and on the three branches that meet once a subtree is grafted on it.
    ctypedef struct FitchGraft:
        int whole, lower, upper, pendant

cdef enum:
    WEIGHT_UNIT = 16  # to a unit of log-likelihood


cdef class Parsimony:
    cdef list memory
    cdef int taxa, states, words
    cdef int informative_words  # these come first; the other sites cost the same on every tree
    cdef double sites
    cdef object arrange, informative
    cdef public int small_tree, neighbourhood  # in nodes; see `places_to_scan`
    cdef uint64_t* down   # per node: the states of its subtree
    cdef uint64_t* up     # per node: the states of the rest of the tree
    cdef int* weight      # per word of sites
    cdef int* own_changes  # per node: a tip's changes at the uninformative sites
    cdef FitchCost* cost  # per node: of grafting above it

    cdef int words_for(self, int sites)
    # Brings `down` up to date: for a whole tree, or from `node` to the root after an edit there.
    cdef void fill_down(self, Phylogeny tree) noexcept nogil
    cdef void update_down(self, Phylogeny tree, int node) noexcept nogil
    # Lists in tree.order the places at which the pruned `node` might go back into the tree, fills
    # `cost` for each, and returns their number. They are the ancestors of `near` and about `most`
    # of its neighbours; or all nodes, if `most` is no less than their number.
    cdef int scan(self, Phylogeny tree, int node, int near, int most) noexcept nogil
    # After `scan`, for one of its places other than the root.
    cdef FitchGraft changes_at(self, Phylogeny tree, int node, int place) noexcept nogil
    # The `most` for one SPR. A look at all places is so rare that on average it costs no more than on
    # a small tree, where it is the rule.
    cdef int places_to_scan(self, Phylogeny tree, Stream* stream) noexcept nogil
    cdef void graft_cheapest(self, Phylogeny tree, int node, int near, int most,
                             Stream* stream) noexcept nogil
    cdef Phylogeny search(self, uint64_t key, int rounds, bint padded)
