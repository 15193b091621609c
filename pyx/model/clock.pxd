# The interface of molecular clocks. Each is a file of pyx/clocks/.
#
# A branch's rate is clock_rate times a multiplier, and a relaxed clock gives the distribution from
# which the multipliers are drawn independently. They are kept in the tree. Sweeps draw them from
# that distribution, so every density that a sweep or a sample reports leaves it out.
from hpcphylo._native.part cimport Part


cdef class Clock(Part):
    cdef double spread  # about the sd of a log multiplier, which sizes steps; `read` sets it

    # A strict clock needs none of these. The log density of a log multiplier:
    cdef double log_density(self, double log_multiplier) noexcept nogil
    # The multiplier at the same quantile as a standard normal `score`, and the reverse.
    cdef double multiplier_at(self, double score) noexcept nogil
    cdef double score_of(self, double multiplier) noexcept nogil
