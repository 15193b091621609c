"""The editable tree."""

cimport cython
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve_doubles, reserve_ints
from hpcphylo._native.tree_prior cimport COALESCENT, coalescent_exposure


@cython.final
cdef class Phylogeny:
    def __init__(self, int taxa, bint clock, bint relaxed=False):
        """Starts as a ladder."""
        cdef int node
        self.memory = []
        self.taxa, self.nodes, self.clock = taxa, 2 * taxa - 1, clock
        self.parent = reserve_ints(self.memory, self.nodes)
        self.child = reserve_ints(self.memory, 2 * self.nodes)
        self.order = reserve_ints(self.memory, 2 * self.nodes)
        self.length = reserve_doubles(self.memory, self.nodes)
        self.height = reserve_doubles(self.memory, self.nodes)
        self.scratch = reserve_doubles(self.memory, self.nodes)
        self.multiplier = reserve_doubles(self.memory, self.nodes)
        self.clock_rate, self.relaxed = 1, relaxed
        self.saved_size = (2 + relaxed) * self.nodes - 1
        for node in range(self.nodes):
            self.multiplier[node] = 1
        self.root = self.nodes - 1
        self.parent[self.root] = -1
        for node in range(self.root):
            self.length[node] = 0.1 if node else 0
        for node in range(taxa, self.nodes):
            self.attach(node, self.root - node, node - 1)
            if clock:
                self.set_height(node, 0.1 * (node - taxa + 1) / taxa)

    cdef int sibling(self, int node) noexcept nogil:
        cdef int* pair = self.child + 2 * self.parent[node]
        return pair[0] + pair[1] - node

    cdef void replace_child(self, int above, int old, int new) noexcept nogil:
        self.parent[new] = above
        if above < 0:
            self.root = new
        else:
            self.child[2 * above + (self.child[2 * above] != old)] = new

    cdef void attach(self, int node, int first, int second) noexcept nogil:
        self.child[2 * node], self.child[2 * node + 1] = first, second
        self.parent[first] = self.parent[second] = node

    cdef void set_height(self, int node, double height) noexcept nogil:
        cdef int side, below
        self.height[node] = height
        self.fill_length(node)
        for side in range(2):
            below = self.child[2 * node + side]
            self.length[below] = self.branch(below, height - self.height[below])

    cdef double duration(self, int node) noexcept nogil:
        return self.height[self.parent[node]] - self.height[node] if node != self.root else 0

    cdef double branch(self, int node, double duration) noexcept nogil:
        return self.clock_rate * self.multiplier[node] * duration

    cdef void fill_length(self, int node) noexcept nogil:
        self.length[node] = self.branch(node, self.duration(node))

    cdef void fill_lengths(self) noexcept nogil:
        cdef int node
        for node in range(self.nodes):
            self.fill_length(node)

    cdef void set_branch(self, int node, double length) noexcept nogil:
        self.multiplier[node] = length / (self.clock_rate * self.duration(node))

    cdef int next_in_tour(self, int node) noexcept nogil:
        if node >= self.taxa:
            return self.child[2 * node]
        while node != self.root and self.child[2 * self.parent[node]] != node:
            node = self.parent[node]
        return node if node == self.root else self.sibling(node)

    cdef void prune(self, int node) noexcept nogil:
        cdef int joint = self.parent[node]
        self.replace_child(self.parent[joint], joint, self.sibling(node))

    cdef void graft(self, int node, int target) noexcept nogil:
        cdef int joint = self.parent[node]
        self.replace_child(self.parent[target], target, joint)
        self.child[2 * joint + (self.child[2 * joint] == node)] = target
        self.parent[target] = joint

    cdef int list_nodes(self, int top) noexcept nogil:
        # Depth first, with the stack in the second half of `order`.
        cdef int count = 0, depth = 1, node
        cdef int* stack = self.order + self.nodes
        stack[0] = top
        while depth:
            depth -= 1
            node = stack[depth]
            self.order[count] = node
            count += 1
            if node >= self.taxa:
                stack[depth] = self.child[2 * node]
                stack[depth + 1] = self.child[2 * node + 1]
                depth += 2
        return count

    cdef void reroot(self, int node) noexcept nogil:
        cdef int root = self.root, lower = node, current = self.parent[node], upper
        cdef int first = self.sibling(node) if current == root else current
        cdef int new_parent = root
        cdef double carried = self.length[node]
        # Walk up the old path, turning each parent into a child.
        while current != root:
            upper = self.parent[current]
            self.child[2 * current + (self.child[2 * current] != lower)] = (
                self.sibling(current) if upper == root else upper)
            self.parent[current] = new_parent
            self.length[current], carried = carried, self.length[current]
            lower = new_parent = current
            current = upper
        upper = self.child[2 * root] + self.child[2 * root + 1] - lower
        self.parent[upper] = new_parent
        self.length[upper] += carried
        self.length[node] = 0
        self.attach(root, node, first)

    cdef double total_length(self) noexcept nogil:
        cdef int node
        cdef double total = 0
        for node in range(self.nodes):
            total += self.duration(node) if self.clock else self.length[node]
        return total

    cdef double exposure(self, const TreePrior* prior) noexcept nogil:
        if prior.kind != COALESCENT:
            return self.total_length()
        memcpy(self.scratch, self.height + self.taxa, (self.taxa - 1) * sizeof(double))
        return coalescent_exposure(self.scratch, self.taxa - 1, NULL, NULL, 0)

    cdef void scale(self, double factor) noexcept nogil:
        cdef int node
        for node in range(self.nodes):
            self.length[node] *= factor
            self.height[node] *= factor
        if self.clock:
            self.fill_lengths()

    cdef void copy_from(self, Phylogeny other) noexcept nogil:
        self.root, self.clock_rate = other.root, other.clock_rate
        if self.relaxed and other.relaxed:
            memcpy(self.multiplier, other.multiplier, self.nodes * sizeof(double))
        memcpy(self.parent, other.parent, self.nodes * sizeof(int))
        memcpy(self.child, other.child, 2 * self.nodes * sizeof(int))
        memcpy(self.length, other.length, self.nodes * sizeof(double))
        memcpy(self.height, other.height, self.nodes * sizeof(double))

    cdef void save(self, double* out) noexcept nogil:
        cdef int index
        for index in range(2 * (self.taxa - 1)):
            out[index] = self.child[2 * self.taxa + index]
        memcpy(out + 2 * (self.taxa - 1), self.height if self.clock else self.length,
               self.nodes * sizeof(double))
        if self.relaxed:
            memcpy(out + 2 * self.nodes - 1, self.multiplier, self.nodes * sizeof(double))

    cdef void load(self, const double* saved) noexcept nogil:
        cdef int node
        for node in range(self.nodes):
            self.parent[node] = -1
        for node in range(self.taxa, self.nodes):
            self.attach(node, <int>saved[0], <int>saved[1])
            saved += 2
        memcpy(self.height if self.clock else self.length, saved, self.nodes * sizeof(double))
        if self.relaxed:
            memcpy(self.multiplier, saved + self.nodes, self.nodes * sizeof(double))
        for node in range(self.taxa, self.nodes):
            if self.parent[node] < 0:
                self.root = node
        if self.clock:
            self.fill_lengths()

    cdef void export(self, int* parents, double* lengths, double* multipliers) noexcept nogil:
        cdef int* number = self.order + self.nodes
        cdef int index, node, next_inner = self.nodes - 1
        for index in range(self.list_nodes(self.root)):
            node = self.order[index]
            number[node] = node if node < self.taxa else next_inner
            next_inner -= node >= self.taxa
            parents[number[node]] = number[self.parent[node]] if index else -1
            lengths[number[node]] = self.duration(node) if self.clock else self.length[node]
            if multipliers:
                multipliers[number[node]] = self.multiplier[node]

    cdef void adopt(self, const int* parents, const double* lengths,
                    const double* multipliers) noexcept nogil:
        cdef int node, above
        self.root = self.nodes - 1
        for node in range(2 * self.nodes):
            self.child[node] = -1
        for node in range(self.nodes):
            above = self.parent[node] = parents[node]
            self.length[node] = lengths[node] if above >= 0 else 0
            self.multiplier[node] = multipliers[node] if multipliers and above >= 0 else 1
            if above >= 0:
                self.child[2 * above + (self.child[2 * above] >= 0)] = node
        if not self.clock:
            self.reroot(0)
            return
        for node in range(self.taxa, self.nodes):
            self.height[node] = max(
                self.height[self.child[2 * node]] + lengths[self.child[2 * node]],
                self.height[self.child[2 * node + 1]] + lengths[self.child[2 * node + 1]])
        self.fill_lengths()


cdef void fill_clade_keys(Phylogeny tree, uint64_t* keys) noexcept nogil:
    cdef int index, node
    for index in range(tree.list_nodes(tree.root) - 1, -1, -1):
        node = tree.order[index]
        keys[node] = taxon_key(node) if node < tree.taxa else (
            keys[tree.child[2 * node]] + keys[tree.child[2 * node + 1]])
