# Anchors are the clades at which windows end. They are picked from the backbone, the guide's
# majority-rule tree, without a look at the present tree; those that it has cut it into windows.
#
# No sweep makes or breaks an anchor, so the windows are the same for every tree that it can reach.
from libc.stdint cimport uint64_t

from hpcphylo._native.guide cimport Guide
from hpcphylo._native.window cimport Boundary, Window


cdef class Anchors(Boundary):
    cdef list memory
    cdef Window window
    cdef Guide guide
    cdef int* backbone_index  # per clade of the guide: its place in the backbone, or -1
    cdef int* leaves_below    # per backbone clade, while a cut is made
    cdef const unsigned char[::1] is_open  # per backbone clade: it is no anchor
    cdef bint any

    cdef bint is_anchor(self, int clade) noexcept nogil
    cdef int node_of(self, int backbone_index) noexcept nogil
