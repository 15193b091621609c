"""The part of a tree that a sweep redraws; see window.pxd."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.event_index cimport sort_doubles
from hpcphylo._native.exact_sums cimport exact, rounded
from hpcphylo._native.tree_prior cimport UnrootedPrior


cdef class Boundary:
    cdef bint stops_at(self, int node) noexcept nogil:
        return False


@cython.final
cdef class Window:
    def __init__(self, State state):
        cdef int nodes = state.tree.nodes
        self.memory = []
        self.state, self.tree = state, state.tree
        self.leaves = reserve_ints(self.memory, nodes)
        self.inner = reserve_ints(self.memory, nodes)
        self.leaf_of = reserve_ints(self.memory, nodes)
        memset(self.leaf_of, -1, nodes * sizeof(int))
        self.operands = <Operand*>reserve(self.memory, nodes * sizeof(Operand))
        self.intensities = reserve_doubles(self.memory, nodes)

    cdef void frame(self, int top, Boundary boundary) noexcept nogil:
        cdef int taxa = self.tree.taxa, node, done = 0, count = 1, side, leaf
        for leaf in range(self.leaf_count):
            self.leaf_of[self.leaves[leaf]] = -1
        self.top = self.inner[0] = top
        self.leaf_count = 0
        while done < count:
            for side in range(2):
                node = self.tree.child[2 * self.inner[done] + side]
                if node < taxa or (boundary is not None and boundary.stops_at(node)):
                    self.leaves[self.leaf_count] = node
                    self.leaf_count += 1
                else:
                    self.inner[count] = node
                    count += 1
            done += 1
        self.tree.visits += 2 * count
        self.whole = self.leaf_count == taxa or (self.leaf_count == taxa - 1 and not self.tree.rooted)
        for leaf in range(self.leaf_count):
            # A whole window lists its tips in order, whatever the tree that it replaces.
            if self.whole:
                self.leaves[leaf] = leaf + taxa - self.leaf_count
            self.leaf_of[self.leaves[leaf]] = leaf
        self.ceiling = INFINITY if top == self.tree.root else self.tree.height[self.tree.parent[top]]

    cdef void prepare(self) noexcept nogil:
        cdef int index
        for index in range(self.leaf_count):
            self.operands[index] = self.state.inside(self.leaves[index], 0)
        self.outside = self.state.above(self.top)
        if self.whole:
            return
        self.state.track_prior()
        if not self.tree.rooted:
            self.fixed_length = rounded(self.state.tree_length - self.length_within())
            return
        for index in range(self.leaf_count - 1):
            self.intensities[index] = self.state.timeline.events.time[self.inner[index]]
        sort_doubles(self.intensities, self.leaf_count - 1)

    cdef Exact length_within(self) noexcept nogil:
        cdef Exact length = 0
        cdef int index
        for index in range(self.leaf_count):
            length += exact(self.tree.length[self.leaves[index]])
        for index in range(self.leaf_count - 1):
            length += exact(self.tree.length[self.inner[index]])
        return length

    cdef double log_prior(self, const Point* point, double length, double* heights) noexcept nogil:
        if self.whole:  # the point may be a particle's own
            self.state.tracking = False
            if self.tree.rooted:
                self.state.timeline.list_events(point, heights)
                return self.state.timeline.log_prior(point)
            self.state.prior.load(point)
        elif self.tree.rooted:
            return self.state.timeline.log_prior_with(heights, self.intensities, self.leaf_count - 1,
                                                      self.top == self.tree.root)
        else:
            length += self.fixed_length
        return self.state.prior.log_constant + (<UnrootedPrior>self.state.prior).log_length(length)

    cdef void write(self, const Fork* forks, const Point* point, Phylogeny tree) noexcept nogil:
        cdef int index, side, node
        cdef int children[2]
        if tree.rooted and self.whole:
            tree.clock_rate = self.state.timeline.rate(point)
            for node in range(tree.taxa):
                tree.height[node] = self.state.timeline.tip_height(point, node)
        for index in range(self.leaf_count - 2, -1, -1):
            for side in range(2):
                node = forks[index].child[side]
                children[side] = (self.leaves[node] if node < self.leaf_count
                                  else self.inner[node - self.leaf_count])
            tree.attach(self.inner[index], children[0], children[1])
            tree.height[self.inner[index]] = forks[index].height
            for side in range(2):
                set_branch(tree, children[side], forks[index].lengths[side])
        if self.top != tree.root:
            set_branch(tree, self.top, forks[0].top_length)
        elif not tree.rooted:
            tree.reroot(0)

    cdef void fill(self, const Fork* forks) noexcept nogil:
        cdef int index
        cdef bint tracking = self.state.tracking and not self.whole
        if tracking and not self.tree.rooted:
            self.state.tree_length -= self.length_within()
        self.write(forks, self.state.point, self.tree)
        if self.whole:
            self.state.touch_all()
            return
        self.state.leave_path_at(self.top)
        for index in range(self.leaf_count - 1):
            self.state.touch_within(self.inner[index])
            if tracking and self.tree.rooted:
                self.state.timeline.moved(self.tree, self.inner[index])
        if tracking and not self.tree.rooted:
            self.state.tree_length += self.length_within()


cdef inline void set_branch(Phylogeny tree, int node, double length) noexcept nogil:
    """On a rooted tree the heights decide, and only a relaxed clock lets a length add anything."""
    if tree.relaxed:
        tree.set_multiplier_for(node, length)
    elif tree.rooted:
        tree.fill_length(node)
    else:
        tree.set_length(node, length)
