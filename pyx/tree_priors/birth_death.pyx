"""The birth-death process of living species, given their number (Gernhard 2008), and Yule's.

The turnover is the death rate over the birth rate. Yule's process has none, and is fully sampled.
"""

from libc.math cimport INFINITY, M_LN2, exp, lgamma, log

from hpcphylo._native.model cimport Point
from hpcphylo._native.tree_prior cimport RootedPrior

import numpy as np

from hpcphylo.model.time.parameters import Rate, Share


cdef class BirthDeath(RootedPrior):
    description = "a birth-death process"
    leaders = ("turnover",)

    cdef double net_rate, share, log_share, lost

    def parameters(self):
        return [Rate.number("birth_rate", "lognormal", 3, 2, typical=10),
                Share.number("turnover", "uniform", 0, 1, typical=0.3),
                Share.number("sampled_share", "fixed", 1, typical=0.7)]

    def draw_heights(self, values, tips, generator):
        """Given the origin, the heights are independent; and it is like one more, but the oldest."""
        turnover, share = values.get("turnover", 0), values.get("sampled_share", 1)
        quantiles = np.sort(generator.random(tips.shape))[:, :tips.shape[1] - 1]
        odds = quantiles / (1 - quantiles)
        return np.log1p(odds * (1 - turnover) / share) / (values["birth_rate"] * (1 - turnover))

    cdef void read(self, const double* values) noexcept nogil:
        cdef double turnover = values[1] if self.count > 1 else 0
        self.share = values[2] if self.count > 1 else 1
        self.log_share, self.lost = log(self.share), 1 - self.share - turnover
        self.net_rate = values[0] * (1 - turnover)
        # This makes it a density of labelled trees.
        self.log_constant = ((self.taxa - 1) * (log(self.net_rate) + self.log_share + M_LN2)
                             + self.taxa * log(1 - turnover) - lgamma(self.taxa))

    cdef inline double log_survival(self, double height) noexcept nogil:
        if not self.lost:
            return self.log_share
        return log(self.share + self.lost * exp(-self.net_rate * height))

    cdef double log_merge(self, double height) noexcept nogil:
        return -self.net_rate * height - 2 * self.log_survival(height)

    cdef double log_root(self, double height) noexcept nogil:
        return -self.net_rate * height - self.log_survival(height)

    cdef double proposal_rate(self, int lineages) noexcept nogil:
        return self.net_rate * lineages

    cdef double follow(self, Point* point, int leader, double old) noexcept nogil:
        """The birth rate keeps the net rate, which is what a tree says most about."""
        cdef int row = self.first_row
        cdef double rate = self.model.value(point, row) * (1 - old) / (
            1 - self.model.value(point, leader))
        if self.model.is_free(row) and not self.model.set_value(point, row, rate):
            return -INFINITY
        return 0


class Yule(BirthDeath):
    description = "a Yule process"
    undated, leaders = True, ()

    def parameters(self):
        return super().parameters()[:1]
