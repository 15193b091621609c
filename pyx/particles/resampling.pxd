# Weights and systematic resampling for particles spread over a group of ranks.
#
# Weights become integers after a global maximum, so their sums are exact in any order and every
# decision is the same on any number of ranks. A rank sees its own weights and one row of sums per
# rank. A survivor stays in its slot; its further offspring, the surplus, fill the slots of the
# dead in order. Methods marked "collective" must be called by the whole group.
from libc.stdint cimport int64_t

from hpcphylo._native.streams cimport Stream


cdef class Resampler:
    cdef list memory
    cdef object group
    cdef readonly int total_count, first, count  # this rank has slots first .. first + count - 1
    cdef int rank, size
    cdef public int reference       # local index of the conditioned particle; -1 if it is not here
    cdef double* log_weights        # set by the caller
    cdef int64_t* weights
    cdef int* offspring
    cdef int64_t[:, ::1] sums       # per rank
    cdef double unit, peak
    cdef int64_t total, before, reference_weight, reference_start
    cdef int reference_rank
    cdef readonly double ess, log_mean
    cdef int64_t[::1] surplus_start, hole_start  # per rank, and the total

    cdef int64_t quantise(self, double log_weight) noexcept nogil
    # Collective. Returns whether any rank passed a true `flag`.
    cdef bint weigh(self, bint flag) except -1
    # Collective. Rank 0's verdict: on another processor the same sums may round another way.
    cdef bint agreed(self, bint verdict) except -1
    # Collective. Fills `offspring` and the two starts, and moves `reference` to its new slot.
    cdef int draw_offspring(self, Stream* stream) except -1
    # Draws a particle by weight, if `others` among those that are not the reference. Returns its
    # rank, or -1 if there is none, and on that rank sets `index`.
    cdef int pick(self, Stream* stream, bint others, int* index) noexcept
