"""The tour of a dated tree: node ages, tip dates, branch rates and interchanges.

local_moves.pyx says why a tour is exact. A branch keeps its multiplier when its ends move.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, fmod, log, sqrt
from libc.stdint cimport uint64_t

from hpcphylo._native.clades cimport Clades
from hpcphylo._native.kernel cimport Operand, extended, nothing, partial_operand
from hpcphylo._native.laws cimport coordinate_of, log_normal_density
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Patterns
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport (
    Stream, accept, bactrian, below, open_stream, random_bits, uniform)
from hpcphylo._native.timeline cimport CLOCK_SD, Dial, Timeline

# The share of slides that are wide, for nodes about which the data say little.
cdef double WIDE_SHARE = 0.15
# Of a random walk on a normal variable, in standard deviations.
cdef double BEST_STEP = 2.3
# The root's age is what users ask for, and its slides are the cheapest of all.
cdef int ROOT_ROUNDS = 4


@cython.final
cdef class DatedTour:
    cdef State state
    cdef Phylogeny tree
    cdef Patterns patterns
    cdef Timeline timeline
    cdef Clades clades
    cdef Stream stream
    cdef double* values
    cdef double step, heat, likelihood
    cdef int slide_tries, slide_accepts, swap_tries, swap_accepts

    def __init__(self, State state):
        self.state, self.tree, self.patterns = state, state.tree, state.patterns
        self.timeline, self.clades = state.timeline, state.clades
        self.values = state.model.values_of(state.point)

    def tour(self, uint64_t key, double step, double heat=1):
        """As LocalMoves.tour. The slides that it counts are those that depend on `step`."""
        cdef int node, focus, _
        cdef int* child = self.tree.child
        with nogil:
            self.stream = open_stream(key)
            self.heat = heat
            # The square root of a node's age above its children has about this deviation.
            self.step = step * 0.35 / sqrt((self.patterns.sites + 10) * self.tree.clock_rate)
            if not self.patterns.sites:
                self.step = INFINITY
            self.slide_tries = self.slide_accepts = self.swap_tries = self.swap_accepts = 0
            for node in range(self.tree.taxa, self.tree.nodes):
                if random_bits(&self.stream) & 1:
                    child[2 * node], child[2 * node + 1] = child[2 * node + 1], child[2 * node]
            self.clades.mark(self.tree)
            self.timeline.read(self.values)
            self.timeline.trace(self.tree)
            self.likelihood = self.state.likelihood()
            focus = below(&self.stream, self.tree.nodes)
            for _ in range(self.tree.nodes):
                self.visit(focus)
                focus = self.tree.next_in_tour(focus)
            for _ in range(ROOT_ROUNDS):
                self.slide_node(self.tree.root)
                for node in range(2 * self.tree.root, 2 * self.tree.root + 2):
                    if child[node] >= self.tree.taxa:
                        self.slide_node(child[node])
            if self.timeline.uncertain:
                self.state.weigh_position()
        return self.slide_tries, self.slide_accepts, self.swap_tries, self.swap_accepts

    cdef void visit(self, int node) noexcept nogil:
        if node >= self.tree.taxa:
            if node != self.tree.root and self.clades.at[node] < 0:
                self.swap(node)
            self.slide_node(node)
            if self.has_room(node):
                self.slide_node(node)
        elif self.timeline.tip_dial[node] >= 0:
            self.slide_tip(node, False)
            self.slide_tip(node, True)
        if self.timeline.relaxed and node != self.tree.root:
            self.change_rate(node)

    cdef bint decide(self, double likelihood, double gain, double heat=1) noexcept nogil:
        if not accept(&self.stream, (likelihood - self.likelihood) / heat + gain):
            return False
        self.likelihood = likelihood
        return True

    cdef inline Operand seen_from(self, int node, double height) noexcept nogil:
        return self.state.inside(node, self.tree.branch(node, height - self.tree.height[node]))

    cdef double likelihood_with(self, int node, double length) noexcept nogil:
        cdef int upper = self.tree.parent[node], other = self.tree.sibling(node)
        cdef Operand beside, rest = nothing()
        if node < self.tree.taxa:
            rest = extended(self.state.above(upper), self.tree.length[upper])
            beside = self.state.inside(other, self.tree.length[other])
        else:
            beside = self.state.above(node)
        return self.patterns.score(self.state.processes, beside, self.state.inside(node, length),
                                   rest)

    cdef bint has_room(self, int node) noexcept nogil:
        """Whether a uniform age between its neighbours would mostly be a poor one."""
        cdef double* height = self.tree.height
        cdef double high = INFINITY if node == self.tree.root else height[self.tree.parent[node]]
        return high - max(height[self.tree.child[2 * node]],
                          height[self.tree.child[2 * node + 1]]) > (1.5 * self.step) ** 2

    cdef void slide_node(self, int node) noexcept nogil:
        cdef double* height = self.tree.height
        cdef int first = self.tree.child[2 * node], second = self.tree.child[2 * node + 1]
        cdef bint is_root = node == self.tree.root, narrow = False
        cdef double low = max(height[first], height[second]), new, gain = 0, stride
        cdef double high = INFINITY if is_root else height[self.tree.parent[node]]
        cdef double room = sqrt(high - low), old = sqrt(height[node] - low)
        if self.has_room(node) and uniform(&self.stream) > WIDE_SHARE * (1 + is_root):
            stride = fabs(old + self.step * bactrian(&self.stream))
            if stride > room:
                stride = fabs(room - fmod(stride - room, 2 * room))
            new, gain, narrow = low + stride * stride, log(stride / old), True
        elif is_root:
            gain = 1.5 * bactrian(&self.stream) * uniform(&self.stream)
            new = low + (height[node] - low) * exp(gain)
        else:
            new = low + (high - low) * uniform(&self.stream)
        self.slide_tries += narrow
        if not low < new < high:
            return
        gain += (self.timeline.gain(self.tree, node, new)
                 + self.clades.log_ages_at(node, new)
                 - self.clades.log_ages_at(node, height[node]))
        cdef Operand rest = extended(self.state.above(node), self.tree.branch(node, high - new))
        if self.decide(self.patterns.score(self.state.processes, self.seen_from(first, new),
                                           self.seen_from(second, new), rest), gain):
            self.slide_accepts += narrow
            self.tree.set_height(node, new)
            self.timeline.moved(self.tree, node)
            self.state.stale(node)

    cdef void slide_tip(self, int tip, bint with_parent) noexcept nogil:
        """Draws a date from its prior, or near the present one."""
        cdef Dial* dial = self.timeline.dials + self.timeline.tip_dial[tip]
        cdef double* position = self.state.model.position_of(self.state.point)
        cdef double old = position[dial.coordinate], old_date = self.values[dial.value]
        cdef double width = dial.law.second - dial.law.first
        cdef double date = dial.law.first + width * uniform(&self.stream)
        if random_bits(&self.stream) & 1:
            date = old_date + width * exp(-1 - 4 * uniform(&self.stream)) * bactrian(&self.stream)
        position[dial.coordinate] = coordinate_of(&dial.law, date)
        if not (self.state.model.fill_parameter(dial.row, position, self.values) > -INFINITY
                and self.try_tip(tip, self.timeline.tip_height(self.values, tip), with_parent)):
            position[dial.coordinate], self.values[dial.value] = old, old_date

    cdef bint try_tip(self, int tip, double new, bint with_parent) noexcept nogil:
        """Where the population is small, a tip's branch is so short that it cannot move alone."""
        cdef double* height = self.tree.height
        cdef int upper = self.tree.parent[tip], other = self.tree.sibling(tip)
        cdef double old_joint = height[upper], joint = old_joint + (new - height[tip]) * with_parent
        cdef double high = INFINITY if upper == self.tree.root else height[self.tree.parent[upper]]
        if not max(new, height[other]) < joint < high:
            return False
        cdef double gain = (self.timeline.gain(self.tree, upper, joint)
                            + self.clades.log_ages_at(upper, joint)
                            - self.clades.log_ages_at(upper, old_joint))
        height[upper] = joint
        self.timeline.moved(self.tree, upper)
        gain += self.timeline.gain(self.tree, tip, new)
        cdef Operand rest = extended(self.state.above(upper), self.tree.branch(upper, high - joint))
        cdef Operand own = self.state.inside(tip, self.tree.branch(tip, joint - new))
        if not self.decide(
                self.patterns.score(self.state.processes, own, self.seen_from(other, joint), rest),
                gain):
            height[upper] = old_joint
            self.timeline.moved(self.tree, upper)
            return False
        height[tip] = new
        self.tree.set_height(upper, joint)
        self.timeline.moved(self.tree, tip)
        self.state.stale(upper)
        return True

    cdef void change_rate(self, int node) noexcept nogil:
        cdef double sd = self.timeline.value(self.values, CLOCK_SD, 0), mean = -sd * sd / 2
        cdef double time = self.tree.duration(node), old = log(self.tree.multiplier[node])
        cdef double changes = self.patterns.sites * self.tree.clock_rate * time
        cdef double new = old + BEST_STEP * bactrian(&self.stream) / sqrt(1 / (sd * sd) + changes)
        cdef double multiplier = exp(new)
        if self.decide(self.likelihood_with(node, self.tree.clock_rate * multiplier * time),
                       log_normal_density(new, mean, sd) - log_normal_density(old, mean, sd)):
            self.tree.multiplier[node] = multiplier
            self.tree.fill_length(node)
            self.state.stale(self.tree.parent[node])

    cdef void swap(self, int node) noexcept nogil:
        """Exchanges a child of `node` with the sibling of `node`."""
        cdef double* height = self.tree.height
        cdef int upper = self.tree.parent[node], entering = self.tree.sibling(node)
        cdef int side = random_bits(&self.stream) & 1
        cdef int leaving = self.tree.child[2 * node + side]
        cdef int staying = self.tree.child[2 * node + 1 - side]
        cdef double high = height[upper], low = max(height[entering], height[staying])
        cdef double new = height[node], gain = 0
        self.swap_tries += 1
        if new <= low or random_bits(&self.stream) & 1:
            new = low + (high - low) * uniform(&self.stream)
            # A node that could not keep its height always draws one, and another half of the time.
            gain = self.timeline.gain(self.tree, node, new) + log(
                (high - low) / (high - max(height[leaving], height[staying]))
                * (1 + (new <= height[leaving])) / (1 + (height[node] <= low)))
        if not low < new < high:
            return
        # A common ancestor at either node may pass to the other.
        cdef bint calibrated = (self.clades.is_calibrated_ancestor(node)
                                or self.clades.is_calibrated_ancestor(upper))
        if calibrated:
            gain += self.calibrations_gain(node, leaving, new)
        cdef Operand rest = extended(self.state.above(upper), self.tree.length[upper])
        self.patterns.combine(self.state.processes, self.seen_from(entering, new),
                              self.seen_from(staying, new), self.state.temporary())
        cdef Operand middle = partial_operand(self.state.temporary(),
                                              self.tree.branch(node, high - new))
        if self.decide(self.patterns.score(self.state.processes, middle,
                                           self.seen_from(leaving, high), rest), gain, self.heat):
            self.swap_accepts += 1
            self.tree.replace_child(upper, entering, leaving)
            self.tree.replace_child(node, leaving, entering)
            self.tree.set_height(node, new)
            self.tree.fill_length(leaving)
            self.timeline.moved(self.tree, node)
            self.state.stale(node)
            self.state.stale(upper)
            if calibrated:
                self.clades.mark_ancestors(self.tree)

    cdef double calibrations_gain(self, int node, int leaving, double height) noexcept nogil:
        """Of a swap, which it makes and undoes."""
        cdef int upper = self.tree.parent[node], entering = self.tree.sibling(node)
        cdef double old = self.tree.height[node], gain = -self.clades.log_ages(self.tree)
        self.tree.replace_child(upper, entering, leaving)
        self.tree.replace_child(node, leaving, entering)
        self.tree.height[node] = height
        self.clades.mark_ancestors(self.tree)
        gain += self.clades.log_ages(self.tree)
        self.tree.replace_child(upper, leaving, entering)
        self.tree.replace_child(node, entering, leaving)
        self.tree.height[node] = old
        self.clades.mark_ancestors(self.tree)
        return gain
