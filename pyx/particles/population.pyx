"""Particles, and their packed form."""

cimport cython
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy, memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.kernel cimport extended
from hpcphylo._native.model cimport processes_of
from hpcphylo._native.pool cimport Subtree
from hpcphylo._native.state cimport State

import numpy as np

cdef enum:
    NODE_FIELDS = 8
    PARTICLE_REALS = 8     # the doubles at the head of a Particle
    PARTICLE_INTEGERS = 5  # the ints after them


@cython.final
cdef class Population:
    def __init__(self, State state, int count, bint own_points, size_t budget_bytes):
        cdef size_t total = count + SPARES, taxa = state.tree.taxa, index
        self.memory = []
        self.model, self.count = state.model, count
        self.pool = Pool(state.patterns, budget_bytes)
        self.particles = <Particle*>reserve(self.memory, total * sizeof(Particle))
        self.heights = reserve_doubles(self.memory, taxa)
        self.forks = <Fork*>reserve(self.memory, taxa * sizeof(Fork))
        cdef int* arrays = reserve_ints(self.memory, total * 2 * taxa)
        if own_points:
            self.own_points = <char*>reserve(self.memory, total * self.model.point_size)
        for index in range(total):
            self.particles[index].roots = arrays + index * 2 * taxa
            self.particles[index].plan = self.particles[index].roots + taxa

    cdef int clear(self, Window window, Base base) except -1:
        cdef int index
        cdef Particle* particle
        self.window = window
        self.pool.clear(window)
        for index in range(window.leaf_count):
            self.pool.nodes[index].score = base.leaf_score(index)
        for index in range(self.count + SPARES):
            particle = self.particles + index
            memset(particle, 0, PARTICLE_REALS * sizeof(double) + PARTICLE_INTEGERS * sizeof(int))
            particle.point = window.state.point
            if self.own_points:
                particle.point = <Point*>(self.own_points + index * self.model.point_size)
        return 0

    cdef void release(self, Particle* particle) noexcept nogil:
        cdef int position
        for position in range(particle.root_count):
            self.pool.release(particle.roots[position])
        particle.root_count = 0

    cdef void copy(self, Particle* target, const Particle* source) noexcept nogil:
        cdef int position
        memcpy(target, source, PARTICLE_REALS * sizeof(double) + PARTICLE_INTEGERS * sizeof(int))
        memcpy(target.roots, source.roots, source.root_count * sizeof(int))
        memcpy(target.plan, source.plan, source.plan_length * sizeof(int))
        if self.own_points:
            memcpy(target.point, source.point, self.model.point_size)
        for position in range(source.root_count):
            self.pool.hold(source.roots[position])

    cdef int commit(self, Particle* particle, Merge* merge) except -1 nogil:
        cdef int first = particle.roots[merge.first], second = particle.roots[merge.second]
        cdef int root = self.pool.join(first, second, merge.length[0], merge.length[1],
                                       merge.height)
        cdef Subtree* node = self.pool.nodes + root
        cdef double before = self.pool.nodes[first].score + self.pool.nodes[second].score
        cdef double likelihood
        node.label = merge.label
        node.terms = self.pool.nodes[first].terms + self.pool.nodes[second].terms + merge.terms
        node.score = before
        particle.roots[merge.first] = root
        particle.root_count -= 1
        particle.roots[merge.second] = particle.roots[particle.root_count]
        particle.merges += 1
        particle.log_forward += merge.log_forward
        particle.log_backward += merge.log_backward
        particle.top_length = merge.top_length
        if not (isfinite(particle.score) and isfinite(merge.log_forward)):
            particle.score = -INFINITY
        elif particle.merges == self.window.leaf_count - 1:
            self.score_tree(particle, root)
        elif merge.weighed:
            self.pool.weigh(processes_of(particle.point), root, merge.outside, &likelihood)
            node.score = likelihood + node.terms - merge.offset
            particle.score += node.score - before
        if not isfinite(particle.score):
            particle.score = -INFINITY
        return 0

    cdef int score_tree(self, Particle* particle, int root) except -1 nogil:
        cdef double likelihood
        cdef Subtree* node = self.pool.nodes + root
        if self.window.tree.rooted:
            if node.height >= self.window.ceiling:
                particle.score = -INFINITY
                return 0
            self.list_heights(root, self.heights)
        self.pool.weigh(processes_of(particle.point), root,
                        extended(self.window.outside, particle.top_length), &likelihood)
        particle.score = (
            likelihood + particle.log_backward - particle.log_forward + particle.log_start
            + self.window.log_prior(particle.point, node.total + particle.top_length, self.heights))
        return 0

    cdef double* list_heights(self, int node, double* out) noexcept nogil:
        if node < self.pool.leaf_count:
            return out
        out = self.list_heights(self.pool.nodes[node].child[0], out)
        out = self.list_heights(self.pool.nodes[node].child[1], out)
        out[0] = self.pool.nodes[node].height
        return out + 1

    cdef const Fork* list_forks(self, const Particle* particle) noexcept nogil:
        cdef int used = 0
        self.list_fork(particle.roots[0], &used)
        self.forks[0].top_length = particle.top_length
        return self.forks

    cdef int list_fork(self, int node, int* used) noexcept nogil:
        if node < self.pool.leaf_count:
            return node
        cdef int index = used[0], side
        used[0] += 1
        self.forks[index].height = self.pool.nodes[node].height
        for side in range(2):
            self.forks[index].child[side] = self.list_fork(self.pool.nodes[node].child[side], used)
            self.forks[index].lengths[side] = self.pool.nodes[node].length[side]
        return self.pool.leaf_count + index

    cdef object pack(self, const int[::1] indices):
        cdef int dimension = self.model.dimension if self.own_points else 0
        cdef int index, position, field
        cdef size_t size = 2
        cdef Particle* particle
        cdef Subtree* node
        cdef dict numbers = {}
        for index in range(indices.shape[0]):
            particle = self.particles + indices[index]
            size += (PARTICLE_REALS + PARTICLE_INTEGERS + particle.root_count
                     + particle.plan_length + dimension)
            for position in range(particle.root_count):
                number_nodes(self.pool, particle.roots[position], numbers)
        packed = np.empty(size + NODE_FIELDS * len(numbers))
        cdef double[::1] view = packed
        cdef double* out = &view[0]
        out[0], out[1] = len(numbers), indices.shape[0]
        out += 2
        for index in numbers:
            node = self.pool.nodes + index
            for field in range(2):
                out[field] = number_of(self.pool, node.child[field], numbers)
                out[2 + field] = node.length[field]
            out[4], out[5], out[6], out[7] = node.height, node.terms, node.score, node.label
            out += NODE_FIELDS
        for index in range(indices.shape[0]):
            particle = self.particles + indices[index]
            memcpy(out, particle, PARTICLE_REALS * sizeof(double))
            out += PARTICLE_REALS
            for field in range(PARTICLE_INTEGERS):
                out[field] = (&particle.family)[field]
            out += PARTICLE_INTEGERS
            for position in range(particle.root_count):
                out[position] = number_of(self.pool, particle.roots[position], numbers)
            out += particle.root_count
            for position in range(particle.plan_length):
                out[position] = particle.plan[position]
            out += particle.plan_length
            memcpy(out, self.model.position_of(particle.point), dimension * sizeof(double))
            out += dimension
        return packed

    cdef int unpack(self, const double[::1] packed, const int[::1] copies,
                    const int[::1] places) except -1:
        cdef int dimension = self.model.dimension if self.own_points else 0
        cdef int leaves = self.pool.leaf_count, node_count = <int>packed[0]
        cdef int index, position, field, placed = 0, _
        cdef int[::1] local = np.arange(leaves + node_count, dtype=np.intc)
        cdef const double* source = &packed[0] + 2
        cdef Particle* particle = self.particles + self.count + SPARES - 1
        cdef Subtree* node
        for index in range(leaves, leaves + node_count):
            self.pool.hold(local[<int>source[0]])
            self.pool.hold(local[<int>source[1]])
            local[index] = self.pool.join(local[<int>source[0]], local[<int>source[1]],
                                          source[2], source[3], source[4])
            node = self.pool.nodes + local[index]
            node.terms, node.score, node.label = source[5], source[6], <int>source[7]
            source += NODE_FIELDS
        for index in range(<int>packed[1]):
            memcpy(particle, source, PARTICLE_REALS * sizeof(double))
            source += PARTICLE_REALS
            for field in range(PARTICLE_INTEGERS):
                (&particle.family)[field] = <int>source[field]
            source += PARTICLE_INTEGERS
            for position in range(particle.root_count):
                particle.roots[position] = local[<int>source[position]]
            source += particle.root_count
            for position in range(particle.plan_length):
                particle.plan[position] = <int>source[position]
            source += particle.plan_length
            if self.own_points and copies[index]:
                memcpy(self.model.position_of(particle.point), source, dimension * sizeof(double))
                locate_or_fall_back(self.model, particle, self.window.state.point)
            source += dimension
            for _ in range(copies[index]):
                self.copy(self.particles + places[placed], particle)
                placed += 1
        particle.root_count = 0
        for index in range(leaves, leaves + node_count):
            self.pool.release(local[index])
        return 0


cdef void locate_or_fall_back(CompiledModel model, Particle* particle, const Point* other) noexcept nogil:
    model.locate(particle.point, NULL)
    if particle.point.log_prior == -INFINITY:
        memcpy(particle.point, other, model.point_size)
        particle.score = -INFINITY


cdef int number_nodes(Pool pool, int node, dict numbers) except -1:
    if node >= pool.leaf_count and node not in numbers:
        number_nodes(pool, pool.nodes[node].child[0], numbers)
        number_nodes(pool, pool.nodes[node].child[1], numbers)
        numbers[node] = pool.leaf_count + len(numbers)
    return 0


cdef inline int number_of(Pool pool, int node, dict numbers) except -1:
    return node if node < pool.leaf_count else numbers[node]
