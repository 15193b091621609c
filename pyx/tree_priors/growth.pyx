"""The coalescent in a population that has grown exponentially, or whose size is constant."""

from libc.math cimport exp, expm1, fabs, log

from hpcphylo._native.tree_prior cimport RootedPrior

import numpy as np

from hpcphylo.model.time.draws import coalescences
from hpcphylo.model.time.parameters import GrowthRate, PopulationSize

CURVE_POINTS = 41


cdef class Growth(RootedPrior):
    description = "a coalescent with exponential growth"
    serial, is_coalescent, leaders = True, True, ("growth_rate",)

    cdef double log_size, inverse_size, rate

    def parameters(self):
        return [PopulationSize.number("pop_size", "lognormal", 0, 3),
                GrowthRate.number("growth_rate", "normal", 0, 10)]

    def draw_heights(self, values, tips, generator):
        """In a population that was ever larger, lineages may never merge: a height of infinity."""
        size, rate = values["pop_size"], values.get("growth_rate", 0)
        rate = np.where(rate == 0, 1e-100, rate)
        with np.errstate(all="ignore"):
            intensities = coalescences(np.expm1(rate * tips) / rate / size, generator)
            heights = np.log1p(intensities * size * rate) / rate
        return np.nan_to_num(heights, nan=np.inf, posinf=np.inf)

    def population(self, draws, root):
        heights = np.linspace(0, root, CURVE_POINTS)
        rate = draws("growth_rate") if self.leaders else 0
        return heights, np.log(draws("pop_size")) - heights[:, None] * rate

    def latest_growth(self, draws):
        return draws("growth_rate") if self.leaders else None

    cdef void read(self, const double* values) noexcept nogil:
        self.log_size, self.inverse_size = log(values[0]), 1 / values[0]
        self.rate = values[1] if self.count > 1 else 0

    cdef double log_merge(self, double height) noexcept nogil:
        return self.rate * height - self.log_size

    cdef double intensity(self, double height) noexcept nogil:
        cdef double growth = self.rate * height
        if fabs(growth) > 0.01:  # exp is far faster than expm1, and here precise enough
            return self.inverse_size * (exp(growth) - 1) / self.rate
        return self.inverse_size * (expm1(growth) / self.rate if self.rate else height)


class Constant(Growth):
    description = "a coalescent of constant size"
    leaders = ()

    def parameters(self):
        return super().parameters()[:1]
