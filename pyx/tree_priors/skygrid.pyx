"""The skygrid (Gill et al. 2013): a coalescent whose log size takes a normal step at each epoch.

The epochs are equally long, but for the last, which begins at skygrid_span and has no end.
"""

from libc.math cimport INFINITY, log, pow

from hpcphylo._native.model cimport Point
from hpcphylo._native.tree_prior cimport RootedPrior

import numpy as np

from hpcphylo.model.parameters import Parameter
from hpcphylo.model.time.draws import coalescences
from hpcphylo.model.time.parameters import PopulationSize, Span

cdef enum:
    FIRST_SIZE, STEP_SD, SPAN, LATER_SIZES  # the order of the parameters

cdef enum:
    MOST_EPOCHS = 100  # as Settings allows


cdef class Skygrid(RootedPrior):
    description = "a skygrid coalescent"
    serial, is_coalescent, leaders = True, True, ("skygrid_sd",)
    default_epochs = 12

    cdef double epoch_length
    cdef double log_size[MOST_EPOCHS]
    cdef double inverse_size[MOST_EPOCHS]
    cdef double passed[MOST_EPOCHS]  # the intensity at the start of each epoch

    def size_names(self):
        return ["pop_size", *(f"pop_size_{epoch}" for epoch in range(2, self.epochs + 1))]

    def parameters(self):
        if self.epochs > MOST_EPOCHS:
            raise ValueError("too many epochs")
        names = self.size_names()
        return [
            PopulationSize.number(names[0], "lognormal", 0, 3),
            Parameter.number("skygrid_sd", "exponential", 2, typical=0.3),
            Span.number("skygrid_span", "fixed", 1),
            *(PopulationSize.step(name, before, "skygrid_sd")
              for before, name in zip(names, names[1:])),
        ]

    def describe(self):
        return [f"Skygrid: {self.epochs} epochs, whose log sizes step by skygrid_sd"]

    def draw_heights(self, values, tips, generator):
        sizes = np.column_stack([values[name] for name in self.size_names()])
        lengths = np.tile(values["skygrid_span"] / (self.epochs - 1), self.epochs)
        lengths[:, self.epochs - 1] = np.inf
        intensities = coalescences(piecewise_linear(tips, lengths, 1 / sizes), generator)
        return piecewise_linear(intensities, lengths / sizes, sizes)

    def population(self, draws, root):
        """Each step has both of its corners."""
        starts = np.linspace(0, draws("skygrid_span")[0], self.epochs)
        starts = starts[starts < root]
        log_sizes = np.log([draws(name) for name in self.size_names()[:len(starts)]])
        return np.append(starts, root).repeat(2)[1:2 * len(starts) + 1], log_sizes.repeat(2, axis=0)

    cdef void read(self, const double* values) noexcept nogil:
        cdef int epoch
        cdef double size, passed = 0
        self.epoch_length = values[SPAN] / (self.epochs - 1)
        for epoch in range(self.epochs):
            size = values[LATER_SIZES + epoch - 1] if epoch else values[FIRST_SIZE]
            self.log_size[epoch], self.inverse_size[epoch] = log(size), 1 / size
            self.passed[epoch] = passed
            passed += self.epoch_length / size

    cdef inline int epoch_at(self, double height) noexcept nogil:
        cdef double epoch = height / self.epoch_length
        return <int>epoch if 0 <= epoch < self.epochs else self.epochs - 1

    cdef double log_merge(self, double height) noexcept nogil:
        return -self.log_size[self.epoch_at(height)]

    cdef double intensity(self, double height) noexcept nogil:
        cdef int epoch = self.epoch_at(height)
        return self.passed[epoch] + (height - epoch * self.epoch_length) * self.inverse_size[epoch]

    cdef double follow(self, Point* point, int leader, double old) noexcept nogil:
        """The steps grow with their sd."""
        cdef double factor = self.model.value(point, leader) / old
        cdef double first = self.model.value(point, self.first_row + FIRST_SIZE)
        cdef int row
        for row in range(self.first_row + LATER_SIZES, self.first_row + self.count):
            if not self.model.set_value(
                    point, row, first * pow(self.model.value(point, row) / first, factor)):
                return -INFINITY
        return (self.epochs - 1) * log(factor)


def piecewise_linear(points, widths, slopes):
    """For each row, the function that rises from 0 with these slopes over these widths."""
    total, start = np.zeros_like(points), np.zeros((len(points), 1))
    for width, slope in zip(widths.T[:, :, None], slopes.T[:, :, None]):
        total += np.clip(points - start, 0, width) * slope
        start = start + width
    return total
