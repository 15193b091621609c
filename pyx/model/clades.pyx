"""Constraints and calibrations."""

cimport cython
from libc.math cimport INFINITY

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.laws cimport log_density
from hpcphylo._native.model cimport FIXED
from hpcphylo._native.phylogeny cimport fill_clade_keys, taxon_key

import numpy as np


@cython.final
cdef class Clades:
    def __init__(self, int taxa, bint rooted, members=(), ages=(), bounds=None, ancestors=()):
        """Distinct clades, as lists of taxa; for each a law, as its kind and three numbers, and
        its least and greatest height; and which of them are only common ancestors."""
        cdef int index, taxon
        cdef uint64_t key
        cdef Clade* clade
        self.memory = []
        self.count, self.rooted = len(members), rooted
        self.required = self.count - len(ancestors)
        self.sorted_key = <uint64_t*>reserve(self.memory, self.count * sizeof(uint64_t))
        self.keys = <uint64_t*>reserve(self.memory, 2 * taxa * sizeof(uint64_t))
        self.clades = <Clade*>reserve(self.memory, self.count * sizeof(Clade))
        self.sorted_clade = reserve_ints(self.memory, self.count)
        self.node_of = reserve_ints(self.memory, self.count)
        self.at = reserve_ints(self.memory, 2 * taxa)
        for taxon in range(taxa):
            self.all_taxa += taxon_key(taxon)
            self.at[2 * taxon] = self.at[2 * taxon + 1] = -1
        keys = []
        for index in range(self.count):
            key, clade = 0, self.clades + index
            clade.taxa = reserve_ints(self.memory, len(members[index]))
            clade.size = 0
            for taxon in members[index]:
                key += taxon_key(taxon)
                clade.taxa[clade.size] = taxon
                clade.size += 1
            keys.append((index in ancestors, key if rooted else min(key, self.all_taxa - key), index))
            clade.age = Law(ages[index][0], ages[index][1], ages[index][2], ages[index][3])
            clade.least, clade.most = bounds[index] if bounds else (-INFINITY, INFINITY)
            clade.calibrated = clade.age.kind != FIXED or clade.least > -INFINITY
            self.calibrated |= clade.calibrated
        for index, entry in enumerate(sorted(keys)):
            self.sorted_key[index], self.sorted_clade[index] = entry[1:]

    cdef int find(self, uint64_t key) noexcept nogil:
        cdef int low = 0, count = self.required, half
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
        if self.required < self.count:
            self.mark_ancestors(tree)
        return found == self.required

    cdef void mark_ancestors(self, Phylogeny tree) noexcept nogil:
        """Of two nodes, the later in pre-order is not above the other, so it may step up."""
        cdef uint64_t* place = self.keys  # `mark` has finished with them
        cdef int index, member, node, other
        cdef Clade* clade
        for index in range(tree.list_nodes(tree.root)):
            place[tree.order[index]] = index
        for index in range(self.required, self.count):
            clade = self.clades + self.sorted_clade[index]
            node = clade.taxa[0]
            for member in range(1, clade.size):
                other = clade.taxa[member]
                while other != node:
                    if place[other] > place[node]:
                        other = tree.parent[other]
                    else:
                        node = tree.parent[node]
            self.node_of[self.sorted_clade[index]] = node

    cdef double log_age(self, int clade, double height) noexcept nogil:
        if clade < 0 or not self.clades[clade].calibrated:
            return 0
        if not self.clades[clade].least < height < self.clades[clade].most:
            return -INFINITY
        if self.clades[clade].age.kind == FIXED:
            return 0
        return log_density(&self.clades[clade].age, height)

    cdef double log_ages(self, Phylogeny tree) noexcept nogil:
        cdef int clade
        cdef double total = 0
        for clade in range(self.count if self.calibrated else 0):
            total += self.log_age(clade, tree.height[self.node_of[clade]])
        return total

    cdef double log_ages_at(self, int node, double height) noexcept nogil:
        cdef double total = self.log_age(self.at[node], height)
        cdef int index
        for index in range(self.required, self.count):
            if self.node_of[self.sorted_clade[index]] == node:
                total += self.log_age(self.sorted_clade[index], height)
        return total

    cdef bint is_calibrated_ancestor(self, int node) noexcept nogil:
        cdef int index, clade
        for index in range(self.required, self.count):
            clade = self.sorted_clade[index]
            if self.node_of[clade] == node and self.clades[clade].calibrated:
                return True
        return False

    def log_densities(self, int clade, const double[::1] heights):
        """Of one clade's age, at each of the `heights`."""
        cdef double[::1] found = np.empty(heights.shape[0])
        cdef Py_ssize_t index
        if not 0 <= clade < self.count:
            raise IndexError(clade)
        for index in range(heights.shape[0]):
            found[index] = self.log_age(clade, heights[index])
        return found.base
