"""Kingman's coalescent for undated clock trees: each pair of lineages merges at one rate."""

from libc.math cimport log

from hpcphylo._native.tree_prior cimport RootedPrior

from hpcphylo.model.time.draws import coalescences
from hpcphylo.model.time.parameters import Rate


cdef class Kingman(RootedPrior):
    description = "Kingman's coalescent"
    dated, undated, is_coalescent = False, True, True

    cdef double rate, log_rate

    def parameters(self):
        return [Rate.number("coalescent_rate", "lognormal", 3, 2, typical=10)]

    def draw_heights(self, values, tips, generator):
        return coalescences(tips, generator) / values["coalescent_rate"]

    cdef void read(self, const double* values) noexcept nogil:
        self.rate, self.log_rate = values[0], log(values[0])

    cdef double log_merge(self, double height) noexcept nogil:
        return self.log_rate

    cdef double intensity(self, double height) noexcept nogil:
        return self.rate * height

    cdef double proposal_rate(self, int lineages) noexcept nogil:
        return self.rate * lineages * (lineages - 1) / 2.0
