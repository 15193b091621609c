"""Metropolis moves on blocks of parameters.

Coordinates are the model's position followed by the log of the tree's length; a move of that last
one scales the whole tree.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, log, log1p
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.density cimport Density
from hpcphylo._native.model cimport CompiledModel, Point, processes_of
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, accept, open_stream
from hpcphylo._native.tree_prior cimport log_tree_prior


@cython.final
cdef class Block:
    """Coordinates that move together.

    Every coordinate is first made less skewed, as expm1(bend * (x - origin)) / bend. `density`
    describes the block's less `regression` times all of them, so it follows their conditional law;
    the block's own columns of `regression` are zero. Each update makes `draws` independent
    proposals from it and `walks` random-walk proposals of its shape.
    """

    cdef const int[::1] coordinates
    cdef const double[:, ::1] regression
    cdef const double[::1] origin, bend
    cdef Density density
    cdef int draws, walks

    def __init__(self, *, coordinates, origin, bend, regression, density, draws, walks):
        self.origin, self.bend = origin, bend
        self.coordinates, self.regression, self.density = coordinates, regression, density
        self.draws, self.walks = draws, walks


@cython.final
cdef class ParameterMoves:
    cdef list memory
    cdef State state
    cdef CompiledModel model
    cdef Point* proposed
    cdef double* likelihoods    # per partition
    cdef double* new_likelihoods
    cdef double* coordinates
    cdef double* straightened
    cdef double* old_residual
    cdef double* new_residual
    cdef Stream stream

    def __init__(self, State state):
        self.memory = []
        self.state, self.model = state, state.model
        self.proposed = <Point*>reserve(self.memory, self.model.point_size)
        self.likelihoods = reserve_doubles(self.memory, self.model.partitions)
        self.new_likelihoods = reserve_doubles(self.memory, self.model.partitions)
        self.coordinates = reserve_doubles(self.memory, self.model.dimension + 1)
        self.straightened = reserve_doubles(self.memory, self.model.dimension + 1)
        self.old_residual = reserve_doubles(self.memory, self.model.dimension + 1)
        self.new_residual = reserve_doubles(self.memory, self.model.dimension + 1)

    def update(self, uint64_t key, list blocks, double[::1] steps, double adaptation=0):
        """Moves each block; returns tries and acceptances. `adaptation` tunes `steps` in place."""
        cdef Block block
        cdef int index, turn, tries = 0, accepts = 0
        cdef bint taken
        self.stream = open_stream(key)
        for index in range(self.model.partitions):
            self.likelihoods[index] = self.state.likelihood(index)
        for index, block in enumerate(blocks):
            with nogil:
                for turn in range(block.draws + block.walks):
                    taken = self.propose(block, turn < block.draws, steps[index])
                    tries += 1
                    accepts += taken
                    if adaptation and turn >= block.draws:
                        steps[index] *= exp(
                            adaptation * (taken - (0.44 if block.density.size == 1 else 0.3)))
        return tries, accepts

    cdef double log_prior(self, Point* point, Phylogeny tree) noexcept nogil:
        return point.log_prior + log_tree_prior(&point.tree_prior, tree.exposure(&point.tree_prior))

    cdef bint propose(self, Block block, bint independent, double step) noexcept nogil:
        cdef int dimension = self.model.dimension, size = block.density.size, row, column
        cdef Point* current = self.state.point
        cdef double log_ratio = 0, log_factor = 0, change, bend
        memcpy(self.coordinates, self.model.position_of(current), dimension * sizeof(double))
        self.coordinates[dimension] = log(self.state.tree.total_length())
        for column in range(dimension + 1):
            change, bend = self.coordinates[column] - block.origin[column], block.bend[column]
            self.straightened[column] = expm1(bend * change) / bend if bend else change
        for row in range(size):
            self.old_residual[row] = self.straightened[block.coordinates[row]]
            for column in range(dimension + 1):
                self.old_residual[row] -= block.regression[row, column] * self.straightened[column]
        if independent:
            block.density.draw(&self.stream, self.new_residual)
            log_ratio = (block.density.log_at(self.old_residual)
                         - block.density.log_at(self.new_residual))
        else:
            block.density.step(&self.stream, step, self.new_residual)
        for row in range(size):
            change = self.new_residual[row] - (self.old_residual[row] if independent else 0)
            column = block.coordinates[row]
            bend = block.bend[column]
            if bend:
                change *= bend / (1 + bend * self.straightened[column])
                if not change > -1:
                    return False
                log_ratio -= log1p(change)
                change = log1p(change) / bend
            self.coordinates[column] += change
            if column == dimension:
                log_factor = change
        memcpy(self.model.position_of(self.proposed), self.coordinates, dimension * sizeof(double))
        self.model.locate(self.proposed, current)
        if self.proposed.log_prior == -INFINITY or not -200 < self.coordinates[dimension] < 200:
            return False
        return self.judge(log_factor, log_ratio)

    cdef bint judge(self, double log_factor, double log_ratio) noexcept nogil:
        cdef Point* current = self.state.point
        cdef int taxa = self.model.taxa, partition
        cdef bint changed = False
        self.state.spare.copy_from(self.state.tree)
        if log_factor:
            self.state.spare.scale(exp(log_factor))
            log_ratio += log_factor * (taxa - 1 if self.model.clock else 2 * taxa - 3)
        log_ratio += (self.log_prior(self.proposed, self.state.spare)
                      - self.log_prior(current, self.state.tree))
        for partition in range(self.model.partitions):
            self.new_likelihoods[partition] = self.likelihoods[partition]
            if log_factor or not self.model.same_process(
                    partition, self.model.values_of(self.proposed), self.model.values_of(current)):
                changed = True
                self.new_likelihoods[partition] = self.state.evaluate(
                    self.state.spare, processes_of(self.proposed), partition)
                log_ratio += self.new_likelihoods[partition] - self.likelihoods[partition]
        if not accept(&self.stream, log_ratio):
            return False
        memcpy(current, self.proposed, self.model.point_size)
        self.likelihoods, self.new_likelihoods = self.new_likelihoods, self.likelihoods
        if changed:
            self.state.tree.copy_from(self.state.spare)
            self.state.touch_all()
        return True
