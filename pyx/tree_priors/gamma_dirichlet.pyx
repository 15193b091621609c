"""Unrooted trees with a gamma tree length, shared out by a flat Dirichlet (Rannala et al. 2012)."""

from libc.math cimport lgamma, log

from hpcphylo._native.tree_prior cimport UnrootedPrior

from hpcphylo.model.parameters import Parameter


cdef class GammaDirichlet(UnrootedPrior):
    description = (
        "uniform topology and a gamma tree length, shared among branches by a flat Dirichlet")

    cdef double rate, shape, branches

    def parameters(self):
        return [Parameter.number("length_rate", "fixed", 0.1, typical=0.1),
                Parameter.number("length_shape", "fixed", 1, typical=1)]

    def draw_lengths(self, values, branches, generator):
        scale = 1 / values["length_rate"]
        shares = generator.exponential(scale, branches)
        return shares * (generator.gamma(values["length_shape"], scale) / shares.sum())

    cdef void read(self, const double* values) noexcept nogil:
        self.rate, self.shape, self.branches = values[0], values[1], 2 * self.taxa - 3
        self.log_constant = (self.shape * log(self.rate) - lgamma(self.shape)
                             + lgamma(self.branches) - self.log_topologies)

    cdef double log_length(self, double tree_length) noexcept nogil:
        return (self.shape - self.branches) * log(tree_length) - self.rate * tree_length

    cdef double proposal_rate(self, int lineages) noexcept nogil:
        return self.branches * self.rate / self.shape
