"""Counting a tree's lineages through time, while its nodes move."""

cimport cython
from libc.string cimport memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.exact_sums cimport exact, rounded

import numpy as np

cdef enum:
    EVENTS_PER_CELL = 7
    MANY_VALUES = 200


@cython.final
cdef class EventIndex:
    def __init__(self, int taxa):
        cdef int most_cells = 2 * taxa // EVENTS_PER_CELL + 2
        self.memory, self.taxa = [], taxa
        self.time = reserve_doubles(self.memory, 2 * taxa)
        self.exact_time = <Exact*>reserve(self.memory, 2 * taxa * sizeof(Exact))
        self.next_in_cell = reserve_ints(self.memory, 2 * taxa)
        self.boundaries = reserve_doubles(self.memory, most_cells)
        self.first_in_cell = reserve_ints(self.memory, most_cells)
        self.fenwick = <Sums*>reserve(self.memory, (most_cells + 1) * sizeof(Sums))

    cdef void build(self) noexcept nogil:
        """The boundaries are a sample of the events. So a date that many tips share is nearly
        always one, and those tips are in no list."""
        cdef int node
        self.cells = 1
        for node in range((2 * self.taxa - 1) // EVENTS_PER_CELL):
            self.boundaries[self.cells] = self.time[node * EVENTS_PER_CELL]
            self.cells += 1
        sort_doubles(self.boundaries + 1, self.cells - 1)
        memset(self.first_in_cell, -1, self.cells * sizeof(int))
        memset(self.fenwick, 0, (self.cells + 1) * sizeof(Sums))
        for node in range(2 * self.taxa - 1):
            self.count(node, 1)

    cdef void move(self, int node, double time) noexcept nogil:
        self.count(node, -1)
        self.time[node] = time
        self.count(node, 1)

    cdef int cell_of(self, double time) noexcept nogil:
        """The last one whose boundary is not above this time."""
        cdef int low = 0, count = self.cells, half
        while count > 1:
            half = count // 2
            low += half if self.boundaries[low + half] <= time else 0
            count -= half
        return low

    cdef void count(self, int node, int copies) noexcept nogil:
        """Enters an event, or with -1 copies takes it out."""
        cdef int sign = copies if node >= self.taxa else -copies
        cdef int cell = self.cell_of(self.time[node]), entry = cell + 1
        cdef int* link = self.first_in_cell + cell
        if copies > 0:
            self.exact_time[node] = exact(self.time[node])
        if self.time[node] > self.boundaries[cell]:
            entry += 1
            if copies > 0:
                self.next_in_cell[node] = link[0]
                link[0] = node
            else:
                while link[0] != node:
                    link = self.next_in_cell + link[0]
                link[0] = self.next_in_cell[node]
        while entry <= self.cells:
            self.fenwick[entry].signs += sign
            self.fenwick[entry].signed_times += sign * self.exact_time[node]
            entry += entry & -entry

    cdef double others_until(self, double time) noexcept nogil:
        # This is the sum over events of the sign times the earlier of the two times. All signs
        # together sum to -1, so only the events below `time` need a visit.
        cdef int cell = self.cell_of(time), entry = cell + 1, node = self.first_in_cell[cell]
        cdef int signs = 0, sign
        cdef Exact signed_times = 0
        while entry:
            signs += self.fenwick[entry].signs
            signed_times += self.fenwick[entry].signed_times
            entry -= entry & -entry
        while node >= 0:
            sign = (self.time[node] < time) * (1 if node >= self.taxa else -1)
            signs += sign
            signed_times += sign * self.exact_time[node]
            node = self.next_in_cell[node]
        return rounded(signed_times - (1 + signs) * exact(time))


cdef void sort_doubles(double* values, int count) noexcept nogil:
    cdef int gap = 1, index, at
    cdef double value
    if count >= MANY_VALUES:
        with gil:
            np.asarray(<double[:count]>values).sort()
        return
    # Shell sort: most calls have a few dozen values, where a call of a library would dominate.
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, count):
            value, at = values[index], index
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
        gap //= 3
