# Where windows end: at tips, at anchors, and at any node whose split the guide has never seen.
#
# Anchors are clades that are chosen without a look at the present tree. No sweep makes or breaks
# one, and none makes an unseen split, so the windows are the same for every tree that a sweep can
# reach. They are listed in an order that is the same too.
from libc.stdint cimport uint64_t

from hpcphylo._native.guide cimport Guide
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.window cimport Boundary, Window


cdef class Anchors(Boundary):
    cdef list memory
    cdef Window window
    cdef Phylogeny tree
    cdef Guide guide
    cdef int* leaves_below  # per backbone clade, while a cut is made
    cdef bint any           # if not, the one window is the whole tree
    # The clades of the guide whose `mark` is the `stamp`: the anchors, or else all the others.
    cdef uint64_t* mark
    cdef uint64_t stamp
    cdef bint marks_anchors
    # No sweep makes a clade whose entry is the `bar_stamp`. This does not change the windows.
    cdef uint64_t* barred
    cdef uint64_t bar_stamp

    # The top nodes of the windows in which these clades can be made and broken. Every other clade
    # is an anchor.
    cdef list surround(self, const uint64_t[::1] keys)
    # Whether the present windows hold all of these clades that the tree has.
    cdef bint can_break(self, const uint64_t[::1] keys) noexcept
    # Sweeps make none of these clades, until the next call or the next windows.
    cdef void bar(self, const uint64_t[::1] keys) noexcept

    cdef void begin(self, bint any, bint marks_anchors) noexcept nogil
    cdef bint is_anchor(self, int clade) noexcept nogil
    cdef bint is_barred(self, int clade) noexcept nogil
    # The guide's clade and split at a node of the tree, or -1.
    cdef int clade_at(self, int node) noexcept nogil
    cdef int split_at(self, int node) noexcept nogil
    # The node of all taxa; on an unrooted tree, of all but the first.
    cdef int top_node(self) noexcept nogil
    # Whether an inner node lies in the same window as its parent.
    cdef bint is_joined(self, int node) noexcept nogil
    cdef list tops_below(self, int anchor)
