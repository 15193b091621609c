"""Proposal densities for parameters."""

cimport cython
from libc.math cimport M_PI, lgamma, log, log1p, sqrt

from hpcphylo._native.buffers cimport reserve_doubles
from hpcphylo._native.streams cimport gamma, normal


@cython.final
cdef class Density:
    def __init__(self, const double[:] centre, const double[:, :] factor, double freedom):
        cdef int row, column, size = centre.shape[0]
        self.memory = []
        self.size, self.freedom = size, freedom
        self.centre = reserve_doubles(self.memory, size)
        self.factor = reserve_doubles(self.memory, size * size)
        self.scratch = reserve_doubles(self.memory, size)
        self.log_norm = (lgamma((freedom + size) / 2) - lgamma(freedom / 2)
                         - size / 2.0 * log(freedom * M_PI))
        for row in range(size):
            self.centre[row] = centre[row]
            self.log_norm -= log(factor[row, row])
            for column in range(row + 1):
                self.factor[row * size + column] = factor[row, column]

    cdef void step(self, Stream* stream, double scale, double* out) noexcept nogil:
        cdef int row, column
        for row in range(self.size):
            self.scratch[row] = scale * normal(stream)
            out[row] = 0
            for column in range(row + 1):
                out[row] += self.factor[row * self.size + column] * self.scratch[column]

    cdef void draw(self, Stream* stream, double* out) noexcept nogil:
        cdef int row
        self.step(stream, sqrt(self.freedom / (2 * gamma(stream, self.freedom / 2))), out)
        for row in range(self.size):
            out[row] += self.centre[row]

    cdef double log_at(self, const double* x) noexcept nogil:
        cdef int row, column
        cdef double distance = 0, rest
        for row in range(self.size):
            rest = x[row] - self.centre[row]
            for column in range(row):
                rest -= self.factor[row * self.size + column] * self.scratch[column]
            self.scratch[row] = rest / self.factor[row * self.size + row]
            distance += self.scratch[row] * self.scratch[row]
        return self.log_norm - (self.freedom + self.size) / 2 * log1p(distance / self.freedom)
