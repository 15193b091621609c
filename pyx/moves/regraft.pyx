"""Metropolis moves that take a subtree anywhere, steered by parsimony.

It is either regrafted beside another subtree, or exchanged with it.
"""

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

from hpcphylo._native.buffers cimport reserve
from hpcphylo._native.parsimony cimport Parsimony
from hpcphylo._native.phylogeny cimport Phylogeny, fill_clade_keys
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport (
    Stream, accept, below, exponential, open_stream, random_bits, uniform)

# Among tips of many dates, a height drawn along the whole of a branch is seldom a good one.
cdef double LEVEL_SHARE = 0.5


@cython.final
cdef class Regrafts:
    cdef State state
    cdef Phylogeny tree, before
    cdef Parsimony parsimony
    cdef Stream stream
    cdef list memory
    cdef uint64_t* keys
    cdef char* is_above  # per node: an ancestor of the subtree that is to be exchanged
    cdef int places      # listed in tree.order
    cdef double trust    # of this attempt in parsimony
    cdef bint level      # this attempt keeps the height of the joint
    cdef bint exchanges  # this attempt

    def __init__(self, State state, Parsimony parsimony):
        self.state, self.tree, self.before = state, state.tree, state.spare
        self.parsimony, self.memory = parsimony, []
        self.keys = <uint64_t*>reserve(self.memory, self.tree.nodes * sizeof(uint64_t))
        self.is_above = <char*>reserve(self.memory, self.tree.nodes)

    def attempt(self, uint64_t key, int count, double heat=1,
                const uint64_t[::1] clades=None, int root_tip=0, double exchange_share=0):
        """Returns how many of `count` attempts proposed another tree, and how many took it.

        A `heat` above 1 lets poorer trees pass, which is no longer exact. With the keys of
        `clades`, as seen from `root_tip`, each attempt moves the next of them if the tree has it.
        """
        cdef int node, old_place, place, joint, left, tries = 0, accepts = 0, turn
        cdef double log_hastings, current, proposed, log_prior, total
        cdef double* weight = self.tree.scratch
        with nogil:
            self.stream = open_stream(key)
            if not self.tree.clock:
                # No subtree that holds the root's tip can move, so that tip must vary.
                self.reroot(below(&self.stream, self.tree.taxa) if clades is None else root_tip)
            current = self.state.log_tree_density() + self.state.likelihood()
            for turn in range(count):
                node = (below(&self.stream, self.tree.nodes) if clades is None
                        else self.node_of(clades[turn]))
                joint = self.tree.parent[node]
                if joint < 0 or (joint == self.tree.root and not self.tree.clock):
                    continue
                old_place = self.tree.sibling(node)
                self.exchanges = uniform(&self.stream) < exchange_share
                self.level = self.state.timeline is not None and uniform(&self.stream) < LEVEL_SHARE
                self.trust = 0.3 + 2 * uniform(&self.stream)
                self.before.copy_from(self.tree)
                total = self.weigh_places(node)
                place = self.draw_place(total, old_place)
                if place == old_place:
                    self.tree.copy_from(self.before)
                    continue
                if self.exchanges:
                    log_hastings = log(total / weight[place])
                    log_hastings += self.exchange(node, place)
                    left = self.tree.parent[node]
                else:
                    log_hastings = log(weight[old_place] / weight[place])
                    log_hastings += (self.graft_by_height(node, old_place, place) if self.tree.clock
                                     else self.graft_by_length(node, old_place, place))
                    left = self.tree.parent[old_place]
                log_prior = proposed = self.state.log_tree_density()
                if log_prior > -INFINITY:
                    proposed += self.state.trial_likelihood(left, joint)
                tries += 1
                if accept(&self.stream, (proposed - current) / heat + log_hastings):
                    accepts += 1
                    self.state.touch(left)
                    self.state.touch(joint)
                    current = log_prior + self.state.likelihood()
                else:
                    self.tree.copy_from(self.before)
            if not self.tree.clock:
                self.reroot(0)
        return tries, accepts

    cdef int node_of(self, uint64_t clade) noexcept nogil:
        """The root, which cannot move, if the tree lacks the clade."""
        cdef int node
        fill_clade_keys(self.tree, self.keys)
        for node in range(self.tree.nodes):
            if self.keys[node] == clade:
                return node
        return self.tree.root

    cdef void reroot(self, int tip) noexcept nogil:
        self.state.touch(self.tree.parent[tip])
        self.tree.reroot(tip)

    cdef double weigh_places(self, int node) noexcept nogil:
        """Prunes the node, and gives each place its weight in `tree.scratch`. Returns their sum.

        The old place is among them, so a settled subtree costs no likelihood.
        """
        cdef int index, place, old_place = self.tree.sibling(node), least = 1 << 30
        cdef int* cost = self.parsimony.cost
        cdef double* weight = self.tree.scratch
        cdef double total = 0, excess
        self.tree.prune(node)
        self.places = self.parsimony.scan(self.tree, node)
        for index in range(self.places):
            least = min(least, cost[self.tree.order[index]])
        self.mark_above(old_place, self.exchanges)
        for index in range(self.places):
            place = self.tree.order[index]
            weight[place] = 0
            if (place == old_place or self.can_exchange(node, place) if self.exchanges
                    else self.can_take(node, place)):
                # A power tail, because parsimony can be far off on long branches.
                excess = 1 / (1 + self.trust * (cost[place] - least) / 8)
                excess *= excess
                excess *= excess
                weight[place] = excess * excess
                total += weight[place]
        self.mark_above(old_place, False)
        return total

    cdef void mark_above(self, int node, bint mark) noexcept nogil:
        while self.exchanges and node >= 0:
            self.is_above[node], node = mark, self.tree.parent[node]

    cdef int draw_place(self, double total, int old_place) noexcept nogil:
        cdef int index
        total *= uniform(&self.stream)
        for index in range(self.places):
            total -= self.tree.scratch[self.tree.order[index]]
            if total < 0:
                return self.tree.order[index]
        return old_place

    cdef bint can_take(self, int node, int place) noexcept nogil:
        if not self.tree.clock:
            return place != self.tree.root and place != self.tree.child[2 * self.tree.root]
        cdef double* height = self.tree.height
        cdef double low = height[self.tree.parent[node]] if self.level else height[node]
        return ((place == self.tree.root or height[self.tree.parent[place]] > low)
                and not (self.level and height[place] >= low))

    cdef bint can_exchange(self, int node, int other) noexcept nogil:
        cdef double* height = self.tree.height
        if self.is_above[other]:
            return False
        if not self.tree.clock:
            return self.tree.parent[other] != self.tree.root
        return (height[node] < height[self.tree.parent[other]]
                and height[other] < height[self.tree.parent[node]])

    cdef double exchange(self, int node, int other) noexcept nogil:
        """Returns the log of the chance of the way back. Lengths either move too, or stay."""
        cdef double* length = self.tree.length
        self.tree.copy_from(self.before)
        cdef int joint = self.tree.parent[node]
        self.tree.replace_child(self.tree.parent[other], other, node)
        self.tree.replace_child(joint, node, other)
        cdef int beside = self.tree.sibling(node)
        cdef double total = self.weigh_places(node)
        cdef double log_chance = log(self.tree.scratch[other] / total)
        self.tree.graft(node, beside)
        if self.tree.clock:
            self.tree.fill_length(node)
            self.tree.fill_length(other)
        elif random_bits(&self.stream) & 1:
            length[node], length[other] = length[other], length[node]
        return log_chance

    cdef double graft_by_length(self, int node, int old_place, int place) noexcept nogil:
        """Either the joint carries its branch along, or two branches fuse and another is cut."""
        cdef double* length = self.tree.length
        cdef int joint = self.tree.parent[node]
        cdef double whole = length[place], share
        self.tree.graft(node, place)
        if random_bits(&self.stream) & 1:
            return 0
        share = uniform(&self.stream)
        length[old_place] += length[joint]
        length[joint], length[place] = whole * share, whole * (1 - share)
        return log(whole / length[old_place])

    cdef double graft_by_height(self, int node, int old_place, int place) noexcept nogil:
        cdef double* height = self.tree.height
        cdef double* multiplier = self.tree.multiplier
        cdef int joint = self.tree.parent[node], upper = self.tree.parent[old_place]
        cdef double low = max(height[node], height[place]), new, log_hastings
        if place == self.tree.root:
            new = low * (1 + 0.2 * exponential(&self.stream))
        else:
            new = low + (height[self.tree.parent[place]] - low) * uniform(&self.stream)
        log_hastings = (self.log_height_density(node, old_place, height[joint])
                        - self.log_height_density(node, place, new))
        if self.level:
            new, log_hastings = height[joint], 0
        # A node that stops being the root takes the multiplier of the one that becomes it.
        if upper < 0:
            multiplier[joint], multiplier[old_place] = multiplier[old_place], multiplier[joint]
        elif place == self.tree.root:
            multiplier[joint], multiplier[place] = multiplier[place], multiplier[joint]
        self.tree.graft(node, place)
        self.tree.height[joint] = new
        self.tree.fill_length(old_place)
        self.tree.set_height(joint, new)
        return log_hastings

    cdef double log_height_density(self, int node, int place, double height) noexcept nogil:
        cdef double low = max(self.tree.height[node], self.tree.height[place])
        if place == self.tree.root:
            return -log(0.2 * low) - (height - low) / (0.2 * low)
        return -log(self.tree.height[self.tree.parent[place]] - low)
