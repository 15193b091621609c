"""Moves on a dated tree's time scale, and on the parameters of its clock and its prior.

Each move is a flow: a family of maps of the state, one for each amount, such that amounts add up.
The amount is drawn by slice sampling (Neal 2003) from the density along the flow, Jacobian included,
so nothing needs tuning. Densities are of the logs of rates, sizes and multipliers. Where a flow sets
one of those so as to keep some total, it is a shear and adds no Jacobian.

The moves know a parameter only by its Role (see model.pxd), so a new part gets them all.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.clades cimport Clades
from hpcphylo._native.clock cimport Clock
from hpcphylo._native.distributions cimport log_density
from hpcphylo._native.model cimport LINEAR, ORIGIN, RATE, SIGNED_RATE, SIZE, CompiledModel, Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, accept, bactrian, exponential, open_stream, uniform
from hpcphylo._native.tempering cimport Tempering
from hpcphylo._native.timeline cimport Timeline
from hpcphylo._native.tree_prior cimport RootedPrior

cdef enum Flow:
    # These leave the tree alone: a parameter of the prior by itself, with all later sizes, or with
    # those that follow it; and a parameter of the clock by itself.
    PRIOR_ALONE, WITH_LATER_SIZES, WITH_FOLLOWERS, CLOCK_ALONE
    # In these the multipliers keep every branch's length, so they need no likelihood.
    RATE_AT_SAME_LENGTHS, AGES_AT_SAME_LENGTHS
    # These change the lengths. AGES stretches all branches alike, or tilts them with a growth rate.
    CLOCK_RATE, AGES, WITH_MULTIPLIERS

# While samples keep coming, branches grow as about this power of the population's size.
cdef double SIZE_POWER = 0.5

cdef enum:
    MOST_SHRINKS = 60
    ROUNDS_AT_SAME_LENGTHS = 2
    # Each of these moves costs half a tour, and the tree's length is what mixes most slowly.
    STRETCH_PERIOD = 2
    RATE_PERIOD = 4


cdef inline bint moves_ages(Flow flow) noexcept nogil:
    return flow == AGES or flow == AGES_AT_SAME_LENGTHS


@cython.final
cdef class TimeMoves:
    cdef list memory
    cdef State state
    cdef CompiledModel model
    cdef Point* point
    cdef Phylogeny tree, before
    cdef Timeline timeline
    cdef RootedPrior prior
    cdef Clock clock
    cdef Clades clades
    cdef Tempering tempering    # None if the target is the posterior
    cdef Stream stream
    cdef int rate_row, end_row  # the rate, the clock's rows and the prior's lie between them
    cdef int first_size, last_size  # rows, or -1
    cdef char* leads            # per parameter of the prior: others follow it
    cdef double changes, stretch_width
    cdef double* logs           # of the multipliers
    cdef double* oldest_tip     # per node: the height of that below it
    # Of the present move.
    cdef double* kept           # the position and values at its start
    cdef size_t kept_size
    cdef double exposure        # at its start
    cdef bint possible

    def __init__(self, State state, double changes, Tempering tempering=None):
        """`changes` is about the number of substitutions that the data show."""
        self.memory, self.tempering = [], tempering
        self.state, self.model, self.point = state, state.model, state.point
        self.tree, self.before, self.clades = state.tree, state.spare, state.clades
        self.timeline, self.changes = state.timeline, changes
        self.prior, self.clock = self.timeline.prior, self.timeline.clock
        self.rate_row, self.end_row = self.timeline.rate_row, self.prior.first_row + self.prior.count
        rows = range(self.prior.first_row, self.end_row)
        sizes = [row for row in rows if self.model.role(row) == SIZE]
        self.first_size, self.last_size = min(sizes, default=-1), max(sizes, default=-1)
        self.leads = <char*>reserve(self.memory, self.prior.count)
        for index, parameter in enumerate(self.prior.parameters()):
            self.leads[index] = parameter.name in self.prior.leaders
        # Tips of many dates hold the ages about as tightly as the Jacobian pulls them.
        self.stretch_width = min(2, 7 / sqrt(self.tree.taxa)) if self.timeline.serial else 3
        self.kept_size = (self.model.dimension + self.model.value_count) * sizeof(double)
        self.kept = <double*>reserve(self.memory, self.kept_size)
        self.oldest_tip = reserve_doubles(self.memory, self.tree.nodes)
        self.logs = reserve_doubles(self.memory, self.tree.nodes)

    def update(self, uint64_t key, int turn=0):
        """A caller that makes many updates numbers them, and most then skip the dear moves."""
        cdef int row, _
        cdef int clock_end = self.clock.first_row + self.clock.count
        with nogil:
            self.stream = open_stream(key)
            self.clades.find_nodes(self.tree)
            self.move_prior()
            for _ in range(ROUNDS_AT_SAME_LENGTHS if self.tree.relaxed else 0):
                self.move_each_age()
                self.draw(RATE_AT_SAME_LENGTHS, self.rate_row, 1)
                self.draw(AGES_AT_SAME_LENGTHS, -1, self.stretch_width)
                for row in range(self.clock.first_row, clock_end):
                    self.draw(CLOCK_ALONE, row, 1)
            if turn % RATE_PERIOD == 0:
                for row in range(self.clock.first_row, clock_end):
                    self.draw(WITH_MULTIPLIERS, row, 2)
                self.draw(CLOCK_RATE, self.rate_row, min(4, 7 / sqrt(self.changes + 1)))
                self.tilt()
            if turn % STRETCH_PERIOD == 0:
                self.draw(AGES, -1, self.stretch_width)
            self.model.reweigh(self.point)
            self.state.tracking = False

    cdef void tilt(self) noexcept nogil:
        """Many nodes hold a growth rate fast, unless old branches shrink as it rises."""
        cdef double span = 0
        cdef int row, tip
        for tip in range(self.tree.taxa if self.timeline.serial else 0):
            span = max(span, self.tree.height[tip])
        for row in range(self.prior.first_row, self.end_row):
            if self.model.role(row) == SIGNED_RATE and span > 0:
                self.draw(AGES, row, min(6, 45 / sqrt(self.tree.taxa)) / span)

    cdef void move_prior(self) noexcept nogil:
        # Many nodes pin the parameters down, unless they are shared among epochs.
        cdef double width, narrowing = 1 if self.prior.epochs else min(1, 4 / sqrt(self.tree.taxa))
        cdef int row
        self.timeline.list_events(self.point, self.tree.height + self.tree.taxa)
        for row in range(self.prior.first_row, self.end_row):
            width = 3 * narrowing if self.model.role(row) in (SIZE, RATE) else 2
            if self.model.role(row) == SIGNED_RATE:
                width = 30 * narrowing / self.tree.height[self.tree.root]
            self.draw(PRIOR_ALONE, row, width)
            if self.model.role(row) == SIZE and row < self.last_size:
                self.draw(WITH_LATER_SIZES, row, width)
            if self.leads[row - self.prior.first_row]:
                self.draw(WITH_FOLLOWERS, row, width)

    cdef inline bint is_linear(self, int row) noexcept nogil:
        return self.model.role(row) in (LINEAR, SIGNED_RATE)

    cdef inline void put(self, int row, double value) noexcept nogil:
        self.possible &= self.model.set_value(self.point, row, value)

    cdef inline void multiply(self, int row, double factor) noexcept nogil:
        self.put(row, self.model.value(self.point, row) * factor)

    cdef void draw(self, Flow flow, int row, double width) noexcept nogil:
        """Moves the parameter in `row`, unless it is fixed, or with -1 the ages. `width` is that
        of the first slice, and may not change along the flow."""
        if row >= 0 and not self.model.is_free(row):
            return
        cdef double low = -width * uniform(&self.stream), high = low + width, amount, level
        cdef bint moves_tree = flow >= RATE_AT_SAME_LENGTHS
        cdef int _
        memcpy(self.kept, self.model.position_of(self.point), self.kept_size)
        if moves_tree:
            self.before.copy_from(self.tree)
        if moves_ages(flow):
            self.timeline.list_events(self.point, self.tree.height + self.tree.taxa)
        level = self.log_target(flow) - exponential(&self.stream)
        self.exposure = self.timeline.exposure
        for _ in range(MOST_SHRINKS):
            amount = low + (high - low) * uniform(&self.stream)
            if self.follow(flow, row, amount) > level:
                return
            memcpy(self.model.position_of(self.point), self.kept, self.kept_size)
            if moves_tree:
                self.tree.copy_from(self.before)
                self.state.touch_all()
            if amount < 0:
                low = amount
            else:
                high = amount

    cdef double log_target(self, Flow flow) noexcept nogil:
        """The terms of the log target that change along the flow."""
        cdef double total = 0, of_tree = 0, value
        cdef int row
        for row in range(self.rate_row, self.end_row):
            if self.model.is_free(row):
                value = self.model.value(self.point, row)
                total += log_density(self.model.prior_of(self.point, row), value)
                total += 0 if self.is_linear(row) else log(value)
        if flow <= WITH_FOLLOWERS or moves_ages(flow):
            of_tree = self.timeline.log_prior(self.point) + self.clades.log_ages(self.tree)
        if CLOCK_ALONE <= flow <= AGES_AT_SAME_LENGTHS:
            total += self.log_multipliers()
        if total + of_tree > -INFINITY and flow >= CLOCK_RATE and not self.keeps_lengths(flow):
            of_tree += self.state.likelihood()
        if self.tempering is None or not total + of_tree > -INFINITY:
            return total + of_tree
        return total + of_tree + self.toward_reference(flow, of_tree)

    cdef double toward_reference(self, Flow flow, double of_tree) noexcept nogil:
        """What tempering adds to the log posterior. `of_tree` is its likelihood and tree prior."""
        cdef const double* position = self.model.position_of(self.point)
        self.model.reweigh(self.point)
        if self.point.log_prior == -INFINITY:
            return -INFINITY
        cdef double reference = self.tempering.log_position(position)
        if RATE_AT_SAME_LENGTHS <= flow <= AGES:
            reference += self.tempering.log_spans(position, 1)
        return (1 - self.tempering.power) * (reference - self.point.log_prior - of_tree)

    cdef inline bint keeps_lengths(self, Flow flow) noexcept nogil:
        return flow == AGES and not self.timeline.serial and self.model.is_free(self.rate_row)

    cdef double log_multipliers(self) noexcept nogil:
        cdef double total = 0
        cdef int node
        self.clock.load(self.point)
        for node in range(self.tree.nodes):
            if node != self.tree.root:
                total += self.clock.log_density(log(self.tree.multiplier[node]))
        return total

    cdef double follow(self, Flow flow, int row, double amount) noexcept nogil:
        """Moves the state. Returns the log target there plus the log Jacobian."""
        cdef double jacobian = 0, old = self.model.value(self.point, row) if row >= 0 else 0
        cdef int node
        self.possible = True
        if moves_ages(flow):
            jacobian = self.stretch(amount, flow == AGES_AT_SAME_LENGTHS, row)
        elif flow == WITH_LATER_SIZES:
            self.scale_sizes(row, exp(amount))
        elif flow == WITH_MULTIPLIERS:
            self.keep_quantiles(row, amount)
        else:
            self.shift(row, amount)
        if flow == WITH_FOLLOWERS and self.possible:
            jacobian = self.prior.follow(self.point, row, old)
            self.keep_exposure()
        if not self.possible:
            return -INFINITY
        if flow >= RATE_AT_SAME_LENGTHS:
            self.tree.clock_rate = self.timeline.rate(self.point)
            for node in range(self.tree.nodes if flow < CLOCK_RATE else 0):
                if node != self.tree.root:
                    self.tree.set_multiplier_for(node, self.before.length[node])
            self.tree.fill_lengths()
            self.state.touch_all()
        return jacobian + self.log_target(flow)

    cdef void shift(self, int row, double amount) noexcept nogil:
        if self.is_linear(row):
            self.put(row, self.model.value(self.point, row) + amount)
        else:
            self.multiply(row, exp(amount))

    cdef void scale_sizes(self, int first_row, double factor) noexcept nogil:
        cdef int row
        for row in range(first_row, self.end_row):
            if self.model.role(row) == SIZE:
                self.multiply(row, factor)

    cdef void keep_exposure(self) noexcept nogil:
        """Scales a coalescent's population so that as many merges are expected as before."""
        if self.possible and self.first_size >= 0 and self.model.is_free(self.first_size):
            self.timeline.log_prior(self.point)
            self.scale_sizes(self.first_size, self.timeline.exposure / self.exposure)

    cdef void keep_quantiles(self, int row, double amount) noexcept nogil:
        """Shifts a parameter of the clock. The multipliers keep their quantiles, so the change in
        their density cancels the Jacobian."""
        cdef double* scores = self.tree.scratch
        cdef int node
        self.clock.load(self.point)
        for node in range(self.tree.nodes):
            scores[node] = self.clock.score_of(self.tree.multiplier[node])
        self.shift(row, amount)
        self.clock.load(self.point)
        for node in range(self.tree.nodes):
            if node != self.tree.root:
                self.tree.multiplier[node] = self.clock.multiplier_at(scores[node])

    cdef double stretch(self, double amount, bint same_lengths, int growth_row) noexcept nogil:
        """Scales the geometric mean of the two branches below each node. If substitutions are
        Poisson, that changes their likelihood least. Rates and sizes follow. Returns the log
        Jacobian. With a `growth_row`, the amount is added there, and each node follows the size at
        the date of its oldest tip."""
        cdef double* old = self.before.height
        cdef double* new = self.tree.height
        cdef double factor = exp(amount), own = amount, jacobian = 0, mean_tip = 0
        cdef double old_sum = 0, new_sum = 0, low, product, gap, both
        cdef int index, node, first, second, row
        for node in range(self.tree.taxa):
            self.oldest_tip[node] = old[node]
            mean_tip += old[node] / self.tree.taxa
        for index in range(self.tree.list_nodes(self.tree.root) - 1, -1, -1):
            node = self.tree.order[index]
            if node >= self.tree.taxa:
                first, second = self.tree.child[2 * node], self.tree.child[2 * node + 1]
                if growth_row >= 0:
                    self.oldest_tip[node] = max(self.oldest_tip[first], self.oldest_tip[second])
                    own = SIZE_POWER * amount * (mean_tip - self.oldest_tip[node])
                    factor = exp(own)
                product = factor * factor * (old[node] - old[first]) * (old[node] - old[second])
                low, gap = max(new[first], new[second]), fabs(new[first] - new[second])
                both = sqrt(gap * gap + 4 * product)  # the sum of the new branches
                new[node] = low + 2 * product / (gap + both)
                jacobian += 2 * own + log((2 * old[node] - old[first] - old[second]) / both)
                self.possible &= low < new[node] < 1e90
                old_sum += old[node]
                new_sum += new[node]
        if self.model.is_free(self.rate_row):
            self.multiply(self.rate_row, self.slowing(same_lengths))
        for row in range(self.prior.first_row, self.end_row):
            if row == growth_row:
                self.shift(row, amount)
            elif self.model.role(row) in (RATE, SIGNED_RATE) and self.model.is_free(row):
                self.multiply(row, old_sum / new_sum)
                jacobian += log(old_sum / new_sum) if self.is_linear(row) else 0
            elif self.model.role(row) == ORIGIN and self.model.is_free(row):
                self.multiply(row, new[self.tree.root] / old[self.tree.root])
        self.timeline.list_events(self.point, new + self.tree.taxa)
        self.keep_exposure()
        return jacobian

    cdef double slowing(self, bint same_lengths) noexcept nogil:
        """The factor on the rate that keeps the mean log multiplier, or else the tree's length."""
        cdef double old = 0, new = 0
        cdef int node
        for node in range(self.tree.nodes):
            if node != self.tree.root and same_lengths:
                old += log(self.before.duration(node) / self.tree.duration(node))
            elif node != self.tree.root:
                old += self.tree.multiplier[node] * self.before.duration(node)
                new += self.tree.multiplier[node] * self.tree.duration(node)
        return exp(old / (self.tree.nodes - 1)) if same_lengths else old / new

    cdef void move_each_age(self) noexcept nogil:
        """A Metropolis move on each node's age, for which its branches' multipliers make up."""
        cdef int node
        self.state.tracking = False
        self.state.track_prior()
        if self.tempering is not None:
            self.tempering.begin_edits()
        for node in range(self.tree.nodes):
            self.logs[node] = log(self.tree.multiplier[node])
        for node in range(self.tree.taxa, self.tree.nodes):
            self.try_age(node)
        for node in range(self.tree.nodes):
            self.tree.multiplier[node] = exp(self.logs[node])
        self.tree.fill_lengths()
        self.state.touch_all()

    cdef void try_age(self, int node) noexcept nogil:
        """A step in the log of the root's age above its children, or in the logit of another's."""
        cdef double* height = self.tree.height
        cdef double old = height[node], new, high = INFINITY, odds
        cdef double gain = 1.8 * min(self.clock.spread, 1.0) * bactrian(&self.stream)
        cdef int[3] branches = [self.tree.child[2 * node], self.tree.child[2 * node + 1], node]
        cdef double[3] shifts  # of their log multipliers
        cdef int index, count = 2 if node == self.tree.root else 3
        cdef double low = max(height[branches[0]], height[branches[1]])
        if node == self.tree.root:
            new = low + (old - low) * exp(gain)
        else:
            high = height[self.tree.parent[node]]
            odds = (old - low) / (high - old) * exp(gain)
            new = low + (high - low) * odds / (1 + odds)
            shifts[2] = log((high - old) / (high - new))
            gain = log((new - low) / (old - low)) - shifts[2]
        if not low < new < high:
            return
        for index in range(2):
            shifts[index] = log((old - height[branches[index]]) / (new - height[branches[index]]))
        for index in range(count):
            gain += (self.clock.log_density(self.logs[branches[index]] + shifts[index])
                     - self.clock.log_density(self.logs[branches[index]]))
        cdef double prior_gain = (self.timeline.gain(self.tree, node, new)
                                  + self.clades.gain(self.tree, node, new))
        if self.tempering is not None:
            self.tree.begin_edit()
            self.tree.set_height(node, new)
            gain += self.tempering.pull_of_trial()
            prior_gain *= self.tempering.power
        if accept(&self.stream, gain + prior_gain):
            height[node] = new
            self.timeline.moved(self.tree, node)
            for index in range(count):
                self.logs[branches[index]] += shifts[index]
