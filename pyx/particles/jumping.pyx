"""Jumps between two peaks, which may differ in several places that depend on each other.

One clade, the marker, tells the peaks apart. In each window of their differences, a conditional
sweep estimates the weight of the present peak's contents, and a free sweep that of the other's,
from which it draws new ones. The product of their ratios decides on all windows at once, as in
particle marginal Metropolis-Hastings. The way back takes the windows in the opposite order, so it
meets each in the same surroundings.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport uint64_t

from hpcphylo._native.anchors cimport Anchors
from hpcphylo._native.base cimport Base
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, open_stream, random_bits, uniform
from hpcphylo._native.sweep cimport Sweep
from hpcphylo._native.window cimport Fork

cdef enum Outcome:
    BLOCKED   # by the present topology, so that another attempt would fail too
    REFUSED
    ACCEPTED


@cython.final
cdef class Jumping:
    """The jumps of one state. The `base` is guided, and the `sweep` has no other ranks."""

    cdef State state
    cdef Phylogeny tree
    cdef Base base
    cdef Anchors anchors
    cdef Sweep sweep
    cdef Stream stream
    cdef const uint64_t[::1] clades, barred_with, barred_without
    # Of the last attempt.
    cdef double log_ratio
    cdef int merges

    def __init__(self, Base base, Sweep sweep):
        self.base, self.anchors, self.sweep = base, base.anchors, sweep
        self.state, self.tree = base.window.state, base.window.tree

    def attempt(self, uint64_t key, jump, int count):
        """Makes so many attempts at a Jump. Returns how many crossed."""
        cdef int crossings = 0, _
        cdef Outcome outcome
        self.take_up(key, jump)
        for _ in range(count):
            outcome = self.cross(log(uniform(&self.stream)))
            if outcome == BLOCKED:
                break
            crossings += outcome == ACCEPTED
        return crossings

    def probe(self, uint64_t key, jump):
        """The chance that one attempt would cross, and the merges of its windows. The tree stays."""
        self.take_up(key, jump)
        self.cross(INFINITY)
        return exp(min(self.log_ratio, 0)), self.merges

    cdef take_up(self, uint64_t key, jump):
        self.stream, self.clades = open_stream(key), jump.clades
        self.barred_with, self.barred_without = jump.barred_with, jump.barred_without

    cdef Outcome cross(self, double least_log_ratio) except *:
        cdef bint has_marker = self.tree.find(self.clades[0]) >= 0
        cdef const uint64_t[::1] barred_here = self.barred_with if has_marker else self.barred_without
        cdef const uint64_t[::1] barred_there = self.barred_without if has_marker else self.barred_with
        cdef list tops = self.anchors.surround(self.clades)
        self.log_ratio, self.merges = -INFINITY, 0
        if not tops or self.has_any(barred_here) or not self.anchors.can_break(barred_there):
            return BLOCKED
        cdef Outcome outcome = REFUSED
        cdef double log_ratio = 0, log_there
        cdef bytes contents
        saved = None
        for turn, top in enumerate(tops if has_marker else tops[::-1]):
            self.base.frame(top)
            if not self.run_sweep(barred_there, False):
                outcome = BLOCKED
                break
            log_there = self.sweep.log_evidence
            contents = self.sweep.choose_contents(random_bits(&self.stream), False)
            self.merges += self.base.window.leaf_count - 1
            if contents is None or not self.run_sweep(barred_here, True):
                break
            log_ratio += log_there - self.sweep.log_evidence
            if turn == len(tops) - 1:
                self.log_ratio = log_ratio
                if not log_ratio > least_log_ratio:
                    break
            saved = self.state.save() if saved is None else saved
            self.base.window.fill(<const Fork*><const char*>contents)
        else:
            # The way back starts from the other side of the marker, or not at all.
            if (self.tree.find(self.clades[0]) >= 0) != has_marker:
                return ACCEPTED
        if saved is not None:
            self.state.load(saved)
        return outcome

    cdef bint has_any(self, const uint64_t[::1] keys) noexcept:
        cdef int index
        for index in range(keys.shape[0]):
            if self.tree.find(keys[index]) >= 0:
                return True
        return False

    cdef bint run_sweep(self, const uint64_t[::1] barred, bint conditional) except -1:
        self.anchors.bar(barred)
        return (self.sweep.begin(self.base, random_bits(&self.stream), conditional)
                and self.sweep.advance())
