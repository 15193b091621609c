"""The guide's tables."""

cimport cython

from hpcphylo._native.clade_keys cimport split_key

import numpy as np


cdef int find(const uint64_t* keys, int count, uint64_t key) noexcept nogil:
    cdef int low = 0, half
    while count > 1:
        half = count // 2
        low += half if keys[low + half] <= key else 0
        count -= half
    return low if keys[low] == key else -1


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
        branches = tables.branches
        self.context_mean, self.context_dispersion = branches.context_mean, branches.context_dispersion
        self.split_mean, self.split_dispersion = branches.split_mean, branches.split_dispersion
        self.height_slope, self.height_centre = branches.height_slope, branches.height_centre
        self.resolution, self.largest_shift = branches.resolution, branches.largest_shift
        self.log_scale = tables.log_scale
        self.backbone_clade, self.backbone_parent = tables.backbone.clade, tables.backbone.parent
        self.backbone_tips = tables.backbone.tips
        self.backbone_probability = tables.backbone.probability

    cdef int find_clade(self, uint64_t key) noexcept nogil:
        return find(&self.clade_key[0], self.clade_key.shape[0], key)

    cdef int find_split(self, uint64_t first, uint64_t second) noexcept nogil:
        cdef int index = find(&self.sorted_split_key[0], self.split_count, split_key(first, second))
        return self.sorted_split[index] if index >= 0 else -1
