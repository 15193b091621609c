"""Moves on the clock, the tree prior's parameters and the time scale of a dated tree.

Each is a flow: a family of maps of the state that add up, by amounts. The amount is drawn by slice
sampling (Neal 2003) from the density along the flow, Jacobian included, so nothing needs tuning.
Densities are of the logs of rates, sizes and multipliers. Where a flow sets one of those so as to
keep some total, it is a shear and adds no Jacobian.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve_doubles
from hpcphylo._native.clades cimport Clades
from hpcphylo._native.laws cimport coordinate_of, log_density, log_normal_density
from hpcphylo._native.model cimport CompiledModel
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, accept, bactrian, exponential, open_stream, uniform
from hpcphylo._native.timeline cimport (
    BIRTHS_AND_DEATHS, BY_EPOCHS, CLOCK_RATE, CLOCK_SD, CONSTANT_OR_GROWING, EXTRA, LATER_SIZES,
    LEVEL, SHAPE, Dial, Timeline)

cdef enum Flow:
    # These leave the tree alone.
    LEVELS, EPOCH, LATER_EPOCHS, SHAPE_ALONE, SHAPE_AND_LEVEL, SAMPLED_SHARE, SD_ALONE
    # These keep every branch's length in substitutions, and so need no likelihood.
    RATE_UNSEEN, AGES_UNSEEN
    RATE, AGES, SD_AND_MULTIPLIERS

cdef enum:
    MOST_SHRINKS = 60
    UNSEEN_ROUNDS = 2


@cython.final
cdef class TimeMoves:
    cdef list memory
    cdef State state
    cdef CompiledModel model
    cdef Phylogeny tree, before
    cdef Timeline timeline
    cdef Clades clades
    cdef Stream stream
    cdef double* position  # and after it the values
    cdef double* values
    cdef double* kept
    cdef double* logs      # of the multipliers
    cdef size_t size
    cdef int epoch
    cdef double exposure, changes, stretch_width
    cdef bint possible

    def __init__(self, State state, double changes):
        """`changes` is about the number of substitutions that the data show."""
        self.memory = []
        self.state, self.model, self.tree, self.before = state, state.model, state.tree, state.spare
        self.timeline, self.clades, self.changes = state.timeline, state.clades, changes
        # Tips of many dates hold the ages about as tightly as the Jacobian pulls them.
        self.stretch_width = min(2, 9 / sqrt(self.tree.taxa)) if self.timeline.serial else 3
        self.position = self.model.position_of(state.point)
        self.values = self.model.values_of(state.point)
        self.size = (self.model.dimension + self.model.value_count) * sizeof(double)
        self.kept = reserve_doubles(self.memory, self.size // sizeof(double))
        self.logs = reserve_doubles(self.memory, self.tree.nodes)

    def update(self, uint64_t key):
        cdef int epoch, _
        with nogil:
            self.stream = open_stream(key)
            self.clades.mark(self.tree)
            self.move_history()
            if self.timeline.relaxed:
                for _ in range(UNSEEN_ROUNDS):
                    self.slide_unseen()
                    self.draw(CLOCK_RATE, RATE_UNSEEN, 1)
                    self.draw(-1, AGES_UNSEEN, self.stretch_width)
                    self.draw(CLOCK_SD, SD_ALONE, 1)
                self.draw(CLOCK_SD, SD_AND_MULTIPLIERS, 2)
            self.draw(CLOCK_RATE, RATE, min(4, 10 / sqrt(self.changes + 1)))
            self.draw(-1, AGES, self.stretch_width)
            for epoch in range(1, self.timeline.epochs):
                self.position[self.timeline.dials[self.size_dial(epoch)].coordinate] = (
                    self.step_to(epoch) / self.get(SHAPE))
            self.state.weigh_position()

    cdef void move_history(self) noexcept nogil:
        cdef double width = 2, root = self.tree.height[self.tree.root]
        self.timeline.list_events(self.values, self.tree.height + self.tree.taxa)
        self.draw(LEVEL, LEVELS, 3)
        if self.timeline.kind == CONSTANT_OR_GROWING:
            width = 30 / root
        self.draw(SHAPE, SHAPE_ALONE, width)
        self.draw(SHAPE, SHAPE_AND_LEVEL, width)
        self.draw(EXTRA, SAMPLED_SHARE, 1)
        for self.epoch in range(self.timeline.epochs if self.timeline.kind == BY_EPOCHS else 0):
            self.draw(self.size_dial(self.epoch), EPOCH, 3)
            if self.epoch:
                self.draw(-1, LATER_EPOCHS, 3)

    cdef inline bint is_free(self, int dial) noexcept nogil:
        return self.timeline.dials[dial].coordinate >= 0

    cdef inline int size_dial(self, int epoch) noexcept nogil:
        return LATER_SIZES + epoch - 1 if epoch else LEVEL

    cdef inline double get(self, int dial) noexcept nogil:
        return self.timeline.value(self.values, dial, 0)

    cdef inline double step_to(self, int epoch) noexcept nogil:
        return log(self.get(self.size_dial(epoch)) / self.get(self.size_dial(epoch - 1)))

    cdef void put(self, int index, double value) noexcept nogil:
        cdef Dial* dial = self.timeline.dials + index
        if index >= LATER_SIZES:  # their coordinates depend on other dials, and wait for the end
            self.values[dial.value] = value
            return
        self.position[dial.coordinate] = coordinate_of(&dial.law, value)
        if not self.model.fill_parameter(dial.row, self.position, self.values) > -INFINITY:
            self.possible = False

    cdef void scale_sizes(self, int first_epoch, double factor) noexcept nogil:
        cdef int epoch
        for epoch in range(first_epoch, self.timeline.epochs):
            self.put(self.size_dial(epoch), self.get(self.size_dial(epoch)) * factor)

    cdef void draw(self, int needed, Flow flow, double width) noexcept nogil:
        """Does nothing if the dial `needed` is fixed. `width` may not change along the flow."""
        cdef double low = -width * uniform(&self.stream), high = low + width, amount, level
        cdef int _
        if needed >= 0 and not self.is_free(needed):
            return
        memcpy(self.kept, self.position, self.size)
        if flow >= RATE_UNSEEN:
            self.before.copy_from(self.tree)
        level = self.log_target(flow, flow >= RATE_UNSEEN) - exponential(&self.stream)
        self.exposure = self.timeline.exposure
        for _ in range(MOST_SHRINKS):
            amount = low + (high - low) * uniform(&self.stream)
            self.possible = True
            if self.follow(flow, amount) > level and self.possible:
                return
            memcpy(self.position, self.kept, self.size)
            if flow >= RATE_UNSEEN:
                self.tree.copy_from(self.before)
                self.state.touch_all()
            if amount < 0:
                low = amount
            else:
                high = amount

    cdef double log_target(self, Flow flow, bint new_ages) noexcept nogil:
        """As much of it as changes along the flow."""
        cdef double total = 0
        cdef int dial, epoch
        if new_ages:
            self.timeline.list_events(self.values, self.tree.height + self.tree.taxa)
        for dial in range(LATER_SIZES):
            if self.is_free(dial):
                total += log_density(&self.timeline.dials[dial].law, self.get(dial))
                if dial < SHAPE or (dial == SHAPE and self.timeline.kind == BY_EPOCHS):
                    total += log(self.get(dial))
        for epoch in range(1, self.timeline.epochs):
            total += log_normal_density(self.step_to(epoch), 0, self.get(SHAPE))
        self.timeline.read(self.values)
        total += self.timeline.log_history() + self.clades.log_ages(self.tree)
        if SD_ALONE <= flow <= AGES_UNSEEN:
            total += self.log_multipliers()
        if total > -INFINITY and flow >= RATE and not self.keeps_lengths(flow):
            total += self.state.likelihood()
        return total

    cdef inline bint keeps_lengths(self, Flow flow) noexcept nogil:
        return flow == AGES and not self.timeline.serial and self.is_free(CLOCK_RATE)

    cdef double log_multipliers(self) noexcept nogil:
        cdef double sd = self.get(CLOCK_SD), squares = 0, deviation
        cdef int node
        for node in range(self.tree.nodes):
            if node != self.tree.root:
                deviation = log(self.tree.multiplier[node]) + sd * sd / 2
                squares += deviation * deviation
        return -squares / (2 * sd * sd) - (self.tree.nodes - 1) * log(sd)

    cdef double follow(self, Flow flow, double amount) noexcept nogil:
        """Moves the state. Returns the log target there plus the log Jacobian."""
        cdef double factor = exp(amount), jacobian = 0
        if flow == LEVELS or flow == LATER_EPOCHS:
            self.scale_sizes(self.epoch if flow == LATER_EPOCHS else 0, factor)
        elif flow == EPOCH:
            self.put(self.size_dial(self.epoch), self.get(self.size_dial(self.epoch)) * factor)
        elif flow == SHAPE_ALONE or flow == SHAPE_AND_LEVEL:
            jacobian = self.change_shape(amount, flow == SHAPE_AND_LEVEL)
        elif flow == SAMPLED_SHARE:
            self.put(EXTRA, self.get(EXTRA) + amount)
        elif flow == SD_ALONE or flow == SD_AND_MULTIPLIERS:
            self.change_sd(factor, flow == SD_AND_MULTIPLIERS)
        elif flow == RATE or flow == RATE_UNSEEN:
            self.put(CLOCK_RATE, self.get(CLOCK_RATE) * factor)
        else:
            jacobian = self.stretch(amount, flow == AGES_UNSEEN)
        if not self.possible:
            return -INFINITY
        if flow >= RATE_UNSEEN:
            self.tree.clock_rate = self.get(CLOCK_RATE)
            if flow < RATE:
                self.restore_lengths()
            self.tree.fill_lengths()
            self.state.touch_all()
        return jacobian + self.log_target(flow, False)

    cdef void restore_lengths(self) noexcept nogil:
        cdef int node
        for node in range(self.tree.nodes):
            if node != self.tree.root:
                self.tree.set_branch(node, self.before.length[node])

    cdef void keep_exposure(self) noexcept nogil:
        """Scales the population so that as many merges are expected as before."""
        if self.possible and self.is_free(LEVEL):
            self.timeline.read(self.values)
            self.timeline.log_history()
            self.scale_sizes(0, self.timeline.exposure / self.exposure)

    cdef double change_shape(self, double amount, bint with_level) noexcept nogil:
        cdef double old = self.get(SHAPE), factor = exp(amount), first = self.get(LEVEL)
        cdef int dial
        self.put(SHAPE, old * factor if self.timeline.kind == BY_EPOCHS else old + amount)
        if not with_level:
            return 0
        if self.timeline.kind == BIRTHS_AND_DEATHS:
            if self.is_free(LEVEL):
                self.put(LEVEL, first * (1 - old) / (1 - self.get(SHAPE)))
            return 0
        for dial in range(LATER_SIZES, self.timeline.first_date):
            self.put(dial, first * exp(factor * log(self.get(dial) / first)))
        self.keep_exposure()
        return (self.timeline.epochs - 1) * amount

    cdef void change_sd(self, double factor, bint with_multipliers) noexcept nogil:
        """Multipliers that follow keep their quantiles, so their density cancels the Jacobian."""
        cdef double old = self.get(CLOCK_SD), new
        cdef int node
        self.put(CLOCK_SD, old * factor)
        new = self.get(CLOCK_SD)
        for node in range(self.tree.nodes if with_multipliers else 0):
            if node != self.tree.root:
                self.tree.multiplier[node] = exp(
                    (log(self.tree.multiplier[node]) + old * old / 2) * new / old - new * new / 2)

    cdef double stretch(self, double amount, bint unseen) noexcept nogil:
        """Scales the geometric mean of the two branches below each node. If substitutions are
        Poisson, that changes their likelihood least. The clock and the tree prior follow."""
        cdef double* old = self.before.height
        cdef double* new = self.tree.height
        cdef double factor = exp(amount), jacobian = 2 * (self.tree.taxa - 1) * amount
        cdef double old_sum = 0, new_sum = 0, low, product, gap, both
        cdef int index, node, first, second
        for index in range(self.tree.list_nodes(self.tree.root) - 1, -1, -1):
            node = self.tree.order[index]
            if node >= self.tree.taxa:
                first, second = self.tree.child[2 * node], self.tree.child[2 * node + 1]
                product = factor * factor * (old[node] - old[first]) * (old[node] - old[second])
                low, gap = max(new[first], new[second]), fabs(new[first] - new[second])
                both = sqrt(gap * gap + 4 * product)  # the sum of the new branches
                new[node] = low + 2 * product / (gap + both)
                jacobian += log((2 * old[node] - old[first] - old[second]) / both)
                self.possible &= low < new[node] < 1e90
                old_sum += old[node]
                new_sum += new[node]
        if self.is_free(CLOCK_RATE):
            self.put(CLOCK_RATE, self.get(CLOCK_RATE) * self.slowing(unseen))
        self.timeline.list_events(self.values, new + self.tree.taxa)
        if self.timeline.kind == BIRTHS_AND_DEATHS:
            if self.is_free(LEVEL):
                self.put(LEVEL, self.get(LEVEL) / factor)
            return jacobian
        if self.timeline.kind == CONSTANT_OR_GROWING and self.is_free(SHAPE):
            self.put(SHAPE, self.get(SHAPE) * old_sum / new_sum)
            jacobian += log(old_sum / new_sum)
        self.keep_exposure()
        return jacobian

    cdef double slowing(self, bint unseen) noexcept nogil:
        """The factor on the rate that keeps the tree's length, or the mean log multiplier."""
        cdef double old = 0, new = 0
        cdef int node
        for node in range(self.tree.nodes):
            if node != self.tree.root and unseen:
                old += log(self.before.duration(node) / self.tree.duration(node))
            elif node != self.tree.root:
                old += self.tree.multiplier[node] * self.before.duration(node)
                new += self.tree.multiplier[node] * self.tree.duration(node)
        return exp(old / (self.tree.nodes - 1)) if unseen else old / new

    cdef void slide_unseen(self) noexcept nogil:
        """A Metropolis move on each node's age, for which its branches' multipliers make up."""
        cdef int node
        self.timeline.read(self.values)
        self.timeline.trace(self.tree)
        for node in range(self.tree.nodes):
            self.logs[node] = log(self.tree.multiplier[node])
        for node in range(self.tree.taxa, self.tree.nodes):
            self.slide_one(node)
        for node in range(self.tree.nodes):
            self.tree.multiplier[node] = exp(self.logs[node])
        self.tree.fill_lengths()
        self.state.touch_all()

    cdef void slide_one(self, int node) noexcept nogil:
        cdef double* height = self.tree.height
        cdef double sd = self.get(CLOCK_SD), old = height[node], new, high, odds
        cdef double gain = 1.8 * min(sd, 1.0) * bactrian(&self.stream)
        cdef int branches[3]
        cdef double shifts[3]
        cdef int index, count = 2 if node == self.tree.root else 3
        branches[0], branches[1], branches[2] = (
            self.tree.child[2 * node], self.tree.child[2 * node + 1], node)
        cdef double low = max(height[branches[0]], height[branches[1]])
        if node == self.tree.root:
            high, new = INFINITY, low + (old - low) * exp(gain)
        else:
            high = height[self.tree.parent[node]]
            odds = (old - low) / (high - old) * exp(gain)
            new = low + (high - low) * odds / (1 + odds)
            shifts[2] = log((high - old) / (high - new))
            gain = log((new - low) / (old - low)) - shifts[2]
        if not low < new < high:
            return
        for index in range(count):
            if index < 2:
                shifts[index] = log((old - height[branches[index]]) / (new - height[branches[index]]))
            gain -= shifts[index] * (
                (self.logs[branches[index]] + shifts[index] / 2) / (sd * sd) + 0.5)
        if accept(&self.stream, gain + self.timeline.gain(self.tree, node, new)
                  + self.clades.log_ages_at(node, new)
                  - self.clades.log_ages_at(node, old)):
            height[node] = new
            self.timeline.moved(self.tree, node)
            for index in range(count):
                self.logs[branches[index]] += shifts[index]
