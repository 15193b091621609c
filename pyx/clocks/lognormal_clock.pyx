"""The uncorrelated lognormal clock (Drummond et al. 2006). Its multipliers have mean 1."""

from libc.math cimport exp, log

from hpcphylo._native.clock cimport Clock

from hpcphylo.model.parameters import Parameter


cdef class LognormalClock(Clock):
    description = "uncorrelated lognormal"
    relaxed = True

    cdef double mean, log_sd

    def parameters(self):
        return [Parameter.number("clock_sd", "exponential", 3, typical=0.3)]

    def draw_multipliers(self, values, branches, generator):
        sd = values["clock_sd"]
        return generator.lognormal(-sd * sd / 2, sd, branches)

    cdef void read(self, const double* values) noexcept nogil:
        self.spread, self.log_sd = values[0], log(values[0])
        self.mean = -self.spread * self.spread / 2

    cdef double log_density(self, double log_multiplier) noexcept nogil:
        cdef double score = (log_multiplier - self.mean) / self.spread
        return -score * score / 2 - self.log_sd

    cdef double multiplier_at(self, double score) noexcept nogil:
        return exp(self.mean + self.spread * score)

    cdef double score_of(self, double multiplier) noexcept nogil:
        return (log(multiplier) - self.mean) / self.spread
