"""Metropolis moves that prune a subtree and regraft it anywhere, steered by parsimony."""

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
    cdef bint level  # this attempt keeps the height of the joint

    def __init__(self, State state, Parsimony parsimony):
        self.state, self.tree, self.before = state, state.tree, state.spare
        self.parsimony, self.memory = parsimony, []
        self.keys = <uint64_t*>reserve(self.memory, self.tree.nodes * sizeof(uint64_t))

    def attempt(self, uint64_t key, int count, double heat=1,
                const uint64_t[::1] clades=None, int root_tip=0):
        """Returns how many of `count` attempts proposed another tree, and how many took it.

        A `heat` above 1 lets poorer trees pass, which is no longer exact. With the keys of
        `clades`, as seen from `root_tip`, each attempt moves the next of them if the tree has it.
        """
        cdef int node, old_place, place, joint, tries = 0, accepts = 0, turn
        cdef double log_hastings, current, proposed, log_prior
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
                self.level = self.state.timeline is not None and uniform(&self.stream) < LEVEL_SHARE
                self.before.copy_from(self.tree)
                self.tree.prune(node)
                place = self.choose_place(node, old_place, &log_hastings)
                if place == old_place:
                    self.tree.copy_from(self.before)
                    continue
                if self.tree.clock:
                    log_hastings += self.graft_by_height(node, old_place, place)
                else:
                    log_hastings += self.graft_by_length(node, old_place, place)
                log_prior = proposed = self.state.log_tree_density()
                if log_prior > -INFINITY:
                    proposed += self.state.trial_likelihood(self.tree.parent[old_place], joint)
                tries += 1
                if accept(&self.stream, (proposed - current) / heat + log_hastings):
                    accepts += 1
                    self.state.touch(self.tree.parent[old_place])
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

    cdef int choose_place(self, int node, int old_place, double* log_hastings) noexcept nogil:
        """Draws from all places, the old one included, so a settled subtree costs no likelihood."""
        cdef int count = self.parsimony.scan(self.tree, node), index, place, least = 1 << 30
        cdef int* cost = self.parsimony.cost
        cdef double* weight = self.tree.scratch
        cdef double trust = 0.3 + 2 * uniform(&self.stream), total = 0, excess
        for index in range(count):
            least = min(least, cost[self.tree.order[index]])
        for index in range(count):
            place = self.tree.order[index]
            weight[place] = 0
            if self.can_take(node, place):
                # A power tail, because parsimony can be far off on long branches.
                excess = 1 / (1 + trust * (cost[place] - least) / 8)
                excess *= excess
                excess *= excess
                weight[place] = excess * excess
                total += weight[place]
        total *= uniform(&self.stream)
        for index in range(count):
            place = self.tree.order[index]
            total -= weight[place]
            if total < 0:
                log_hastings[0] = log(weight[old_place] / weight[place])
                return place
        return old_place

    cdef bint can_take(self, int node, int place) noexcept nogil:
        if not self.tree.clock:
            return place != self.tree.root and place != self.tree.child[2 * self.tree.root]
        cdef double* height = self.tree.height
        cdef double low = height[self.tree.parent[node]] if self.level else height[node]
        return ((place == self.tree.root or height[self.tree.parent[place]] > low)
                and not (self.level and height[place] >= low))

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
