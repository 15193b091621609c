# The guide: a conditional clade distribution (CCD) over topologies, with distributions of branch
# lengths, in the tables that hpcphylo.proposal.guide fits to the trees of warm-up.
#
# A split divides a clade in two. A context is where a clade hangs: 2 * split + side below a known
# split, or 2 * split_count + clade where the split above is unknown.
from libc.stdint cimport uint64_t


cdef class Guide:
    # Clades, by ascending key.
    cdef const uint64_t[::1] clade_key
    cdef const int[::1] clade_size, clade_taxon, clade_first_split
    # Splits, by clade and then by descending probability.
    cdef const int[:, ::1] split_child  # the larger first
    cdef const double[::1] split_probability
    cdef const uint64_t[::1] split_key
    # Hash tables of the clades and of the splits, with open addressing; -1 is an empty slot.
    cdef int[::1] clade_table, split_table
    # The splits seen in each context; `smoothing` more draws come from the clade's own.
    cdef const int[::1] context_first_pair, pair_split
    cdef const double[::1] pair_count
    cdef double smoothing
    # The gamma of a branch, or of a node's height above its higher child.
    # hpcphylo.proposal.branch_lengths.BranchProposals describes these.
    cdef const double[::1] context_mean, context_dispersion, split_mean, split_dispersion
    cdef const double[::1] height_slope, height_centre
    cdef double resolution, largest_shift
    cdef const double[::1] log_scale  # of all lengths: a constant, then slopes in position
    # The majority-rule clades, children first, from which windows are cut.
    cdef const int[::1] backbone_clade, backbone_parent, backbone_tips
    cdef const double[::1] backbone_probability
    cdef readonly int split_count

    # Both give -1 for what the guide does not know.
    cdef int find_clade(self, uint64_t key) noexcept nogil
    cdef int find_split(self, uint64_t first, uint64_t second) noexcept nogil
