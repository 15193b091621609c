"""The guide's tables."""

cimport cython

from hpcphylo._native.phylogeny cimport taxon_key

import numpy as np


cdef int find(const uint64_t* keys, int count, uint64_t key) noexcept nogil:
    cdef int low = 0, half
    while count > 1:
        half = count // 2
        low += half if keys[low + half] <= key else 0
        count -= half
    return low if keys[low] == key else -1


def tree_keys(const int[:, ::1] parents):
    """For each node of each tree: its clade's key, size and lowest taxon, its split's key, and its
    two children, the larger first."""
    cdef int count = parents.shape[0], nodes = parents.shape[1], taxa = (nodes + 1) // 2
    shape = (count, nodes)
    results = (np.zeros(shape, np.uint64), np.ones(shape, np.intc), np.zeros(shape, np.intc),
               np.zeros(shape, np.uint64), np.full((*shape, 2), -1, np.intc))
    cdef uint64_t[:, ::1] key = results[0], split = results[3]
    cdef int[:, ::1] size = results[1], lowest = results[2]
    cdef int[:, :, ::1] child = results[4]
    cdef int tree, node, above, first, second
    for tree in range(count):
        for node in range(nodes):
            if node < taxa:
                key[tree, node], lowest[tree, node] = taxon_key(node), node
            else:
                first, second = child[tree, node, 0], child[tree, node, 1]
                if size[tree, first] < size[tree, second] or (
                        size[tree, first] == size[tree, second]
                        and lowest[tree, first] > lowest[tree, second]):
                    child[tree, node, 0], child[tree, node, 1] = second, first
                key[tree, node] = key[tree, first] + key[tree, second]
                size[tree, node] = size[tree, first] + size[tree, second]
                lowest[tree, node] = min(lowest[tree, first], lowest[tree, second])
                split[tree, node] = split_key(key[tree, first], key[tree, second])
            above = parents[tree, node]
            if above >= 0:
                child[tree, above, <int>(child[tree, above, 0] >= 0)] = node
    return results


def distinct(values):
    """Of 64-bit integers: the sorted distinct values, a flat index of each, and each entry's place
    among them. Few are distinct, so hashing is many times faster than numpy's sort."""
    flat = np.ascontiguousarray(values).ravel()
    cdef const uint64_t[::1] keys = flat.view(np.uint64)
    cdef Py_ssize_t index, count = 0, slot, mask = (2 << int(len(flat)).bit_length()) - 1
    cdef int[::1] table = np.zeros(mask + 1, np.intc)
    firsts, places = np.empty(len(flat), np.intp), np.empty(len(flat), np.intp)
    cdef Py_ssize_t[::1] first = firsts, place = places
    for index in range(keys.shape[0]):
        slot = scramble(keys[index]) & mask
        while table[slot] and keys[first[table[slot] - 1]] != keys[index]:
            slot = (slot + 1) & mask
        if not table[slot]:
            first[count] = index
            count += 1
            table[slot] = count
        place[index] = table[slot] - 1
    order = np.argsort(flat[firsts[:count]])
    return flat[firsts[order]], firsts[order], np.argsort(order)[places].reshape(values.shape)


@cython.final
cdef class Guide:
    def __init__(self, tables):
        """`tables` is a hpcphylo.proposal.guide.GuideTables."""
        self.clade_key, self.clade_size = tables.clade_key, tables.clade_size
        self.clade_taxon, self.clade_first_split = tables.clade_taxon, tables.clade_first_split
        self.split_child, self.split_probability = tables.split_child, tables.split_probability
        self.split_count = len(tables.split_key)
        order = np.argsort(tables.split_key).astype(np.intc)
        self.sorted_split_key, self.sorted_split = tables.split_key[order], order
        self.context_first_pair, self.pair_split = tables.context_first_pair, tables.pair_split
        self.pair_count, self.smoothing = tables.pair_count, tables.smoothing
        laws = tables.laws
        self.context_mean, self.context_dispersion = laws.context_mean, laws.context_dispersion
        self.split_mean, self.split_dispersion = laws.split_mean, laws.split_dispersion
        self.height_slope, self.height_centre = laws.height_slope, laws.height_centre
        self.resolution, self.largest_shift = laws.resolution, laws.largest_shift
        self.log_scale = tables.log_scale
        self.backbone_clade, self.backbone_parent = tables.backbone.clade, tables.backbone.parent
        self.backbone_tips = tables.backbone.tips
        self.backbone_probability = tables.backbone.probability

    cdef int find_clade(self, uint64_t key) noexcept nogil:
        return find(&self.clade_key[0], self.clade_key.shape[0], key)

    cdef int find_split(self, uint64_t first, uint64_t second) noexcept nogil:
        cdef int index = find(&self.sorted_split_key[0], self.split_count, split_key(first, second))
        return self.sorted_split[index] if index >= 0 else -1
