"""Constraints on the topology, and calibrations of the ages of nodes."""

cimport cython
from libc.math cimport INFINITY

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.clade_keys cimport taxon_key
from hpcphylo._native.distributions cimport log_density
from hpcphylo._native.model cimport FIXED

import numpy as np


@cython.final
cdef class Clades:
    def __init__(self, int taxa, bint rooted, members=(), ages=(), bounds=None, ancestors=(),
                 forbidden=()):
        """Distinct clades, as lists of taxa; for each the Distribution of its height, and its
        least and greatest height; and which of them are only common ancestors. The `forbidden`
        clades are further lists of taxa."""
        cdef int index, taxon
        cdef uint64_t key
        cdef Clade* clade
        self.memory = []
        self.count, self.rooted = len(members), rooted
        self.required = self.count - len(ancestors)
        self.sorted_key = <uint64_t*>reserve(self.memory, self.count * sizeof(uint64_t))
        self.clades = <Clade*>reserve(self.memory, self.count * sizeof(Clade))
        self.sorted_clade = reserve_ints(self.memory, self.count)
        self.node_of = reserve_ints(self.memory, self.count)
        for taxon in range(taxa):
            self.all_taxa += taxon_key(taxon)
        self.forbidden_count = len(forbidden)
        self.forbidden_key = <uint64_t*>reserve(self.memory, len(forbidden) * sizeof(uint64_t))
        for index in range(self.forbidden_count):
            for taxon in forbidden[index]:
                self.forbidden_key[index] += taxon_key(taxon)
        keys = []
        for index in range(self.count):
            key, clade = 0, self.clades + index
            clade.taxa = reserve_ints(self.memory, len(members[index]))
            clade.size = 0
            for taxon in members[index]:
                key += taxon_key(taxon)
                clade.taxa[clade.size] = taxon
                clade.size += 1
            clade.key = key
            keys.append((index in ancestors, key if rooted else min(key, self.all_taxa - key), index))
            clade.age = Distribution(ages[index][0], ages[index][1], ages[index][2], ages[index][3])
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

    cdef bint has(self, Phylogeny tree, uint64_t key) noexcept nogil:
        return tree.find(key) >= 0 or (not self.rooted and tree.find(self.all_taxa - key) >= 0)

    cdef bint admit(self, Phylogeny tree) noexcept nogil:
        cdef int index
        for index in range(self.required):
            if not self.has(tree, self.sorted_key[index]):
                return False
        for index in range(self.forbidden_count):
            if self.has(tree, self.forbidden_key[index]):
                return False
        return True

    cdef bint forbid_nni(self, Phylogeny tree, int leaving) noexcept nogil:
        cdef uint64_t key
        cdef int index
        for index in range(self.forbidden_count):
            key = tree.key[tree.parent[tree.parent[leaving]]] - tree.key[leaving]
            if self.forbidden_key[index] == key or (
                    not self.rooted and self.forbidden_key[index] == self.all_taxa - key):
                return True
        return False

    cdef void find_nodes(self, Phylogeny tree) noexcept nogil:
        cdef int index, member, node, other
        cdef Clade* clade
        for index in range(self.count):
            clade = self.clades + index
            node = tree.find(clade.key)
            if node < 0:
                node = clade.taxa[0]
                for member in range(1, clade.size):
                    # The younger of two nodes is not the other's ancestor, so it may step up.
                    other = clade.taxa[member]
                    while other != node:
                        if node == tree.root or (
                                other != tree.root and tree.height[other] <= tree.height[node]):
                            other = tree.parent[other]
                        else:
                            node = tree.parent[node]
            self.node_of[index] = node

    cdef double log_age(self, int clade, double height) noexcept nogil:
        if clade < 0 or not self.clades[clade].calibrated:
            return 0
        if not self.clades[clade].least < height < self.clades[clade].most:
            return -INFINITY
        if self.clades[clade].age.kind == FIXED:
            return 0
        return log_density(self.clades[clade].age, height)

    cdef double log_ages(self, Phylogeny tree) noexcept nogil:
        cdef int clade
        cdef double total = 0
        for clade in range(self.count if self.calibrated else 0):
            total += self.log_age(clade, tree.height[self.node_of[clade]])
        return total

    cdef double gain(self, Phylogeny tree, int node, double height) noexcept nogil:
        cdef double gain = 0
        cdef int clade
        for clade in range(self.count if self.calibrated else 0):
            if self.node_of[clade] == node:
                gain += self.log_age(clade, height) - self.log_age(clade, tree.height[node])
        return gain

    cdef bint is_calibrated_ancestor(self, int node) noexcept nogil:
        cdef int index, clade
        for index in range(self.required, self.count):
            clade = self.sorted_clade[index]
            if self.node_of[clade] == node and self.clades[clade].calibrated:
                return True
        return False

    def log_densities(self, int clade, const double[::1] heights):
        """The log density of one clade's age at each of the `heights`."""
        cdef double[::1] found = np.empty(heights.shape[0])
        cdef Py_ssize_t index
        if not 0 <= clade < self.count:
            raise IndexError(clade)
        for index in range(heights.shape[0]):
            found[index] = self.log_age(clade, heights[index])
        return found.base
