"""Keys and numbers for the clades and splits of many sampled trees.

Sampled trees share most of their clades, so a hash table finds the distinct ones sooner than a sort.
Trees are rows of `parents`: tips first, children before their parents, the root last.
"""

cimport cython
from libc.stdint cimport uint64_t

from hpcphylo._native.clade_keys cimport split_key, taxon_key
from hpcphylo._native.streams cimport scramble

import numpy as np


@cython.final
cdef class Numbering:
    def __init__(self):
        self.key, self.figures = np.empty(0, np.uint64), np.empty((0, 3), np.intp)
        self.grow()

    cdef int grow(self) except -1:
        cdef int number, room = max(256, 2 * self.count)
        keys, figures = self.arrays()
        self.key, self.figures = np.empty(room, np.uint64), np.empty((room, 3), np.intp)
        self.key.base[:self.count], self.figures.base[:self.count] = keys, figures.T
        self.table = np.zeros(2 * <size_t>room, np.intc)
        for number in range(self.count):
            self.table[self.slot(self.key[number])] = number + 1
        return 0

    cdef size_t slot(self, uint64_t key) noexcept:
        cdef size_t mask = self.table.shape[0] - 1, slot = scramble(key) & mask
        while self.table[slot] and self.key[self.table[slot] - 1] != key:
            slot = (slot + 1) & mask
        return slot

    cdef int find(self, uint64_t key) noexcept:
        return self.table[self.slot(key)] - 1

    cdef int of(self, uint64_t key, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c) except -1:
        cdef size_t slot = self.slot(key)
        cdef int new = self.count
        if self.table[slot]:
            return self.table[slot] - 1
        self.key[new], self.table[slot] = key, new + 1
        self.figures[new, 0], self.figures[new, 1], self.figures[new, 2] = a, b, c
        self.count += 1
        if self.count == self.key.shape[0]:
            self.grow()
        return new

    cdef tuple arrays(self):
        return np.asarray(self.key)[:self.count], np.asarray(self.figures)[:self.count].T


def distinct(values):
    """`np.unique` with `return_index` and `return_inverse`, for 64-bit integers."""
    flat = np.ascontiguousarray(values).ravel()
    places = np.empty(len(flat), np.intp)
    cdef const uint64_t[::1] keys = flat.view(np.uint64)
    cdef Py_ssize_t[::1] place = places
    cdef Numbering seen = Numbering()
    cdef Py_ssize_t index
    for index in range(keys.shape[0]):
        place[index] = seen.of(keys[index], index, 0, 0)
    firsts = seen.arrays()[1][0]
    order = np.argsort(flat[firsts])
    cdef const Py_ssize_t[::1] rank = np.argsort(order)
    for index in range(keys.shape[0]):
        place[index] = rank[place[index]]
    return flat[firsts[order]], firsts[order], places.reshape(values.shape)


def number_nodes(const int[:, ::1] parents, int nodes):
    """The clades, splits and kinds of each tree's first `nodes`, as proposal.tree_table has them.

    The figures of a clade are its size and lowest taxon; of a split, its clade and two children;
    of a kind of node, its clade, context and split.
    """
    cdef int taxa = (parents.shape[1] + 1) // 2, tree, node, above, a, b, known
    cdef Numbering clades = Numbering(), splits = Numbering(), kinds = Numbering()
    result = np.empty((parents.shape[0], nodes), np.intp)
    cdef Py_ssize_t[:, ::1] kind = result
    cdef int[::1] clade = np.arange(nodes, dtype=np.intc), split = np.full(nodes, -1, np.intc)
    cdef int[::1] context = np.empty(nodes, np.intc)
    cdef int[:, ::1] child = np.empty((nodes, 2), np.intc)
    # The split and kind last seen in each context. They mostly recur, which saves a look-up.
    cdef int[:, ::1] last = np.full((2, 2), -2, np.intc)
    cdef uint64_t first, second
    for node in range(taxa):
        clades.of(taxon_key(node), 1, node, 0)
    for tree in range(parents.shape[0]):
        for node in range(nodes):
            child[node, 0] = context[node] = -1
        for node in range(nodes):
            if node >= taxa:
                a, b = child[node, 0], child[node, 1]
                if not comes_first(&clades.figures[clade[a], 0], &clades.figures[clade[b], 0]):
                    a, b = b, a
                first, second = clades.key[clade[a]], clades.key[clade[b]]
                known = splits.count
                split[node] = splits.of(split_key(first, second), 0, clade[a], clade[b])
                if split[node] == known:
                    splits.figures[known, 0] = clades.of(
                        first + second, clades.figures[clade[a], 0] + clades.figures[clade[b], 0],
                        min(clades.figures[clade[a], 1], clades.figures[clade[b], 1]), 0)
                    if 2 * known == last.shape[0]:
                        last = np.append(last, np.full((2 * known, 2), -2, np.intc), axis=0)
                clade[node] = splits.figures[split[node], 0]
                context[a], context[b] = 2 * split[node], 2 * split[node] + 1
            above = parents[tree, node]
            if 0 <= above < nodes:
                child[above, <int>(child[above, 0] >= 0)] = node
        for node in range(nodes):
            above = context[node]
            if above >= 0 and last[above, 0] == split[node]:
                kind[tree, node] = last[above, 1]
                continue
            kind[tree, node] = kinds.of(
                <uint64_t>(above if above >= 0 else -1 - clade[node]) << 32
                | <uint64_t>(split[node] + 1), clade[node], above, split[node])
            if above >= 0:
                last[above, 0], last[above, 1] = split[node], kind[tree, node]
    return result, clades.arrays(), splits.arrays(), kinds.arrays()[1]


cdef inline bint comes_first(const Py_ssize_t* own, const Py_ssize_t* other) noexcept:
    """Whether a clade is the larger of two, or as large and has the lower taxon."""
    return own[0] > other[0] or (own[0] == other[0] and own[1] < other[1])


def taxon_keys(int taxa):
    return np.array([taxon_key(taxon) for taxon in range(taxa)], np.uint64)


def topology_keys(const uint64_t[:, :] split_keys):
    """One key for each row of splits' keys, whatever their order in it."""
    result = np.zeros(split_keys.shape[0], np.uint64)
    cdef uint64_t[::1] total = result
    cdef Py_ssize_t tree, split
    for tree in range(split_keys.shape[0]):
        for split in range(split_keys.shape[1]):
            # A plain sum would depend only on how many of the clades hold each taxon.
            total[tree] += scramble(split_keys[tree, split])
    return result


def sums_below(const int[:, ::1] parents, const uint64_t[::1] of_tips):
    """The sum of the tips' values below each node, as [trees, nodes]."""
    result = np.zeros((parents.shape[0], parents.shape[1]), np.uint64)
    result[:, :of_tips.shape[0]] = of_tips
    cdef uint64_t[:, ::1] total = result
    cdef int tree, node
    for tree in range(parents.shape[0]):
        for node in range(parents.shape[1] - 1):
            total[tree, parents[tree, node]] += total[tree, node]
    return result
