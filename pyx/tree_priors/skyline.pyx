"""The birth-death skyline (Stadler et al. 2013): an epidemic that is sampled as it goes.

Each infection ends at removal_rate, and a sampled_share of those ends are sequenced. Meanwhile it
causes Re others on average, where Re has a value for each epoch. The process starts with one
infection at the height `origin`, and is conditioned on one sample or more.

Times here count back from the end of sampling, which is skyline_lag after height 0. The epochs
divide skyline_span equally, and the last has no end.
"""

from libc.math cimport INFINITY, M_LN2, exp, lgamma, log, sqrt

from hpcphylo._native.model cimport Point
from hpcphylo._native.tree_prior cimport RootedPrior

import numpy as np

from hpcphylo.model.time.parameters import Lag, Origin, Rate, ReproductiveNumber, Share, Span
from hpcphylo.model.time.skyline_draws import draw_infections

cdef enum:
    REMOVAL, SHARE, ORIGIN, SPAN, LAG, FIRST_RE  # the order of the parameters

cdef enum:
    MOST_EPOCHS = 100  # as Settings allows


# With x = exp(-A * time since the epoch's young edge), a lineage's density is Stadler's
#     q = q_at_edge * 4 x / (1 + B + (1 - B) x)^2
cdef struct Epoch:
    double birth_rate, log_birth_rate, A, B, log_q_at_edge


cdef class Skyline(RootedPrior):
    description = "a birth-death skyline"
    serial, weighs_dates, leaders = True, True, ("removal_rate",)
    confounded = ("removal_rate", "sampled_share", "Re")
    default_epochs, fewest_epochs = 5, 1

    cdef double epoch_length, lag, origin, removal_rate, log_sampling_rate
    cdef Epoch each[MOST_EPOCHS]

    def re_names(self):
        return ["Re", *(f"Re_{epoch}" for epoch in range(2, self.epochs + 1))]

    def parameters(self):
        if self.epochs > MOST_EPOCHS:
            raise ValueError("too many epochs")
        return [
            Rate.number("removal_rate", "lognormal", 3, 2),
            Share.number("sampled_share", "uniform", 0, 1, typical=0.6),
            Origin.number("origin", "lognormal", 0, 1),
            Span.number("skyline_span", "fixed", 1),
            Lag.number("skyline_lag", "fixed", 0),
            *(ReproductiveNumber.number(name, "lognormal", 0, 1, typical=1.5)
              for name in self.re_names()),
        ]

    def describe(self):
        return [f"Skyline: {self.epochs} equal epochs within skyline_span; Re is of the latest"]

    def draw_heights(self, values, tips, generator):
        cdef double[::1] own
        table = np.column_stack([values[parameter.name] for parameter in self.parameters()])
        heights = np.empty((len(tips), tips.shape[1] - 1))
        for row, own in enumerate(table):
            self.read(&own[0])
            epochs = [self.each[epoch] for epoch in range(self.epochs)]
            heights[row] = draw_infections(epochs, self.epoch_length, tips[row] + self.lag,
                                           self.origin + self.lag, generator) - self.lag
        return heights

    def reproductive_number(self, draws, root):
        """Each step has both of its corners."""
        length, lag = draws("skyline_span")[0] / self.epochs, draws("skyline_lag")[0]
        starts = np.arange(self.epochs) * length - lag
        starts = starts[:max(1, (starts < root).sum())]
        logs = np.log([draws(name) for name in self.re_names()[:len(starts)]])
        return np.append(starts, root).repeat(2)[1:2 * len(starts) + 1], logs.repeat(2, axis=0)

    def latest_growth(self, draws):
        return (draws("Re") - 1) * draws("removal_rate")

    cdef void read(self, const double* values) noexcept nogil:
        cdef double removal = values[REMOVAL], sampling = removal * values[SHARE]
        cdef double unsampled = 1, log_q = 0, birth
        cdef Epoch* epoch
        cdef int number
        self.epoch_length, self.lag, self.origin = values[SPAN] / self.epochs, values[LAG], values[ORIGIN]
        self.removal_rate, self.log_sampling_rate = removal, log(sampling)
        for number in range(self.epochs):
            epoch, birth = self.each + number, values[FIRST_RE + number] * removal
            epoch.birth_rate, epoch.log_birth_rate, epoch.log_q_at_edge = birth, log(birth), log_q
            epoch.A = sqrt((birth - removal) ** 2 + 4 * birth * sampling)
            epoch.B = ((1 - 2 * unsampled) * birth + removal) / epoch.A
            unsampled = self.unsampled_within(epoch, self.epoch_length)
            log_q = log_q_within(epoch, self.epoch_length)
        number = self.epoch_at(self.origin)
        unsampled = self.unsampled_within(self.each + number, self.since_edge(self.origin, number))
        # The last two terms make it a density of labelled trees.
        self.log_constant = (self.log_q(self.origin) - log(1 - unsampled)
                             + (self.taxa - 1) * M_LN2 - lgamma(self.taxa + 1))

    cdef inline int epoch_at(self, double height) noexcept nogil:
        cdef double epoch = (height + self.lag) / self.epoch_length
        return <int>epoch if 0 <= epoch < self.epochs else self.epochs - 1

    cdef inline double since_edge(self, double height, int epoch) noexcept nogil:
        return height + self.lag - epoch * self.epoch_length

    cdef inline double unsampled_within(self, const Epoch* epoch, double time) noexcept nogil:
        """The chance that an infection at this time leads to no sample."""
        cdef double rest = (1 - epoch.B) * exp(-epoch.A * time)
        return (epoch.birth_rate + self.removal_rate
                - epoch.A * (1 + epoch.B - rest) / (1 + epoch.B + rest)) / (2 * epoch.birth_rate)

    cdef inline double log_q(self, double height) noexcept nogil:
        cdef int epoch = self.epoch_at(height)
        return log_q_within(self.each + epoch, self.since_edge(height, epoch))

    cdef double log_merge(self, double height) noexcept nogil:
        return self.each[self.epoch_at(height)].log_birth_rate + self.log_q(height)

    cdef double log_tip(self, double height) noexcept nogil:
        return self.log_sampling_rate - self.log_q(height)

    cdef double log_root(self, double height) noexcept nogil:
        return 0 if height < self.origin else -INFINITY

    cdef double follow(self, Point* point, int leader, double old) noexcept nogil:
        """A tree tells each epoch's growth, (Re - 1) * removal_rate, and the product of the rates of
        birth and of sampling. Re and the sampled share keep those."""
        cdef double slowing = old / self.model.value(point, leader), jacobian = 0
        cdef double before = 0, after = 0, former, number
        cdef int row, share = self.first_row + SHARE
        for row in range(self.first_row + FIRST_RE, self.first_row + self.count):
            former = number = self.model.value(point, row)
            if self.model.is_free(row):
                number = 1 + (former - 1) * slowing
                if not (number > 0 and self.model.set_value(point, row, number)):
                    return -INFINITY
                jacobian += log(slowing * former / number)
            before, after = before + former, after + number
        if self.model.is_free(share):
            number = slowing * slowing * before / after
            if not self.model.set_value(point, share, self.model.value(point, share) * number):
                return -INFINITY
            jacobian += log(number)
        return jacobian


cdef inline double log_q_within(const Epoch* epoch, double time) noexcept nogil:
    cdef double half = (1 + epoch.B + (1 - epoch.B) * exp(-epoch.A * time)) / 2
    return epoch.log_q_at_edge - epoch.A * time - 2 * log(half)
