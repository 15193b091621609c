"""The base of molecular clocks, which is itself the strict clock."""


cdef class Clock(Part):
    description = "strict"
    relaxed = False

    def draw_multipliers(self, values, branches, generator):
        """Of one tree, from the prior. `values` has each parameter's, by name."""
        return 1.0

    cdef void read(self, const double* values) noexcept nogil:
        pass

    cdef double log_density(self, double log_multiplier) noexcept nogil:
        return 0

    cdef double multiplier_at(self, double score) noexcept nogil:
        return 1

    cdef double score_of(self, double multiplier) noexcept nogil:
        return 0
