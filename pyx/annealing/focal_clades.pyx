"""The density of topologies about focal trees; see focal_clades.pxd."""

cimport cython
from libc.math cimport log

from hpcphylo._native.block cimport log_sum
from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.state cimport State

import numpy as np


cdef inline double free_share(Polytomy polytomy) noexcept nogil:
    """About the share of its resolutions that bring back no missing clade. Two thirds of all
    topologies share no clade with a given binary one."""
    return 1 - polytomy.missing / (3.0 * (polytomy.children - 2)) if polytomy.missing else 1


@cython.final
cdef class FocalClades:
    def __init__(self, State state, trees):
        """`trees` are of the class hpcphylo.proposal.focal_tree.FocalTree."""
        self.memory, self.tree, self.parts = [], state.tree, len(trees)
        self.key = np.concatenate([focal.key for focal in trees])
        probability = np.concatenate([focal.probability for focal in trees])
        with np.errstate(divide="ignore"):
            self.log_if_present, self.log_if_missing = np.log(probability), np.log1p(-probability)
        cdef int count = self.key.shape[0], first = 0, part, clade, above, size
        self.log_weights = reserve_doubles(self.memory, self.parts)
        self.log_parts = reserve_doubles(self.memory, self.parts)
        self.changes = reserve_doubles(self.memory, 2 * self.parts)
        self.part, self.parent = reserve_ints(self.memory, count), reserve_ints(self.memory, count)
        self.end, self.tips = reserve_ints(self.memory, count), reserve_ints(self.memory, count)
        self.twin = reserve_ints(self.memory, count)
        self.toggled = reserve_ints(self.memory, 2 * count)
        self.present = <char*>reserve(self.memory, count)
        self.noted = <signed char*>reserve(self.memory, count)
        for part, focal in enumerate(trees):
            self.log_weights[part] = log(focal.weight)
            for clade in focal.clade_of_tip.tolist():
                if clade >= 0:
                    self.tips[first + clade] += 1
            for clade in range(first + len(focal.key) - 1, first - 1, -1):
                self.part[clade], self.twin[clade] = part, -1
                self.end[clade] = max(self.end[clade], clade + 1)
                self.parent[clade] = above = first + focal.parent[clade - first] if clade > first else -1
                if above >= 0:
                    self.end[above] = max(self.end[above], self.end[clade])
            first += len(focal.key)
        self.log_topologies = reserve_doubles(self.memory, self.tree.taxa + 1)
        for size in range(3, self.tree.taxa + 1):
            self.log_topologies[size] = self.log_topologies[size - 1] + log(2 * size - 3)

    cdef Polytomy polytomy_of(self, int clade) noexcept nogil:
        """What the missing clades below this one leave."""
        cdef Polytomy polytomy = Polytomy(self.tips[clade], 0)
        cdef int below = clade + 1
        while below < self.end[clade]:
            if self.present[below]:
                polytomy.children += 1
                below = self.end[below]
            else:
                polytomy.children += self.tips[below]
                polytomy.missing += 1
                below += 1
        return polytomy

    cdef double log_ways(self, Polytomy polytomy) noexcept nogil:
        return self.log_topologies[polytomy.children] + (
            log(free_share(polytomy)) if polytomy.missing else 0)

    def log_resolutions(self, int children, int missing):
        """The approximate count by which the density divides, for one polytomy."""
        return self.log_ways(Polytomy(children, missing))

    cdef double log_density(self) noexcept nogil:
        cdef uint64_t all_taxa = self.tree.key[self.tree.root]
        cdef int clade, part
        for clade in range(self.key.shape[0]):
            if self.twin[clade] >= 0:  # which comes before it
                self.present[clade] = self.present[self.twin[clade]]
            else:
                self.present[clade] = self.tree.find(self.key[clade]) >= 0 or (
                    not self.tree.rooted and self.tree.find(all_taxa - self.key[clade]) >= 0)
        for part in range(self.parts):
            self.log_parts[part] = self.log_weights[part]
        for clade in range(self.key.shape[0]):
            self.log_parts[self.part[clade]] += (
                self.log_if_present[clade] - self.log_ways(self.polytomy_of(clade))
                if self.present[clade] else self.log_if_missing[clade])
        self.log_mixture = log_sum(self.log_parts, NULL, self.parts)
        return self.log_mixture

    cdef void begin_notes(self) noexcept nogil:
        self.toggled_count = 0

    cdef void note(self, int clade, int change) noexcept nogil:
        while clade >= 0:
            # A clade that only passes from one node to another is back at 0.
            self.noted[clade] += change
            self.toggled[self.toggled_count] = clade
            self.toggled_count += 1
            clade = self.twin[clade]

    cdef double gain(self) noexcept nogil:
        cdef double* changed = self.changes + self.parts
        cdef int index, clade, part, noted = self.toggled_count
        if not noted:
            return 0
        for part in range(self.parts):
            self.changes[part] = 0
        self.toggled_count = 0
        for index in range(noted):
            clade = self.toggled[index]
            if self.noted[clade]:
                self.changes[self.part[clade]] += self.toggle(clade)
                self.toggled[self.toggled_count], self.noted[clade] = clade, 0
                self.toggled_count += 1
        for index in range(self.toggled_count):
            self.present[self.toggled[index]] ^= 1
        for part in range(self.parts):
            changed[part] = self.log_parts[part] + self.changes[part]
        self.changed_log_mixture = log_sum(changed, NULL, self.parts)
        return self.changed_log_mixture - self.log_mixture

    cdef double toggle(self, int clade) noexcept nogil:
        """Counts a present clade as missing, or the reverse. Returns its part's gain."""
        cdef bint was_present = self.present[clade]
        cdef int above = self.parent[clade]
        while not self.present[above]:
            above = self.parent[above]
        self.present[clade] = True
        cdef Polytomy lower = self.polytomy_of(clade), upper = self.polytomy_of(above)
        cdef Polytomy both = Polytomy(lower.children + upper.children - 1,
                                      lower.missing + upper.missing + 1)
        self.present[clade] = not was_present
        cdef double log_odds = (
            self.log_if_present[clade] - self.log_if_missing[clade]
            + self.log_topologies[both.children] - self.log_topologies[lower.children]
            - self.log_topologies[upper.children]
            + log(free_share(both) / (free_share(lower) * free_share(upper))))
        return -log_odds if was_present else log_odds

    cdef void keep(self) noexcept nogil:
        cdef int index
        if not self.toggled_count:
            return
        for index in range(self.toggled_count):
            self.present[self.toggled[index]] ^= 1
        for index in range(self.parts):
            self.log_parts[index] += self.changes[index]
        self.log_mixture = self.changed_log_mixture
