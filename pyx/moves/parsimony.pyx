"""Fitch's sets of states on a tree, and starting trees by stepwise addition; see parsimony.pxd."""

cimport cython
from libc.math cimport INFINITY

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, below, open_stream, random_bits, uniform

import numpy as np

cdef extern from "kernel/fitch.h" nogil:
    enum:
        FITCH_WORDS

    FitchLoops fitch_loops(int widest)

cdef enum:
    # A starting tree's SPRs look at so many places, and at all with so many on average.
    NEAR_PLACES = 80
    FAR_PLACES = 300

# Among near-identical sequences, the cost of a place hardly ever rises on the way to the best one.
# So once so many taxa are placed, and lately cost less than so much each, a walk turns back where
# the cost has risen by more than the third figure.
cdef int FEWEST_TO_TURN_BACK = 300
cdef double CLOSE_COST = 3, TOLERATED_RISE = 1

VECTOR_BITS = {"portable": 0, "avx2": 256, "avx512": 512}


cdef int chunks_for(int sites) noexcept:
    return max(1, (sites + 64 * FITCH_WORDS - 1) // (64 * FITCH_WORDS))


@cython.final
cdef class Parsimony:
    def __init__(self, sets, int states, double sites, arrange=None, path="avx512"):
        """`sets` holds state sets [taxa, variable sites], standing for `sites` sites in all.

        If the model needs a root or certain clades, `arrange(state, parents, lengths)` gives a state
        one that is like this unrooted tree.
        """
        self.arrange, self.whole_scans, self.reach = arrange, 20, 5
        self.memory, self.loops = [], fitch_loops(VECTOR_BITS[path])
        self.taxa, self.sites = sets.shape[0], max(sites, 1)
        kind = np.min_scalar_type(self.taxa)
        counts = np.array([(sets == 1 << state).sum(axis=0, dtype=kind) for state in range(states)])
        self.is_informative = informative = (counts > 1).sum(axis=0) > 1
        cdef int chunks = chunks_for(informative.sum()) + chunks_for((~informative).sum())
        cdef uint64_t* weight = <uint64_t*>reserve(self.memory, 8 * FITCH_WORDS * chunks)
        self.informative = FitchSites(states, chunks_for(informative.sum()), weight)
        self.variable = FitchSites(states, chunks, weight)
        self.words = chunks * states * FITCH_WORDS
        self.down = <uint64_t*>reserve(self.memory, 16 * <size_t>self.taxa * self.words)
        self.up = <uint64_t*>reserve(self.memory, 16 * <size_t>self.taxa * self.words)
        self.passed = <uint64_t*>reserve(self.memory, 16 * <size_t>(self.taxa + 2) * self.words)
        self.stamps = <uint64_t*>reserve(self.memory, 16 * self.taxa)
        self.own_changes = reserve_ints(self.memory, 2 * self.taxa)
        commonest = (1 << counts.argmax(axis=0)).astype(sets.dtype)
        np.asarray(<int[:self.taxa]>self.own_changes)[:] = (
            (sets & commonest == 0)[:, ~informative].sum(axis=1))
        self.lay_out(sets, np.zeros(len(informative)))

    def lay_out(self, sets, weights):
        """Gives a change at each site this cost in log-likelihood. Sites of like weight are put
        into one word, and share its mean."""
        cdef int states = self.variable.states
        sites = np.flatnonzero(self.is_informative)
        by_word = np.array_split(sites[np.argsort(weights[sites], kind="stable")],
                                 self.informative.chunks * FITCH_WORDS)
        by_word += np.array_split(np.flatnonzero(~self.is_informative),
                                  (self.variable.chunks - self.informative.chunks) * FITCH_WORDS)
        padded = np.full((self.taxa, len(by_word), 64), (1 << states) - 1, sets.dtype)
        for word, sites in enumerate(by_word):
            padded[:, word, :len(sites)] = sets[:, sites]
            mean = max(weights[sites].mean(), 0) if len(sites) else 0
            (<uint64_t*>self.variable.weight)[word] = round(WEIGHT_UNIT * mean)
        planes = np.asarray(<uint64_t[:self.taxa * self.words]>self.down).reshape(
            -1, states, FITCH_WORDS)
        for state in range(states):
            bits = np.packbits(padded & 1 << state != 0)
            planes[:, state] = bits.view(np.uint64).reshape(-1, FITCH_WORDS)

    cdef void fill_down(self, Phylogeny tree) noexcept nogil:
        cdef int index, node
        self.stamp += 1
        for index in range(tree.list_nodes(tree.root) - 1, -1, -1):
            node = tree.order[index]
            if node >= self.taxa:
                join_children(self, tree, node)

    cdef void update_down(self, Phylogeny tree, int node) noexcept nogil:
        self.stamp += 1
        while node >= 0:
            tree.visits += 1
            join_children(self, tree, node)
            node = tree.parent[node]

    cdef Sets below(self, int node) noexcept nogil:
        return self.down + <size_t>node * self.words

    cdef Sets above(self, Phylogeny tree, int node) noexcept nogil:
        cdef uint64_t* own = self.up + <size_t>node * self.words
        if node == tree.root:
            return NULL
        if tree.parent[node] == tree.root:
            return self.below(tree.sibling(node))
        if self.stamps[node] != self.stamp:
            tree.visits += 1
            self.stamps[node] = self.stamp
            self.joined(self.above(tree, tree.parent[node]), self.below(tree.sibling(node)), own)
        return own

    cdef Sets joined(self, Sets first, Sets second, uint64_t* out) noexcept nogil:
        if not first or not second:
            return first if first else second
        self.loops.join(&self.informative, first, second, out)
        return out

    cdef int changes_between(self, Sets first, Sets second) noexcept nogil:
        cdef FitchCost cost
        self.loops.compare(&self.informative, first, second, 1, 0, &cost)
        return cost.changes

    cdef Place first_place(self, Phylogeny tree, int lower, int upper) noexcept nogil:
        return Place(lower, tree.parent[upper], self.below(lower), self.above(tree, upper), False)

    cdef int add_lower(self, Phylogeny tree, const Place* place, Place* places,
                       int count) noexcept nogil:
        cdef const int* children = tree.child + 2 * place.node
        cdef int side
        for side in range(2 if place.node >= self.taxa else 0):
            places[count] = Place(
                children[side], place.node, self.below(children[side]),
                self.joined(place.upper, self.below(children[1 - side]), slot(self, count)), False)
            count += 1
        return count

    cdef int add_upper(self, Phylogeny tree, int node, Sets lower, Place* places,
                       int count) noexcept nogil:
        if node == tree.root:
            return count
        cdef int parent = tree.parent[node], other = tree.sibling(node)
        cdef Sets beside = self.below(other), rest = self.above(tree, parent)
        places[count] = Place(other, parent, beside, self.joined(lower, rest, slot(self, count)), False)
        places[count + 1] = Place(parent, tree.parent[parent],
                                  self.joined(lower, beside, slot(self, count + 1)), rest, True)
        return count + 2

    cdef int graft_cheapest(self, Phylogeny tree, int node, int near, int most, double rise,
                            Place* places, uint64_t key) noexcept nogil:
        """Puts a pruned node at the best of the `most` places nearest to `near` in an unrooted tree,
        and returns its cost. The walk turns back after a greater `rise`. Ties fall at random."""
        cdef Stream stream = open_stream(key)
        cdef int index = 0, count = 1, best = -1, changes, first_new, new
        cdef double cost, least = 1e300
        cdef double* lowest_on_way = tree.scratch  # per place
        cdef const Place* place
        places[0], lowest_on_way[0] = self.first_place(tree, near, near), least
        while index < count:
            place, first_new = places + index, count
            if place.node != tree.root and place.node != tree.child[2 * tree.root]:
                changes = self.changes_between(
                    self.joined(place.lower, place.upper, slot(self, tree.nodes)), self.below(node))
                cost = uniform(&stream) + changes
                if cost < least:
                    best, least = place.node, cost
                lowest_on_way[index] = min(lowest_on_way[index], changes)
            else:
                changes = 0
            if count < most and changes <= lowest_on_way[index] + rise:
                if not place.rising:
                    count = self.add_lower(tree, place, places, count)
                if count < most and (place.rising or index == 0):
                    count = self.add_upper(tree, place.node, place.lower, places, count)
            for new in range(first_new, count):
                lowest_on_way[new] = lowest_on_way[index]
            index += 1
        tree.visits += count
        tree.graft(node, best)
        self.update_down(tree, tree.parent[node])
        return <int>least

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
        cdef int index, other, node, most, changes, _
        cdef double usual_cost = 0, rise = INFINITY
        cdef list memory = []
        cdef Place* places = <Place*>reserve(memory, tree.nodes * sizeof(Place))
        cdef FitchSites informative = self.informative
        with nogil:
            for index in range(1, self.taxa):
                other = below(&stream, index + 1)
                order[index], order[other] = order[other], order[index]
            tree.attach(tree.root, order[0], order[1])
            self.fill_down(tree)
            for index in range(2, self.taxa):
                node = order[index]
                tree.attach(self.taxa + index - 2, node, node)
                if rounds < 0:
                    tree.graft(node, any_place(tree, &stream))
                    continue
                changes = self.graft_cheapest(
                    tree, node, tree.root, tree.nodes, rise, places, random_bits(&stream))
                usual_cost += (changes - usual_cost) / min(index - 1, FEWEST_TO_TURN_BACK)
                if index >= FEWEST_TO_TURN_BACK:
                    rise = TOLERATED_RISE if usual_cost < CLOSE_COST else INFINITY
            for _ in range(rounds):
                tree.reroot(below(&stream, self.taxa))
                self.fill_down(tree)
                for node in range(tree.nodes):
                    if node != tree.root and tree.parent[node] != tree.root:
                        other = tree.sibling(node)
                        tree.prune(node)
                        self.update_down(tree, tree.parent[other])
                        most = tree.nodes if uniform(&stream) * tree.nodes < FAR_PLACES else NEAR_PLACES
                        self.graft_cheapest(tree, node, other, most, rise, places, random_bits(&stream))
            tree.reroot(0)
            self.informative = self.variable  # lengths count the changes at all sites
            self.fill_down(tree)
            for node in range(1, tree.nodes - 1):
                changes = self.changes_between(self.below(node), self.above(tree, node))
                tree.length[node] = ((0.2 + uniform(&stream) + changes) / (self.sites + 10) if padded
                                     else changes / self.sites)
            self.informative = informative
        return tree


cdef inline uint64_t* slot(Parsimony parsimony, int index) noexcept nogil:
    return parsimony.passed + <size_t>index * parsimony.words


cdef inline void join_children(Parsimony parsimony, Phylogeny tree, int node) noexcept nogil:
    parsimony.joined(parsimony.below(tree.child[2 * node]), parsimony.below(tree.child[2 * node + 1]),
                     <uint64_t*>parsimony.below(node))


cdef int any_place(Phylogeny tree, Stream* stream) noexcept nogil:
    """A branch of an unrooted tree, drawn uniformly."""
    cdef int count = tree.list_nodes(tree.child[2 * tree.root + 1])
    return tree.order[below(stream, count)]
