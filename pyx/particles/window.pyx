"""The part of a tree that a sweep redraws."""

cimport cython
from libc.math cimport INFINITY

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.phylogeny cimport fill_clade_keys
from hpcphylo._native.timeline cimport CLOCK_RATE
from hpcphylo._native.tree_prior cimport (
    COALESCENT, DATED, YULE, TreePrior, coalescent_exposure, log_tree_prior, sort_doubles)


@cython.final
cdef class Window:
    def __init__(self, State state):
        cdef int nodes = state.tree.nodes
        self.memory = []
        self.state = state
        self.leaves = reserve_ints(self.memory, nodes)
        self.inner = reserve_ints(self.memory, nodes)
        self.leaf_of = reserve_ints(self.memory, nodes)
        self.keys = <uint64_t*>reserve(self.memory, nodes * sizeof(uint64_t))
        self.operands = <Operand*>reserve(self.memory, nodes * sizeof(Operand))
        self.fixed_heights = reserve_doubles(self.memory, nodes)
        self.fixed_sums = reserve_doubles(self.memory, nodes)

    cdef void fill_keys(self) noexcept nogil:
        fill_clade_keys(self.state.tree, self.keys)

    cdef void frame(self, int top, const char* stops) noexcept nogil:
        cdef int taxa = self.state.tree.taxa, root = self.state.tree.root
        cdef int* child = self.state.tree.child
        cdef double* height = self.state.tree.height
        cdef int node, done = 0, count = 1, side
        self.top = self.inner[0] = top
        # While the window is framed, -2 marks its inner nodes.
        for node in range(self.state.tree.nodes):
            self.leaf_of[node] = -1
        self.leaf_count = 0
        while done < count:
            self.leaf_of[self.inner[done]] = -2
            for side in range(2):
                node = child[2 * self.inner[done] + side]
                if node < taxa or (stops and stops[node]):
                    self.leaves[self.leaf_count] = node
                    self.leaf_count += 1
                else:
                    self.inner[count] = node
                    count += 1
            done += 1
        self.whole = self.leaf_count == taxa or (
            self.leaf_count == taxa - 1 and not self.state.tree.clock)
        for count in range(self.leaf_count):
            # A whole window lists its tips in order, whatever the tree that it replaces.
            if self.whole:
                self.leaves[count] = count + taxa - self.leaf_count
            self.leaf_of[self.leaves[count]] = count
            self.operands[count] = self.state.inside(self.leaves[count], 0)
        self.outside = self.state.above(top)
        self.ceiling = INFINITY if top == root else height[self.state.tree.parent[top]]
        if self.state.timeline is not None:
            self.state.timeline.read(self.state.model.values_of(self.state.point))
            self.state.timeline.trace(self.state.tree)
            for count in range(self.leaf_count - 1):
                self.leaf_of[self.inner[count]] = -1
                self.state.timeline.signs[self.inner[count]] = 0
            return
        self.fixed_length = 0
        self.fixed_count = 0
        for node in range(self.state.tree.nodes):
            if self.leaf_of[node] == -1:
                self.fixed_length += self.state.tree.length[node]
            if self.state.tree.clock and node >= taxa and self.leaf_of[node] != -2:
                self.fixed_heights[self.fixed_count] = height[node]
                self.fixed_count += 1
            self.leaf_of[node] = max(self.leaf_of[node], -1)
        sort_doubles(self.fixed_heights, self.fixed_count)
        for count in range(self.fixed_count):
            self.fixed_sums[count + 1] = self.fixed_sums[count] + self.fixed_heights[count]

    cdef double log_prior(self, const Point* point, double total, double* heights) noexcept nogil:
        cdef const TreePrior* prior = &point.tree_prior
        if prior.kind == DATED and self.whole:
            return self.state.timeline.log_prior(self.state.model.values_of(point), heights)
        if prior.kind == DATED:
            return self.state.timeline.log_part(heights, self.leaf_count - 1,
                                                self.ceiling == INFINITY)
        if prior.kind == COALESCENT:
            total = coalescent_exposure(heights, self.leaf_count - 1, self.fixed_heights,
                                        self.fixed_sums, self.fixed_count)
        elif prior.kind != YULE:
            total += self.fixed_length
        elif self.ceiling == INFINITY:
            total += heights[self.leaf_count - 2]
        return log_tree_prior(prior, total)

    cdef double top_length(self, double height, double drawn) noexcept nogil:
        return self.ceiling - height if self.state.timeline is None else drawn

    cdef void settle(self, const Point* point, Phylogeny tree, double top_length) noexcept nogil:
        cdef const double* values = self.state.model.values_of(point)
        cdef int index, node, side, below
        if self.state.timeline is not None and self.whole:
            tree.clock_rate = self.state.timeline.value(values, CLOCK_RATE, 1)
            for node in range(tree.taxa):
                tree.height[node] = self.state.timeline.tip_height(values, node)
        if tree.relaxed and self.top != tree.root:
            tree.set_branch(self.top, top_length)
        for index in range(self.leaf_count - 1):
            node = self.inner[index]
            for side in range(2 if tree.relaxed else 0):
                below = tree.child[2 * node + side]
                tree.set_branch(below, tree.length[below])
        for index in range(self.leaf_count - 1):
            tree.set_height(self.inner[index], tree.height[self.inner[index]])
