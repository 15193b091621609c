"""Random stepwise addition within a window; see stepwise_tree.pxd."""

cimport cython
from libc.math cimport INFINITY, exp, lgamma, log
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve
from hpcphylo._native.parsimony cimport WEIGHT_UNIT, FitchCost
from hpcphylo._native.streams cimport uniform

# Parsimony's estimate of a loss of log-likelihood counts for this much, and for no more than this.
cdef double TRUST = 0.8, GREATEST_LOSS = 20

cdef enum:
    OUTSIDE = 2 * MOST_LEAVES - 1  # a node that no tree needs, whose sets are those of the outside


@cython.final
cdef class StepwiseTree:
    def __init__(self, Parsimony parsimony):
        self.memory, self.parsimony = [], parsimony
        self.sets = <uint64_t*>reserve(self.memory, 4 * MOST_LEAVES * parsimony.words * 8)

    cdef uint64_t* below(self, int node) noexcept nogil:
        return self.sets + <size_t>2 * node * self.parsimony.words

    cdef uint64_t* above(self, int node) noexcept nogil:
        return self.below(OUTSIDE) if node == self.top else self.below(node) + self.parsimony.words

    cdef void take_sets(self, int leaf, Sets sets, int own_changes) noexcept nogil:
        memcpy(self.below(leaf if leaf < MOST_LEAVES else OUTSIDE), sets, self.parsimony.words * 8)
        self.own_changes[leaf] = own_changes

    cdef double build(self, Stream* stream, const uint32_t* clades) noexcept nogil:
        cdef int nodes[2 * MOST_LEAVES]
        cdef double weights[2 * MOST_LEAVES]
        cdef double log_probability = 0, total, left
        cdef int leaf, index
        cdef uint32_t beside
        self.top, self.parent[0], self.members[0] = 0, -1, 1
        for leaf in range(1, self.leaves):
            self.weigh_branches(leaf, nodes, weights)
            total = 0
            for index in range(2 * leaf - 1):
                total += weights[index]
            if stream:
                left, index = uniform(stream) * total - weights[0], 0
                while left >= 0 and index < 2 * leaf - 2:
                    index += 1
                    left -= weights[index]
            else:
                beside, index = earlier_sibling(leaf, clades, self.leaves - 1), 0
                while self.members[nodes[index]] != beside:
                    index += 1
            log_probability += log(weights[index] / total)
            self.insert(leaf, nodes[index])
        return log_probability

    cdef void weigh_branches(self, int leaf, int* nodes, double* weights) noexcept nogil:
        cdef uint64_t* scratch = self.below(OUTSIDE) + self.parsimony.words
        cdef double least = INFINITY
        cdef FitchCost cost
        cdef int index, node
        for index in range(2 * leaf - 1):
            node = nodes[index] = index if index < leaf else self.leaves + index - leaf
            self.parsimony.loops.compare(
                &self.parsimony.informative,
                self.parsimony.joined(self.below(node), self.above(node), scratch),
                self.below(leaf), 1, 0, &cost)
            # With its length integrated out, a branch of m changes has a factor m!.
            weights[index] = (<double>cost.weight / WEIGHT_UNIT
                              - lgamma(cost.changes + self.own_changes[leaf] + 1))
            least = min(least, weights[index])
        for index in range(2 * leaf - 1):
            weights[index] = exp(-TRUST * min(weights[index] - least, GREATEST_LOSS))

    cdef void insert(self, int leaf, int node) noexcept nogil:
        cdef int joint = self.leaves + leaf - 1, upper = self.parent[node]
        if upper < 0:
            self.top = joint
        else:
            self.child[upper][self.child[upper][1] == node] = joint
        self.parent[joint], self.child[joint][0], self.child[joint][1] = upper, node, leaf
        self.parent[node] = self.parent[leaf] = joint
        self.members[leaf], self.members[joint] = 1u << leaf, self.members[node]
        while joint >= 0:
            self.members[joint] |= 1u << leaf
            self.parsimony.joined(self.below(self.child[joint][0]), self.below(self.child[joint][1]),
                                  self.below(joint))
            joint = self.parent[joint]
        self.fill_above(self.top)

    cdef void fill_above(self, int node) noexcept nogil:
        cdef int side
        for side in range(2 if node >= self.leaves else 0):
            self.parsimony.joined(self.above(node), self.below(self.child[node][1 - side]),
                                  self.above(self.child[node][side]))
            self.fill_above(self.child[node][side])

    cdef int changes_above(self, int node) noexcept nogil:
        return (self.parsimony.changes_between(self.below(node), self.above(node))
                + (self.own_changes[node] if node < self.leaves else 0)
                + (self.own_changes[MOST_LEAVES] if node == self.top else 0))


cdef uint32_t earlier_sibling(int leaf, const uint32_t* clades, int count) noexcept nogil:
    """The leaves beside this one in the tree of these clades, if it is pruned of all later ones."""
    cdef uint32_t earlier = (1u << leaf) - 1, least = earlier
    cdef int index
    for index in range(count):
        if clades[index] >> leaf & 1 and clades[index] & earlier:
            least &= clades[index]
    return least
