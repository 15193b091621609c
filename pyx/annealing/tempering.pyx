"""The reference distribution of annealing: its density, its draws, and its pull on a move."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, lgamma, log, log1p

from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.phylogeny cimport FormerNode
from hpcphylo._native.streams cimport Stream, gamma, normal, open_stream, uniform

import numpy as np


cdef Span fitted_span(spans, int row):
    cdef double shape = spans.shape[row], tail = spans.tail[row]
    return Span(0, -1, shape, tail, spans.log_unit[row], spans.slope[row], spans.centre[row],
                spans.least[row], lgamma(shape + tail) - lgamma(shape) - lgamma(tail))


@cython.final
cdef class Tempering:
    def __init__(self, State state, reference, ParameterDensity parameters, int dates):
        """`reference` is a hpcphylo.proposal.focal_reference.FocalReference. The last coordinates
        of a position are its uncertain `dates`."""
        cdef int row, count = len(reference.spans.key)
        cdef uint64_t key, slot
        cdef Span* span
        self.memory, self.state, self.tree, self.power = [], state, state.tree, 1
        self.focal = FocalClades(state, reference.focal)
        self.parameters, self.first_date = parameters, state.model.dimension - dates
        self.all_taxa, self.log_scale = self.tree.key[self.tree.root], reference.log_scale
        self.former_height = reserve_doubles(self.memory, self.tree.nodes)
        self.largest_shift = reference.spans.largest_shift
        self.unknown = fitted_span(reference.spans, count)
        self.mask = (4 << int(count).bit_length()) - 1
        self.spans = <Span*>reserve(self.memory, (self.mask + 1) * sizeof(Span))
        for row in range(count):
            key = reference.spans.key[row]
            slot = key = key if self.tree.rooted else min(key, self.all_taxa - key)
            while self.spans[slot & self.mask].key:
                slot += 1
            self.spans[slot & self.mask] = fitted_span(reference.spans, row)
            self.spans[slot & self.mask].key = key
        for row in range(self.focal.key.shape[0]):
            if self.focal.parent[row] >= 0:
                span = <Span*>self.span_of(self.focal.key[row])
                if span == &self.unknown:
                    raise ValueError("a focal clade has no distribution of its span")
                self.focal.twin[row], span.focal = span.focal, row

    cdef const Span* span_of(self, uint64_t key) noexcept nogil:
        if not self.tree.rooted:
            key = min(key, self.all_taxa - key)
        cdef uint64_t slot = key
        while self.spans[slot & self.mask].key:
            if self.spans[slot & self.mask].key == key:
                return self.spans + (slot & self.mask)
            slot += 1
        return &self.unknown

    cdef bint has_span(self, int node) noexcept nogil:
        if self.tree.rooted:
            return node >= self.tree.taxa
        return node != self.tree.root and node != self.tree.child[2 * self.tree.root]

    cdef double floor_of(self, int node) noexcept nogil:
        return max(self.tree.height[self.tree.child[2 * node]],
                   self.tree.height[self.tree.child[2 * node + 1]])

    cdef double log_scale_at(self, const double* position) noexcept nogil:
        cdef double total = self.log_scale[0]
        cdef int index
        for index in range(self.first_date):
            total += self.log_scale[1 + index] * position[index]
        return total

    cdef double log_unit_at(self, const Span* span, double floor, double log_scale) noexcept nogil:
        cdef double shift = span.slope * (floor * exp(-log_scale) - span.centre) if span.slope else 0
        return span.log_unit + log_scale + max(-self.largest_shift, min(self.largest_shift, shift))

    cdef double log_span(self, const Span* span, double size, double floor,
                         double log_scale) noexcept nogil:
        if span.least > floor:
            size, floor = size - (span.least - floor), span.least
        if not size > 0:
            return -INFINITY
        cdef double log_size = log(size)
        cdef double log_ratio = log_size - self.log_unit_at(span, floor, log_scale)
        return (span.log_norm - log_size + span.shape * log_ratio
                - (span.shape + span.tail) * log1p(exp(log_ratio)))

    cdef double log_spans(self, const double* position, double factor) noexcept nogil:
        cdef double total = 0, log_scale = self.log_scale_at(position), size, floor = 0
        cdef int node
        for node in range(self.tree.nodes):
            if self.has_span(node):
                size = self.tree.length[node]
                if self.tree.rooted:
                    floor = self.floor_of(node)
                    size = self.tree.height[node] - floor
                total += self.log_span(self.span_of(self.tree.key[node]), size * factor,
                                       floor * factor, log_scale)
        return total

    cdef double log_position(self, const double* position) noexcept nogil:
        cdef double total = 0
        cdef int index
        for index in range(self.first_date, self.state.model.dimension):
            total -= fabs(position[index]) + 2 * log1p(exp(-fabs(position[index])))
        if self.parameters is not None:
            with gil:
                total += self.parameters.log_at(position)
        return total

    cdef void begin_edits(self) noexcept nogil:
        self.present_log_scale = self.log_scale_at(self.state.model.position_of(self.state.point))
        self.focal.log_density()

    cdef double pull_of_edit(self) noexcept nogil:
        cdef double gain = 0, size, former_size, floor = 0, former_floor = 0
        cdef const FormerNode* former
        cdef const Span* span
        cdef const Span* former_span
        cdef int index, node
        self.focal.begin_notes()
        if self.tree.rooted:
            # A node's rise changes with its children's heights, so their parents count as edited.
            for index in range(self.tree.former_count):
                node = self.tree.former[index].node
                if self.tree.former[index].height != self.tree.height[node] and node != self.tree.root:
                    self.tree.record(self.tree.parent[node])
            for index in range(self.tree.former_count):
                former = self.tree.former + index
                if former.node >= self.tree.taxa:
                    self.former_height[former.first_child] = self.tree.height[former.first_child]
                    self.former_height[former.second_child] = self.tree.height[former.second_child]
            for index in range(self.tree.former_count):
                self.former_height[self.tree.former[index].node] = self.tree.former[index].height
        for index in range(self.tree.former_count):
            former = self.tree.former + index
            node = former.node
            if not self.has_span(node):
                continue
            size, former_size = self.tree.length[node], former.length
            if self.tree.rooted:
                floor = self.floor_of(node)
                former_floor = max(self.former_height[former.first_child],
                                   self.former_height[former.second_child])
                size, former_size = self.tree.height[node] - floor, former.height - former_floor
            if size == former_size and floor == former_floor and self.tree.key[node] == former.key:
                continue
            span, former_span = self.span_of(self.tree.key[node]), self.span_of(former.key)
            gain += (self.log_span(span, size, floor, self.present_log_scale)
                     - self.log_span(former_span, former_size, former_floor, self.present_log_scale))
            if span != former_span and span.focal >= 0:
                self.focal.note(span.focal, 1)
            if span != former_span and former_span.focal >= 0:
                self.focal.note(former_span.focal, -1)
        return (1 - self.power) * (gain + self.focal.gain())

    cdef double pull_of_trial(self) noexcept nogil:
        cdef double pull = self.pull_of_edit()
        self.tree.undo_edit()
        return pull

    cdef void keep_topology(self) noexcept nogil:
        self.focal.keep()

    def log_reference(self):
        """The reference's log density of the state."""
        cdef const double* position = self.state.model.position_of(self.state.point)
        return self.log_position(position) + self.log_spans(position, 1) + self.focal.log_density()

    def log_ratio(self):
        """The log of the posterior's density over the reference's, at the state."""
        return self.state.likelihood() + self.state.log_prior() - self.log_reference()

    def draw(self, const int[::1] parents, uint64_t key):
        """Gives the state this topology, and draws all else. False if the prior excludes the draw."""
        cdef Stream stream = open_stream(key)
        cdef double[::1] position = np.zeros(self.state.model.dimension + 1)
        cdef const Span* span
        cdef double share, floor = 0, size
        cdef int index, node
        if self.parameters is not None and not self.parameters.draw(&stream, &position[0]):
            return False
        for index in range(self.first_date, self.state.model.dimension):
            share = uniform(&stream)
            position[index] = log(share / (1 - share))
        try:
            self.state.move_to(&position[0])
        except ValueError:  # too extreme to represent
            return False
        self.state.set_tree(parents, np.zeros(len(parents)))
        self.begin_edits()
        for node in range(self.tree.nodes):
            if not self.has_span(node):
                continue
            span = self.span_of(self.tree.key[node])
            floor = max(self.floor_of(node), span.least) if self.tree.rooted else 0
            size = (exp(self.log_unit_at(span, floor, self.present_log_scale))
                    * gamma(&stream, span.shape) / gamma(&stream, span.tail))
            if not floor < floor + size < 1e90:
                return False
            if self.tree.rooted:
                self.tree.height[node] = floor + size
            else:
                self.tree.length[node] = size
        if self.tree.relaxed:
            self.state.timeline.clock.load(self.state.point)
            for node in range(self.tree.nodes - 1):
                self.tree.multiplier[node] = self.state.timeline.clock.multiplier_at(normal(&stream))
        if self.tree.rooted:
            self.tree.fill_lengths()
        return self.state.log_prior() > -INFINITY
