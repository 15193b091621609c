"""Blocks of parameters, and the partitions' rates as coordinates."""

cimport cython
from libc.math cimport INFINITY, exp, expm1, log, log1p, sqrt

from hpcphylo._native.buffers cimport reserve_doubles
from hpcphylo._native.streams cimport uniform

# A hop is between a coordinate's tail and the bulk above it, whose ends are so many deviations from
# the origin. A narrow coordinate is the log of something far from 0, and never hops.
cdef double TAIL_END = -2, BULK_END = 0.5, NARROWEST = 0.2, WIDEST = 1.2
# The odds of trying a coordinate's hop, against trying none.
cdef double URGE_IN_TAIL = 3, URGE_IN_BULK = 0.06


@cython.final
cdef class Block:
    def __init__(self, fitted):
        """`fitted` is a hpcphylo.proposal.block_proposal.BlockProposal."""
        self.memory = []
        self.coordinates, self.given = fitted.coordinates, fitted.given
        self.size = len(fitted.coordinates)
        self.origin, self.bend, self.regression = fitted.origin, fitted.bend, fitted.regression
        self.density = Density(fitted.centre, fitted.factor, fitted.freedom)
        self.draws, self.walks, self.partition = fitted.draws, fitted.walks, fitted.partition
        self.centre = reserve_doubles(self.memory, 4 * self.size)
        self.residual, self.own = self.centre + self.size, self.centre + 2 * self.size
        self.deviations = self.centre + 3 * self.size
        self.turns = self.draws + self.walks + (self.draws and self.walks > 0)
        cdef int row, column
        cdef double variance
        for row in range(self.size):
            variance = 0
            for column in range(row + 1):
                variance += self.density.factor[row * self.size + column] ** 2
            self.deviations[row] = min(sqrt(variance), WIDEST) if variance > NARROWEST ** 2 else 0

    cdef double straighten(self, int index, double value) noexcept nogil:
        cdef double bend = self.bend[index]
        value -= self.origin[index]
        return expm1(bend * value) / bend if bend else value

    cdef bint unbend(self, double* own) noexcept nogil:
        cdef int row
        for row in range(self.size):
            if self.bend[row]:
                if not self.bend[row] * own[row] > -1:
                    return False
                own[row] = log1p(self.bend[row] * own[row]) / self.bend[row]
            own[row] += self.origin[row]
        return True

    cdef double log_stretch(self, const double* own) noexcept nogil:
        cdef int row
        cdef double total = 0
        for row in range(self.size):
            total += self.bend[row] * (own[row] - self.origin[row])
        return total

    cdef void condition(self, const double* coordinates) noexcept nogil:
        cdef int row, column
        cdef double value
        for row in range(self.size):
            self.centre[row] = 0
        for column in range(self.given.shape[0]):
            value = self.straighten(self.size + column, coordinates[self.given[column]])
            for row in range(self.size):
                self.centre[row] += self.regression[row, column] * value

    cdef double log_at(self, const double* own) noexcept nogil:
        cdef int row
        for row in range(self.size):
            self.residual[row] = self.straighten(row, own[row]) - self.centre[row]
        return self.density.log_at(self.residual) + self.log_stretch(own)

    cdef bint draw(self, Stream* stream, double* own) noexcept nogil:
        cdef int row
        self.density.draw(stream, own)
        for row in range(self.size):
            own[row] += self.centre[row]
        return self.unbend(own)

    cdef double walk(self, Stream* stream, double step, double* own) noexcept nogil:
        cdef double before = self.log_stretch(own)
        cdef int row
        self.density.step(stream, step, self.residual)
        for row in range(self.size):
            own[row] = self.straighten(row, own[row]) + self.residual[row]
        return before - self.log_stretch(own) if self.unbend(own) else -INFINITY

    cdef double urge(self, int row, double value) noexcept nogil:
        value -= self.origin[row]
        if not self.deviations[row] or value >= BULK_END * self.deviations[row]:
            return 0
        return URGE_IN_TAIL if value < TAIL_END * self.deviations[row] else URGE_IN_BULK

    cdef double hop(self, Stream* stream, double* own) noexcept nogil:
        """The new value is uniform in its zone, as a rate rather than as a log."""
        cdef int row
        cdef double total = 1, old, edge, bulk, old_urge = 0, new_urge, log_sizes
        for row in range(self.size):
            total += self.urge(row, own[row])
        cdef double chosen = total * uniform(stream)
        for row in range(self.size):
            old_urge = self.urge(row, own[row])
            chosen -= old_urge
            if chosen < 0:
                break
        else:
            return -INFINITY
        old, edge = own[row], exp(TAIL_END * self.deviations[row])
        bulk = exp(BULK_END * self.deviations[row]) - edge
        if old_urge == URGE_IN_TAIL:
            own[row] = self.origin[row] + log(edge + bulk * uniform(stream))
            new_urge, log_sizes = URGE_IN_BULK, log(bulk / edge)
        else:
            own[row] = self.origin[row] + log(edge * uniform(stream))
            new_urge, log_sizes = URGE_IN_TAIL, log(edge / bulk)
        return (log_sizes + old - own[row]
                + log(new_urge / (total - old_urge + new_urge) * total / old_urge))


@cython.final
cdef class Masses:
    def __init__(self, int first, shares, prior):
        self.first, self.count, self.shares, self.prior = first, len(shares), shares, prior

    cdef void read(self, const double* position, double* log_masses) noexcept nogil:
        cdef int index
        for index in range(self.count):
            if self.first < 0:
                log_masses[index] = log(self.prior[index])
            else:
                # As in CompiledModel: log ratios to the second.
                log_masses[index] = 0 if index == 1 else position[self.first + index - (index > 1)]
        cdef double total = log_sum(log_masses, NULL, self.count)
        for index in range(self.count):
            log_masses[index] -= total

    cdef void write(self, const double* log_masses, double* position) noexcept nogil:
        cdef int index
        for index in range(self.count if self.first >= 0 else 0):
            if index != 1:
                position[self.first + index - (index > 1)] = log_masses[index] - log_masses[1]


cdef double log_sum(const double* logs, const double* weights, int count) noexcept nogil:
    cdef int index
    cdef double peak = -INFINITY, total = 0
    for index in range(count):
        peak = max(peak, logs[index])
    for index in range(count):
        total += exp(logs[index] - peak) * (weights[index] if weights else 1)
    return peak + log(total)
