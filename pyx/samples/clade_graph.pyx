"""Which of the clades of many trees conflict with some, hold them, or touch them.

Clades are linked to their children by the splits in which some tree divides them.
"""

cimport cython

import numpy as np

# So many clades are compared with all others in one pass.
cdef enum:
    TOGETHER = 8


@cython.final
cdef class CladeGraph:
    cdef const Py_ssize_t[::1] size, split_clade, by_size
    cdef const Py_ssize_t[:, ::1] split_child
    # For each clade, a stretch of splits: those that divide it, and those of which it is a child.
    cdef const Py_ssize_t[::1] own_splits, first_own, upper_splits, first_upper
    # These two have a row for each clade of `by_size`, so that children come first.
    cdef const int[:, ::1] division  # the rows of its children in one split, and its size
    cdef int[:, ::1] shared          # its taxa in common with each given clade
    cdef const Py_ssize_t[::1] row_of
    cdef int taxa

    def __init__(self, size, split_clade, split_child):
        self.size, self.split_clade, self.split_child = (
            np.ascontiguousarray(each, np.intp) for each in (size, split_clade, split_child))
        self.own_splits, self.first_own = grouped(split_clade, len(size))
        places, self.first_upper = grouped(split_child.ravel(), len(size))
        self.upper_splits, self.taxa = places // 2, np.count_nonzero(size == 1)
        self.by_size = np.argsort(size, kind="stable")
        self.row_of = rows = np.argsort(self.by_size)
        division = np.ones((len(size), 3), np.intc)
        division[rows[split_clade]] = np.column_stack([rows[split_child], size[split_clade]])
        self.division, self.shared = division, np.empty((len(size), TOGETHER), np.intc)

    def overlaps(self, list given):
        """For each inner clade: with how many of these it conflicts, and how many of them it holds."""
        cdef int[:, ::1] found = np.zeros((self.size.shape[0], 2), np.intc)
        cdef int sizes[TOGETHER]
        cdef int first, lane, clade, row, conflicts, held, count
        cdef const int* division
        cdef int* shared = &self.shared[0, 0]
        for first in range(0, len(given), TOGETHER):
            self.shared[:self.taxa] = 0
            for lane in range(TOGETHER):
                sizes[lane] = -1
                if first + lane < len(given):
                    clade = given[first + lane]
                    sizes[lane] = self.size[clade]
                    self.mark_tips(self.row_of[clade], lane)
            for row in range(self.taxa, self.size.shape[0]):
                division, conflicts, held = &self.division[row, 0], 0, 0
                add_lanes(shared + TOGETHER * division[0], shared + TOGETHER * division[1],
                          shared + TOGETHER * row)
                for lane in range(TOGETHER):
                    count = shared[TOGETHER * row + lane]
                    held += count == sizes[lane]
                    conflicts += (count > 0) & (count < sizes[lane]) & (count < division[2])
                if conflicts or held:
                    found[self.by_size[row], 0] += conflicts
                    found[self.by_size[row], 1] += held
        return tuple(found.base.T)

    cdef void mark_tips(self, int row, int lane) noexcept:
        while row >= self.taxa:  # the second child is the smaller, so the recursion is shallow
            self.mark_tips(self.division[row, 1], lane)
            row = self.division[row, 0]
        self.shared[row, lane] = 1

    def neighbours(self, clades):
        """The children and parents of these clades in any tree, with repeats."""
        cdef Py_ssize_t clade, index
        cdef list found = []
        for clade in clades:
            for index in range(self.first_own[clade], self.first_own[clade + 1]):
                found.append(self.split_child[self.own_splits[index], 0])
                found.append(self.split_child[self.own_splits[index], 1])
            for index in range(self.first_upper[clade], self.first_upper[clade + 1]):
                found.append(self.split_clade[self.upper_splits[index]])
        return np.array(found, np.intp)


cdef inline void add_lanes(const int* first, const int* second, int* out) noexcept:
    cdef int sums[TOGETHER]  # apart from `out`, so that the compiler may add them as one vector
    cdef int lane
    for lane in range(TOGETHER):
        sums[lane] = first[lane] + second[lane]
    for lane in range(TOGETHER):
        out[lane] = sums[lane]


cdef tuple grouped(owners, int count):
    """The places of `owners` by their values, and where each value's begin."""
    return np.argsort(owners, kind="stable"), np.append(0, np.cumsum(np.bincount(owners, None, count)))
