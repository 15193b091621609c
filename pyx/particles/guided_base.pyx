"""The base proposal that follows the guide: a conditional clade distribution, with branch lengths.

Splits are drawn from the top, each only when a merge first needs it, and merged in post-order, so
every tree has one path and there is no backward kernel. A particle's plan is the stack of splits
that it has drawn and not yet merged, each as 3 * split + the number of its finished children.
"""

cimport cython
from libc.math cimport INFINITY, exp
from libc.stdint cimport uint64_t

from hpcphylo._native.anchors cimport Anchors
from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.buffers cimport reserve_doubles, reserve_ints
from hpcphylo._native.clade_keys cimport taxon_key
from hpcphylo._native.clades cimport Clade, Clades
from hpcphylo._native.conditional_clades cimport ConditionalClades
from hpcphylo._native.guide cimport Guide
from hpcphylo._native.length_proposal cimport (
    LengthProposal, draw_length, length_proposal, log_length_density)
from hpcphylo._native.look_ahead cimport LookAhead
from hpcphylo._native.model cimport CompiledModel, Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pool cimport Pool
from hpcphylo._native.streams cimport Stream, normal, subkey
from hpcphylo._native.timeline cimport Timeline
from hpcphylo._native.window cimport Window

import numpy as np

# About this share of particles draw one of their lengths from a wide distribution.
cdef double WIDE_PARTICLES = 0.08


@cython.final
cdef class GuidedBase(Base):
    """A particle's memo is the scale of its lengths; its progress, the splits it has drawn."""

    cdef Guide guide
    cdef readonly Anchors anchors
    cdef ConditionalClades splits
    cdef LookAhead look_ahead
    cdef Phylogeny tree
    cdef CompiledModel model
    cdef Timeline timeline
    cdef Clades clades
    cdef int* held              # per clade of the guide and common ancestor: how many of its taxa
    cdef int top_context
    cdef int* leaf_split        # per leaf
    cdef int* script_splits     # of the reference, in pre-order
    cdef double* script_values  # per merge: its two lengths, or its height
    cdef double* script_multipliers
    cdef int split_count, merge_count
    cdef double wide_share
    cdef int[::1] scaling       # the coordinates on which the scale of the lengths depends

    def __init__(self, Window window, Guide guide, LookAhead look_ahead=None):
        cdef int nodes = window.state.tree.nodes
        self.memory = []
        self.window, self.guide, self.look_ahead = window, guide, look_ahead
        self.anchors = Anchors(window, guide)
        self.splits = ConditionalClades(self.anchors)
        self.tree, self.model = window.state.tree, window.state.model
        self.leaf_split = reserve_ints(self.memory, nodes)
        self.script_splits = reserve_ints(self.memory, nodes)
        self.script_values = reserve_doubles(self.memory, nodes)
        self.script_multipliers = reserve_doubles(self.memory, nodes)
        self.scaling = np.flatnonzero(guide.log_scale[1:]).astype(np.intc)
        self.timeline, self.clades = window.state.timeline, window.state.clades
        if self.clades.calibrated and self.clades.required < self.clades.count:
            self.count_held()

    cdef void count_held(self):
        cdef int ancestors = self.clades.count - self.clades.required, index, member, clade, split
        cdef Clade* ancestor
        self.held = reserve_ints(self.memory, self.guide.clade_key.shape[0] * ancestors)
        for index in range(ancestors):
            ancestor = self.clades.clades + self.clades.sorted_clade[self.clades.required + index]
            for member in range(ancestor.size):
                clade = self.guide.find_clade(taxon_key(ancestor.taxa[member]))
                self.held[clade * ancestors + index] = 1
        for clade in np.argsort(self.guide.clade_size):
            split = self.guide.clade_first_split[clade]
            for index in range(ancestors if self.guide.clade_size[clade] > 1 else 0):
                self.held[clade * ancestors + index] = (
                    self.held[self.guide.split_child[split, 0] * ancestors + index]
                    + self.held[self.guide.split_child[split, 1] * ancestors + index])

    def frame_whole(self):
        self.frame(self.anchors.cut(0, self.tree.taxa)[0])

    cpdef void frame(self, int top) noexcept:
        self.window.frame(top, self.anchors)

    cdef bint prepare(self, bint conditional, Stream* stream) noexcept nogil:
        cdef int leaf, top = self.window.top, split
        if not self.splits.reset():
            return False
        self.wide_share = WIDE_PARTICLES / (self.window.leaf_count * (1 if self.tree.rooted else 2))
        for leaf in range(self.window.leaf_count):
            self.leaf_split[leaf] = self.anchors.split_at(self.window.leaves[leaf])
        self.top_context = 2 * self.guide.split_count + self.splits.top_clade
        split = self.anchors.split_at(self.tree.parent[top]) if top != self.tree.root else -1
        if split >= 0:
            self.top_context = 2 * split + (
                self.guide.split_child[split, 1] == self.splits.top_clade)
        self.split_count = self.merge_count = 0
        return not conditional or self.write_script(top)

    cdef bint write_script(self, int node) noexcept nogil:
        """Writes down the reference's splits and lengths. False if the guide lacks a split."""
        if self.window.leaf_of[node] >= 0:
            return True
        cdef int split = self.anchors.split_at(node)
        cdef int first = self.tree.child[2 * node], second = self.tree.child[2 * node + 1]
        if split < 0:
            return False
        if self.tree.key[first] != self.guide.clade_key[self.guide.split_child[split, 0]]:
            first, second = second, first
        self.script_splits[self.split_count] = split
        self.split_count += 1
        if not (self.write_script(first) and self.write_script(second)):
            return False
        cdef double* values = self.script_values + 2 * self.merge_count
        values[0] = self.tree.height[node] if self.tree.rooted else self.tree.length[first]
        values[1] = self.tree.length[second]
        self.script_multipliers[2 * self.merge_count] = self.tree.multiplier[first]
        self.script_multipliers[2 * self.merge_count + 1] = self.tree.multiplier[second]
        self.merge_count += 1
        return True

    cdef inline int context_below(self, const Particle* particle, int depth) noexcept nogil:
        """The context of the clade that the first `depth` splits of the plan lead to."""
        if not depth:
            return self.top_context
        return 2 * (particle.plan[depth - 1] // 3) + particle.plan[depth - 1] % 3

    cdef inline int clade_in(self, int context) noexcept nogil:
        if context >= 2 * self.guide.split_count:
            return context - 2 * self.guide.split_count
        return self.guide.split_child[context // 2, context % 2]

    cdef void start(self, Particle* particle) noexcept nogil:
        cdef double* position = self.model.position_of(particle.point)
        cdef double log_scale = self.guide.log_scale[0]
        cdef int index
        for index in range(self.scaling.shape[0]):
            log_scale += self.guide.log_scale[1 + self.scaling[index]] * position[self.scaling[index]]
        particle.memo = exp(log_scale)

    cdef void draw(self, Particle* particle, Pool pool, Stream* stream,
                   Merge* merge) noexcept nogil:
        self.descend(particle, stream)
        self.finish(particle, pool, stream, merge)

    cdef void follow(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil:
        self.descend(particle, NULL)
        self.finish(particle, pool, NULL, merge)

    cdef bint draw_trial(self, Particle* particle, Pool pool, Stream* stream,
                         Merge* merge) noexcept nogil:
        self.descend(particle, stream)
        if self.target_of(self.clade_in(self.context_below(particle, particle.plan_length - 1))) < 0:
            return False
        self.finish(particle, pool, stream, merge)
        return True

    cdef void descend(self, Particle* particle, Stream* stream) noexcept nogil:
        """Extends the plan until its last split has both children."""
        cdef int context, clade, split, leaf
        while not particle.plan_length or particle.plan[particle.plan_length - 1] % 3 < 2:
            context = self.context_below(particle, particle.plan_length)
            clade = self.clade_in(context)
            leaf = self.splits.leaf(clade)
            if leaf >= 0:
                particle.roots[particle.root_count] = leaf
                particle.root_count += 1
                particle.plan[particle.plan_length - 1] += 1
                continue
            split = (self.splits.draw(context, clade, stream) if stream
                     else self.script_splits[particle.progress])
            particle.plan[particle.plan_length] = 3 * split
            particle.plan_length += 1
            particle.progress += 1

    cdef inline double propose(self, LengthProposal proposal, Stream* stream, double given,
                               Merge* merge) noexcept nogil:
        """Draws a value, or without a stream takes `given`, and adds its density to the merge."""
        if stream:
            given = draw_length(proposal, stream)
        merge.log_forward += log_length_density(proposal, given)
        return given

    cdef void finish(self, Particle* particle, Pool pool, Stream* stream,
                     Merge* merge) noexcept nogil:
        """Makes the merge for the last split of the plan, whose children are the last two roots."""
        particle.plan_length -= 1
        cdef int split = particle.plan[particle.plan_length] // 3
        cdef int context = self.context_below(particle, particle.plan_length)
        cdef int clade = self.clade_in(context)
        cdef double total
        merge.first, merge.second = particle.root_count - 2, particle.root_count - 1
        merge.label = split
        merge.log_forward = self.splits.log_probability(context, clade, split)
        merge.log_backward = merge.height = merge.top_length = 0
        if self.tree.rooted:
            self.propose_height(particle, pool, context, stream, merge)
            if self.clades.calibrated:
                merge.log_backward = self.log_calibrations(clade, split, merge.height)
        else:
            self.propose_lengths(particle, pool, context, stream, merge)
        merge.terms = merge.log_backward - merge.log_forward
        if particle.plan_length:
            particle.plan[particle.plan_length - 1] += 1
        merge.target = self.target_of(clade)
        merge.weighed = merge.target >= 0
        if merge.weighed:
            total = (pool.nodes[particle.roots[merge.first]].total
                     + pool.nodes[particle.roots[merge.second]].total
                     + (merge.height if self.tree.rooted else merge.length[0] + merge.length[1]))
            self.look_ahead.aim(merge, total, self.model.position_of(particle.point))

    cdef void propose_lengths(self, const Particle* particle, Pool pool, int context,
                              Stream* stream, Merge* merge) noexcept nogil:
        cdef int split = merge.label, side, child, below
        for side in range(2):
            child = particle.roots[merge.first + side]
            below = self.leaf_split[child] if child < pool.leaf_count else pool.nodes[child].label
            merge.length[side] = self.propose(
                length_proposal(self.guide, 2 * split + side, below, particle.memo, 0,
                                self.wide_share),
                stream, self.script_values[2 * particle.merges + side], merge)
        if not particle.plan_length:
            merge.top_length = self.propose(
                length_proposal(self.guide, context, split, particle.memo, 0, self.wide_share),
                stream, self.tree.length[self.window.top], merge)

    cdef void propose_height(self, const Particle* particle, Pool pool, int context,
                             Stream* stream, Merge* merge) noexcept nogil:
        cdef double given = self.script_values[2 * particle.merges], low, rise
        cdef double heights[2]
        cdef int side, child
        for side in range(2):
            child = particle.roots[merge.first + side]
            heights[side] = pool.nodes[child].height
            if self.window.whole and child < pool.leaf_count:  # a particle may have its own dates
                heights[side] = self.timeline.tip_height(particle.point, child)
        low = max(heights[0], heights[1])
        rise = self.propose(
            length_proposal(self.guide, context, merge.label, particle.memo, low, self.wide_share),
            stream, given - low, merge)
        merge.height = low + rise if stream else given
        if merge.height <= low:
            merge.log_forward = -INFINITY
        for side in range(2):
            merge.length[side] = (merge.height - heights[side]) * self.branch_rate(
                particle.point, stream, self.script_multipliers[2 * particle.merges + side])
        if not particle.plan_length and self.window.top != self.tree.root:
            merge.top_length = (self.window.ceiling - merge.height) * self.branch_rate(
                particle.point, stream, self.tree.multiplier[self.window.top])

    cdef double branch_rate(self, const Point* point, Stream* stream,
                            double multiplier) noexcept nogil:
        """A new multiplier comes from its prior, so it leaves the weight alone."""
        if stream and self.tree.relaxed:
            self.timeline.clock.load(point)
            multiplier = self.timeline.clock.multiplier_at(normal(stream))
        return self.timeline.rate(point) * (multiplier if self.tree.relaxed else 1)

    cdef double log_calibrations(self, int clade, int split, double height) noexcept nogil:
        """A merge is a common ancestor if it holds all its taxa, and each side has some."""
        cdef double total = self.clades.log_age(self.clades.find(self.guide.clade_key[clade]), height)
        cdef int ancestors = self.clades.count - self.clades.required, index, ancestor, first
        for index in range(ancestors):
            ancestor = self.clades.sorted_clade[self.clades.required + index]
            first = self.held[self.guide.split_child[split, 0] * ancestors + index]
            if 0 < first < self.held[clade * ancestors + index] == self.clades.clades[ancestor].size:
                total += self.clades.log_age(ancestor, height)
        return total

    cdef inline int target_of(self, int clade) noexcept nogil:
        if self.look_ahead is None or not self.window.whole or self.window.state.processes.drawn:
            return -1
        return self.look_ahead.clade_target[clade]

    cdef uint64_t signature(self, const Particle* particle, Pool pool) noexcept nogil:
        cdef uint64_t signature = 0
        cdef int depth
        for depth in range(particle.plan_length):
            signature = subkey(signature, particle.plan[depth])
        return signature
