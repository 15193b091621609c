# The clades that bound windows.
#
# Anchors are chosen without a look at the tree; those that it has cut it into windows. No sweep
# makes or breaks an anchor, so the windows are the same for every tree that it can reach.
from hpcphylo._native.guide cimport Guide
from hpcphylo._native.window cimport Window


cdef class Anchors:
    cdef list memory
    cdef Window window
    cdef Guide guide
    cdef char* chosen   # per clade of the guide
    cdef char* stops    # per node of the tree: its clade is chosen
    cdef int* load      # per backbone clade
    cdef int* node_of   # per backbone clade: its node in the tree if it is chosen, or -1
    cdef int* backbone_index  # per chosen clade
    cdef bint any

    # Fills `stops` and `node_of`. The last backbone clade is the top of the tree.
    cdef void find(self) noexcept nogil
