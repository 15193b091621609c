"""A tree and parameter values, with their likelihood and prior."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.exact_sums cimport exact
from hpcphylo._native.kernel cimport extended, nothing, partial_operand
from hpcphylo._native.model cimport processes_of
from hpcphylo._native.tree_prior cimport UnrootedPrior

import numpy as np

# Taking the larger subtree first, pruning holds at most log2(taxa) + 2 partials at once.
cdef enum:
    STACK = 34


@cython.final
@cython.no_gc_clear
cdef class State:
    def __init__(self, Patterns patterns, const double[::1] position, TreePrior prior,
                 Clades clades, Timeline timeline):
        """The last three hold working memory, so each state needs its own."""
        cdef int taxa = patterns.taxa
        cdef CompiledModel model = prior.model
        cdef bint rooted = timeline is not None, relaxed = rooted and timeline.clock.relaxed
        self.memory = []
        self.patterns, self.model, self.prior = patterns, model, prior
        self.clades, self.timeline = clades, timeline
        self.tree = Phylogeny(taxa, rooted, relaxed)
        self.spare = Phylogeny(taxa, rooted, relaxed)
        self.point = <Point*>reserve(self.memory, model.point_size)
        self.processes = processes_of(self.point)
        cdef Partials partials = patterns.new_partials(2 * taxa + STACK)
        self.memory.append(partials)
        self.buffer, self.stride = partials.first, patterns.partial_size
        self.fresh = <char*>reserve(self.memory, 2 * taxa)
        self.on_trial = <char*>reserve(self.memory, 2 * taxa)
        self.path = reserve_ints(self.memory, taxa)
        self.depth = reserve_ints(self.memory, 2 * taxa)
        self.work = reserve_ints(self.memory, 6 * taxa)
        self.saved_size = self.tree.saved_size + model.dimension
        self.point.log_prior = -INFINITY
        self.set_position(position)

    def __dealloc__(self):
        if self.patterns is not None:
            self.patterns.forget(self.processes)

    cdef double* partial(self, int index) noexcept nogil:
        return self.buffer + index * (
            self.stride if index < 2 * self.tree.taxa else self.patterns.partial_size)

    cdef double* temporary(self) noexcept nogil:
        return self.partial(2 * self.tree.taxa)

    cdef Operand inside(self, int node, double length) noexcept nogil:
        cdef int taxa = self.tree.taxa, depth = 0, current = node, first, second
        cdef int* stack = self.work
        if node < taxa:
            return self.patterns.tip(node, length)
        while not self.fresh[node]:
            first, second = self.tree.child[2 * current], self.tree.child[2 * current + 1]
            if first >= taxa and not self.fresh[first]:
                stack[depth], current = current, first
                depth += 1
            elif second >= taxa and not self.fresh[second]:
                stack[depth], current = current, second
                depth += 1
            else:
                self.patterns.combine(
                    self.processes, self.inside(first, self.tree.length[first]),
                    self.inside(second, self.tree.length[second]), self.partial(current - taxa))
                self.fresh[current] = True
                if depth:
                    depth -= 1
                    current = stack[depth]
        return partial_operand(self.partial(node - taxa), length)

    cdef Operand above(self, int node) noexcept nogil:
        cdef int taxa = self.tree.taxa, count = 0, depth, other
        cdef int* waiting = self.work + taxa
        # Go up to the nearest node of the cached path, and then extend the path down again.
        while node != self.tree.root and not self.is_on_path(node):
            waiting[count] = node
            count += 1
            node = self.tree.parent[node]
        self.path_length = 0 if node == self.tree.root else self.depth[node] + 1
        while count:
            count -= 1
            node, depth = waiting[count], self.path_length
            self.path[depth], self.depth[node] = node, depth
            self.path_length += 1
            if depth:
                other = self.tree.sibling(node)
                self.patterns.combine(
                    self.processes,
                    extended(self.above_on_path(depth - 1), self.tree.length[self.path[depth - 1]]),
                    self.inside(other, self.tree.length[other]), self.partial(taxa + depth))
        return self.above_on_path(self.path_length - 1) if self.path_length else nothing()

    cdef Operand above_on_path(self, int depth) noexcept nogil:
        if depth:
            return partial_operand(self.partial(self.tree.taxa + depth), 0)
        # The process is reversible, so the root's two branches act as one.
        cdef int other = self.tree.sibling(self.path[0])
        return self.inside(other, self.tree.length[other])

    cdef bint is_on_path(self, int node) noexcept nogil:
        return self.depth[node] < self.path_length and self.path[self.depth[node]] == node

    cdef void leave_path_at(self, int node) noexcept nogil:
        self.path_length = self.depth[node] + 1 if self.is_on_path(node) else 0

    cdef void touch(self, int node) noexcept nogil:
        self.path_length = 0
        while node >= 0:
            self.tree.visits += 1
            self.fresh[node] = False
            node = self.tree.parent[node]

    cdef void touch_within(self, int node) noexcept nogil:
        while node >= 0 and self.fresh[node]:
            self.fresh[node] = False
            node = self.tree.parent[node]

    cdef void touch_all(self) noexcept nogil:
        self.path_length, self.tracking = 0, False
        self.tree.visits += self.tree.nodes
        memset(self.fresh, 0, self.tree.nodes)

    cdef void hang_from(self, int tip) noexcept nogil:
        self.path_length = 0
        self.touch_within(self.tree.parent[tip])
        self.tree.reroot(tip)

    cdef bint has_nni(self, int node) noexcept nogil:
        return (node >= self.tree.taxa and node != self.tree.root
                and (self.tree.rooted or self.tree.parent[node] != self.tree.root)
                and self.clades.find(self.tree.key[node]) < 0)

    cdef void undo_edit(self) noexcept nogil:
        cdef int index, node
        self.tree.undo_edit()
        self.tracking = False
        for index in range(self.tree.former_count):
            node = self.tree.former[index].node
            self.touch(node if node >= self.tree.taxa else self.tree.parent[node])

    cdef double likelihood(self) noexcept nogil:
        cdef int first = self.tree.child[2 * self.tree.root]
        cdef int second = self.tree.child[2 * self.tree.root + 1]
        return self.patterns.score(self.processes, self.inside(first, self.tree.length[first]),
                                   self.inside(second, self.tree.length[second]), nothing())

    cdef double evaluate(self, Phylogeny tree, const Process* processes,
                         const char* wanted) noexcept nogil:
        cdef Operand operands[2]
        self.patterns.restrict(wanted)
        self.prune(tree, processes, operands)
        cdef double total = self.patterns.score(processes, operands[0], operands[1], nothing())
        self.patterns.restrict(NULL)
        return total

    cdef double lone_likelihood(self) noexcept nogil:
        if self.draw is None:
            return self.likelihood()
        return self.evaluate(self.tree, self.processes, NULL)

    cdef double* prune(self, Phylogeny tree, const Process* processes,
                       Operand* operands) noexcept nogil:
        cdef int taxa = tree.taxa, index, node, side, below, start, free = 0
        cdef int* size = self.work
        cdef int* place = self.work + 2 * taxa
        cdef int* schedule = self.work + 4 * taxa
        cdef int unused[STACK]
        tree.list_nodes(tree.root)
        for index in range(tree.nodes - 1, -1, -1):
            node = tree.order[index]
            size[node] = 0 if node < taxa else (
                size[tree.child[2 * node]] + size[tree.child[2 * node + 1]] + 1)
        place[tree.root] = taxa - 2
        for index in range(tree.nodes):
            node = tree.order[index]
            if node >= taxa:
                schedule[place[node]] = node
                side = size[tree.child[2 * node]] > size[tree.child[2 * node + 1]]
                below = tree.child[2 * node + side]
                place[below] = place[node] - 1
                place[tree.child[2 * node + 1 - side]] = place[below] - size[below]
        # From here `place` says which partial of the stack holds a node.
        start = 2 * taxa
        for index in range(taxa - 1):
            node = schedule[index]
            for side in range(2):
                below = tree.child[2 * node + side]
                if below < taxa:
                    operands[side] = self.patterns.tip(below, tree.length[below])
                else:
                    operands[side] = partial_operand(self.partial(place[below]), tree.length[below])
            if node == tree.root:
                break
            if free:
                free -= 1
                place[node] = unused[free]
            else:
                place[node] = start
                start += 1
            self.patterns.combine(processes, operands[0], operands[1], self.partial(place[node]))
            for side in range(2):
                if tree.child[2 * node + side] >= taxa:
                    unused[free] = place[tree.child[2 * node + side]]
                    free += 1
        return self.partial(start)

    cdef double trial_likelihood(self, int left_behind, int joint, int turned) noexcept nogil:
        cdef int root = self.tree.root, free = 0b1111, top, node
        cdef Operand rest = nothing()
        node = left_behind
        while node >= 0:
            self.on_trial[node], node = True, self.tree.parent[node]
        while turned != joint:
            self.on_trial[turned], turned = True, self.tree.parent[turned]
        self.on_trial[joint], top = True, self.tree.parent[joint]
        while top >= 0 and not self.on_trial[top]:
            self.on_trial[top], top = True, self.tree.parent[top]
        top = node = root if top < 0 else top
        while node >= 0:
            self.on_trial[node], node = False, self.tree.parent[node]
        if top == root:
            self.path_length = 0
        else:
            rest = extended(self.above(top), self.tree.length[top])
        cdef Operand left = self.trial_inside(self.tree.child[2 * top], &free)
        cdef Operand right = self.trial_inside(self.tree.child[2 * top + 1], &free)
        return self.patterns.score(self.processes, left, right, rest)

    cdef Operand trial_inside(self, int node, int* free) noexcept nogil:
        """Three paths need four temporary partials; the bits of `free` say which are unused."""
        if not self.on_trial[node]:
            return self.inside(node, self.tree.length[node])
        self.on_trial[node] = False
        cdef int before = free[0]
        cdef Operand left = self.trial_inside(self.tree.child[2 * node], free)
        cdef Operand right = self.trial_inside(self.tree.child[2 * node + 1], free)
        cdef int index = 0 if free[0] & 1 else 1 if free[0] & 2 else 2 if free[0] & 4 else 3
        cdef double* out = self.partial(2 * self.tree.taxa + index)
        self.patterns.combine(self.processes, left, right, out)
        free[0] = before & ~(1 << index)
        return partial_operand(out, self.tree.length[node])

    cdef double log_tree_prior(self, Phylogeny tree, const Point* point) noexcept nogil:
        self.tracking = False
        if tree.rooted:
            tree.visits += tree.nodes
            self.timeline.list_events(point, tree.height + tree.taxa)
            return self.timeline.log_prior(point)
        self.prior.load(point)
        return self.prior.log_constant + (<UnrootedPrior>self.prior).log_length(tree.total_length())

    cdef double log_tree_density(self) except? -2:
        if not self.clades.admit(self.tree):
            return -INFINITY
        cdef double density = self.log_tree_prior(self.tree, self.point)
        if self.prior.failure is not None:
            raise self.prior.failure
        if self.tree.rooted:
            self.clades.find_nodes(self.tree)
            density += self.clades.log_ages(self.tree)
        return density

    cdef void track_prior(self) noexcept nogil:
        cdef int node
        if self.tracking:
            return
        self.tracking = True
        self.prior.load(self.point)
        if self.tree.rooted:
            self.timeline.clock.load(self.point)
            self.timeline.index_events(self.tree)
            return
        self.tree_length = 0
        self.tree.visits += self.tree.nodes
        for node in range(self.tree.nodes):
            self.tree_length += exact(self.tree.length[node])

    cdef void take_tree(self, Phylogeny tree) noexcept nogil:
        """Keeps the partials of the parts that the two trees share."""
        cdef int index, node, side, below, other
        self.tracking = False
        for index in range(tree.list_nodes(tree.root) - 1, -1, -1):
            node = tree.order[index]
            if node >= tree.taxa:
                for side in range(2):
                    below = tree.child[2 * node + side]
                    if (self.tree.parent[below] != node
                            or self.tree.length[below] != tree.length[below]
                            or (below >= tree.taxa and not self.fresh[below])):
                        self.fresh[node] = False
        # The partials above stay as far down as the two trees agree outside the path.
        for index in range(self.path_length):
            node = self.path[index]
            other = self.tree.sibling(node)
            below = self.path[index - 1] if index else self.tree.root
            if (tree.root != self.tree.root or tree.parent[node] != below
                    or tree.parent[other] != below or tree.length[below] != self.tree.length[below]
                    or tree.length[other] != self.tree.length[other]
                    or (other >= tree.taxa and not self.fresh[other])):
                self.path_length = index
                break
        self.tree.copy_from(tree)

    cdef int move_to(self, const double* position) except -1:
        cdef size_t size = self.model.dimension * sizeof(double)
        if self.point.log_prior == -INFINITY or memcmp(
                self.model.position_of(self.point), position, size):
            memcpy(self.model.position_of(self.point), position, size)
            self.model.locate(self.point, NULL)
            if self.tree.rooted and self.point.log_prior != -INFINITY:
                self.timeline.impose(self.point, self.tree)
            self.touch_all()
        if self.point.log_prior == -INFINITY:
            raise ValueError("parameter values are too extreme to represent")
        return 0

    def expect_draws(self):
        """From now on, likelihoods that sum over the categories keep no partials unless moves of
        the tree need them. Those would take several times the memory."""
        if self.draw is None:
            self.draw = self.patterns.new_draw()

    def draw_categories(self, uint64_t key):
        """A Gibbs step: gives each site a rate category, by its probability under this state."""
        cdef Operand operands[2]
        self.sum_categories()
        self.expect_draws()
        cdef double* root = NULL
        if self.patterns.rates_vary:
            root = self.prune(self.tree, self.processes, operands)
            self.patterns.combine(self.processes, operands[0], operands[1], root)
        self.patterns.draw(self.processes, root, key, self.draw.first)
        self.processes.drawn, self.stride = self.draw.first, self.patterns.drawn_partial_size
        self.touch_all()

    def sum_categories(self):
        """Forgets the draw, if there is one."""
        if self.processes.drawn:
            self.processes.drawn, self.stride = NULL, self.patterns.partial_size
            self.touch_all()

    def set_position(self, const double[::1] position):
        if position.shape[0] != self.model.dimension:
            raise ValueError("the position has the wrong dimension")
        cdef double unused = 0
        self.move_to(&position[0] if position.shape[0] else &unused)

    def set_tree(self, const int[::1] parents, const double[::1] lengths,
                 const double[::1] multipliers=None):
        """From a binary tree in which children precede their parents. A dated tree's lengths are
        times, and its tips are where the position has them."""
        cdef bint relaxed = self.tree.relaxed and multipliers is not None
        if relaxed and multipliers.shape[0] != self.tree.nodes:
            raise ValueError("there is not a multiplier for each node")
        if not parents.shape[0] == lengths.shape[0] == self.tree.nodes:
            raise ValueError("the tree is not binary on these taxa")
        self.tree.adopt(&parents[0], &lengths[0], &multipliers[0] if relaxed else NULL)
        self.touch_all()

    def set_length(self, double length):
        """Scales the tree to this length, unless it is dated."""
        if self.tree.rooted and self.timeline.rate_row >= 0:
            return
        self.tree.scale(length / self.tree.total_length())
        self.touch_all()

    @property
    def position(self):
        cdef double* position = self.model.position_of(self.point)
        return np.array([position[index] for index in range(self.model.dimension)], float)

    @property
    def tip_heights(self):
        return np.array([self.tree.height[tip] for tip in range(self.tree.taxa)])

    @property
    def clock_rate(self):
        return self.tree.clock_rate

    @property
    def operations(self):
        """A count of the work so far: steps of pruning on these patterns, and visits to nodes."""
        return self.patterns.operations, self.tree.visits + self.spare.visits

    def log_likelihood(self):
        """Computed in little memory, and with no use of the caches."""
        return self.evaluate(self.tree, self.processes, NULL)

    def log_parameter_prior(self):
        return self.point.log_prior

    def log_prior(self):
        """The log prior density of the tree and the position."""
        return self.point.log_prior + self.log_tree_density()

    def save(self):
        """The tree and the position as one array, from which `load` restores them exactly."""
        return self.saved_with(self.tree, self.point)

    cdef object saved_with(self, Phylogeny tree, const Point* point):
        cdef double[::1] saved = np.empty(self.saved_size)
        tree.save(&saved[0])
        memcpy(&saved[0] + tree.saved_size, self.model.position_of(point),
               self.model.dimension * sizeof(double))
        return saved.base

    def load(self, const double[::1] saved):
        if saved.shape[0] != self.saved_size:
            raise ValueError("the saved state belongs to another model")
        self.move_to(&saved[0] + self.tree.saved_size)
        self.spare.clock_rate = self.tree.clock_rate
        self.spare.load(&saved[0])
        self.take_tree(self.spare)

    def record(self, int[::1] parents, double[::1] lengths, double[::1] position,
               double[::1] values, double[::1] multipliers=None):
        """Writes the tree and the position; and where there is room, the values followed by the
        ages of a rooted tree's clades, and the multipliers. Returns the log-likelihood, the log
        prior of tree and position, and the tree's length and height."""
        cdef int clade, count = self.model.value_count, ages = self.clades.count * self.tree.rooted
        cdef int rates = 0 if multipliers is None else multipliers.shape[0]
        if not (parents.shape[0] == lengths.shape[0] == self.tree.nodes
                and position.shape[0] == self.model.dimension
                and values.shape[0] in (0, count + ages) and rates in (0, self.tree.nodes)):
            raise ValueError("the outputs have the wrong sizes")
        if not self.clades.admit(self.tree):
            raise RuntimeError("a tree breaks a constraint on its clades")
        cdef double log_prior = self.point.log_prior + self.log_tree_density()
        self.tree.export(&parents[0], &lengths[0], &multipliers[0] if rates else NULL)
        if position.shape[0]:
            memcpy(&position[0], self.model.position_of(self.point),
                   position.shape[0] * sizeof(double))
        if values.shape[0]:
            memcpy(&values[0], self.model.values_of(self.point), count * sizeof(double))
            for clade in range(ages):
                values[count + clade] = self.tree.height[self.clades.node_of[clade]]
        return (self.lone_likelihood(), log_prior, self.tree.total_length(),
                self.tree.height[self.tree.root])
