# Fitch parsimony on bit sets, about fifty times cheaper than a likelihood. It only steers
# proposals and builds starting trees, so it may use any subset of the sites.
from libc.stdint cimport uint64_t

from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.streams cimport Stream


cdef class Parsimony:
    cdef list memory
    cdef int taxa, states, words
    cdef int informative_words  # these come first; the other sites cost the same on every tree
    cdef double sites
    cdef object arrange
    cdef uint64_t* down   # per node: the states of its subtree
    cdef uint64_t* up     # per node: the states of the rest of the tree
    cdef int* cost        # per node: the changes added by grafting above it

    # Fills tree.order with the nodes of the tree, from which `node` has been pruned, and `cost`
    # for each. Returns their number.
    cdef int scan(self, Phylogeny tree, int node) noexcept nogil
    cdef int cheapest(self, Phylogeny tree, int node, Stream* stream) noexcept nogil
    cdef Phylogeny search(self, uint64_t key, int rounds, bint padded)
