"""SPR moves: prune a subtree, and regraft it at a place drawn by its parsimony score."""

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

from hpcphylo._native.clades cimport Clades
from hpcphylo._native.parsimony cimport Parsimony
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport (
    Stream, accept, below, exponential, open_stream, random_bits, uniform)
from hpcphylo._native.timeline cimport Timeline

# Among tips of many dates, a height drawn along the whole of a branch is seldom a good one. So this
# share of the moves of a rooted tree keep the height of the joint.
cdef double LEVEL_SHARE = 0.5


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

    def __init__(self, State state, Parsimony parsimony):
        self.state, self.tree, self.parsimony = state, state.tree, parsimony
        self.timeline, self.clades = state.timeline, state.clades

    def attempt(self, uint64_t key, int count, double heat=1):
        """Moves random subtrees. Returns how many attempts proposed another tree, and how many
        took it. A `heat` above 1 lets poorer trees pass, which is no longer exact."""
        cdef int _
        with nogil:
            self.begin(key, heat)
            # No subtree that holds the root's tip can move, so that tip must vary.
            self.hang_from(below(&self.stream, self.tree.taxa))
            for _ in range(count):
                self.try_move(below(&self.stream, self.tree.nodes))
            self.hang_from(0)
        return self.tries, self.accepts

    def attempt_on(self, uint64_t key, targets):
        """Moves each clade of these SprTargets in turn, if the tree has it."""
        cdef const uint64_t[::1] clades
        cdef int turn
        self.begin(key, 1)
        for each in targets:
            clades = each.clades
            self.hang_from(each.root_tip)
            for turn in range(clades.shape[0]):
                self.try_move(self.tree.find(clades[turn]))
        self.hang_from(0)

    cdef void begin(self, uint64_t key, double heat) noexcept nogil:
        self.stream, self.heat, self.tries, self.accepts = open_stream(key), heat, 0, 0
        self.parsimony.fill_down(self.tree)
        if self.tree.rooted:
            self.state.track_prior()

    cdef void hang_from(self, int tip) noexcept nogil:
        cdef int former = self.tree.child[2 * self.tree.root]
        self.likelihood = INFINITY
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
            self.state.touch(self.tree.parent[old_place])
            self.state.touch(joint)
            self.likelihood = INFINITY
            if self.tree.rooted:
                self.timeline.moved(self.tree, joint)
        else:
            self.tree.undo_edit()
        self.parsimony.update_down(self.tree, joint)

    cdef bint is_accepted(self, int node, int old_place, int place, double log_ratio) noexcept nogil:
        """Grafts the pruned node. An unrooted tree keeps its length, and so its prior density."""
        cdef double gain = 0
        self.tries += 1
        if self.tree.rooted:
            log_ratio += self.graft_by_height(node, old_place, place, &gain)
        else:
            log_ratio += self.graft_by_length(node, old_place, place)
        if not (log_ratio + gain > -INFINITY and self.clades.are_in(self.tree)):
            return False
        gain += self.weigh_ages() - self.log_ages
        gain += self.state.trial_likelihood(self.tree.parent[old_place],
                                            self.tree.parent[node]) - self.likelihood
        cdef bint accepted = accept(&self.stream, gain / self.heat + log_ratio)
        self.accepts += accepted
        return accepted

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
        self.trust = 0.3 + 2 * uniform(&self.stream)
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
        cdef int least = 1 << 30
        cdef int* cost = self.parsimony.cost
        cdef double* weight = self.tree.scratch
        cdef double total = 0, excess
        for index in range(count):
            least = min(least, cost[self.tree.order[index]])
        for index in range(count):
            place = self.tree.order[index]
            weight[place] = 0
            if self.can_take(node, place):
                # A tail that falls as the eighth power, since parsimony errs on long branches.
                excess = 1 / (1 + self.trust * (cost[place] - least) / 8)
                excess *= excess
                excess *= excess
                weight[place] = excess * excess
                total += weight[place]
        total = 1 / total
        for index in range(count):
            weight[self.tree.order[index]] *= total
        return count

    cdef bint can_take(self, int node, int place) noexcept nogil:
        if not self.tree.rooted:
            return place != self.tree.root and place != self.tree.child[2 * self.tree.root]
        cdef double* height = self.tree.height
        cdef double low = height[self.tree.parent[node]] if self.level else height[node]
        return ((place == self.tree.root or height[self.tree.parent[place]] > low)
                and not (self.level and height[place] >= low))

    cdef double graft_by_length(self, int node, int old_place, int place) noexcept nogil:
        """Either the joint carries its branch along, or two branches fuse and another is cut.
        Returns the log Jacobian."""
        cdef double* length = self.tree.length
        cdef int joint = self.tree.parent[node]
        cdef double whole = length[place], share
        self.tree.graft(node, place)
        if random_bits(&self.stream) & 1:
            return 0
        share = uniform(&self.stream)
        self.tree.set_length(old_place, length[old_place] + length[joint])
        self.tree.set_length(joint, whole * share)
        self.tree.set_length(place, whole * (1 - share))
        return log(whole / length[old_place])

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
