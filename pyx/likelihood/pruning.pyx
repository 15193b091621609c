"""The pruning algorithm, on all segments of the site patterns; see pruning.pxd."""

cimport cython
from libc.string cimport memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.kernel cimport Drawn, Segment, nothing, partial_operand
from hpcphylo._native.streams cimport subkey

import numpy as np


cdef class Helpers:
    cdef void begin(self, Patterns patterns) noexcept nogil:
        pass

    cdef void finish(self, Patterns patterns) noexcept nogil:
        pass


@cython.final
@cython.no_gc
cdef class Partials:
    """A page that is used again saves a fault, and keeps the address by which helpers know it."""

    def __dealloc__(self):
        if self.block is not None:
            self.unused.append(self.block)


@cython.final
@cython.no_gc
cdef class Block:
    """The memory of `count` partials."""

    cdef Segments segments
    cdef object numbers
    cdef double* first
    cdef size_t count

    def __init__(self, Segments segments, size_t count, size_t size):
        # Only sparse partials must start as zeros. Pages that are never reached cost nothing.
        cdef double[::1] numbers = (np.zeros if segments.has_sparse else np.empty)(size + 8)
        self.segments, self.numbers, self.count = segments, numbers, count * segments.has_sparse
        self.first = <double*>((<size_t>&numbers[0] + 63) & ~(<size_t>63))

    def __dealloc__(self):
        cdef size_t index
        for index in range(self.count):
            self.segments.release(self.first + index * self.segments.partial_size)


cdef inline void combine_in(const Segment* segment, const Process* process, const double* drawn,
                            const Operand* a, const Operand* b, double* out) noexcept nogil:
    if drawn and segment.drawing.loops:
        segment.drawing.loops.combine(segment, <const Drawn*>(drawn + segment.drawing.offset), a, b,
                                      out)
    else:
        segment.loops.combine(segment, process, a, b, out)


cdef inline double score_in(const Segment* segment, const Process* process, const double* drawn,
                            const Operand* a, const Operand* b, const Operand* c) noexcept nogil:
    if drawn and segment.drawing.loops:
        return segment.drawing.loops.score(segment, <const Drawn*>(drawn + segment.drawing.offset),
                                           a, b, c)
    return segment.loops.score(segment, process, a, b, c)


cdef inline double take_step(const Step* step, const Segment* segment, const Process* process,
                             size_t size) noexcept nogil:
    cdef const Operand* operands = &step.operands[0]
    cdef size_t index
    if step.action == SCORE:
        return score_in(segment, process, step.drawn, operands, operands + 1, operands + 2)
    if step.action == COMBINE:
        combine_in(segment, process, step.drawn, operands, operands + 1, step.out)
    elif step.action == ACCUMULATE:
        segment.loops.accumulate(segment, operands.values, step.out)
    elif step.action == CLEAR and segment.sparse:
        segment.release(step.out, segment)
    elif step.action == CLEAR:
        memset(step.out + segment.value_offset, 0, size * sizeof(double))
    else:
        for index in range(segment.value_offset, segment.value_offset + size):
            step.out[index] += 1e-12
    return 0


@cython.final
cdef class Patterns:
    def __init__(self, groups, path, own=None, Helpers helpers=None, int spare_scores=0):
        """A group of patterns for each segment, in the order of their partitions. This rank may hold
        just those at the places `own`, and leave the rest to `helpers`."""
        own = range(len(groups)) if own is None else own
        self.memory, self.unused, self.helpers = [], {}, helpers
        self.own = Segments([groups[place] for place in own], path, len(own) / float(len(groups)))
        self.taxa, self.partial_size = self.own.taxa, self.own.partial_size
        self.drawn_partial_size = self.own.drawn_partial_size
        self.partial_bytes = 8 * self.partial_size + sum([groups[place].held_bytes for place in own])
        self.segment_count, self.partitions = len(groups), groups[len(groups) - 1].partition + 1
        self.at_once = self.segment_count == 1
        self.rates_vary = any([group.substitution.rates_vary for group in groups])
        self.sites = sum([group.sites for group in groups])
        self.partition_of = np.array([group.partition for group in groups], np.intc)
        self.place_of = np.array(own, np.intc)
        self.scores = np.zeros(self.segment_count + spare_scores)
        self.of_partition = reserve_doubles(self.memory, self.partitions)
        self.steps = <Step*>reserve(self.memory, MOST_STEPS * sizeof(Step))

    @property
    def path(self):
        return self.own.kernel.name.decode()

    @property
    def shared(self):
        """Whether other ranks hold some of the segments."""
        return self.own.count < self.segment_count

    def free_unused(self):
        for blocks in self.unused.values():
            blocks.clear()

    cdef Partials new_partials(self, size_t count):
        return self.take_block(count, count * self.partial_size)

    cdef Partials new_draw(self):
        return self.take_block(0, self.own.draw_size)

    cdef Partials take_block(self, size_t count, size_t size):
        cdef Partials partials = Partials.__new__(Partials)
        partials.unused = self.unused.setdefault(count, [])
        partials.block = partials.unused.pop() if partials.unused else Block(self.own, count, size)
        partials.first = (<Block>partials.block).first
        return partials

    cdef Operand tip(self, int taxon, double length) noexcept nogil:
        cdef Operand operand = partial_operand(NULL, length)
        operand.codes = self.own.codes + taxon * self.own.row_size
        return operand

    cdef void combine(self, const Process* processes, Operand a, Operand b,
                      double* out) noexcept nogil:
        self.operations += 1
        if self.at_once:
            combine_in(self.own.each, processes, processes.drawn, &a, &b, out)
            return
        cdef Step* step = self.new_step(COMBINE, processes)
        step.operands[0], step.operands[1], step.operands[2], step.out = a, b, nothing(), out

    cdef double score(self, const Process* processes, Operand a, Operand b,
                      Operand c) noexcept nogil:
        cdef double total = 0
        cdef int index
        self.operations += 1
        if self.at_once:
            self.of_partition[0] = score_in(self.own.each, processes, processes.drawn, &a, &b, &c)
            return self.of_partition[0]
        cdef Step* step = self.new_step(SCORE, processes)
        step.operands[0], step.operands[1], step.operands[2], step.out = a, b, c, NULL
        self.take_steps()
        # In one order, whichever ranks hold the segments.
        memset(self.of_partition, 0, self.partitions * sizeof(double))
        for index in range(self.segment_count):
            self.of_partition[self.partition_of[index]] += self.scores[index]
        for index in range(self.partitions):
            total += self.of_partition[index]
        return total

    cdef void restrict(self, const char* wanted) noexcept nogil:
        if self.step_count and wanted != self.wanted:
            self.take_steps()
        self.wanted = wanted

    cdef void average(self, Action action, const double* partial, double* total) noexcept nogil:
        cdef Step* step = self.new_step(action, self.processes)
        step.operands[0], step.out = partial_operand(partial, 0), total
        step.operands[1] = step.operands[2] = nothing()
        self.take_steps()

    cdef void draw(self, const Process* processes, const double* root, uint64_t key,
                   double* out) noexcept nogil:
        cdef Step* step = self.new_step(DRAW, processes)
        step.operands[0], step.drawn, step.key, step.out = partial_operand(root, 0), out, key, NULL
        step.operands[1] = step.operands[2] = nothing()
        self.take_steps()

    cdef void forget(self, const Process* processes) noexcept nogil:
        if processes == self.processes:
            self.processes, self.step_count = NULL, 0

    cdef Step* new_step(self, Action action, const Process* processes) noexcept nogil:
        if self.step_count == MOST_STEPS or (self.step_count and processes != self.processes):
            self.take_steps()
        self.processes = processes
        self.steps[self.step_count].action = action
        self.steps[self.step_count].drawn = processes.drawn if processes else NULL
        self.step_count += 1
        return self.steps + self.step_count - 1

    cdef void take_steps(self) noexcept nogil:
        cdef const Segment* segment
        cdef const Process* process
        cdef const Step* step
        cdef int number, index
        cdef double score = 0
        if self.helpers is not None:
            self.helpers.begin(self)
        memset(&self.scores[0], 0, self.segment_count * sizeof(double))
        for number in range(self.own.count):
            segment = self.own.each + number
            if not self.wanted or self.wanted[segment.partition]:
                process = self.processes + segment.partition
                for index in range(self.step_count):
                    step = self.steps + index
                    if step.action == DRAW:
                        self.own.draw(number, process, step.operands[0].values,
                                      subkey(step.key, self.place_of[number]), <double*>step.drawn)
                    else:
                        score = take_step(step, segment, process, self.own.sizes[number])
                self.scores[self.place_of[number]] = score
        self.step_count = 0
        if self.helpers is not None:
            self.helpers.finish(self)
