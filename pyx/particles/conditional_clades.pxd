# The guide's conditional clade distribution, within one window. A clade's split is drawn given the
# split above it, among those that can be built from the window's leaves without making an anchor.
from hpcphylo._native.anchors cimport Anchors
from hpcphylo._native.guide cimport Guide
from hpcphylo._native.streams cimport Stream


# What is known of a clade or a context in the present window, if `stamp` is current.
cdef struct Memo:
    int stamp
    int leaf        # clades: an index in the window's leaves, or -1
    bint feasible   # clades: it can be built
    double mass     # the weight of its feasible splits; negative until summed


# The size of the window's leaf whose lowest taxon this is, if `stamp` is current.
cdef struct Holder:
    int stamp, size


cdef class ConditionalClades:
    cdef list memory
    cdef Guide guide
    cdef Anchors anchors
    cdef Memo* clades
    cdef Memo* contexts
    cdef Holder* holders  # per taxon
    cdef int stamp, top_clade

    # Takes up the window as it is now framed; False if no tree of the guide fits it.
    cdef bint reset(self) noexcept nogil
    # The index of a clade among the window's leaves, or -1.
    cdef int leaf(self, int clade) noexcept nogil
    cdef int draw(self, int context, int clade, Stream* stream) noexcept nogil
    cdef double log_probability(self, int context, int clade, int split) noexcept nogil
    cdef bint feasible(self, int clade) noexcept nogil
    cdef bint allowed(self, int split) noexcept nogil
    cdef double clade_mass(self, int clade) noexcept nogil
    cdef double context_mass(self, int context, int clade) noexcept nogil
