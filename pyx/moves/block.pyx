"""Blocks of parameters, and the partitions' rates as coordinates."""

cimport cython
from libc.math cimport INFINITY, exp, expm1, log, log1p

from hpcphylo._native.buffers cimport reserve_doubles


@cython.final
cdef class Block:
    def __init__(self, law):
        """`law` is a hpcphylo.proposal.blocks.BlockLaw."""
        self.memory = []
        self.coordinates, self.given, self.size = law.coordinates, law.given, len(law.coordinates)
        self.origin, self.bend, self.regression = law.origin, law.bend, law.regression
        self.density = Density(law.centre, law.factor, law.freedom)
        self.draws, self.walks, self.partition = law.draws, law.walks, law.partition
        self.centre = reserve_doubles(self.memory, 2 * self.size)
        self.residual = self.centre + self.size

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
