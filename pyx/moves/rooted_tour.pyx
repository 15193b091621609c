"""The tour of a rooted tree: moves of node ages, tip dates and branch rates, and NNIs.

tour.pxd says why it is exact. A branch keeps its rate multiplier when its ends move.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, fmod, log, sqrt

from hpcphylo._native.clades cimport Clades
from hpcphylo._native.clock cimport Clock
from hpcphylo._native.kernel cimport Operand, extended
from hpcphylo._native.model cimport CompiledModel, Distribution
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport bactrian, random_bits, uniform
from hpcphylo._native.tempering cimport Tempering
from hpcphylo._native.timeline cimport Timeline
from hpcphylo._native.tour cimport Tour

# The share of moves of an age that are wide, for nodes about which the data say little.
cdef double WIDE_SHARE = 0.15
# Of a random walk on a normal variable, in standard deviations.
cdef double BEST_STEP = 2.3
# The root's age is what users ask for, and its moves are the cheapest of all.
cdef int ROOT_ROUNDS = 4


@cython.final
cdef class RootedTour(Tour):
    cdef CompiledModel model
    cdef Timeline timeline
    cdef Clock clock
    cdef Clades clades

    def __init__(self, State state, Tempering tempering=None):
        Tour.__init__(self, state, tempering)
        self.model, self.clades = state.model, state.clades
        self.timeline, self.clock = state.timeline, state.timeline.clock

    cdef void begin(self) noexcept nogil:
        # The square root of a node's age above its children has about this standard deviation.
        self.step *= 0.35 / sqrt((self.patterns.sites + 10) * self.tree.clock_rate)
        if not self.patterns.sites:
            self.step = INFINITY
        self.state.track_prior()
        self.clades.find_nodes(self.tree)

    cdef void visit(self, int node) noexcept nogil:
        if self.state.has_nni(node):
            self.try_nni(node)
        if node >= self.tree.taxa:
            self.try_age(node)
            if self.has_room(node):
                self.try_age(node)
        elif self.timeline.date_row[node] >= 0:
            self.try_date(node, False)
            self.try_date(node, True)
        if self.tree.relaxed and node != self.tree.root:
            self.try_rate(node)

    cdef void finish(self) noexcept nogil:
        cdef int side, node, _
        for _ in range(ROOT_ROUNDS):
            self.try_age(self.tree.root)
            for side in range(2):
                node = self.tree.child[2 * self.tree.root + side]
                if node >= self.tree.taxa:
                    self.try_age(node)
        if self.timeline.uncertain:
            self.model.reweigh(self.state.point)
            self.state.tracking = False

    cdef inline Operand seen_from(self, int node, double height) noexcept nogil:
        return self.state.inside(node, self.tree.length_for(node, height - self.tree.height[node]))

    cdef inline Operand rest_seen_from(self, int node, double height) noexcept nogil:
        return extended(self.state.above(node),
                        self.tree.length_for(node, self.ceiling(node) - height))

    cdef inline double floor(self, int node) noexcept nogil:
        return max(self.tree.height[self.tree.child[2 * node]],
                   self.tree.height[self.tree.child[2 * node + 1]])

    cdef inline double ceiling(self, int node) noexcept nogil:
        return INFINITY if node == self.tree.root else self.tree.height[self.tree.parent[node]]

    cdef inline double prior_gain(self, int node, double height) noexcept nogil:
        return self.timeline.gain(self.tree, node, height) + self.clades.gain(self.tree, node, height)

    cdef inline double pull_of_heights(self, int node, double height, int tip=-1,
                                       double tip_height=0) noexcept nogil:
        if self.tempering is None:
            return 0
        self.tree.begin_edit()
        self.tree.set_height(node, height)
        if tip >= 0:
            self.tree.set_height(tip, tip_height)
        return self.tempering.pull_of_trial()

    cdef inline double pull_of_nni(self, int node, int leaving, double height) noexcept nogil:
        if self.tempering is None:
            return 0
        self.begin_nni(node, leaving, height)
        return self.tempering.pull_of_trial()

    cdef inline void begin_nni(self, int node, int leaving, double height) noexcept nogil:
        """An edit that is made only to be weighed."""
        self.tree.begin_edit()
        self.tree.swap_with_uncle(leaving)
        self.tree.set_height(node, height)

    cdef inline void move_node(self, int node, double height) noexcept nogil:
        self.tree.set_height(node, height)
        self.timeline.moved(self.tree, node)

    cdef bint has_room(self, int node) noexcept nogil:
        """Whether a uniform age between its neighbours would mostly be a poor one."""
        return self.ceiling(node) - self.floor(node) > (1.5 * self.step) ** 2

    cdef void try_age(self, int node) noexcept nogil:
        cdef bint is_root = node == self.tree.root, narrow = False
        cdef double low = self.floor(node), high = self.ceiling(node), new, gain = 0, stride
        cdef double room = sqrt(high - low), old = sqrt(self.tree.height[node] - low)
        if self.has_room(node) and uniform(&self.stream) > WIDE_SHARE * (1 + is_root):
            # A step in the square root, reflected at both ends.
            stride = fabs(old + self.step * bactrian(&self.stream))
            if stride > room:
                stride = fabs(room - fmod(stride - room, 2 * room))
            new, gain, narrow = low + stride * stride, log(stride / old), True
        elif is_root:
            gain = 1.5 * bactrian(&self.stream) * uniform(&self.stream)
            new = low + (self.tree.height[node] - low) * exp(gain)
        else:
            new = low + (high - low) * uniform(&self.stream)
        self.length_tries += narrow
        if not low < new < high:
            return
        cdef Operand rest = self.rest_seen_from(node, new)
        cdef double likelihood = self.patterns.score(
            self.state.processes, self.seen_from(self.tree.child[2 * node], new),
            self.seen_from(self.tree.child[2 * node + 1], new), rest)
        if self.decide(likelihood, self.prior_gain(node, new),
                       gain + self.pull_of_heights(node, new)):
            self.length_accepts += narrow
            self.move_node(node, new)
            self.state.touch_within(node)

    cdef void try_date(self, int tip, bint with_parent) noexcept nogil:
        """Draws a date from its uniform prior, or near the present one."""
        cdef int row = self.timeline.date_row[tip]
        cdef Distribution prior = self.model.prior_of(self.state.point, row)
        cdef double old = self.model.coordinate(self.state.point, row)
        cdef double width = prior.second - prior.first
        cdef double date = prior.first + width * uniform(&self.stream)
        if random_bits(&self.stream) & 1:
            date = self.model.value(self.state.point, row) + (
                width * exp(-1 - 4 * uniform(&self.stream)) * bactrian(&self.stream))
        if not (self.model.set_value(self.state.point, row, date) and self.try_tip_height(
                tip, self.timeline.tip_height(self.state.point, tip), with_parent)):
            self.model.set_coordinate(self.state.point, row, old)

    cdef bint try_tip_height(self, int tip, double new, bint with_parent) noexcept nogil:
        """Where the population is small, a tip's branch is so short that it cannot move alone."""
        cdef double* height = self.tree.height
        cdef int upper = self.tree.parent[tip], other = self.tree.sibling(tip)
        cdef double old_joint = height[upper], joint = old_joint + (new - height[tip]) * with_parent
        if not max(new, height[other]) < joint < self.ceiling(upper):
            return False
        cdef double gain = self.prior_gain(upper, joint)
        cdef double pull = self.pull_of_heights(upper, joint, tip, new)
        self.move_node(upper, joint)
        gain += self.timeline.gain(self.tree, tip, new)
        cdef Operand rest = self.rest_seen_from(upper, joint)
        cdef Operand own = self.state.inside(tip, self.tree.length_for(tip, joint - new))
        if not self.decide(
                self.patterns.score(self.state.processes, own, self.seen_from(other, joint), rest),
                gain, pull):
            self.move_node(upper, old_joint)
            return False
        self.move_node(tip, new)
        self.state.touch_within(upper)
        return True

    cdef void try_rate(self, int node) noexcept nogil:
        cdef double strict = self.tree.clock_rate * self.tree.duration(node)
        cdef double old = log(self.tree.multiplier[node])
        # The prior and the expected substitutions both add to the precision of a log multiplier.
        cdef double precision = 1 / self.clock.spread ** 2 + self.power * self.patterns.sites * strict
        cdef double new = old + BEST_STEP * bactrian(&self.stream) / sqrt(precision)
        if self.decide(self.likelihood_with(node, strict * exp(new)), 0,
                       self.clock.log_density(new) - self.clock.log_density(old)):
            self.tree.set_multiplier(node, exp(new))
            self.state.touch_within(self.tree.parent[node])

    cdef void try_nni(self, int node) noexcept nogil:
        """Exchanges a child of `node` with the sibling of `node`."""
        cdef double* height = self.tree.height
        cdef int upper = self.tree.parent[node], entering = self.tree.sibling(node)
        cdef int leaving = self.tree.child[2 * node + (random_bits(&self.stream) & 1)]
        cdef int staying = self.tree.sibling(leaving)
        cdef double high = height[upper], low = max(height[entering], height[staying])
        cdef double new = height[node], gain = 0, log_hastings = 0
        if self.clades.forbid_nni(self.tree, leaving):
            return
        self.nni_tries += 1
        if new <= low or random_bits(&self.stream) & 1:
            new = low + (high - low) * uniform(&self.stream)
            # A node that could not keep its height always draws one, and another half of the time.
            gain = self.timeline.gain(self.tree, node, new)
            log_hastings = log(
                (high - low) / (high - self.floor(node))
                * (1 + (new <= height[leaving])) / (1 + (height[node] <= low)))
        if not low < new < high:
            return
        # A common ancestor at either node may pass to the other.
        cdef bint calibrated = (self.clades.is_calibrated_ancestor(node)
                                or self.clades.is_calibrated_ancestor(upper))
        if calibrated:
            gain += self.calibrations_gain(node, leaving, new)
        cdef double likelihood = self.likelihood_after_nni(
            node, self.seen_from(entering, new), self.seen_from(staying, new),
            self.tree.length_for(node, high - new), self.seen_from(leaving, high))
        if self.decide(likelihood, gain, log_hastings + self.pull_of_nni(node, leaving, new),
                       self.heat):
            self.count_nni()
            self.tree.swap_with_uncle(leaving)
            self.tree.fill_length(leaving)
            self.move_node(node, new)
            self.state.touch_within(node)
            self.state.touch_within(upper)
        if calibrated:
            self.clades.find_nodes(self.tree)

    cdef double calibrations_gain(self, int node, int leaving, double height) noexcept nogil:
        """Of an NNI, which it makes and undoes. The clades' nodes must then be found again."""
        cdef double gain = -self.clades.log_ages(self.tree)
        self.begin_nni(node, leaving, height)
        self.clades.find_nodes(self.tree)
        gain += self.clades.log_ages(self.tree)
        self.tree.undo_edit()
        return gain
