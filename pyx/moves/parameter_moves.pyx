"""Metropolis moves on blocks of parameters; block.pxd explains their coordinates.

A move of one partition's coordinate changes the tree's length and the multipliers so that every
other partition keeps its branch lengths, and only that one is recomputed. A pass over partitions
leaves the state alone meanwhile, and works with masses whose `total` is the factor owed to the tree.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from hpcphylo._native.block cimport Block, Masses, log_sum
from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.model cimport CompiledModel, Point, processes_of
from hpcphylo._native.parameter_density cimport ParameterDensity
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, accept, open_stream
from hpcphylo._native.tree_prior cimport log_tree_prior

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
    cdef double* new_likelihoods
    cdef double* coordinates
    cdef double* log_masses
    cdef double* own          # the proposed coordinates of one block
    cdef Stream stream
    cdef int dimension, lengths
    cdef bint in_pass, pass_moved, partials_change
    cdef double total, exposure, concentration, own_prior
    cdef double new_total, new_prior, shift

    def __init__(self, State state, Masses masses, ParameterDensity density=None):
        """With a `density`, blocks are those of its partitions, and in its coordinates."""
        cdef int partitions = state.model.partitions
        self.memory = []
        self.state, self.model, self.masses, self.density = state, state.model, masses, density
        self.dimension = self.model.dimension
        self.lengths = self.model.taxa - 1 if self.model.clock else 2 * self.model.taxa - 3
        self.concentration = np.sum(masses.prior)
        self.proposed = <Point*>reserve(self.memory, self.model.point_size)
        self.likelihoods = reserve_doubles(self.memory, partitions)
        self.new_likelihoods = reserve_doubles(self.memory, partitions)
        self.log_masses = reserve_doubles(self.memory, partitions)
        self.coordinates = reserve_doubles(self.memory, self.dimension + 1 + partitions)
        self.own = reserve_doubles(self.memory, self.dimension + 1)

    def update(self, uint64_t key, list blocks, double[::1] steps, double adaptation=0,
               double power=1):
        """Moves each block; returns tries and acceptances. `adaptation` tunes `steps` in place.

        Draws with a `power` below 1 aim at posterior ** power * (their own law) ** (1 - power).
        """
        cdef Block block
        cdef int index, turn, tries = 0, accepts = 0
        cdef double log_ratio
        cdef bint taken
        self.stream = open_stream(key)
        self.begin()
        for index, block in enumerate(blocks):
            self.enter(block)
            block.condition(self.coordinates)
            for turn in range(block.draws + block.walks):
                self.recall(block)
                if turn < block.draws:
                    log_ratio = block.log_at(self.own)
                    if block.draw(&self.stream, self.own):
                        log_ratio -= block.log_at(self.own)
                    else:
                        log_ratio = -INFINITY
                else:
                    log_ratio = block.walk(&self.stream, steps[index], self.own)
                taken = log_ratio > -INFINITY and accept(
                    &self.stream, power * (log_ratio + self.weigh(block)))
                if taken:
                    self.take(block)
                tries += 1
                accepts += taken
                if adaptation and turn >= block.draws:
                    steps[index] *= exp(adaptation * (taken - (0.44 if block.size == 1 else 0.3)))
        self.close_pass()
        return tries, accepts

    def probe(self, list blocks, list changes, bint climb=False):
        """For each block, the gain in log density from each row of its `changes`.

        With `climb`, a block takes its best row if that is a gain. This is for warm-up alone.
        """
        cdef Block block
        cdef const double[:, ::1] rows
        cdef double[::1] gains
        cdef int row, best
        found = []
        self.begin()
        for block, rows in zip(blocks, changes):
            self.enter(block)
            gains, best = np.empty(rows.shape[0]), 0
            for row in range(rows.shape[0]):
                gains[row] = self.weigh_change(block, &rows[row, 0])
                best = row if gains[row] > gains[best] else best
            if climb and gains[best] > 0:
                self.weigh_change(block, &rows[best, 0])
                self.take(block)
            found.append(gains.base)
        self.close_pass()
        return found

    cdef double weigh_change(self, Block block, const double* change) noexcept nogil:
        cdef int row
        self.recall(block)
        for row in range(block.size):
            self.own[row] += change[row]
        return self.weigh(block)

    cdef void begin(self) noexcept nogil:
        cdef int partition
        for partition in range(self.model.partitions):
            self.likelihoods[partition] = self.state.likelihood(partition)

    cdef void enter(self, Block block) noexcept nogil:
        cdef int partition
        if block.partition < 0:
            self.close_pass()
        if not self.in_pass:
            memcpy(self.proposed, self.state.point, self.model.point_size)
            memcpy(self.coordinates, self.model.position_of(self.proposed),
                   self.dimension * sizeof(double))
            self.coordinates[self.dimension] = log(self.state.tree.total_length())
        if block.partition < 0:
            return
        if not self.in_pass:
            self.in_pass, self.pass_moved, self.total = True, False, 1
            self.exposure = self.state.tree.exposure(&self.proposed.tree_prior)
            self.masses.read(self.coordinates, self.log_masses)
            for partition in range(self.model.partitions):
                self.coordinates[self.dimension + 1 + partition] = (
                    self.log_masses[partition] + self.coordinates[self.dimension])
            if self.density is not None:
                self.density.extend(self.coordinates)
        self.recall(block)
        self.own_prior = self.locate_partition(block)

    cdef void recall(self, Block block) noexcept nogil:
        cdef int row
        for row in range(block.size):
            self.own[row] = self.coordinates[block.coordinates[row]]

    cdef void place(self, Block block) noexcept nogil:
        """Puts `own` into the proposed position; `shift` is the change to a length."""
        cdef int row, column
        self.shift = 0
        for row in range(block.size):
            column = block.coordinates[row]
            if column < self.dimension:
                self.model.position_of(self.proposed)[column] = self.own[row]
            else:
                self.shift = self.own[row] - self.coordinates[column]

    cdef double weigh(self, Block block) noexcept nogil:
        """The gain in log density if the block took `own`."""
        return self.weigh_shared(block) if block.partition < 0 else self.weigh_partition(block)

    cdef double locate_partition(self, Block block) noexcept nogil:
        self.place(block)
        return self.model.locate_partition(
            self.proposed, block.partition,
            exp(self.log_masses[block.partition] + self.shift)
            / self.masses.shares[block.partition])

    cdef double weigh_partition(self, Block block) noexcept nogil:
        cdef int partition = block.partition
        cdef double gain, log_mass = self.log_masses[partition], rest = self.total - exp(log_mass)
        self.new_prior, self.new_total = self.locate_partition(block), self.total
        if self.new_prior == -INFINITY or not fabs(log_mass + self.shift) < LARGEST_LOG_LENGTH:
            return -INFINITY
        gain = self.new_prior - self.own_prior
        if self.shift:
            if rest < 1e-3 * self.total:  # the difference has lost its digits
                self.log_masses[partition] = -INFINITY
                rest = exp(log_sum(self.log_masses, NULL, self.masses.count))
                self.log_masses[partition] = log_mass
            self.new_total = rest + exp(log_mass + self.shift)
            gain += (self.masses.prior[partition] * self.shift
                     + (self.lengths - self.concentration) * log(self.new_total / self.total)
                     + log_tree_prior(&self.proposed.tree_prior, self.exposure * self.new_total)
                     - log_tree_prior(&self.proposed.tree_prior, self.exposure * self.total))
        self.new_likelihoods[partition] = self.state.evaluate(
            self.state.tree, processes_of(self.proposed), partition)
        return gain + self.new_likelihoods[partition] - self.likelihoods[partition]

    cdef double log_prior(self, Point* point, Phylogeny tree) noexcept nogil:
        return point.log_prior + log_tree_prior(&point.tree_prior, tree.exposure(&point.tree_prior))

    cdef double weigh_shared(self, Block block) noexcept nogil:
        cdef Point* current = self.state.point
        cdef int partition
        self.place(block)
        self.model.locate(self.proposed, current)
        if (self.proposed.log_prior == -INFINITY
                or not fabs(self.coordinates[self.dimension] + self.shift) < LARGEST_LOG_LENGTH):
            return -INFINITY
        self.state.spare.copy_from(self.state.tree)
        if self.shift:
            self.state.spare.scale(exp(self.shift))
        cdef double gain = (self.shift * self.lengths
                            + self.log_prior(self.proposed, self.state.spare)
                            - self.log_prior(current, self.state.tree))
        self.partials_change = False
        for partition in range(self.model.partitions):
            self.new_likelihoods[partition] = self.likelihoods[partition]
            if self.shift or not self.model.same_process(
                    partition, self.model.values_of(self.proposed), self.model.values_of(current)):
                self.partials_change = True
                self.new_likelihoods[partition] = self.state.evaluate(
                    self.state.spare, processes_of(self.proposed), partition)
                gain += self.new_likelihoods[partition] - self.likelihoods[partition]
        return gain

    cdef void take(self, Block block) noexcept nogil:
        """Accepts what was last weighed."""
        cdef int row, partition = block.partition
        for row in range(block.size):
            self.coordinates[block.coordinates[row]] = self.own[row]
        if partition >= 0:
            self.log_masses[partition] += self.shift
            self.likelihoods[partition] = self.new_likelihoods[partition]
            self.total, self.own_prior, self.pass_moved = self.new_total, self.new_prior, True
            return
        memcpy(self.state.point, self.proposed, self.model.point_size)
        self.likelihoods, self.new_likelihoods = self.new_likelihoods, self.likelihoods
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
