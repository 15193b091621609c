"""SPR moves: prune a subtree, and regraft it at a place drawn by its weighted parsimony score.

A move costs the likelihoods on the path between its two places. Successive moves are near each
other in the tree, so they share the partials above them.
"""

cimport cython
from libc.math cimport INFINITY, lgamma, log, sqrt
from libc.stdint cimport uint64_t

from hpcphylo._native.clades cimport Clades
from hpcphylo._native.exact_sums cimport Exact, exact, rounded
from hpcphylo._native.parsimony cimport WEIGHT_UNIT, FitchCost, FitchGraft, Parsimony
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport (
    Stream, accept, below, exponential, gamma, open_stream, uniform)
from hpcphylo._native.timeline cimport Timeline
from hpcphylo._native.tour cimport shuffle_children
from hpcphylo._native.tree_prior cimport UnrootedPrior

# Among tips of many dates, a height drawn along the whole of a branch is seldom a good one. So this
# share of the moves of a rooted tree keep the height of the joint.
cdef double LEVEL_SHARE = 0.5

# Each move takes parsimony's estimate of a loss of log-likelihood times a factor from this range.
# It errs more on a long branch, so the factor shrinks once a branch has so many changes.
cdef double LEAST_TRUST = 0.35, MOST_TRUST = 1.2, MANY_CHANGES = 10
# Only at places that lose less is it worth counting the changes on both parts of the cut branch.
cdef double CLOSE_LOSS = 6
# Lengths follow the parsimony changes on a branch, plus the first figure. In the position of a
# joint on its branch, a change counts for the second, since parsimony may put it on the wrong side.
cdef double UNSEEN_CHANGES = 2, CHANGE_WEIGHT = 0.7

cdef enum:
    TABULATED = 1024

cdef double LOG_FACTORIALS[TABULATED]
for count in range(TABULATED):
    LOG_FACTORIALS[count] = lgamma(count + 1)


cdef inline double log_factorial(int count) noexcept nogil:
    return LOG_FACTORIALS[count] if count < TABULATED else lgamma(count + 1)


cdef inline double stretch(int changes, int former_changes) noexcept nogil:
    return (changes + UNSEEN_CHANGES) / (former_changes + UNSEEN_CHANGES)


cdef inline double draw_share(FitchGraft graft, Stream* stream) noexcept nogil:
    """The share of a cut branch that lies below the joint, from a beta distribution."""
    cdef double lower = gamma(stream, 1 + CHANGE_WEIGHT * graft.lower)
    return lower / (lower + gamma(stream, 1 + CHANGE_WEIGHT * graft.upper))


cdef inline double log_share_density(FitchGraft graft, double share) noexcept nogil:
    cdef double lower = CHANGE_WEIGHT * graft.lower, upper = CHANGE_WEIGHT * graft.upper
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
    cdef Stream stream
    cdef double heat
    cdef double likelihood, log_ages  # of the present tree, once a move needs them
    cdef int tries, accepts
    # Of the present attempt.
    cdef bint level
    cdef double trust  # in parsimony
    cdef Exact lengthening  # of an unrooted tree

    def __init__(self, State state, Parsimony parsimony):
        self.state, self.tree, self.parsimony = state, state.tree, parsimony
        self.timeline, self.clades = state.timeline, state.clades

    def attempt(self, uint64_t key, int count, double heat=1):
        """Moves subtrees all round the tree, skipping along a tour, as tour.pxd describes.

        Returns how many attempts proposed another tree, and how many took it. A `heat` above 1 lets
        poorer trees pass, which is no longer exact.
        """
        cdef int node, step, _
        with nogil:
            self.begin(key, heat)
            # No subtree that holds the root's tip can move, so that tip must vary.
            self.hang_from(below(&self.stream, self.tree.taxa))
            shuffle_children(self.tree, &self.stream)
            node = below(&self.stream, self.tree.nodes)
            for _ in range(count):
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
            for turn in range(clades.shape[0]):
                self.hang_from(root_tips[turn])
                self.try_move(self.tree.find(clades[turn]))
            self.hang_from(0)

    cdef void begin(self, uint64_t key, double heat) noexcept nogil:
        self.stream, self.heat, self.tries, self.accepts = open_stream(key), heat, 0, 0
        self.likelihood = INFINITY
        self.parsimony.fill_down(self.tree)
        self.state.track_prior()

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
        if self.likelihood == INFINITY:
            self.likelihood, self.log_ages = self.state.likelihood(), self.weigh_ages()
        self.level = self.tree.rooted and uniform(&self.stream) < LEVEL_SHARE
        self.tree.begin_edit()
        self.tree.prune(node)
        self.parsimony.update_down(self.tree, upper)
        cdef int place = self.choose_place(node, old_place, &log_ratio)
        if place != old_place and self.is_accepted(node, old_place, place, log_ratio):
            self.tree.keep_edit()
            self.state.touch_within(joint)
            self.state.touch_within(self.tree.parent[joint])
            self.state.touch_within(self.tree.parent[old_place])
            if self.tree.rooted:
                self.timeline.moved(self.tree, joint)
            else:
                self.state.tree_length += self.lengthening
        else:
            self.tree.undo_edit()
        self.parsimony.update_down(self.tree, joint)

    cdef bint is_accepted(self, int node, int old_place, int place, double log_ratio) noexcept nogil:
        """Grafts the pruned node."""
        cdef double gain = 0
        self.tries += 1
        if self.tree.rooted:
            log_ratio += self.graft_by_height(node, old_place, place, &gain)
        else:
            log_ratio += self.graft_by_length(node, old_place, place)
        if not (log_ratio + gain > -INFINITY and self.clades.are_in(self.tree)):
            return False
        cdef double log_ages = self.weigh_ages(), likelihood = self.state.trial_likelihood(
            self.tree.parent[old_place], self.tree.parent[node])
        gain += log_ages - self.log_ages + likelihood - self.likelihood
        if not accept(&self.stream, gain / self.heat + log_ratio):
            return False
        self.accepts += 1
        self.likelihood, self.log_ages = likelihood, log_ages
        return True

    cdef double weigh_ages(self) noexcept nogil:
        if not self.clades.calibrated:
            return 0
        self.clades.find_nodes(self.tree)
        return self.clades.log_ages(self.tree)

    cdef int choose_place(self, int node, int old_place, double* log_hastings) noexcept nogil:
        """The old place is among those drawn from, so a settled subtree costs no likelihood."""
        cdef int most = self.parsimony.places_to_scan(self.tree, &self.stream), index, place, count
        cdef double* chance = self.tree.scratch
        cdef double left
        self.trust = (LEAST_TRUST + (MOST_TRUST - LEAST_TRUST) * uniform(&self.stream)) / self.heat
        count, left = self.weigh_places(node, old_place, most), uniform(&self.stream)
        for index in range(count):
            place = self.tree.order[index]
            left -= chance[place]
            if left < 0:
                break
        else:
            return old_place
        log_hastings[0] = -log(chance[place])
        if most < self.tree.nodes and place != old_place:
            # The move back would draw from the neighbours of the new place, which may lack the old.
            chance[old_place] = 0
            self.weigh_places(node, place, most)
        log_hastings[0] += log(chance[old_place])
        return place

    cdef int weigh_places(self, int node, int near, int most) noexcept nogil:
        """Lists them as Parsimony.scan does, and puts the chance of each into tree.scratch."""
        cdef int count = self.parsimony.scan(self.tree, node, near, most), index, place
        cdef FitchCost* cost = self.parsimony.cost
        cdef double* weight = self.tree.scratch
        cdef double total = 0, excess, least = INFINITY
        cdef int own = self.parsimony.own_changes[node], pendant = 0
        # First the losses. With its length integrated out, a branch of m changes has a factor m!.
        for index in range(count):
            place = self.tree.order[index]
            weight[place] = INFINITY
            if self.can_take(node, place):
                weight[place] = (<double>cost[place].weight / WEIGHT_UNIT
                                 - log_factorial(cost[place].changes + own))
                # Ties must not fall by the order of the places, which the way back would change.
                if weight[place] < least or (
                        weight[place] == least and cost[place].changes < pendant):
                    least, pendant = weight[place], cost[place].changes
        cdef double trust = self.trust / sqrt(1 + pendant / MANY_CHANGES) / 8
        for index in range(count):
            place = self.tree.order[index]
            excess = weight[place] - least
            if excess < CLOSE_LOSS and not self.tree.rooted:
                excess += self.loss_by_cutting(node, place)
            # A tail that falls as the eighth power, since parsimony errs on long branches.
            excess = 1 / (1 + trust * excess)
            excess *= excess
            excess *= excess
            weight[place] = excess * excess
            total += weight[place]
        total = 1 / total
        for index in range(count):
            weight[self.tree.order[index]] *= total
        return count

    cdef double loss_by_cutting(self, int node, int place) noexcept nogil:
        """The branch's changes must fall on the right sides of the joint."""
        cdef FitchGraft graft = self.parsimony.changes_at(self.tree, node, place)
        return max(0, log_factorial(graft.whole) - log_factorial(graft.lower)
                   - log_factorial(graft.upper))

    cdef bint can_take(self, int node, int place) noexcept nogil:
        if not self.tree.rooted:
            return place != self.tree.root and place != self.tree.child[2 * self.tree.root]
        cdef double* height = self.tree.height
        cdef double low = height[self.tree.parent[node]] if self.level else height[node]
        return ((place == self.tree.root or height[self.tree.parent[place]] > low)
                and not (self.level and height[place] >= low))

    cdef double graft_by_length(self, int node, int old_place, int place) noexcept nogil:
        """Two branches fuse and another is cut. These and the subtree's own are stretched to suit
        their parsimony changes. Returns the log Hastings ratio, with the Jacobian and the prior."""
        cdef double* length = self.tree.length
        cdef int joint = self.tree.parent[node]
        cdef FitchGraft old = self.parsimony.changes_at(self.tree, node, old_place)
        cdef FitchGraft new = self.parsimony.changes_at(self.tree, node, place)
        cdef double fusing = stretch(old.whole, old.lower + old.upper)
        cdef double cutting = stretch(new.lower + new.upper, new.whole)
        cdef double hanging = stretch(new.pendant, old.pendant)
        cdef double fused = length[old_place] + length[joint], cut = length[place] * cutting
        cdef double share = draw_share(new, &self.stream)
        cdef double log_ratio = (log_share_density(old, length[old_place] / fused)
                                 - log_share_density(new, share))
        log_ratio += log(fusing * cutting * hanging) + log(cut / fused)
        self.lengthening = -self.length_of(node, old_place, place)
        self.tree.graft(node, place)
        self.tree.set_length(old_place, fused * fusing)
        self.tree.set_length(place, cut * share)
        self.tree.set_length(joint, cut * (1 - share))
        self.tree.set_length(node, length[node] * hanging)
        self.lengthening += self.length_of(node, old_place, place)
        return log_ratio + self.log_length_prior(self.lengthening) - self.log_length_prior(0)

    cdef Exact length_of(self, int node, int old_place, int place) noexcept nogil:
        cdef double* length = self.tree.length
        return (exact(length[node]) + exact(length[self.tree.parent[node]])
                + exact(length[old_place]) + exact(length[place]))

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
