# The connected part of a tree that one sweep redraws, branches at its edge included. Its leaves
# are whole subtrees, which stay as they are, like everything above its top.
from libc.stdint cimport uint64_t

from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Operand
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport scramble
from hpcphylo._native.tree_prior cimport TreePrior


# A clade's key is the sum of its taxa's keys.
cdef inline uint64_t taxon_key(int taxon) noexcept nogil:
    return scramble(0x9e3779b97f4a7c15ULL * <uint64_t>(taxon + 1))


cdef void fill_clade_keys(Phylogeny tree, uint64_t* keys) noexcept nogil


cdef class Window:
    cdef list memory
    cdef readonly State state
    cdef bint whole           # nothing is held fixed
    cdef int top, leaf_count
    cdef int* leaves          # nodes of the tree
    cdef int* inner           # its leaf_count - 1 inner nodes, parents first
    cdef int* leaf_of         # per node of the tree: its index in `leaves`, or -1
    cdef uint64_t* keys       # per node of the tree, as of the last call of `fill_keys`
    cdef Operand* operands    # per leaf
    cdef Operand outside      # nothing, if `top` is the root
    cdef double ceiling       # clock: the height of the parent of `top`
    cdef double fixed_length
    cdef double* fixed_heights
    cdef double* fixed_sums
    cdef int fixed_count

    cdef void fill_keys(self) noexcept nogil
    # Reaches down from `top` to tips and to nodes marked in `stops`, which may be NULL.
    cdef void frame(self, int top, const char* stops) noexcept nogil
    # Of the tree with these contents, up to a constant unless the window is whole. Unrooted:
    # `total` is their length. Clock: it is the sum of `heights`, which end with the top's.
    cdef double log_prior(self, const TreePrior* prior, double total,
                          double* heights) noexcept nogil
