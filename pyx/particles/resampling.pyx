"""Distributed systematic resampling, free or conditional."""

cimport cython
from libc.math cimport INFINITY, exp, ldexp, log
from libc.stdint cimport uint64_t

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.streams cimport open_stream, random_bits

import numpy as np

cdef extern from *:
    ctypedef long long int128 "__int128"

# Columns of `sums`.
cdef enum:
    WEIGHT, SQUARE, REFERENCE_START, REFERENCE_WEIGHT


cdef inline int64_t integer_below(Stream* stream, int64_t bound) noexcept nogil:
    return <int64_t>((<int128>(random_bits(stream) >> 1) * bound) >> 63)


def share(int64_t count, int64_t rank, int64_t size):
    """The first slot of a rank, and how many it has."""
    first = count * rank // size
    return first, count * (rank + 1) // size - first


@cython.final
cdef class Resampler:
    def __init__(self, int total_count, group):
        self.memory = []
        self.group, self.rank, self.size = group, group.rank, group.size
        self.total_count = total_count
        self.first, self.count = share(total_count, self.rank, self.size)
        self.reference = -1
        self.log_weights = reserve_doubles(self.memory, self.count)
        self.weights = <int64_t*>reserve(self.memory, self.count * sizeof(int64_t))
        self.offspring = reserve_ints(self.memory, self.count)
        self.sums = np.zeros((self.size, 4), np.int64)
        self.surplus_start = np.zeros(self.size + 1, np.int64)
        self.hole_start = np.zeros(self.size + 1, np.int64)
        self.unit = ldexp(1, 62 - (<object>total_count).bit_length())

    cdef int64_t quantise(self, double log_weight) noexcept nogil:
        # Rounded up, so that the reference has a place however unlikely it is.
        if log_weight == -INFINITY:
            return 0
        return <int64_t>(exp(log_weight - self.peak) * self.unit) + 1

    cdef bint weigh(self, bint flag) except -1:
        cdef int index, rank
        cdef int64_t squares = 0
        cdef int64_t* mine = &self.sums[self.rank, 0]
        self.peak = -INFINITY
        for index in range(self.count):
            self.peak = max(self.peak, self.log_weights[index])
        if self.size > 1:
            self.peak, flag = self.group.maxima(self.peak, flag)
        mine[WEIGHT] = mine[SQUARE] = mine[REFERENCE_WEIGHT] = 0
        mine[REFERENCE_START] = -1
        for index in range(self.count):
            self.weights[index] = self.quantise(self.log_weights[index])
            if index == self.reference:
                self.weights[index] = max(self.weights[index], 1)
                mine[REFERENCE_START], mine[REFERENCE_WEIGHT] = mine[WEIGHT], self.weights[index]
            mine[WEIGHT] += self.weights[index]
            mine[SQUARE] += <int64_t>(self.weights[index] / self.unit * self.weights[index])
        if self.size > 1:
            self.group.share_rows(self.sums.base)
        self.total = self.reference_weight = 0
        self.reference_rank = -1
        for rank in range(self.size):
            if rank == self.rank:
                self.before = self.total
            if self.sums[rank, REFERENCE_START] >= 0:
                self.reference_rank = rank
                self.reference_start = self.total + self.sums[rank, REFERENCE_START]
                self.reference_weight = self.sums[rank, REFERENCE_WEIGHT]
            self.total += self.sums[rank, WEIGHT]
            squares += self.sums[rank, SQUARE]
        self.ess = self.total / self.unit * self.total / squares if squares else 0
        self.log_mean = self.peak + log(self.total / self.unit / self.total_count)
        return flag

    cdef bint agreed(self, bint verdict) except -1:
        if self.size == 1:
            return verdict
        return self.group.maxima(verdict and self.rank == 0)[0] > 0

    cdef int draw_offspring(self, Stream* stream) except -1:
        # On a line of length count * total, offspring j sits at j * total + shift. Conditioning
        # puts one of them, the new reference, at a uniform point of the old one's stretch.
        cdef int128 count = self.total_count, point, edge = count * self.before
        cdef int64_t shift, heir = -1, passed, reached, surplus = 0, holes = 0, moved = -1
        cdef int index, rank
        if self.reference_rank < 0:
            shift = integer_below(stream, self.total)
        else:
            point = count * (self.reference_start + integer_below(stream, self.reference_weight))
            point += integer_below(stream, self.total_count)
            heir, shift = <int64_t>(point // self.total), <int64_t>(point % self.total)
        passed = <int64_t>((edge - shift + self.total - 1) // self.total)
        for index in range(self.count):
            edge += count * self.weights[index]
            reached = <int64_t>((edge - shift + self.total - 1) // self.total)
            self.offspring[index] = reached - passed
            if index == self.reference and heir > passed:
                moved = surplus + heir - passed - 1
            holes += reached == passed
            surplus += max(reached - passed - 1, 0)
            passed = reached
        self.sums[self.rank, 0], self.sums[self.rank, 1] = surplus, holes
        self.sums[self.rank, 2] = moved
        if self.size > 1:
            self.group.share_rows(self.sums.base)
        moved = -1
        for rank in range(self.size):
            if self.sums[rank, 2] >= 0:
                moved = self.surplus_start[rank] + self.sums[rank, 2]
            self.surplus_start[rank + 1] = self.surplus_start[rank] + self.sums[rank, 0]
            self.hole_start[rank + 1] = self.hole_start[rank] + self.sums[rank, 1]
        if moved >= 0:
            self.reference = -1
            holes = self.hole_start[self.rank]
            for index in range(self.count):
                if not self.offspring[index]:
                    if holes == moved:
                        self.reference = index
                    holes += 1
        return 0

    cdef int pick(self, Stream* stream, bint others, int* index) noexcept:
        cdef int64_t skipped = self.reference_weight if others else 0
        cdef int64_t point = integer_below(stream, self.total - skipped)
        cdef int rank = 0
        if self.total == skipped:
            return -1
        if point >= self.reference_start:
            point += skipped
        while point >= self.sums[rank, WEIGHT]:
            point -= self.sums[rank, WEIGHT]
            rank += 1
        index[0] = 0
        while rank == self.rank and point >= self.weights[index[0]]:
            point -= self.weights[index[0]]
            index[0] += 1
        return rank

    def resample(self, const double[::1] log_weights, uint64_t key):
        """Collective. The number of offspring of each of this rank's particles."""
        cdef Stream stream = open_stream(key)
        cdef int index
        if log_weights.shape[0] != self.count:
            raise ValueError("a rank passes the weights of its own share")
        for index in range(self.count):
            self.log_weights[index] = log_weights[index]
        self.weigh(False)
        if not self.total:
            raise ValueError("every weight is zero")
        self.draw_offspring(&stream)
        return np.array([self.offspring[index] for index in range(self.count)], np.int64)
