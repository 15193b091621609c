# The connected part of a tree that one sweep redraws, branches at its edge included. Its leaves
# are whole subtrees, which stay as they are, like everything above its top.
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport Operand
from hpcphylo._native.model cimport Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State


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
    # Calibrations are left to the base.
    cdef double log_prior(self, const Point* point, double total, double* heights) noexcept nogil
    # The length above a clock window's top at this height; `drawn` is the base's top length.
    cdef double top_length(self, double height, double drawn) noexcept nogil
    # Completes a clock tree whose window has new heights, and the lengths below them.
    cdef void settle(self, const Point* point, Phylogeny tree, double top_length) noexcept nogil
