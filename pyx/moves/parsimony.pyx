"""Parsimony scores of SPR moves, and starting trees by stepwise addition."""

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
        const int* weight
        size_t stride, words

    void fitch_fill_down(FitchWalk walk)
    void fitch_fill_costs(FitchWalk walk, int grafted, FitchCost* cost)
    FitchGraft fitch_changes(FitchWalk walk, int grafted, int place)


cdef inline FitchWalk walk_of(Parsimony parsimony, Phylogeny tree, int count,
                              size_t words) noexcept nogil:
    """Over the first nodes of tree.order, which has parents before their children."""
    tree.visits += count
    return FitchWalk(tree.order, tree.child, count, tree.taxa, parsimony.states, parsimony.down,
                     parsimony.up, parsimony.weight, parsimony.words, words)


cdef int list_path(Phylogeny tree, int node) noexcept nogil:
    """Puts the nodes from the root down to `node` into tree.order, and returns their number."""
    cdef int count = 0, index
    while node >= 0:
        tree.order[count] = node
        count += 1
        node = tree.parent[node]
    for index in range(count // 2):
        tree.order[index], tree.order[count - 1 - index] = (
            tree.order[count - 1 - index], tree.order[index])
    return count


cdef int list_neighbours(Phylogeny tree, int node, int most) noexcept nogil:
    """As `list_path`, and then about `most` other nodes, the nearest to `node` first."""
    cdef int count = list_path(tree, node), index = count - 1, level_end, current
    most += count
    while count < most and (index < count or node != tree.root):
        level_end = count
        while index < level_end and count < most:
            current = tree.order[index]
            index += 1
            if current >= tree.taxa:
                tree.order[count] = tree.child[2 * current]
                tree.order[count + 1] = tree.child[2 * current + 1]
                count += 2
        if node != tree.root:
            tree.order[count] = tree.sibling(node)
            count += 1
            node = tree.parent[node]
    return count


@cython.final
cdef class Parsimony:
    def __init__(self, sets, int states, double sites, arrange=None):
        """`sets` holds state sets [taxa, variable sites], standing for `sites` sites in all.

        If the model needs a root or certain clades, `arrange(state, parents, lengths)` gives a state
        one that is like this unrooted tree.
        """
        self.arrange, self.small_tree, self.neighbourhood = arrange, 300, 80
        self.memory = []
        self.taxa, self.states, self.sites = sets.shape[0], states, max(sites, 1)
        kind = np.min_scalar_type(self.taxa)
        counts = np.array([(sets == 1 << state).sum(axis=0, dtype=kind) for state in range(states)])
        informative = (counts > 1).sum(axis=0) > 1
        self.informative_words = self.words_for(informative.sum())
        self.words = self.informative_words + self.words_for((~informative).sum())
        self.down = <uint64_t*>reserve(self.memory, 16 * <size_t>self.taxa * self.words)
        self.up = <uint64_t*>reserve(self.memory, 16 * <size_t>self.taxa * self.words)
        self.weight = reserve_ints(self.memory, self.words // states)
        self.cost = <FitchCost*>reserve(self.memory, 2 * self.taxa * sizeof(FitchCost))
        self.own_changes = reserve_ints(self.memory, 2 * self.taxa)
        commonest = (1 << counts.argmax(axis=0)).astype(sets.dtype)
        np.asarray(<int[:self.taxa]>self.own_changes)[:] = (
            (sets & commonest == 0)[:, ~informative].sum(axis=1))
        self.informative = informative
        self.lay_out(sets, np.zeros(len(informative)))

    cdef int words_for(self, int sites):
        cdef int chunk = 64 * FITCH_WORDS
        return max(1, (sites + chunk - 1) // chunk) * FITCH_WORDS * self.states

    def lay_out(self, sets, weights):
        """Gives a change at each site this cost in log-likelihood. Sites of like weight are put
        into one word, and share its mean."""
        sites = np.flatnonzero(self.informative)
        by_word = np.array_split(sites[np.argsort(weights[sites], kind="stable")],
                                 self.informative_words // self.states)
        by_word += np.array_split(np.flatnonzero(~self.informative),
                                  (self.words - self.informative_words) // self.states)
        padded = np.full((self.taxa, len(by_word), 64), (1 << self.states) - 1, sets.dtype)
        for word, sites in enumerate(by_word):
            padded[:, word, :len(sites)] = sets[:, sites]
            self.weight[word] = round(WEIGHT_UNIT * weights[sites].mean()) if len(sites) else 0
        planes = np.asarray(<uint64_t[:self.taxa * self.words]>self.down).reshape(
            -1, self.states, FITCH_WORDS)
        for state in range(self.states):
            bits = np.packbits(padded & 1 << state != 0)
            planes[:, state] = bits.view(np.uint64).reshape(-1, FITCH_WORDS)

    cdef void fill_down(self, Phylogeny tree) noexcept nogil:
        fitch_fill_down(walk_of(self, tree, tree.list_nodes(tree.root), self.informative_words))

    cdef void update_down(self, Phylogeny tree, int node) noexcept nogil:
        fitch_fill_down(walk_of(self, tree, list_path(tree, node), self.informative_words))

    cdef int scan(self, Phylogeny tree, int node, int near, int most) noexcept nogil:
        cdef int count = (tree.list_nodes(tree.root) if most >= tree.nodes
                          else list_neighbours(tree, near, most))
        fitch_fill_costs(walk_of(self, tree, count, self.informative_words), node, self.cost)
        return count

    cdef FitchGraft changes_at(self, Phylogeny tree, int node, int place) noexcept nogil:
        cdef FitchGraft graft = fitch_changes(walk_of(self, tree, 1, self.informative_words), node,
                                              place)
        cdef int below = self.own_changes[place]
        cdef int above = self.own_changes[tree.sibling(place)] * (tree.parent[place] == tree.root)
        return FitchGraft(graft.whole + below + above, graft.lower + below, graft.upper + above,
                          graft.pendant + self.own_changes[node])

    cdef int places_to_scan(self, Phylogeny tree, Stream* stream) noexcept nogil:
        if tree.nodes <= self.small_tree or uniform(stream) * tree.nodes < self.small_tree:
            return tree.nodes
        return self.neighbourhood

    cdef void graft_cheapest(self, Phylogeny tree, int node, int near, int most,
                             Stream* stream) noexcept nogil:
        """Puts a pruned node at its best place in an unrooted tree; ties fall at random."""
        cdef int index, target, best = -1
        cdef double cost, least = 1e300
        for index in range(1, self.scan(tree, node, near, most)):
            target = tree.order[index]
            cost = self.cost[target].changes + uniform(stream)
            if cost < least and target != tree.child[2 * tree.root]:
                best, least = target, cost
        tree.graft(node, best)
        self.update_down(tree, tree.parent[node])

    def start(self, State state, uint64_t key, int rounds):
        """Gives `state` a tree by adding taxa in a random order, then `rounds` of SPR moves.

        With fewer than 0 rounds, taxa are added at random places, whatever their sequences.
        """
        (self.arrange or State.set_tree)(state, *self.tree(key, rounds))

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
            self.fill_down(tree)
            for index in range(2, self.taxa):
                node = order[index]
                tree.attach(self.taxa + index - 2, node, node)
                if rounds >= 0:
                    self.graft_cheapest(tree, node, tree.root, tree.nodes, &stream)
                else:
                    tree.graft(node, any_place(tree, &stream))
            for _ in range(rounds):
                tree.reroot(below(&stream, self.taxa))
                self.fill_down(tree)
                for node in range(tree.nodes):
                    if node != tree.root and tree.parent[node] != tree.root:
                        other = tree.sibling(node)
                        tree.prune(node)
                        self.update_down(tree, tree.parent[other])
                        self.graft_cheapest(tree, node, other, self.places_to_scan(tree, &stream),
                                            &stream)
            tree.reroot(0)
            walk = walk_of(self, tree, tree.list_nodes(tree.root), self.words)
            fitch_fill_down(walk)
            fitch_fill_costs(walk, -1, self.cost)
            for node in range(1, tree.nodes - 1):
                tree.length[node] = (
                    (0.2 + uniform(&stream) + self.cost[node].changes) / (self.sites + 10) if padded
                    else self.cost[node].changes / self.sites)
        return tree


cdef int any_place(Phylogeny tree, Stream* stream) noexcept nogil:
    """A branch of an unrooted tree, drawn uniformly."""
    cdef int count = tree.list_nodes(tree.child[2 * tree.root + 1])
    return tree.order[below(stream, count)]
