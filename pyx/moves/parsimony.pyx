"""Parsimony scores of regrafts, and starting trees."""

cimport cython

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport below, open_stream, uniform

import numpy as np

cdef extern from "kernel/fitch.h" nogil:
    enum:
        FITCH_WORDS

    ctypedef struct FitchWalk:
        const int* order
        const int* child
        int count, taxa, states
        uint64_t* down
        uint64_t* up
        size_t stride, words

    void fitch_fill_down(FitchWalk walk)
    void fitch_fill_costs(FitchWalk walk, int grafted, int* cost)


cdef inline FitchWalk walk_from(Parsimony parsimony, Phylogeny tree, int top,
                                size_t words) noexcept nogil:
    return FitchWalk(tree.order, tree.child, tree.list_nodes(top), tree.taxa, parsimony.states,
                     parsimony.down, parsimony.up, parsimony.words, words)


@cython.final
cdef class Parsimony:
    def __init__(self, sets, int states, double sites, arrange=None):
        """`sets` holds state sets [taxa, variable sites], standing for `sites` sites in all.

        If the model does not allow every tree, `arrange(state, parents, lengths)` gives a state
        one that is like this unrooted tree.
        """
        self.arrange = arrange
        cdef int chunk = 64 * FITCH_WORDS
        self.memory = []
        self.taxa, self.states, self.sites = sets.shape[0], states, max(sites, 1)
        cdef int chunks = max(1, (sets.shape[1] + chunk - 1) // chunk)
        self.words = chunks * states * FITCH_WORDS
        informative = sum([(sets == 1 << state).sum(axis=0) > 1 for state in range(states)]) > 1
        self.informative_words = (informative.sum() + chunk - 1) // chunk * states * FITCH_WORDS
        padded = np.full((self.taxa, chunks * chunk), (1 << states) - 1, sets.dtype)
        padded[:, :sets.shape[1]] = sets[:, np.argsort(~informative, kind="stable")]
        planes = padded.reshape(self.taxa, chunks, 1, chunk) >> np.arange(
            states, dtype=sets.dtype)[:, None] & 1
        self.down = <uint64_t*>reserve(self.memory, 16 * <size_t>self.taxa * self.words)
        self.up = <uint64_t*>reserve(self.memory, 16 * <size_t>self.taxa * self.words)
        self.cost = reserve_ints(self.memory, 2 * self.taxa)
        np.asarray(<uint64_t[:self.taxa * self.words]>self.down)[:] = (
            np.packbits(planes.reshape(-1)).view(np.uint64))

    cdef int scan(self, Phylogeny tree, int node) noexcept nogil:
        fitch_fill_down(walk_from(self, tree, node, self.informative_words))
        cdef FitchWalk walk = walk_from(self, tree, tree.root, self.informative_words)
        fitch_fill_down(walk)
        fitch_fill_costs(walk, node, self.cost)
        return walk.count

    cdef int cheapest(self, Phylogeny tree, int node, Stream* stream) noexcept nogil:
        """The best place for a pruned node in an unrooted tree; ties fall at random."""
        cdef int index, target, best = -1
        cdef double cost, least = 1e300
        for index in range(1, self.scan(tree, node)):
            target = tree.order[index]
            cost = self.cost[target] + uniform(stream)
            if cost < least and target != tree.child[2 * tree.root]:
                best, least = target, cost
        return best

    def start(self, State state, uint64_t key, int rounds):
        """Gives `state` a tree by adding taxa in a random order, then `rounds` of regrafting.

        With fewer than 0 rounds, taxa are added at random places, whatever their sequences.
        """
        if self.arrange is not None:
            self.arrange(state, *self.tree(key, rounds))
            return
        cdef Phylogeny tree = self.search(key, rounds, True)
        if state.tree.clock:
            make_ultrametric(tree)
        state.tree.copy_from(tree)
        state.touch_all()

    def tree(self, uint64_t key, int rounds, bint padded=True):
        """Parents and lengths of an unrooted tree. Unless `padded`, lengths count changes alone."""
        cdef int[::1] parents = np.empty(2 * self.taxa - 1, np.intc)
        cdef double[::1] lengths = np.empty(2 * self.taxa - 1)
        self.search(key, rounds, padded).export(&parents[0], &lengths[0], NULL)
        return parents.base, lengths.base

    cdef Phylogeny search(self, uint64_t key, int rounds, bint padded):
        cdef Phylogeny tree = Phylogeny(self.taxa, False)
        cdef Stream stream = open_stream(key)
        cdef int[::1] order = np.arange(self.taxa, dtype=np.intc)
        cdef int index, other, node, _
        cdef FitchWalk walk
        with nogil:
            for index in range(1, self.taxa):
                other = below(&stream, index + 1)
                order[index], order[other] = order[other], order[index]
            tree.attach(tree.root, order[0], order[1])
            for index in range(2, self.taxa):
                node = order[index]
                other = (self.cheapest(tree, node, &stream) if rounds >= 0
                         else any_place(tree, &stream))
                tree.attach(self.taxa + index - 2, node, node)
                tree.graft(node, other)
            for _ in range(rounds):
                tree.reroot(below(&stream, self.taxa))
                for node in range(tree.nodes):
                    if node != tree.root and tree.parent[node] != tree.root:
                        tree.prune(node)
                        tree.graft(node, self.cheapest(tree, node, &stream))
            tree.reroot(0)
            walk = walk_from(self, tree, tree.root, self.words)
            fitch_fill_down(walk)
            fitch_fill_costs(walk, -1, self.cost)
            for node in range(1, tree.nodes - 1):
                tree.length[node] = (
                    (0.2 + uniform(&stream) + self.cost[node]) / (self.sites + 10) if padded
                    else self.cost[node] / self.sites)
        return tree


cdef int any_place(Phylogeny tree, Stream* stream) noexcept nogil:
    """A branch of an unrooted tree, drawn uniformly."""
    cdef int count = tree.list_nodes(tree.child[2 * tree.root + 1])
    return tree.order[below(stream, count)]


cdef void make_ultrametric(Phylogeny tree) noexcept nogil:
    """Roots near the midpoint, then gives each node the mean of its children's distances."""
    cdef int index, node, first, second
    cdef double* deepest = tree.scratch
    cdef double outside = 0
    for index in range(tree.list_nodes(tree.root) - 1, -1, -1):
        node = tree.order[index]
        deepest[node] = tree.length[node]
        if node >= tree.taxa:
            deepest[node] += max(deepest[tree.child[2 * node]], deepest[tree.child[2 * node + 1]])
    node = tree.child[2 * tree.root + 1]
    while node >= tree.taxa:
        first, second = tree.child[2 * node], tree.child[2 * node + 1]
        if deepest[first] < deepest[second]:
            first, second = second, first
        outside = max(outside + tree.length[node], deepest[second])
        if deepest[first] <= outside:
            break
        node = first
    tree.reroot(node)
    second = tree.sibling(node)
    tree.length[node] = tree.length[second] = tree.length[second] / 2
    tree.list_nodes(tree.root)
    for index in range(tree.nodes - 1, -1, -1):
        node = tree.order[index]
        if node >= tree.taxa:
            first, second = tree.child[2 * node], tree.child[2 * node + 1]
            tree.height[node] = max(
                (tree.height[first] + tree.length[first]
                 + tree.height[second] + tree.length[second]) / 2,
                max(tree.height[first], tree.height[second])
                + 0.1 * min(tree.length[first], tree.length[second]))
    for node in range(tree.taxa, tree.nodes):
        tree.set_height(node, tree.height[node])
