"""The density from which free sweeps draw parameters."""

cimport cython
from libc.math cimport lgamma, log
from libc.string cimport memcpy

from hpcphylo._native.block cimport Block, log_sum
from hpcphylo._native.buffers cimport reserve_doubles
from hpcphylo._native.streams cimport gamma


@cython.final
cdef class ParameterDensity:
    def __init__(self, int dimension, Masses masses, shapes, rates, list blocks):
        cdef int index
        self.memory = []
        self.dimension, self.masses, self.blocks = dimension, masses, blocks
        self.shapes, self.rates = shapes, rates
        self.coordinates = reserve_doubles(self.memory, dimension + 1 + masses.count)
        self.own = reserve_doubles(self.memory, dimension)
        self.log_norm = lgamma(shapes.sum())
        for index in range(masses.count):
            self.log_norm += (
                self.shapes[index] * log(self.rates[index]) - lgamma(self.shapes[index]))

    cdef double extend(self, double* coordinates) noexcept nogil:
        cdef double* logs = coordinates + self.dimension + 1
        cdef double density = self.log_norm, total
        cdef int index
        self.masses.read(coordinates, logs)
        total = log_sum(logs, &self.rates[0], self.masses.count)
        for index in range(self.masses.count):
            logs[index] -= total
            density += self.shapes[index] * logs[index]
        return density if self.masses.first >= 0 else 0

    cdef bint draw(self, Stream* stream, double* position) except -1:
        cdef double* logs = self.coordinates + self.dimension + 1
        cdef Block block
        cdef int index
        if self.masses.first >= 0:
            for index in range(self.masses.count):
                logs[index] = log(gamma(stream, self.shapes[index]) / self.rates[index])
            self.masses.write(logs, self.coordinates)
        self.extend(self.coordinates)
        for block in self.blocks:
            block.condition(self.coordinates)
            if not block.draw(stream, self.own):
                return False
            for index in range(block.size):
                self.coordinates[block.coordinates[index]] = self.own[index]
        memcpy(position, self.coordinates, self.dimension * sizeof(double))
        return True

    cdef double log_at(self, const double* position) except? -2:
        cdef Block block
        cdef int index
        memcpy(self.coordinates, position, self.dimension * sizeof(double))
        cdef double density = self.extend(self.coordinates)
        for block in self.blocks:
            block.condition(self.coordinates)
            for index in range(block.size):
                self.own[index] = position[block.coordinates[index]]
            density += block.log_at(self.own)
        return density

    def log_density(self, const double[::1] position):
        if position.shape[0] != self.dimension:
            raise ValueError("the position has the wrong dimension")
        return self.log_at(&position[0])
