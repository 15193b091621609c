# Lays a SparseGroup out for the kernel of sparse.h, and draws its sites' rate categories.
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport Process, Segment


# Fills in the segment, whose memory goes into the list. Returns the doubles that it needs of a
# partial, and of a draw.
cdef (size_t, size_t) lay_out_sparse(Segment* segment, group, bint is_wide, list memory) except *
# Fills the segment's share of a draw, given the partial of the whole tree.
cdef void draw_sparse(const Segment* segment, const Process* process, const double* root,
                      uint64_t key, double* out) noexcept nogil
