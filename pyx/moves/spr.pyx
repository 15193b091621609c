"""SPR moves: prune a subtree, and regraft it at a place drawn by its weighted parsimony score. On an
unrooted tree some are TBR moves, which also root the subtree on another of its branches.

A move costs the likelihoods on the path between its two places. Successive moves are near each
other in the tree, so they share the partials above them.
"""

cimport cython
from libc.math cimport INFINITY, lgamma, log
from libc.stdint cimport uint64_t

from hpcphylo._native.clades cimport Clades
from hpcphylo._native.exact_sums cimport Exact, exact, rounded
from hpcphylo._native.parsimony cimport Parsimony
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.regrafts cimport Cut, Regraft, Regrafts
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport (
    Stream, accept, below, exponential, gamma, open_stream, uniform)
from hpcphylo._native.tempering cimport Tempering
from hpcphylo._native.timeline cimport Timeline
from hpcphylo._native.tour cimport shuffle_children
from hpcphylo._native.tree_prior cimport UnrootedPrior

# Among tips of many dates, a height drawn along the whole of a branch is seldom a good one. So this
# share of the moves of a rooted tree keep the height of the joint.
cdef double LEVEL_SHARE = 0.5
# Lengths follow the parsimony changes on a branch, plus the first figure. In the position of a
# joint on its branch, a change counts for the second, since parsimony may put it on the wrong side.
cdef double UNSEEN_CHANGES = 2, CHANGE_WEIGHT = 0.7
# This share of the moves of an unrooted subtree are TBRs; fewer, if it has more than so many branches.
# Aimed moves have the second pair, since a TBR often crosses a slow dispute in one step.
cdef double TBR_SHARE = 0.3, USUAL_ROOTINGS = 12, AIMED_TBR_SHARE = 0.6, AIMED_ROOTINGS = 40
# They also look so many times as far for places; but not on a rooted tree, where the ages rule most
# of those out.
cdef double AIMED_REACH = 2
# Under tempering, parsimony is trusted as little as the likelihood is, down to this power.
cdef double LEAST_GUIDING_POWER = 0.2

cdef enum:
    MOST_ROOTINGS = 128


# The lengths at one end of the moved branch, where two branches fuse and another is cut.
cdef struct Lengths:
    double fused, lower, upper


cdef inline double stretch(int changes, int former_changes) noexcept nogil:
    return (changes + UNSEEN_CHANGES) / (former_changes + UNSEEN_CHANGES)


cdef inline double draw_share(Cut cut, Stream* stream) noexcept nogil:
    """The share of a cut branch that lies below the joint, from a beta distribution."""
    cdef double lower = gamma(stream, 1 + CHANGE_WEIGHT * cut.lower)
    return lower / (lower + gamma(stream, 1 + CHANGE_WEIGHT * cut.upper))


cdef inline double log_share_density(Cut cut, double share) noexcept nogil:
    cdef double lower = CHANGE_WEIGHT * cut.lower, upper = CHANGE_WEIGHT * cut.upper
    if not cut.lower and not cut.upper:
        return 0
    return (lower * log(share) + upper * log(1 - share)
            + lgamma(lower + upper + 2) - lgamma(lower + 1) - lgamma(upper + 1))


@cython.final
cdef class SprMoves:
    """The joint is the parent of the subtree that moves, and moves with it."""

    cdef State state
    cdef Phylogeny tree
    cdef Timeline timeline
    cdef Clades clades
    cdef Parsimony parsimony
    cdef Regrafts regrafts
    cdef Stream stream
    cdef Tempering tempering  # None if the target is the posterior
    cdef double heat, power, tbr_share, usual_rootings
    cdef double likelihood, log_ages  # of the present tree, once a move needs them
    cdef int tries, accepts
    cdef readonly long tbr_accepts  # in all calls
    # Of the present attempt.
    cdef bint level
    cdef int turned         # the lowest node that a TBR has changed in the subtree; else the joint
    cdef Exact lengthening  # of an unrooted tree

    def __init__(self, State state, Parsimony parsimony, Tempering tempering=None):
        self.tempering, self.power = tempering, 1
        self.state, self.tree, self.parsimony = state, state.tree, parsimony
        self.timeline, self.clades = state.timeline, state.clades
        rootings = 1 if self.tree.rooted else min(MOST_ROOTINGS, self.tree.nodes)
        self.regrafts = Regrafts(self.tree, parsimony, rootings)

    def attempt(self, uint64_t key, int count, double heat=1, const unsigned char[::1] moving=None):
        """Moves subtrees all round the tree, skipping along a tour, as tour.pxd describes.

        Returns how many attempts proposed another tree, and how many took it. A `heat` above 1 lets
        poorer trees pass, and `moving` says which nodes may move; with either it is no longer exact.
        """
        cdef int node, step, _
        with nogil:
            self.begin(key, heat)
            self.tbr_share, self.usual_rootings = TBR_SHARE, USUAL_ROOTINGS
            self.regrafts.reach_factor = 1
            # No subtree that holds the root's tip can move, so that tip must vary.
            self.hang_from(below(&self.stream, self.tree.taxa))
            shuffle_children(self.tree, &self.stream)
            node = below(&self.stream, self.tree.nodes)
            for _ in range(count):
                if moving is None or moving[node]:
                    self.try_move(node)
                for step in range(1 + below(&self.stream, 2 * self.tree.nodes // count + 1)):
                    node = self.tree.next_in_tour(node)
            self.hang_from(0)
        return self.tries, self.accepts

    def attempt_on(self, uint64_t key, targets):
        """Moves each clade of these SprTargets in turn, if the tree has it."""
        cdef const uint64_t[::1] clades = targets.clades
        cdef const int[::1] root_tips = targets.root_tips
        cdef int turn
        with nogil:
            self.begin(key, 1)
            self.tbr_share, self.usual_rootings = AIMED_TBR_SHARE, AIMED_ROOTINGS
            self.regrafts.reach_factor = 1 if self.tree.rooted else AIMED_REACH
            for turn in range(clades.shape[0]):
                self.hang_from(root_tips[turn])
                self.try_move(self.tree.find(clades[turn]))
            self.hang_from(0)

    cdef void begin(self, uint64_t key, double heat) noexcept nogil:
        self.stream, self.heat, self.tries, self.accepts = open_stream(key), heat, 0, 0
        self.likelihood = INFINITY
        self.parsimony.fill_down(self.tree)
        self.state.track_prior()
        if self.tempering is not None:
            self.power = self.tempering.power
            self.tempering.begin_edits()

    cdef void hang_from(self, int tip) noexcept nogil:
        cdef int former = self.tree.child[2 * self.tree.root]
        if not self.tree.rooted and tip != former:
            self.state.hang_from(tip)
            self.parsimony.update_down(self.tree, self.tree.parent[former])

    cdef void try_move(self, int node) noexcept nogil:
        cdef int joint = self.tree.parent[node] if node >= 0 else -1
        if joint < 0 or (joint == self.tree.root and not self.tree.rooted):
            return
        cdef int old_place = self.tree.sibling(node), upper = self.tree.parent[joint]
        cdef double log_ratio = 0
        if self.tree.rooted:
            self.level = uniform(&self.stream) < LEVEL_SHARE
            self.regrafts.lowest_joint = self.tree.height[joint if self.level else node]
            self.regrafts.highest_place = self.tree.height[joint] if self.level else INFINITY
        self.regrafts.root(node, not self.tree.rooted and self.wants_tbr(node))
        cdef const Regraft* regraft = self.regrafts.draw(
            &self.stream, self.heat / max(self.power, LEAST_GUIDING_POWER), &log_ratio)
        if not regraft:
            return
        if self.likelihood == INFINITY:
            self.likelihood, self.log_ages = self.state.likelihood(), weigh_ages(self.clades, self.tree)
        self.tree.begin_edit()
        if not self.is_accepted(node, regraft, log_ratio):
            self.tree.undo_edit()
            return
        self.tbr_accepts += regraft.rooting > 0
        self.tree.keep_edit()
        self.parsimony.update_down(self.tree, self.turned)
        self.parsimony.update_down(self.tree, upper)
        while self.turned != joint:
            self.state.fresh[self.turned], self.turned = False, self.tree.parent[self.turned]
        touch_after_spr(self.state, joint, old_place)
        if self.tree.rooted:
            self.timeline.moved(self.tree, joint)
        else:
            self.state.tree_length += self.lengthening

    cdef bint wants_tbr(self, int node) noexcept nogil:
        """By the size of the subtree alone, which the move keeps. Large ones are dear."""
        if node < self.tree.taxa:
            return False
        cdef double chance = uniform(&self.stream) / self.tbr_share
        if not chance < 1:
            return False
        cdef int most = <int>min(MOST_ROOTINGS, self.usual_rootings / chance)
        return 1 < self.count_nodes(node, most + 3) - 2 <= most

    cdef int count_nodes(self, int node, int most) noexcept nogil:
        """Those of a subtree; or at least `most`, if it has so many."""
        cdef int count = 1, side
        self.tree.visits += 1
        for side in range(2 if node >= self.tree.taxa else 0):
            if count < most:
                count += self.count_nodes(self.tree.child[2 * node + side], most - count)
        return count

    cdef bint is_accepted(self, int node, const Regraft* regraft, double log_ratio) noexcept nogil:
        """Makes the move."""
        cdef int old_place = self.tree.sibling(node), place = self.regrafts.places[regraft.place].node
        cdef double gain = 0
        self.tries += 1
        self.turned = self.tree.parent[node]
        if self.tree.rooted:
            self.tree.prune(node)
            log_ratio += self.graft_by_height(node, old_place, place, &gain)
        else:
            log_ratio += self.graft_by_length(node, regraft)
            gain = self.log_length_prior(self.lengthening) - self.log_length_prior(0)
        if not (log_ratio + gain > -INFINITY and self.clades.admit(self.tree)):
            return False
        if self.tempering is not None:
            log_ratio += self.tempering.pull_of_edit()
        cdef double log_ages = weigh_ages(self.clades, self.tree)
        cdef double likelihood = self.state.trial_likelihood(
            self.tree.parent[self.tree.parent[node] if place == old_place else old_place],
            self.tree.parent[node], self.turned)
        gain += log_ages - self.log_ages + likelihood - self.likelihood
        if not accept(&self.stream, self.power * gain / self.heat + log_ratio):
            return False
        self.accepts += 1
        if self.tempering is not None:
            self.tempering.keep_topology()
        self.likelihood, self.log_ages = likelihood, log_ages
        return True

    cdef double graft_by_length(self, int node, const Regraft* new) noexcept nogil:
        """Lengths are stretched to suit their parsimony changes. Returns the log Hastings ratio, with
        the Jacobian."""
        cdef const Regraft* old = self.regrafts.choices
        cdef double* length = self.tree.length
        cdef int joint = self.tree.parent[node], old_place = self.tree.sibling(node)
        cdef int place = self.regrafts.places[new.place].node
        cdef int rooting = self.regrafts.places[new.rooting].node
        cdef const int* children = self.tree.child + 2 * node
        cdef double hanging = stretch(self.regrafts.pendant_changes(new),
                                      self.regrafts.pendant_changes(old))
        cdef double log_ratio = log(hanging)
        cdef Lengths in_tree, in_subtree
        self.lengthening = exact(length[node] * hanging) - exact(length[node])
        if place != old_place:
            log_ratio += self.fuse_and_cut(
                self.regrafts.cut_of_place(old), length[old_place], length[joint],
                self.regrafts.cut_of_place(new), length[place], &in_tree)
        if new.rooting:
            log_ratio += self.fuse_and_cut(
                self.regrafts.cut_of_rooting(old), length[children[0]], length[children[1]],
                self.regrafts.cut_of_rooting(new), length[rooting], &in_subtree)
            self.reroot_subtree(node, rooting, in_subtree)
        if place != old_place:
            self.tree.prune(node)
            self.tree.graft(node, place)
            self.tree.set_length(old_place, in_tree.fused)
            self.tree.set_length(place, in_tree.lower)
            self.tree.set_length(joint, in_tree.upper)
        self.tree.set_length(node, length[node] * hanging)
        return log_ratio

    cdef double fuse_and_cut(self, Cut old, double lower, double upper, Cut new, double whole,
                             Lengths* out) noexcept nogil:
        """The old joint lay between branches of these two lengths, and the new one cuts the third."""
        cdef double fusing = stretch(old.whole, old.lower + old.upper)
        cdef double cutting = stretch(new.lower + new.upper, new.whole)
        cdef double fused = lower + upper, cut = whole * cutting
        cdef double share = draw_share(new, &self.stream)
        out[0] = Lengths(fused * fusing, cut * share, cut * (1 - share))
        self.lengthening += (exact(out.fused) + exact(out.lower) + exact(out.upper)
                             - exact(lower) - exact(upper) - exact(whole))
        return (log_share_density(old, lower / fused) - log_share_density(new, share)
                + log(fusing * cutting * cut / fused))

    cdef void reroot_subtree(self, int top, int rooting, Lengths lengths) noexcept nogil:
        """Moves `top` to the branch above `rooting`, and turns the path between them over. Each node
        keeps the side on which that path lies, so the way back restores the order of children."""
        cdef int* path = self.tree.order
        cdef int count = 1, index, node
        path[0] = rooting
        while self.tree.parent[path[count - 1]] != top:
            path[count] = self.tree.parent[path[count - 1]]
            count += 1
        self.turned = path[count - 1]
        cdef int lower = self.tree.sibling(self.turned)
        cdef bint path_is_first = self.tree.child[2 * top] == self.turned
        self.tree.set_length(lower, lengths.fused)
        for index in range(count - 1, 0, -1):
            node = path[index]
            if self.tree.child[2 * node] == path[index - 1]:
                self.tree.attach(node, lower, self.tree.child[2 * node + 1])
            else:
                self.tree.attach(node, self.tree.child[2 * node], lower)
            self.tree.set_length(node, self.tree.length[path[index - 1]] if index > 1 else lengths.upper)
            lower = node
        self.tree.attach(top, lower if path_is_first else rooting, rooting if path_is_first else lower)
        self.tree.set_length(rooting, lengths.lower)

    cdef double log_length_prior(self, Exact lengthening) noexcept nogil:
        return (<UnrootedPrior>self.state.prior).log_length(
            rounded(self.state.tree_length + lengthening))

    cdef double graft_by_height(self, int node, int old_place, int place,
                                double* prior_gain) noexcept nogil:
        """Returns the log Hastings ratio of the joint's height."""
        cdef double* height = self.tree.height
        cdef int joint = self.tree.parent[node], old_root = self.tree.former_root
        cdef double low = max(height[node], height[place]), new = height[joint], log_hastings = 0
        if not self.level:
            if place == self.tree.root:
                new = low * (1 + 0.2 * exponential(&self.stream))
            else:
                new = low + (height[self.tree.parent[place]] - low) * uniform(&self.stream)
            log_hastings = (self.log_height_density(node, old_place, height[joint])
                            - self.log_height_density(node, place, new))
        # While it is pruned, the joint does not count as the root.
        prior_gain[0] = (self.timeline.gain(self.tree, joint, new)
                         - self.timeline.log_root(height[old_root]))
        self.tree.graft(node, place)
        self.tree.set_height(joint, new)
        self.tree.fill_length(old_place)
        prior_gain[0] += self.timeline.log_root(height[self.tree.root])
        if self.tree.root != old_root:  # the root has no multiplier, so the new one hands its over
            self.tree.set_multiplier(old_root, self.tree.multiplier[self.tree.root])
            self.tree.set_multiplier(self.tree.root, 1)
        return log_hastings

    cdef double log_height_density(self, int node, int place, double height) noexcept nogil:
        cdef double low = max(self.tree.height[node], self.tree.height[place])
        if place == self.tree.root:
            return -log(0.2 * low) - (height - low) / (0.2 * low)
        return -log(self.tree.height[self.tree.parent[place]] - low)
