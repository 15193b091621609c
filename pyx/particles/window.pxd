# A window is the connected part of a tree that one sweep redraws, with the branches at its edge. Its
# leaves are whole subtrees, which stay as they are, like everything above its top.
#
# Framing a window and filling it cost only what it holds, not what the tree does.
from hpcphylo._native.exact_sums cimport Exact
from hpcphylo._native.kernel cimport Operand
from hpcphylo._native.model cimport Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State


# The contents of a window are a Fork for each inner node, in pre-order.
cdef struct Fork:
    int child[2]       # a leaf's index, or the number of leaves plus a fork's
    double lengths[2]  # of the branches to the children
    double height
    double top_length  # of the branch above the window; only the first fork has it


# Says at which inner nodes a window ends.
cdef class Boundary:
    cdef bint stops_at(self, int node) noexcept nogil


cdef class Window:
    cdef list memory
    cdef readonly State state
    cdef Phylogeny tree
    cdef bint whole         # nothing is held fixed
    cdef int top, leaf_count
    cdef int* leaves        # nodes of the tree
    cdef int* inner         # its leaf_count - 1 inner nodes, parents first
    cdef int* leaf_of       # per node of the tree: its index in `leaves`, or -1
    cdef double ceiling     # rooted: the height of the parent of `top`
    # Set by `prepare`.
    cdef Operand* operands  # per leaf
    cdef Operand outside    # nothing, if `top` is the root
    cdef double fixed_length  # unrooted: of the branches that are not in the window
    cdef double* intensities  # rooted: of the inner nodes, ascending

    # Reaches down from `top` to tips and to the boundary, which may be None.
    cdef void frame(self, int top, Boundary boundary) noexcept nogil
    # Finds what the rest of the tree gives to the likelihood and the prior of any contents.
    cdef void prepare(self) noexcept nogil
    cdef Exact length_within(self) noexcept nogil
    # The log tree prior with other contents, up to a constant unless the window is whole. They
    # have this `length` if unrooted, and else these `heights`, which end with the top's and are
    # overwritten. Calibrations are left to the base.
    cdef double log_prior(self, const Point* point, double length, double* heights) noexcept nogil
    # Writes contents into a tree that is the state's, or a copy of it.
    cdef void write(self, const Fork* forks, const Point* point, Phylogeny tree) noexcept nogil
    # Gives the state these contents, in place.
    cdef void fill(self, const Fork* forks) noexcept nogil
