"""Leaps: a tip of uncertain date moves to another branch, and takes the date that suits it there.

Among identical sequences branches are short, so a date that only moves with its neighbours would
take thousands of tours to cross a year. A leap needs no search. It goes down from the tip's sibling
to some tip, by coin tosses; takes another tip of the same polytomy in its place; and goes up from
that for as long as a coin says. The way back has the same number of tosses, so the same chance.
"""

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

from hpcphylo._native.clades cimport Clades
from hpcphylo._native.model cimport CompiledModel
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.spr cimport touch_after_spr, weigh_ages
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, accept, below, open_stream, random_bits, uniform
from hpcphylo._native.timeline cimport Timeline

import numpy as np

# For each tip. Most end before they have cost anything.
cdef int ATTEMPTS = 4


@cython.final
cdef class Leaps:
    """The joint is the tip's parent. It moves with the tip, and stays as far above it."""

    cdef State state
    cdef CompiledModel model
    cdef Phylogeny tree
    cdef Timeline timeline
    cdef Clades clades
    cdef Stream stream
    cdef const int[::1] polytomy  # of each tip
    cdef const int[::1] members, first_member  # the tips, by polytomy
    cdef double log_density  # the terms that the timeline does not weigh

    def __init__(self, State state, polytomies):
        """`polytomies` numbers the tips' groups from 0. Any grouping is exact."""
        self.state, self.model, self.tree = state, state.model, state.tree
        self.timeline, self.clades = state.timeline, state.clades
        self.polytomy = polytomies.astype(np.intc)
        self.members = np.argsort(polytomies, kind="stable").astype(np.intc)
        self.first_member = np.append(0, np.bincount(polytomies).cumsum()).astype(np.intc)

    def attempt(self, uint64_t key):
        """Tries each tip of uncertain date. Returns the number of leaps that were made."""
        cdef int index, tip, made = 0, _
        with nogil:
            self.stream = open_stream(key)
            self.state.track_prior()
            self.log_density = self.state.likelihood() + weigh_ages(self.clades, self.tree)
            for index in range(self.tree.taxa):  # tips of a polytomy share the partials above them
                tip = self.members[index]
                for _ in range(ATTEMPTS if self.timeline.date_row[tip] >= 0 else 0):
                    made += self.try_leap(tip)
            self.model.reweigh(self.state.point)
            self.state.tracking = False
        return made

    cdef inline int parent_without(self, int joint, int node) noexcept nogil:
        cdef int parent = self.tree.parent[node]
        return self.tree.parent[joint] if parent == joint else parent

    cdef int draw_place(self, int tip) noexcept nogil:
        """A node of the tree without the tip and its joint, other than the root; or -1."""
        cdef int node = self.tree.sibling(tip), group = self.polytomy[tip]
        cdef int first = self.first_member[group], joint = self.tree.parent[tip]
        while node >= self.tree.taxa:
            node = self.tree.child[2 * node + (random_bits(&self.stream) & 1)]
        if self.polytomy[node] != group:
            return -1
        node = self.members[first + below(&self.stream, self.first_member[group + 1] - first)]
        if node == tip:
            return -1
        while node != self.tree.root and random_bits(&self.stream) & 1:
            node = self.parent_without(joint, node)
        return -1 if node == self.tree.root else node

    cdef inline double span_without(self, int joint, int node) noexcept nogil:
        return self.tree.height[self.parent_without(joint, node)] - self.tree.height[node]

    cdef bint try_leap(self, int tip) noexcept nogil:
        cdef int joint = self.tree.parent[tip], row = self.timeline.date_row[tip]
        cdef int place = -1 if joint == self.tree.root else self.draw_place(tip)
        if place < 0:
            return False
        cdef double span = self.span_without(joint, place)
        cdef double height = self.tree.height[place] + span * uniform(&self.stream)
        cdef double date = self.timeline.origin - (height - self.tree.duration(tip))
        cdef double coordinate = self.model.coordinate(self.state.point, row)
        cdef double log_hastings = log(span / self.span_without(joint, self.tree.sibling(tip)))
        if (self.model.set_value(self.state.point, row, date)
                and self.try_graft(tip, place, height, log_hastings)):
            return True
        self.model.set_coordinate(self.state.point, row, coordinate)
        return False

    cdef bint try_graft(self, int tip, int place, double height, double log_hastings) noexcept nogil:
        """The point has the tip's new date, and `height` is the joint's."""
        cdef int joint = self.tree.parent[tip], old_place = self.tree.sibling(tip)
        cdef double own = self.timeline.tip_height(self.state.point, tip)
        cdef double gain = self.timeline.gain(self.tree, joint, height), log_density = -INFINITY
        if not (max(own, self.tree.height[place]) < height
                < self.tree.height[self.parent_without(joint, place)]):
            return False
        self.tree.begin_edit()
        self.tree.prune(tip)
        self.tree.graft(tip, place)
        self.tree.set_height(joint, height)
        self.timeline.moved(self.tree, joint)
        gain += self.timeline.gain(self.tree, tip, own)
        self.tree.set_height(tip, own)
        self.tree.fill_length(old_place)
        if gain > -INFINITY and self.clades.admit(self.tree):
            log_density = weigh_ages(self.clades, self.tree) + self.state.trial_likelihood(
                self.tree.parent[joint if place == old_place else old_place], joint, joint)
        if not accept(&self.stream, log_density - self.log_density + gain + log_hastings):
            self.tree.undo_edit()
            self.timeline.moved(self.tree, joint)
            return False
        self.tree.keep_edit()
        self.timeline.moved(self.tree, tip)
        self.log_density = log_density
        touch_after_spr(self.state, joint, old_place)
        return True
