"""A coalescent whose rate of merging rises in a straight line into the past."""

import math

import numpy as np

from hpcphylo._native.tree_prior import RootedPrior
from hpcphylo.model.time.draws import coalescences
from hpcphylo.model.time.parameters import PopulationSize, Rate


class LinearCoalescent(RootedPrior):
    description = "a coalescent of size pop_size / (1 + decline * height)"
    is_coalescent = serial = True

    def parameters(self):
        return [
            PopulationSize.number("pop_size", "lognormal", 0, 3),
            Rate.number("decline", "lognormal", 0, 2),
        ]

    def read(self, values):
        self.size, self.decline = values

    def log_merge(self, height):
        return math.log((1 + self.decline * height) / self.size)

    def intensity(self, height):
        return (height + self.decline * height**2 / 2) / self.size

    def draw_heights(self, values, tips, generator):
        size, decline = values["pop_size"], values["decline"]
        intensities = coalescences((tips + decline * tips**2 / 2) / size, generator)
        return (np.sqrt(1 + 2 * decline * size * intensities) - 1) / decline
