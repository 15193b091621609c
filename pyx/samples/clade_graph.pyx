"""Which of the common clades of many trees conflict with some, hold them, or touch them."""

cimport cython

import numpy as np

# So many clades are compared with all others in one pass.
cdef enum:
    TOGETHER = 8


@cython.final
cdef class CladeGraph:
    cdef const Py_ssize_t[::1] size
    # Each clade has a stretch of both: clades that make it up, and its children and parents.
    cdef const Py_ssize_t[::1] parts, first_part, touching, first_touching
    cdef int[:, ::1] shared  # per clade: its taxa in common with each given one
    cdef int taxa

    def __init__(self, table, chosen):
        """The graph numbers the `chosen` clades of a TreeTable in their order, which must be by
        size and begin with all tips."""
        number = np.full(len(table.keys), -1)
        number[chosen] = np.arange(len(chosen))
        self.size, self.taxa = table.size[chosen], np.count_nonzero(table.size == 1)
        self.shared = np.empty((len(chosen), TOGETHER), np.intc)
        division = np.empty((len(number), 2), np.intp)
        division[table.split_clade] = table.split_child
        self.list_parts(chosen, number, division)
        upper, lower = number[table.split_clade].repeat(2), number[table.split_child].ravel()
        links = np.column_stack([upper, lower])[(upper >= 0) & (lower >= 0)]
        order = np.argsort(links.ravel(), kind="stable")
        self.touching = links[:, ::-1].ravel()[order]
        self.first_touching = np.searchsorted(links.ravel()[order], np.arange(len(chosen) + 1))

    cdef list_parts(self, const Py_ssize_t[::1] chosen, const Py_ssize_t[::1] number,
                    const Py_ssize_t[:, ::1] division):
        cdef list parts = [], starts = [0] * (self.taxa + 1), waiting
        cdef Py_ssize_t index, clade
        for index in range(self.taxa, chosen.shape[0]):
            waiting = [division[chosen[index], 0], division[chosen[index], 1]]
            while waiting:
                clade = waiting.pop()
                if number[clade] >= 0:
                    parts.append(number[clade])
                else:
                    waiting.append(division[clade, 0])
                    waiting.append(division[clade, 1])
            starts.append(len(parts))
        self.parts, self.first_part = np.array(parts, np.intp), np.array(starts, np.intp)

    def overlaps(self, list given):
        """For each inner clade: with how many of these it conflicts, and how many of them it holds."""
        cdef int[:, ::1] found = np.zeros((2, self.size.shape[0]), np.intc)
        cdef int sizes[TOGETHER]
        cdef int sums[TOGETHER]
        cdef int first, lane, clade, size, conflicts, held
        cdef Py_ssize_t index
        for first in range(0, len(given), TOGETHER):
            self.shared[:self.taxa] = 0
            for lane in range(TOGETHER):
                sizes[lane] = -1
                if first + lane < len(given):
                    clade = given[first + lane]
                    sizes[lane] = self.size[clade]
                    self.mark_tips(clade, lane)
            for clade in range(self.taxa, self.size.shape[0]):
                size, conflicts, held = self.size[clade], 0, 0
                for lane in range(TOGETHER):
                    sums[lane] = 0
                for index in range(self.first_part[clade], self.first_part[clade + 1]):
                    for lane in range(TOGETHER):
                        sums[lane] += self.shared[self.parts[index], lane]
                for lane in range(TOGETHER):
                    self.shared[clade, lane] = sums[lane]
                    held += sums[lane] == sizes[lane]
                    conflicts += (sums[lane] > 0) & (sums[lane] < sizes[lane]) & (sums[lane] < size)
                found[0, clade] += conflicts
                found[1, clade] += held
        return tuple(found.base)

    cdef void mark_tips(self, int clade, int lane) noexcept:
        cdef Py_ssize_t index
        self.shared[clade, lane] = 1
        for index in range(self.first_part[clade], self.first_part[clade + 1]):
            self.mark_tips(self.parts[index], lane)

    def neighbours(self, list given):
        """The children and parents of these clades in any tree, with repeats."""
        cdef Py_ssize_t clade, index
        cdef list found = []
        for clade in given:
            for index in range(self.first_touching[clade], self.first_touching[clade + 1]):
                found.append(self.touching[index])
        return np.array(found, np.intp)
