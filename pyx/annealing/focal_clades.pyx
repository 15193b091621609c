"""The density of topologies about a focal tree; see focal_clades.pxd."""

cimport cython
from libc.math cimport log, log1p

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.state cimport State


@cython.final
cdef class FocalClades:
    def __init__(self, State state, focal):
        """`focal` is a hpcphylo.proposal.focal_tree.FocalTree."""
        cdef int count = len(focal.key), clade, size
        self.memory, self.tree = [], state.tree
        self.key, self.parent, self.probability = focal.key, focal.parent, focal.probability
        self.end, self.tips = reserve_ints(self.memory, count), reserve_ints(self.memory, count)
        self.toggled = reserve_ints(self.memory, 2 * self.tree.nodes)
        self.assumed = <signed char*>reserve(self.memory, count)
        for clade in focal.clade_of_tip:
            if clade >= 0:
                self.tips[clade] += 1
        for clade in range(count - 1, -1, -1):
            self.end[clade] = max(self.end[clade], clade + 1)
            if clade:
                self.end[self.parent[clade]] = max(self.end[self.parent[clade]], self.end[clade])
        self.log_topologies = reserve_doubles(self.memory, self.tree.taxa + 1)
        for size in range(3, self.tree.taxa + 1):
            self.log_topologies[size] = self.log_topologies[size - 1] + log(2 * size - 3)

    cdef bint is_present(self, int clade) noexcept nogil:
        if self.assumed[clade]:
            return self.assumed[clade] > 0
        cdef uint64_t key = self.key[clade]
        return self.tree.find(key) >= 0 or (
            not self.tree.rooted and self.tree.find(self.tree.key[self.tree.root] - key) >= 0)

    cdef Polytomy polytomy_of(self, int clade) noexcept nogil:
        """What the missing clades below this one leave."""
        cdef Polytomy polytomy = Polytomy(self.tips[clade], 0)
        cdef int below = clade + 1
        while below < self.end[clade]:
            if self.is_present(below):
                polytomy.children += 1
                below = self.end[below]
            else:
                polytomy.children += self.tips[below]
                polytomy.missing += 1
                below += 1
        return polytomy

    cdef double log_ways(self, Polytomy polytomy) noexcept nogil:
        """About two thirds of all topologies share no clade with a given binary one."""
        if not polytomy.missing:
            return self.log_topologies[polytomy.children]
        return (self.log_topologies[polytomy.children]
                + log1p(-polytomy.missing / (3.0 * (polytomy.children - 2))))

    cpdef double log_resolutions(self, int children, int missing) noexcept:
        """The approximate count by which the density divides, for one polytomy."""
        return self.log_ways(Polytomy(children, missing))

    cdef double log_odds(self, int clade) noexcept nogil:
        return log(self.probability[clade] / (1 - self.probability[clade]))

    cdef double log_density(self) noexcept nogil:
        cdef double total = 0
        cdef int clade
        for clade in range(self.key.shape[0]):
            if self.is_present(clade):
                total += log(self.probability[clade]) - self.log_ways(self.polytomy_of(clade))
            else:
                total += log1p(-self.probability[clade])
        return total

    cdef void note(self, int clade, int change) noexcept nogil:
        # A clade that only passes from one node to another is back at 0.
        self.assumed[clade] -= change
        self.toggled[self.toggled_count] = clade
        self.toggled_count += 1

    cdef double gain(self) noexcept nogil:
        """Starts from the clades as they were, and toggles one at a time."""
        cdef double total = 0
        cdef int index, clade, above, change
        cdef Polytomy lower, upper, both
        for index in range(self.toggled_count):
            clade = self.toggled[index]
            change = -self.assumed[clade]
            if not change:
                continue
            self.assumed[clade], above = 1, self.parent[clade]
            while not self.is_present(above):
                above = self.parent[above]
            lower, upper = self.polytomy_of(clade), self.polytomy_of(above)
            both = Polytomy(lower.children + upper.children - 1, lower.missing + upper.missing + 1)
            total += change * (self.log_odds(clade) + self.log_ways(both)
                               - self.log_ways(lower) - self.log_ways(upper))
            self.assumed[clade] = 0
        self.toggled_count = 0
        return total
