"""Carries the steps of pruning from the first rank of a group to its helpers, and scores back.

Helpers decide nothing, so their rounding cannot part them from their leader. A message is 64-bit
words: a Head, the steps, a flag per partition if not all are wanted, and each process that has
changed, after its partition's number.
"""

cimport cython
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve
from hpcphylo._native.kernel cimport Operand, Process
from hpcphylo._native.pruning cimport (
    COMBINE, DRAW, MOST_STEPS, SCORE, Helpers, Partials, Patterns, Step)

import numpy as np

cdef enum:
    # Most messages fit in so many words; a longer one takes a second broadcast.
    FIRST_WORDS = 128


cdef struct Head:
    uint64_t words, steps, restricted, processes  # no steps: the helpers are dismissed


cdef inline size_t words_for(size_t size) noexcept nogil:
    return (size + 7) // 8


cdef object new_message(int partitions):
    return np.zeros(words_for(sizeof(Head) + MOST_STEPS * sizeof(Step)) + words_for(partitions)
                    + partitions * (1 + words_for(sizeof(Process))), np.uint64)


@cython.final
cdef class Relay(Helpers):
    """The leader's end."""

    cdef list memory
    cdef object group, message, first_words
    cdef uint64_t[::1] words
    cdef uint64_t* stamps  # of the processes that the helpers have

    def __init__(self, group, int partitions):
        self.memory, self.group = [], group
        self.words = self.message = new_message(partitions)
        self.first_words = self.message[:FIRST_WORDS]
        self.stamps = <uint64_t*>reserve(self.memory, partitions * sizeof(uint64_t))

    def dismiss(self):
        self.first_words[:] = 0
        self.group.pass_down(self.first_words)

    cdef void begin(self, Patterns patterns) noexcept nogil:
        cdef Head* head = <Head*>&self.words[0]
        cdef Step* steps = <Step*>(head + 1)
        cdef uint64_t* end = <uint64_t*>(steps + patterns.step_count)
        cdef const uint8_t* codes
        cdef int index, side
        head.steps, head.restricted, head.processes = patterns.step_count, patterns.wanted != NULL, 0
        memcpy(steps, patterns.steps, patterns.step_count * sizeof(Step))
        for index in range(patterns.step_count):
            for side in range(3):
                codes = steps[index].operands[side].codes
                if codes:  # becomes its taxon, plus 1
                    steps[index].operands[side].codes = <uint8_t*>(
                        <size_t>(codes - patterns.own.codes) // patterns.own.row_size + 1)
        if patterns.wanted:
            memcpy(end, patterns.wanted, patterns.partitions)
            end += words_for(patterns.partitions)
        for index in range(patterns.partitions if steps.action in (COMBINE, SCORE, DRAW) else 0):
            if (patterns.processes[index].stamp != self.stamps[index]
                    and (not patterns.wanted or patterns.wanted[index])):
                self.stamps[index], end[0] = patterns.processes[index].stamp, index
                memcpy(end + 1, patterns.processes + index, sizeof(Process))
                end += 1 + words_for(sizeof(Process))
                head.processes += 1
        head.words = end - <uint64_t*>head
        with gil:
            try:
                self.group.pass_down(self.first_words)
                if head.words > FIRST_WORDS:
                    self.group.pass_down(self.message[FIRST_WORDS:head.words])
            except BaseException as error:
                self.group.fail(error)

    cdef void finish(self, Patterns patterns) noexcept nogil:
        with gil:
            try:
                self.group.add_up(patterns.scores.base)
            except BaseException as error:  # a pruning step cannot raise it
                self.group.fail(error)


@cython.final
cdef class Helper:
    """The other end. It has a partial or a draw of its own for each address of the leader's."""

    cdef list memory
    cdef Patterns patterns
    cdef Process* processes
    cdef dict partials, draws

    def __init__(self, Patterns patterns):
        self.memory, self.patterns, self.partials, self.draws = [], patterns, {}, {}
        self.processes = <Process*>reserve(self.memory, patterns.partitions * sizeof(Process))

    def serve(self, group):
        """Until it is dismissed."""
        message, scores = new_message(self.patterns.partitions), self.patterns.scores.base
        first_words = message[:FIRST_WORDS]
        cdef uint64_t[::1] words = message
        cdef const Head* head = <Head*>&words[0]
        while True:
            group.pass_down(first_words)
            if not head.steps:
                return
            if head.words > FIRST_WORDS:
                group.pass_down(message[FIRST_WORDS:head.words])
            self.read(head)
            self.patterns.take_steps()
            group.add_up(scores)

    cdef int read(self, const Head* head) except -1:
        cdef Patterns patterns = self.patterns
        cdef const uint64_t* end = <uint64_t*>(<Step*>(head + 1) + head.steps)
        cdef Operand* operand
        cdef size_t index, side
        memcpy(patterns.steps, head + 1, head.steps * sizeof(Step))
        for index in range(head.steps):
            patterns.steps[index].out = self.own(patterns.steps[index].out)
            patterns.steps[index].drawn = self.own_draw(patterns.steps[index].drawn)
            for side in range(3):
                operand = &patterns.steps[index].operands[side]
                operand.values = self.own(operand.values)
                if operand.codes:
                    operand[0] = patterns.tip(<size_t>operand.codes - 1, operand.length)
        patterns.step_count, patterns.processes = head.steps, self.processes
        patterns.wanted = <char*>end if head.restricted else NULL
        end += head.restricted * words_for(patterns.partitions)
        for index in range(head.processes):
            memcpy(self.processes + end[0], end + 1, sizeof(Process))
            end += 1 + words_for(sizeof(Process))
        return 0

    cdef double* own(self, const double* theirs) except? NULL:
        if not theirs:
            return NULL
        cdef Partials partial = self.partials.get(<size_t>theirs)
        if partial is None:
            partial = self.partials[<size_t>theirs] = self.patterns.new_partials(1)
        return partial.first

    cdef double* own_draw(self, const double* theirs) except? NULL:
        if not theirs:
            return NULL
        if <size_t>theirs not in self.draws:
            self.draws[<size_t>theirs] = self.patterns.new_draw()
        return (<Partials>self.draws[<size_t>theirs]).first
