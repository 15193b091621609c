"""Metropolis moves on blocks of substitution parameters; block.pxd explains their coordinates.

A move of one partition's rate also changes the tree's length and the other rates, so that every
other partition keeps its own branch lengths and only one likelihood needs computing again.

A pass over the partitions leaves the state alone until its end. Meanwhile their masses need not sum
to 1: their `total` is the factor by which the tree will be scaled. Neither a partition's proposal nor
its likelihood depends on the others', so all are pruned together and then judged in turn.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from hpcphylo._native.block cimport Block, Masses, log_sum
from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.model cimport CompiledModel, Point, processes_of
from hpcphylo._native.parameter_density cimport ParameterDensity
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, accept, open_stream
from hpcphylo._native.tempering cimport Tempering

import numpy as np

cdef double LARGEST_LOG_LENGTH = 200


@cython.final
cdef class ParameterMoves:
    cdef list memory
    cdef State state
    cdef CompiledModel model
    cdef Masses masses
    cdef ParameterDensity density
    cdef Point* proposed
    cdef double* likelihoods  # per partition
    cdef double* coordinates
    cdef double* log_masses
    cdef char* wanted         # per partition
    cdef Stream stream
    cdef int dimension, lengths
    cdef bint in_pass, pass_moved, partials_change
    cdef double total, new_total, concentration
    cdef double log_tree_prior, new_log_tree_prior  # of the tree scaled by each total
    cdef Tempering tempering  # None if the target is the posterior
    cdef double* trial_position
    cdef double log_reference, new_log_reference

    def __init__(self, State state, Masses masses, ParameterDensity density=None,
                 Tempering tempering=None):
        """With a `density`, blocks are those of its partitions, and in its coordinates."""
        cdef int partitions = state.model.partitions
        self.memory = []
        self.state, self.model, self.masses, self.density = state, state.model, masses, density
        self.dimension = self.model.dimension
        self.lengths = state.tree.taxa - 1 if state.tree.rooted else 2 * state.tree.taxa - 3
        self.concentration = np.sum(masses.prior)
        self.proposed = <Point*>reserve(self.memory, self.model.point_size)
        self.likelihoods = reserve_doubles(self.memory, partitions)
        self.log_masses = reserve_doubles(self.memory, partitions)
        self.coordinates = reserve_doubles(self.memory, self.dimension + 1 + partitions)
        self.wanted = <char*>reserve(self.memory, partitions)
        self.tempering, self.trial_position = tempering, reserve_doubles(self.memory, self.dimension)

    def update(self, uint64_t key, list blocks, double[::1] steps, double adaptation=0,
               double power=1):
        """Moves each block; returns tries and acceptances. `adaptation` tunes `steps` in place.

        Draws with a `power` below 1 aim at posterior ** power * proposal ** (1 - power).
        """
        cdef Block block
        cdef list batch
        cdef int first = 0, index, turn, turns, tries = 0, accepts = 0
        cdef bint taken
        self.stream = open_stream(key)
        self.begin()
        while first < len(blocks):
            batch, turns = self.enter(blocks, first), 0
            for block in batch:
                block.condition(self.coordinates)
                turns = max(turns, block.turns)
            for turn in range(turns):
                for index, block in enumerate(batch):
                    self.propose(block, turn, steps[first + index])
                self.prune(batch)
                for index, block in enumerate(batch):
                    taken = block.log_ratio > -INFINITY and accept(
                        &self.stream, power * (block.log_ratio + self.weigh_tempered(block)))
                    if taken:
                        self.take(block)
                    if turn >= block.draws + block.walks:
                        continue
                    tries += 1
                    accepts += taken
                    if adaptation and turn >= block.draws:
                        steps[first + index] *= exp(
                            adaptation * (taken - (0.44 if block.size == 1 else 0.3)))
            first += len(batch)
        self.close_pass()
        return tries, accepts

    def probe(self, list blocks, list changes, bint climb=False):
        """For each block, the gain in log density from each row of its `changes`.

        With `climb`, a block takes its best row if that is a gain. This is for warm-up alone.
        """
        cdef list batch, found = []
        cdef int row
        self.begin()
        while len(found) < len(blocks):
            batch = self.enter(blocks, len(found))
            tables = changes[len(found):len(found) + len(batch)]
            gains = [np.empty(len(table)) for table in tables]
            for row in range(max(map(len, tables))):
                self.try_rows(batch, tables, [row] * len(batch), gains, False)
            if climb:
                best = [each.argmax() if each.max() > 0 else len(each) for each in gains]
                self.try_rows(batch, tables, best, gains, True)
            found += gains
        self.close_pass()
        return found

    cdef int try_rows(self, list batch, list tables, list rows, list gains, bint take) except -1:
        """Each block weighs one row of its table, if there is such a row."""
        cdef Block block
        cdef const double[:, ::1] table
        cdef int row, column
        for block, table, row in zip(batch, tables, rows):
            self.recall(block)
            block.log_ratio = 0 if row < table.shape[0] else -INFINITY
            for column in range(block.size if row < table.shape[0] else 0):
                block.own[column] += table[row, column]
        self.prune(batch)
        for block, each, row in zip(batch, gains, rows):
            if row < len(each):
                each[row] = self.weigh(block) if block.log_ratio > -INFINITY else -INFINITY
                if take and each[row] > 0:
                    self.take(block)
        return 0

    cdef void begin(self) noexcept nogil:
        self.state.lone_likelihood()
        memcpy(self.likelihoods, self.state.patterns.of_partition,
               self.model.partitions * sizeof(double))

    cdef list enter(self, list blocks, int first):
        """Gets ready for a batch: a shared block, or the next blocks of different partitions."""
        cdef Block block = blocks[first]
        cdef int partition, end = first
        if block.partition < 0:
            self.close_pass()
        if not self.in_pass:
            memcpy(self.proposed, self.state.point, self.model.point_size)
            memcpy(self.coordinates, self.model.position_of(self.proposed),
                   self.dimension * sizeof(double))
            self.coordinates[self.dimension] = log(self.state.tree.total_length())
            if self.tempering is not None:
                self.log_reference = self.reference_at(self.coordinates, 1)
        if block.partition < 0:
            return [block]
        if not self.in_pass:
            self.in_pass, self.pass_moved, self.total = True, False, 1
            self.log_tree_prior = self.state.log_tree_prior(self.state.tree, self.state.point)
            self.masses.read(self.coordinates, self.log_masses)
            for partition in range(self.model.partitions):
                self.coordinates[self.dimension + 1 + partition] = (
                    self.log_masses[partition] + self.coordinates[self.dimension])
            if self.density is not None:
                self.density.extend(self.coordinates)
        # An earlier block of the same partition may have left a proposal that was refused.
        memcpy(self.model.position_of(self.proposed), self.coordinates,
               self.dimension * sizeof(double))
        memset(self.wanted, 0, self.model.partitions)
        while end < len(blocks):
            block = blocks[end]
            if block.partition < 0 or self.wanted[block.partition]:
                break
            self.wanted[block.partition] = True
            block.old_prior = self.model.weigh_partition(self.proposed, block.partition)
            end += 1
        return blocks[first:end]

    cdef void recall(self, Block block) noexcept nogil:
        cdef int row
        for row in range(block.size):
            block.own[row] = self.coordinates[block.coordinates[row]]

    cdef void propose(self, Block block, int turn, double step) noexcept nogil:
        self.recall(block)
        block.log_ratio = -INFINITY
        cdef double before
        if turn < block.draws:
            before = block.log_at(block.own)
            if block.draw(&self.stream, block.own):
                block.log_ratio = before - block.log_at(block.own)
        elif turn < block.draws + block.walks:
            block.log_ratio = block.walk(&self.stream, step, block.own)
        elif turn < block.turns:
            block.log_ratio = block.hop(&self.stream, block.own)

    cdef void place(self, Block block) noexcept nogil:
        """Puts the block's proposal into the proposed position."""
        cdef int row, column
        block.shift = 0
        for row in range(block.size):
            column = block.coordinates[row]
            if column < self.dimension:
                self.model.position_of(self.proposed)[column] = block.own[row]
            else:
                block.shift = block.own[row] - self.coordinates[column]

    cdef int prune(self, list batch) except -1:
        """Finds the likelihoods of a pass's proposals, and withdraws those that are too extreme."""
        cdef Block block
        cdef bint any = False
        cdef double log_mass
        memset(self.wanted, 0, self.model.partitions)
        for block in batch:
            if block.partition < 0 or block.log_ratio == -INFINITY:
                continue
            self.place(block)
            block.new_prior = self.model.weigh_partition(self.proposed, block.partition)
            log_mass = self.log_masses[block.partition] + block.shift
            if block.new_prior == -INFINITY or not fabs(log_mass) < LARGEST_LOG_LENGTH:
                block.log_ratio = -INFINITY
                continue
            self.model.fill_process(block.partition, self.model.values_of(self.proposed),
                                    exp(log_mass) / self.masses.shares[block.partition],
                                    processes_of(self.proposed) + block.partition)
            any = self.wanted[block.partition] = True
        if any:
            self.state.evaluate(self.state.tree, processes_of(self.proposed), self.wanted)
        return 0

    cdef double weigh(self, Block block) noexcept nogil:
        """After `prune`: the gain in log density if the block took its proposal."""
        return self.weigh_shared(block) if block.partition < 0 else self.weigh_partition(block)

    cdef double weigh_tempered(self, Block block) noexcept nogil:
        cdef double gain = self.weigh(block), factor, log_jacobian, log_mass
        cdef int row, partition = block.partition
        if self.tempering is None or not gain > -INFINITY:
            return gain
        memcpy(self.trial_position, self.coordinates, self.dimension * sizeof(double))
        for row in range(block.size):
            if block.coordinates[row] < self.dimension:
                self.trial_position[block.coordinates[row]] = block.own[row]
        factor, log_jacobian = exp(block.shift), self.lengths * block.shift
        if partition >= 0:
            factor, log_jacobian = self.new_total, self.lengths * log(self.new_total / self.total)
            log_mass = self.log_masses[partition]
            self.log_masses[partition] += block.shift
            self.masses.write(self.log_masses, self.trial_position)
            self.log_masses[partition] = log_mass
        self.new_log_reference = self.reference_at(self.trial_position, factor)
        return gain + (1 - self.tempering.power) * (
            self.new_log_reference - self.log_reference - (gain - log_jacobian))

    cdef double reference_at(self, const double* position, double factor) noexcept nogil:
        return self.tempering.log_position(position) + self.tempering.log_spans(position, factor)

    cdef double weigh_partition(self, Block block) noexcept nogil:
        cdef int partition = block.partition
        cdef double log_mass = self.log_masses[partition], rest = self.total - exp(log_mass)
        cdef double gain = block.new_prior - block.old_prior
        self.new_total, self.new_log_tree_prior = self.total, self.log_tree_prior
        if block.shift:
            if rest < 1e-3 * self.total:  # the difference has lost its digits
                self.log_masses[partition] = -INFINITY
                rest = exp(log_sum(self.log_masses, NULL, self.masses.count))
                self.log_masses[partition] = log_mass
            self.new_total = rest + exp(log_mass + block.shift)
            self.state.spare.copy_from(self.state.tree)
            self.state.spare.scale(self.new_total)
            self.new_log_tree_prior = self.state.log_tree_prior(self.state.spare, self.state.point)
            gain += (self.masses.prior[partition] * block.shift
                     + (self.lengths - self.concentration) * log(self.new_total / self.total)
                     + self.new_log_tree_prior - self.log_tree_prior)
        return gain + self.state.patterns.of_partition[partition] - self.likelihoods[partition]

    cdef double weigh_shared(self, Block block) noexcept nogil:
        cdef Point* current = self.state.point
        cdef int partition
        self.place(block)
        self.model.locate(self.proposed, current)
        if (self.proposed.log_prior == -INFINITY
                or not fabs(self.coordinates[self.dimension] + block.shift) < LARGEST_LOG_LENGTH):
            return -INFINITY
        self.state.spare.copy_from(self.state.tree)
        if block.shift:
            self.state.spare.scale(exp(block.shift))
        cdef double gain = block.shift * self.lengths + self.proposed.log_prior - current.log_prior
        if block.shift or self.state.prior.differs(self.proposed, current):
            gain += (self.state.log_tree_prior(self.state.spare, self.proposed)
                     - self.state.log_tree_prior(self.state.tree, current))
        self.partials_change = False
        for partition in range(self.model.partitions):
            self.wanted[partition] = block.shift != 0 or not self.model.same_process(
                partition, self.model.values_of(self.proposed), self.model.values_of(current))
            self.partials_change |= self.wanted[partition]
        if self.partials_change:
            gain += self.state.evaluate(self.state.spare, processes_of(self.proposed), self.wanted)
        for partition in range(self.model.partitions):
            if self.wanted[partition]:
                gain -= self.likelihoods[partition]
        return gain

    cdef void take(self, Block block) noexcept nogil:
        """Accepts what was last weighed."""
        cdef const double* likelihoods = self.state.patterns.of_partition
        cdef int row, partition = block.partition
        self.log_reference = self.new_log_reference
        for row in range(block.size):
            self.coordinates[block.coordinates[row]] = block.own[row]
        if partition >= 0:
            self.log_masses[partition] += block.shift
            self.likelihoods[partition] = likelihoods[partition]
            self.total, block.old_prior, self.pass_moved = self.new_total, block.new_prior, True
            self.log_tree_prior = self.new_log_tree_prior
            return
        memcpy(self.state.point, self.proposed, self.model.point_size)
        for partition in range(self.model.partitions):
            if self.wanted[partition]:
                self.likelihoods[partition] = likelihoods[partition]
        if self.partials_change:
            self.state.tree.copy_from(self.state.spare)
            self.state.touch_all()

    cdef void close_pass(self) noexcept nogil:
        cdef double* position = self.model.position_of(self.proposed)
        if self.in_pass and self.pass_moved:
            memcpy(position, self.coordinates, self.dimension * sizeof(double))
            if self.total != 1:
                self.masses.write(self.log_masses, position)
            self.model.locate(self.proposed, NULL)
            if self.proposed.log_prior == -INFINITY:  # two multipliers are too far apart
                self.begin()
            else:
                memcpy(self.state.point, self.proposed, self.model.point_size)
                if self.total != 1:
                    self.state.tree.scale(self.total)
                self.state.touch_all()
        self.in_pass = False
