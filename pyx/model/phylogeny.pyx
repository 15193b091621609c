"""The editable tree. phylogeny.pxd says what each method promises."""

cimport cython
from libc.string cimport memcpy, memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.clade_keys cimport taxon_key


@cython.final
cdef class Phylogeny:
    def __init__(self, int taxa, bint rooted, bint relaxed=False):
        """Starts as a ladder."""
        cdef int node
        self.memory = []
        self.taxa, self.nodes, self.rooted = taxa, 2 * taxa - 1, rooted
        self.parent = reserve_ints(self.memory, self.nodes)
        self.child = reserve_ints(self.memory, 2 * self.nodes)
        self.key = <uint64_t*>reserve(self.memory, self.nodes * sizeof(uint64_t))
        self.order = reserve_ints(self.memory, 2 * self.nodes)
        self.length = reserve_doubles(self.memory, self.nodes)
        self.height = reserve_doubles(self.memory, self.nodes)
        self.scratch = reserve_doubles(self.memory, self.nodes)
        self.multiplier = reserve_doubles(self.memory, self.nodes)
        self.former = <FormerNode*>reserve(self.memory, self.nodes * sizeof(FormerNode))
        self.is_recorded = <char*>reserve(self.memory, self.nodes)
        self.bucket_mask = (1 << int(self.nodes).bit_length()) - 1
        self.first_in_bucket = reserve_ints(self.memory, self.bucket_mask + 1)
        self.next_in_bucket = reserve_ints(self.memory, self.nodes)
        self.clock_rate, self.relaxed = 1, relaxed
        self.saved_size = (2 + relaxed) * self.nodes - 1
        self.root = self.nodes - 1
        self.parent[self.root] = -1
        for node in range(self.nodes):
            self.multiplier[node] = 1
            self.length[node] = 0.1 if 0 < node < self.root else 0
            if node < taxa:
                self.key[node] = taxon_key(node)
                continue
            self.attach(node, self.root - node, node - 1)
            if rooted:
                self.set_height(node, 0.1 * (node - taxa + 1) / taxa)

    cdef int sibling(self, int node) noexcept nogil:
        cdef int* pair = self.child + 2 * self.parent[node]
        return pair[0] + pair[1] - node

    cdef int find(self, uint64_t key) noexcept nogil:
        cdef int node
        if not self.indexed:
            self.indexed = True
            self.visits += self.nodes
            memset(self.first_in_bucket, -1, (self.bucket_mask + 1) * sizeof(int))
            for node in range(self.nodes):
                self.enter_key(node)
        node = self.first_in_bucket[key & self.bucket_mask]
        while node >= 0 and self.key[node] != key:
            node = self.next_in_bucket[node]
        return node

    cdef int next_in_tour(self, int node) noexcept nogil:
        self.visits += 1
        if node >= self.taxa:
            return self.child[2 * node]
        while node != self.root and self.child[2 * self.parent[node]] != node:
            node = self.parent[node]
        return node if node == self.root else self.sibling(node)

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
        self.visits += count
        return count

    cdef double duration(self, int node) noexcept nogil:
        return self.height[self.parent[node]] - self.height[node] if node != self.root else 0

    cdef double length_for(self, int node, double duration) noexcept nogil:
        return self.clock_rate * self.multiplier[node] * duration

    cdef double total_length(self) noexcept nogil:
        cdef int node
        cdef double total = 0
        self.visits += self.nodes
        for node in range(self.nodes):
            total += self.duration(node) if self.rooted else self.length[node]
        return total

    cdef void begin_edit(self) noexcept nogil:
        self.editing, self.former_count, self.former_root = True, 0, self.root

    cdef void record(self, int node) noexcept nogil:
        """Comes before any change to a node."""
        if self.editing and not self.is_recorded[node]:
            self.is_recorded[node] = True
            self.former[self.former_count] = FormerNode(
                node, self.parent[node], self.child[2 * node], self.child[2 * node + 1],
                self.length[node], self.height[node], self.multiplier[node], self.key[node])
            self.former_count += 1

    cdef void keep_edit(self) noexcept nogil:
        cdef int index
        self.editing = False
        for index in range(self.former_count):
            self.is_recorded[self.former[index].node] = False

    cdef void undo_edit(self) noexcept nogil:
        cdef const FormerNode* former
        cdef int index, node
        self.keep_edit()
        self.root = self.former_root
        for index in range(self.former_count):
            former = self.former + index
            node = former.node
            self.parent[node] = former.parent
            self.child[2 * node], self.child[2 * node + 1] = former.first_child, former.second_child
            self.length[node], self.height[node] = former.length, former.height
            self.multiplier[node] = former.multiplier
            self.set_key(node, former.key)

    cdef void set_length(self, int node, double length) noexcept nogil:
        self.record(node)
        self.length[node] = length

    cdef void set_height(self, int node, double height) noexcept nogil:
        self.record(node)
        self.height[node] = height
        self.fill_length(node)
        if node >= self.taxa:
            self.fill_length(self.child[2 * node])
            self.fill_length(self.child[2 * node + 1])

    cdef void set_multiplier(self, int node, double multiplier) noexcept nogil:
        self.record(node)
        self.multiplier[node] = multiplier
        self.fill_length(node)

    cdef void fill_length(self, int node) noexcept nogil:
        self.set_length(node, self.length_for(node, self.duration(node)))

    cdef void set_multiplier_for(self, int node, double length) noexcept nogil:
        self.set_multiplier(node, length / (self.clock_rate * self.duration(node)))

    cdef void attach(self, int node, int first, int second) noexcept nogil:
        self.record(first)
        self.record(second)
        self.set_key(node, self.key[first] + self.key[second])
        self.child[2 * node], self.child[2 * node + 1] = first, second
        self.parent[first] = self.parent[second] = node

    cdef void replace_child(self, int above, int old, int new) noexcept nogil:
        self.record(new)
        self.parent[new] = above
        if above < 0:
            self.root = new
        else:
            self.record(above)
            self.child[2 * above + (self.child[2 * above] != old)] = new

    cdef void swap_with_uncle(self, int node) noexcept nogil:
        cdef int parent = self.parent[node], uncle = self.sibling(parent)
        self.replace_child(self.parent[parent], uncle, node)
        self.replace_child(parent, node, uncle)
        self.update_keys(parent)

    cdef void prune(self, int node) noexcept nogil:
        cdef int joint = self.parent[node]
        self.replace_child(self.parent[joint], joint, self.sibling(node))
        self.update_keys(self.parent[joint])

    cdef void graft(self, int node, int target) noexcept nogil:
        cdef int joint = self.parent[node]
        self.replace_child(self.parent[target], target, joint)
        if self.child[2 * joint] == node:
            self.attach(joint, node, target)
        else:
            self.attach(joint, target, node)
        self.update_keys(self.parent[joint])

    cdef void update_keys(self, int node) noexcept nogil:
        """Goes up from a node whose children have changed, until a clade is as it was."""
        cdef uint64_t key
        while node >= 0:
            key = self.key[self.child[2 * node]] + self.key[self.child[2 * node + 1]]
            if key == self.key[node]:
                return
            self.set_key(node, key)
            node = self.parent[node]

    cdef void set_key(self, int node, uint64_t key) noexcept nogil:
        cdef int* link = self.first_in_bucket + (self.key[node] & self.bucket_mask)
        self.record(node)
        self.visits += 1
        self.key[node] = key
        if self.indexed:
            while link[0] != node:
                link = self.next_in_bucket + link[0]
            link[0] = self.next_in_bucket[node]
            self.enter_key(node)

    cdef void enter_key(self, int node) noexcept nogil:
        cdef int* first = self.first_in_bucket + (self.key[node] & self.bucket_mask)
        self.next_in_bucket[node] = first[0]
        first[0] = node

    cdef void fill_keys(self) noexcept nogil:
        cdef int index, node
        self.indexed = False
        for index in range(self.list_nodes(self.root) - 1, -1, -1):
            node = self.order[index]
            if node >= self.taxa:
                self.key[node] = self.key[self.child[2 * node]] + self.key[self.child[2 * node + 1]]

    cdef void reroot(self, int node) noexcept nogil:
        cdef int root = self.root, lower = node, current = self.parent[node], upper
        cdef int first = self.sibling(node) if current == root else current
        cdef int new_parent = root
        cdef double carried = self.length[node]
        cdef uint64_t below = self.key[node], former_key
        # Walk up the old path, turning each parent into a child.
        while current != root:
            upper, former_key = self.parent[current], self.key[current]
            self.child[2 * current + (self.child[2 * current] != lower)] = (
                self.sibling(current) if upper == root else upper)
            self.parent[current] = new_parent
            self.length[current], carried = carried, self.length[current]
            self.set_key(current, self.key[root] - below)
            lower = new_parent = current
            current, below = upper, former_key
        upper = self.child[2 * root] + self.child[2 * root + 1] - lower
        self.parent[upper] = new_parent
        self.length[upper] += carried
        self.length[node] = 0
        self.attach(root, node, first)

    cdef void fill_lengths(self) noexcept nogil:
        cdef int node
        self.visits += self.nodes
        for node in range(self.nodes):
            self.length[node] = self.length_for(node, self.duration(node))

    cdef void scale(self, double factor) noexcept nogil:
        cdef int node
        self.visits += self.nodes
        for node in range(self.nodes):
            self.length[node] *= factor
            self.height[node] *= factor
        if self.rooted:
            self.fill_lengths()

    cdef void copy_from(self, Phylogeny other) noexcept nogil:
        self.root, self.clock_rate, self.indexed = other.root, other.clock_rate, False
        self.visits += self.nodes
        if self.relaxed and other.relaxed:
            memcpy(self.multiplier, other.multiplier, self.nodes * sizeof(double))
        memcpy(self.parent, other.parent, self.nodes * sizeof(int))
        memcpy(self.child, other.child, 2 * self.nodes * sizeof(int))
        memcpy(self.key, other.key, self.nodes * sizeof(uint64_t))
        memcpy(self.length, other.length, self.nodes * sizeof(double))
        memcpy(self.height, other.height, self.nodes * sizeof(double))

    cdef void save(self, double* out) noexcept nogil:
        cdef int index
        self.visits += self.nodes
        for index in range(2 * (self.taxa - 1)):
            out[index] = self.child[2 * self.taxa + index]
        memcpy(out + 2 * (self.taxa - 1), self.height if self.rooted else self.length,
               self.nodes * sizeof(double))
        if self.relaxed:
            memcpy(out + 2 * self.nodes - 1, self.multiplier, self.nodes * sizeof(double))

    cdef void load(self, const double* saved) noexcept nogil:
        cdef int node, index
        memset(self.parent, -1, self.nodes * sizeof(int))
        for index in range(2 * (self.taxa - 1)):
            node = self.child[2 * self.taxa + index] = <int>saved[index]
            self.parent[node] = self.taxa + index // 2
        saved += 2 * (self.taxa - 1)
        memcpy(self.height if self.rooted else self.length, saved, self.nodes * sizeof(double))
        if self.relaxed:
            memcpy(self.multiplier, saved + self.nodes, self.nodes * sizeof(double))
        for node in range(self.taxa, self.nodes):
            if self.parent[node] < 0:
                self.root = node
        self.fill_keys()
        if self.rooted:
            self.fill_lengths()

    cdef void export(self, int* parents, double* lengths, double* multipliers) noexcept nogil:
        cdef int* number = self.order + self.nodes
        cdef int index, node, next_inner = self.nodes - 1
        for index in range(self.list_nodes(self.root)):
            node = self.order[index]
            number[node] = node if node < self.taxa else next_inner
            next_inner -= node >= self.taxa
            parents[number[node]] = number[self.parent[node]] if index else -1
            lengths[number[node]] = self.duration(node) if self.rooted else self.length[node]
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
        self.fill_keys()
        if not self.rooted:
            self.reroot(0)
            return
        for node in range(self.taxa, self.nodes):
            self.height[node] = max(
                self.height[self.child[2 * node]] + lengths[self.child[2 * node]],
                self.height[self.child[2 * node + 1]] + lengths[self.child[2 * node + 1]])
        self.fill_lengths()
