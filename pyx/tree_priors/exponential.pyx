"""Unrooted trees with independent exponential branch lengths: MrBayes's unconstrained:exp."""

from libc.math cimport log

from hpcphylo._native.tree_prior cimport UnrootedPrior

from hpcphylo.model.parameters import Parameter


cdef class Exponential(UnrootedPrior):
    description = "uniform topology and exponential branch lengths"

    cdef double rate

    def parameters(self):
        return [Parameter.number("branch_rate", "fixed", 10, typical=10)]

    def draw_lengths(self, values, branches, generator):
        return generator.exponential(1 / values["branch_rate"], branches)

    cdef void read(self, const double* values) noexcept nogil:
        self.rate = values[0]
        self.log_constant = (2 * self.taxa - 3) * log(self.rate) - self.log_topologies

    cdef double log_length(self, double tree_length) noexcept nogil:
        return -self.rate * tree_length

    cdef double proposal_rate(self, int lineages) noexcept nogil:
        return self.rate
