"""Drawing a window's topology from the guide; see conditional_clades.pxd."""

cimport cython
from libc.math cimport log
from libc.stdint cimport uint64_t

from hpcphylo._native.buffers cimport reserve
from hpcphylo._native.streams cimport uniform


@cython.final
cdef class ConditionalClades:
    def __init__(self, Anchors anchors):
        self.memory = []
        self.anchors, self.guide = anchors, anchors.guide
        cdef int clades = self.guide.clade_key.shape[0]
        self.clades = <Memo*>reserve(self.memory, clades * sizeof(Memo))
        self.contexts = <Memo*>reserve(
            self.memory, (2 * self.guide.split_count + clades) * sizeof(Memo))
        self.holders = <Holder*>reserve(self.memory, anchors.window.tree.taxa * sizeof(Holder))

    cdef bint reset(self) noexcept nogil:
        cdef const uint64_t* key = self.anchors.window.tree.key
        cdef int leaf, clade
        self.stamp += 1
        for leaf in range(self.anchors.window.leaf_count):
            clade = self.guide.find_clade(key[self.anchors.window.leaves[leaf]])
            self.clades[clade] = Memo(self.stamp, leaf, True, 0)
            self.holders[self.guide.clade_taxon[clade]] = Holder(self.stamp,
                                                                 self.guide.clade_size[clade])
        self.top_clade = self.guide.find_clade(key[self.anchors.window.top])
        return self.feasible(self.top_clade)

    cdef int leaf(self, int clade) noexcept nogil:
        return self.clades[clade].leaf if self.clades[clade].stamp == self.stamp else -1

    cdef bint feasible(self, int clade) noexcept nogil:
        cdef Memo* memo = self.clades + clade
        cdef int split
        if memo.stamp == self.stamp:
            return memo.feasible
        memo[0] = Memo(self.stamp, -1, not self.anchors.any, -1)
        # A union of leaves shares its lowest taxon with a smaller leaf.
        cdef Holder holder = self.holders[self.guide.clade_taxon[clade]]
        if (not memo.feasible and holder.stamp == self.stamp
                and holder.size < self.guide.clade_size[clade]
                and not self.anchors.is_barred(clade)
                and (clade == self.top_clade or not self.anchors.is_anchor(clade))):
            for split in range(self.guide.clade_first_split[clade],
                               self.guide.clade_first_split[clade + 1]):
                if self.allowed(split):
                    memo.feasible = True
                    break
        return memo.feasible

    cdef bint allowed(self, int split) noexcept nogil:
        return not self.anchors.any or (self.feasible(self.guide.split_child[split, 1])
                                        and self.feasible(self.guide.split_child[split, 0]))

    cdef double clade_mass(self, int clade) noexcept nogil:
        cdef int split
        cdef double mass = 0
        if not self.anchors.any:
            return 1
        if self.clades[clade].mass < 0:
            for split in range(self.guide.clade_first_split[clade],
                               self.guide.clade_first_split[clade + 1]):
                if self.allowed(split):
                    mass += self.guide.split_probability[split]
            self.clades[clade].mass = mass
        return self.clades[clade].mass

    cdef double context_mass(self, int context, int clade) noexcept nogil:
        cdef Memo* memo = self.contexts + context
        cdef int pair
        if memo.stamp != self.stamp:
            memo.stamp = self.stamp
            memo.mass = self.guide.smoothing * self.clade_mass(clade)
            for pair in range(self.guide.context_first_pair[context],
                              self.guide.context_first_pair[context + 1]):
                if self.allowed(self.guide.pair_split[pair]):
                    memo.mass += self.guide.pair_count[pair]
        return memo.mass

    cdef int draw(self, int context, int clade, Stream* stream) noexcept nogil:
        cdef int pair, split = self.guide.clade_first_split[clade], chosen = -1
        if split + 1 == self.guide.clade_first_split[clade + 1]:
            return split
        self.feasible(clade)
        cdef double left = uniform(stream) * self.context_mass(context, clade)
        for pair in range(self.guide.context_first_pair[context],
                          self.guide.context_first_pair[context + 1]):
            if self.allowed(self.guide.pair_split[pair]):
                left -= self.guide.pair_count[pair]
                if left < 0:
                    return self.guide.pair_split[pair]
        for split in range(split, self.guide.clade_first_split[clade + 1]):
            if self.allowed(split):
                chosen = split
                left -= self.guide.smoothing * self.guide.split_probability[split]
                if left < 0:
                    break
        return chosen

    cdef double log_probability(self, int context, int clade, int split) noexcept nogil:
        cdef int pair
        cdef double weight = self.guide.smoothing * self.guide.split_probability[split]
        if self.guide.clade_first_split[clade] + 1 == self.guide.clade_first_split[clade + 1]:
            return 0
        self.feasible(clade)
        for pair in range(self.guide.context_first_pair[context],
                          self.guide.context_first_pair[context + 1]):
            if self.guide.pair_split[pair] == split:
                weight += self.guide.pair_count[pair]
                break
        return log(weight / self.context_mass(context, clade))
