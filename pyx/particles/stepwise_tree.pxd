# A distribution of the topologies within a window, which gives every one some probability.
#
# The window's leaves are added in a fixed order, each on a branch that is drawn by its weighted
# parsimony cost. Every topology arises in just one way. Among identical sequences all are equally
# likely, as they are in the posterior.
from libc.stdint cimport uint32_t, uint64_t

from hpcphylo._native.parsimony cimport Parsimony, Sets
from hpcphylo._native.streams cimport Stream

cdef enum:
    MOST_LEAVES = 16


# The leaves come first, and then the inner nodes. The branch above `top` leads out of the window.
cdef class StepwiseTree:
    cdef list memory
    cdef Parsimony parsimony
    cdef int leaves, top
    cdef int parent[2 * MOST_LEAVES]
    cdef int child[2 * MOST_LEAVES][2]
    cdef uint32_t members[2 * MOST_LEAVES]  # the leaves below each node, as bits
    cdef int own_changes[MOST_LEAVES + 1]   # per leaf, and then of the outside; see parsimony.pxd
    cdef uint64_t* sets                     # per node: those below it, and those above it

    # Copies the state sets of a leaf, or with the index MOST_LEAVES those outside the window.
    cdef void take_sets(self, int leaf, Sets sets, int own_changes) noexcept nogil
    # Draws a topology on `leaves`, or without a stream builds that with these `clades` of inner
    # nodes. Returns its log probability.
    cdef double build(self, Stream* stream, const uint32_t* clades) noexcept nogil
    # Of a finished tree: the parsimony changes on the branch above a node.
    cdef int changes_above(self, int node) noexcept nogil

    cdef uint64_t* below(self, int node) noexcept nogil
    cdef uint64_t* above(self, int node) noexcept nogil
    cdef void weigh_branches(self, int leaf, int* nodes, double* weights) noexcept nogil
    cdef void insert(self, int leaf, int node) noexcept nogil
    cdef void fill_above(self, int node) noexcept nogil
