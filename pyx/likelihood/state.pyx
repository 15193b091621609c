"""A tree and parameter values, with their likelihood."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy, memset

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.kernel cimport extended, nothing, partial_operand
from hpcphylo._native.model cimport processes_of
from hpcphylo._native.pruning cimport Partials
from hpcphylo._native.tree_prior cimport log_tree_prior

import numpy as np

# Taking the larger subtree first, pruning holds at most log2(taxa) + 2 partials at once.
cdef enum:
    STACK = 34


@cython.final
@cython.no_gc_clear
cdef class State:
    def __init__(self, Patterns patterns, CompiledModel model, const double[::1] position,
                 Clades clades=None, Timeline timeline=None):
        """The last two hold working memory, so each state needs its own."""
        cdef int taxa = patterns.taxa
        cdef bint relaxed = timeline is not None and timeline.relaxed
        self.clades = Clades(taxa, model.clock) if clades is None else clades
        self.timeline = timeline
        self.memory = []
        self.patterns, self.model = patterns, model
        self.tree = Phylogeny(taxa, model.clock, relaxed)
        self.spare = Phylogeny(taxa, model.clock, relaxed)
        self.point = <Point*>reserve(self.memory, model.point_size)
        self.processes = processes_of(self.point)
        cdef Partials partials = patterns.new_partials(2 * taxa + STACK)
        self.memory.append(partials)
        self.buffer = partials.first
        self.fresh = <char*>reserve(self.memory, 2 * taxa)
        self.on_trial = <char*>reserve(self.memory, 2 * taxa)
        self.path = reserve_ints(self.memory, taxa)
        self.work = reserve_ints(self.memory, 6 * taxa)
        self.saved_size = self.tree.saved_size + model.dimension
        self.point.log_prior = -INFINITY
        self.set_position(position)

    def __dealloc__(self):
        if self.patterns is not None:
            self.patterns.forget(self.processes)

    cdef double* partial(self, int index) noexcept nogil:
        return self.buffer + index * self.patterns.partial_size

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
        cdef int* ancestors = self.work + taxa
        cdef Operand rest = nothing()
        while node != self.tree.root:
            ancestors[count] = node
            count += 1
            node = self.tree.parent[node]
        for depth in range(count):
            node = ancestors[count - 1 - depth]
            other = self.tree.sibling(node)
            if depth >= self.path_length or self.path[depth] != node:
                self.path[depth] = node
                self.path_length = depth + 1
                if depth:
                    self.patterns.combine(
                        self.processes, extended(rest, self.tree.length[self.path[depth - 1]]),
                        self.inside(other, self.tree.length[other]), self.partial(taxa + depth))
            if depth:
                rest = partial_operand(self.partial(taxa + depth), 0)
            else:
                # The process is reversible, so the root's two branches act as one.
                rest = self.inside(other, self.tree.length[other])
        self.path_length = count
        return rest

    cdef void touch(self, int node) noexcept nogil:
        self.path_length = 0
        while node >= 0:
            self.fresh[node] = False
            node = self.tree.parent[node]

    cdef void stale(self, int node) noexcept nogil:
        while node >= 0 and self.fresh[node]:
            self.fresh[node] = False
            node = self.tree.parent[node]

    cdef void touch_all(self) noexcept nogil:
        self.path_length = 0
        memset(self.fresh, 0, self.tree.nodes)

    cdef double likelihood(self) noexcept nogil:
        cdef int first = self.tree.child[2 * self.tree.root]
        cdef int second = self.tree.child[2 * self.tree.root + 1]
        return self.patterns.score(self.processes, self.inside(first, self.tree.length[first]),
                                   self.inside(second, self.tree.length[second]), nothing())

    cdef double evaluate(self, Phylogeny tree, const Process* processes,
                         const char* wanted) noexcept nogil:
        cdef int taxa = tree.taxa, index, node, side, below, start, free = 0
        cdef int* size = self.work
        cdef int* place = self.work + 2 * taxa
        cdef int* schedule = self.work + 4 * taxa
        cdef int unused[STACK]
        cdef Operand operands[2]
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
        self.patterns.restrict(wanted)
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
        cdef double total = self.patterns.score(processes, operands[0], operands[1], nothing())
        self.patterns.restrict(NULL)
        return total

    cdef double trial_likelihood(self, int first, int second) noexcept nogil:
        cdef int root = self.tree.root, free = 0b111
        while first >= 0:
            self.on_trial[first], first = True, self.tree.parent[first]
        while second >= 0 and not self.on_trial[second]:
            self.on_trial[second], second = True, self.tree.parent[second]
        self.on_trial[root] = False
        cdef Operand left = self.trial_inside(self.tree.child[2 * root], &free)
        cdef Operand right = self.trial_inside(self.tree.child[2 * root + 1], &free)
        return self.patterns.score(self.processes, left, right, nothing())

    cdef Operand trial_inside(self, int node, int* free) noexcept nogil:
        """Two paths need three temporary partials; the bits of `free` say which are unused."""
        if not self.on_trial[node]:
            return self.inside(node, self.tree.length[node])
        self.on_trial[node] = False
        cdef int before = free[0]
        cdef Operand left = self.trial_inside(self.tree.child[2 * node], free)
        cdef Operand right = self.trial_inside(self.tree.child[2 * node + 1], free)
        cdef int index = 0 if free[0] & 1 else 1 if free[0] & 2 else 2
        cdef double* out = self.partial(2 * self.tree.taxa + index)
        self.patterns.combine(self.processes, left, right, out)
        free[0] = before & ~(1 << index)
        return partial_operand(out, self.tree.length[node])

    cdef double log_tree_density(self) noexcept nogil:
        if not self.clades.mark(self.tree):
            return -INFINITY
        if self.timeline is None:
            return log_tree_prior(&self.point.tree_prior, self.tree.exposure(&self.point.tree_prior))
        return self.clades.log_ages(self.tree) + self.timeline.log_prior(
            self.model.values_of(self.point), self.tree.height + self.tree.taxa)

    cdef void weigh_position(self) noexcept nogil:
        self.point.log_prior = self.model.fill_values(self.model.position_of(self.point),
                                                      self.model.values_of(self.point))

    cdef void take_tree(self, Phylogeny tree) noexcept nogil:
        cdef int index, node, side, below, other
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
            if self.timeline is not None and self.point.log_prior != -INFINITY:
                self.timeline.impose(self.model.values_of(self.point), self.tree)
            self.touch_all()
        if self.point.log_prior == -INFINITY:
            raise ValueError("parameter values are too extreme to represent")
        return 0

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
        """Scales the tree, unless its dates forbid that."""
        if self.timeline is not None:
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

    def log_likelihood(self):
        """In little memory, and with no use of the caches."""
        return self.evaluate(self.tree, self.processes, NULL)

    def log_parameter_prior(self):
        return self.point.log_prior

    def log_prior(self):
        """Of the tree and the position."""
        return self.point.log_prior + self.log_tree_density()

    def save(self):
        """The tree and the position, exactly."""
        cdef double[::1] saved = np.empty(self.saved_size)
        self.write(self.tree, self.point, &saved[0])
        return saved.base

    cdef void write(self, Phylogeny tree, const Point* point, double* out) noexcept nogil:
        tree.save(out)
        memcpy(out + self.tree.saved_size, self.model.position_of(point),
               self.model.dimension * sizeof(double))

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
        ages of a clock tree's clades, and the multipliers. Returns the log-likelihood, the log
        prior of tree and position, and the tree's length and height."""
        cdef int clade, count = self.model.value_count, ages = self.clades.count * self.tree.clock
        cdef int rates = 0 if multipliers is None else multipliers.shape[0]
        if not (parents.shape[0] == lengths.shape[0] == self.tree.nodes
                and position.shape[0] == self.model.dimension
                and values.shape[0] in (0, count + ages) and rates in (0, self.tree.nodes)):
            raise ValueError("the outputs have the wrong sizes")
        if not self.clades.mark(self.tree):
            raise RuntimeError("a tree lacks a clade that it must have")
        self.tree.export(&parents[0], &lengths[0], &multipliers[0] if rates else NULL)
        if position.shape[0]:
            memcpy(&position[0], self.model.position_of(self.point),
                   position.shape[0] * sizeof(double))
        if values.shape[0]:
            memcpy(&values[0], self.model.values_of(self.point), count * sizeof(double))
            for clade in range(ages):
                values[count + clade] = self.tree.height[self.clades.node_of[clade]]
        return (self.likelihood(), self.point.log_prior + self.log_tree_density(),
                self.tree.total_length(), self.tree.height[self.tree.root])
