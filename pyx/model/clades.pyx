"""Constraints and calibrations."""

cimport cython

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.laws cimport log_density
from hpcphylo._native.model cimport FIXED
from hpcphylo._native.phylogeny cimport fill_clade_keys, taxon_key

import numpy as np


@cython.final
cdef class Clades:
    def __init__(self, int taxa, bint rooted, members=(), ages=()):
        """Distinct clades, as lists of taxa; and for each a law, as its kind and three numbers."""
        cdef int index, taxon
        cdef uint64_t key
        self.memory = []
        self.count, self.rooted = len(members), rooted
        self.sorted_key = <uint64_t*>reserve(self.memory, self.count * sizeof(uint64_t))
        self.keys = <uint64_t*>reserve(self.memory, 2 * taxa * sizeof(uint64_t))
        self.ages = <Law*>reserve(self.memory, self.count * sizeof(Law))
        self.sorted_clade = reserve_ints(self.memory, self.count)
        self.node_of = reserve_ints(self.memory, self.count)
        self.at = reserve_ints(self.memory, 2 * taxa)
        for taxon in range(taxa):
            self.all_taxa += taxon_key(taxon)
            self.at[2 * taxon] = self.at[2 * taxon + 1] = -1
        keys = []
        for index in range(self.count):
            key = 0
            for taxon in members[index]:
                key += taxon_key(taxon)
            keys.append((key if rooted else min(key, self.all_taxa - key), index))
            self.ages[index] = Law(ages[index][0], ages[index][1], ages[index][2], ages[index][3])
            self.calibrated |= self.ages[index].kind != FIXED
        for index, pair in enumerate(sorted(keys)):
            self.sorted_key[index], self.sorted_clade[index] = pair

    cdef int find(self, uint64_t key) noexcept nogil:
        cdef int low = 0, count = self.count, half
        if not self.rooted:
            key = min(key, self.all_taxa - key)
        while count > 1:
            half = count // 2
            low += half if self.sorted_key[low + half] <= key else 0
            count -= half
        return self.sorted_clade[low] if count and self.sorted_key[low] == key else -1

    cdef bint mark(self, Phylogeny tree) noexcept nogil:
        cdef int node, found = 0
        if not self.count:
            return True
        fill_clade_keys(tree, self.keys)
        for node in range(tree.taxa, tree.nodes):
            self.at[node] = self.find(self.keys[node])
            if self.at[node] >= 0:
                self.node_of[self.at[node]] = node
                found += 1
        return found == self.count

    cdef double log_age(self, int clade, double height) noexcept nogil:
        if clade < 0 or self.ages[clade].kind == FIXED:
            return 0
        return log_density(self.ages + clade, height)

    cdef double log_ages(self, Phylogeny tree) noexcept nogil:
        cdef int clade
        cdef double total = 0
        for clade in range(self.count if self.calibrated else 0):
            total += self.log_age(clade, tree.height[self.node_of[clade]])
        return total

    def log_densities(self, int clade, const double[::1] heights):
        """Of one clade's age, at each of the `heights`."""
        cdef double[::1] found = np.empty(heights.shape[0])
        cdef Py_ssize_t index
        if not 0 <= clade < self.count:
            raise IndexError(clade)
        for index in range(heights.shape[0]):
            found[index] = self.log_age(clade, heights[index])
        return found.base
