# Fitch parsimony on bit sets, some twenty times cheaper than a likelihood. It only steers
# proposals and builds starting trees, so it may use any subset of the sites.
from libc.stdint cimport uint64_t

from hpcphylo._native.phylogeny cimport Phylogeny


cdef extern from "kernel/fitch.h" nogil:
    ctypedef struct FitchSites:
        int states, chunks
        const uint64_t* weight

    # Changes, and about what they cost in log-likelihood, in WEIGHT_UNITs.
    ctypedef struct FitchCost:
        int changes, weight

    ctypedef struct FitchLoops:
        void (*join)(const FitchSites*, const uint64_t*, const uint64_t*, uint64_t*) noexcept nogil
        void (*compare)(const FitchSites*, const uint64_t*, const uint64_t*, int, size_t,
                        FitchCost*) noexcept nogil

cdef enum:
    WEIGHT_UNIT = 16  # to a unit of log-likelihood

ctypedef const uint64_t* Sets  # of states, one for each site; NULL stands for no taxa


# A branch of a tree from which a subtree has been pruned: that above `node`, up to `parent`.
cdef struct Place:
    int node, parent
    Sets lower, upper  # of the taxa on its two sides
    bint rising        # a walk came to it from below


cdef class Parsimony:
    cdef list memory
    cdef FitchLoops loops
    cdef FitchSites informative  # these come first; the other sites cost the same on every tree
    cdef FitchSites variable
    cdef int taxa, words
    cdef double sites
    cdef object arrange, is_informative
    cdef public double whole_scans, reach  # see regrafts.pyx
    cdef uint64_t* down     # per node: the states of its subtree
    cdef uint64_t* up       # per node: those of the rest of the tree, if it has the present `stamp`
    cdef uint64_t* stamps
    cdef uint64_t stamp
    cdef uint64_t* passed   # per place of a walk: the states of the side from which it came
    cdef int* own_changes   # per node: a tip's changes at the uninformative sites

    # Brings the sets up to date: for a whole tree, or after an edit at `node`.
    cdef void fill_down(self, Phylogeny tree) noexcept nogil
    cdef void update_down(self, Phylogeny tree, int node) noexcept nogil
    cdef Sets below(self, int node) noexcept nogil
    cdef Sets above(self, Phylogeny tree, int node) noexcept nogil
    # Uses `out` unless one of the two is NULL.
    cdef Sets joined(self, Sets first, Sets second, uint64_t* out) noexcept nogil
    cdef int changes_between(self, Sets first, Sets second) noexcept nogil

    # A walk spreads outward from a place, and needs no change to the tree. Its first place is the
    # branch above `lower`, drawn out to the top of that above `upper`.
    cdef Place first_place(self, Phylogeny tree, int lower, int upper) noexcept nogil
    # These append the places next to one, below it or above it, and return the new count. Above
    # the first, `node` is its `upper`.
    cdef int add_lower(self, Phylogeny tree, const Place* place, Place* places,
                       int count) noexcept nogil
    cdef int add_upper(self, Phylogeny tree, int node, Sets lower, Place* places,
                       int count) noexcept nogil

    cdef int graft_cheapest(self, Phylogeny tree, int node, int near, int most, double rise,
                            Place* places, uint64_t key) noexcept nogil
    cdef Phylogeny search(self, uint64_t key, int rounds, bint padded)
