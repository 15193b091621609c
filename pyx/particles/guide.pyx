"""The guide's tables, and finding a clade or split in them; see guide.pxd."""

cimport cython

from hpcphylo._native.clade_keys cimport split_key

import numpy as np


cdef inline size_t slot_of(const int* table, size_t size, const uint64_t* keys,
                           uint64_t key) noexcept nogil:
    """The slot that holds this key's index, or the empty one where it would go."""
    cdef size_t slot = key & (size - 1)
    while table[slot] >= 0 and keys[table[slot]] != key:
        slot = (slot + 1) & (size - 1)
    return slot


cdef int[::1] hash_table(const uint64_t[::1] keys):
    cdef int[::1] table = np.full(2 << int(keys.shape[0]).bit_length(), -1, np.intc)
    cdef int index
    for index in range(keys.shape[0]):
        table[slot_of(&table[0], table.shape[0], &keys[0], keys[index])] = index
    return table


@cython.final
cdef class Guide:
    def __init__(self, tables):
        """`tables` is a hpcphylo.proposal.guide.GuideTables."""
        self.clade_key, self.clade_size = tables.clade_key, tables.clade_size
        self.clade_taxon, self.clade_first_split = tables.clade_taxon, tables.clade_first_split
        self.split_child, self.split_probability = tables.split_child, tables.split_probability
        self.split_key, self.split_count = tables.split_key, len(tables.split_key)
        self.clade_table, self.split_table = hash_table(self.clade_key), hash_table(self.split_key)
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
        cdef const int* table = &self.clade_table[0]
        return table[slot_of(table, self.clade_table.shape[0], &self.clade_key[0], key)]

    cdef int find_split(self, uint64_t first, uint64_t second) noexcept nogil:
        cdef const int* table = &self.split_table[0]
        return table[slot_of(table, self.split_table.shape[0], &self.split_key[0],
                             split_key(first, second))]
