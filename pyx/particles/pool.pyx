"""Reference-counted subtrees with partials on demand."""

cimport cython
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from hpcphylo._native.kernel cimport extended, partial_operand
from hpcphylo._native.pruning cimport Partials


cdef int out_of_memory() except -1 with gil:
    raise MemoryError("no memory is left for particles")


cdef void* resized(void* memory, size_t size) except NULL nogil:
    memory = realloc(memory, size)
    if not memory:
        out_of_memory()
    return memory


@cython.final
cdef class Pool:
    def __init__(self, Patterns patterns, size_t budget_bytes):
        self.memory, self.patterns = [], patterns
        self.budget = budget_bytes // patterns.partial_bytes
        self.capacity = 4 * patterns.taxa
        self.nodes = <Subtree*>resized(NULL, self.capacity * sizeof(Subtree))

    def __dealloc__(self):
        free(self.blocks)
        free(self.unused)
        free(self.nodes)

    cdef int clear(self, Window window) except -1:
        cdef int index
        self.window = window
        self.used = self.leaf_count = window.leaf_count
        self.free_node = -1
        self.unused_count = self.block_count
        for index in range(self.block_count):
            self.unused[index] = self.blocks[self.block_count - 1 - index]
        memset(self.nodes, 0, self.leaf_count * sizeof(Subtree))
        for index in range(self.leaf_count):
            self.nodes[index].height = window.tree.height[window.leaves[index]]
            self.nodes[index].key = window.tree.key[window.leaves[index]]
        return 0

    cdef int join(self, int first, int second, double first_length, double second_length,
                  double height) except -1 nogil:
        cdef int index = self.free_node
        if index >= 0:
            self.free_node = self.nodes[index].child[0]
        else:
            if self.used == self.capacity:
                if self.capacity >= 1 << 30:
                    out_of_memory()
                self.nodes = <Subtree*>resized(self.nodes, 2 * <size_t>self.capacity * sizeof(Subtree))
                self.capacity *= 2
            index = self.used
            self.used += 1
        cdef Subtree* node = self.nodes + index
        node.child[0], node.child[1] = first, second
        node.length[0], node.length[1] = first_length, second_length
        node.references = node.demand = 1
        node.height = height
        node.total = self.nodes[first].total + self.nodes[second].total + (
            height if height else first_length + second_length)
        node.key = self.nodes[first].key + self.nodes[second].key
        node.partial = NULL
        return index

    cdef void hold(self, int node) noexcept nogil:
        if node >= self.leaf_count:
            self.nodes[node].references += 1
            self.add_demand(node)

    cdef void release(self, int node) noexcept nogil:
        if node >= self.leaf_count:
            self.drop_demand(node)
            self.drop_reference(node)

    cdef void add_demand(self, int node) noexcept nogil:
        if node >= self.leaf_count:
            self.nodes[node].demand += 1
            if self.nodes[node].demand == 1:
                self.add_demand(self.nodes[node].child[0])
                self.add_demand(self.nodes[node].child[1])

    cdef void drop_demand(self, int node) noexcept nogil:
        if node < self.leaf_count:
            return
        self.nodes[node].demand -= 1
        if self.nodes[node].demand:
            return
        if self.nodes[node].partial:
            self.recycle(node)
        else:
            self.drop_demand(self.nodes[node].child[0])
            self.drop_demand(self.nodes[node].child[1])

    cdef void drop_reference(self, int node) noexcept nogil:
        if node < self.leaf_count:
            return
        self.nodes[node].references -= 1
        if not self.nodes[node].references:
            self.drop_reference(self.nodes[node].child[0])
            self.drop_reference(self.nodes[node].child[1])
            self.nodes[node].child[0], self.free_node = self.free_node, node

    cdef void recycle(self, int node) noexcept nogil:
        self.unused[self.unused_count] = self.nodes[node].partial
        self.unused_count += 1
        self.nodes[node].partial = NULL

    cdef double* new_partial(self) except NULL nogil:
        cdef size_t room = 2 * (self.block_count + 1) * sizeof(double*)
        if self.unused_count:
            self.unused_count -= 1
            return self.unused[self.unused_count]
        if not self.block_count & (self.block_count - 1):
            self.blocks = <double**>resized(self.blocks, room)
            self.unused = <double**>resized(self.unused, room)
        with gil:
            self.memory.append(self.patterns.new_partials(1))
            self.blocks[self.block_count] = (<Partials>self.memory[self.block_count]).first
        self.block_count += 1
        return self.blocks[self.block_count - 1]

    cdef Operand operand(self, int node, int side) noexcept nogil:
        cdef int below = self.nodes[node].child[side]
        if below < self.leaf_count:
            return extended(self.window.operands[below], self.nodes[node].length[side])
        return partial_operand(self.nodes[below].partial, self.nodes[node].length[side])

    cdef int compute(self, const Process* processes, int node) except -1 nogil:
        if node < self.leaf_count or self.nodes[node].partial:
            return 0
        self.compute(processes, self.nodes[node].child[0])
        self.compute(processes, self.nodes[node].child[1])
        cdef double* partial = self.new_partial()
        self.patterns.combine(processes, self.operand(node, 0), self.operand(node, 1), partial)
        self.nodes[node].partial = partial
        self.drop_demand(self.nodes[node].child[0])
        self.drop_demand(self.nodes[node].child[1])
        return 0

    cdef int weigh(self, const Process* processes, int node, Operand outside,
                   double* likelihood) except -1 nogil:
        cdef int side, below
        self.compute(processes, self.nodes[node].child[0])
        self.compute(processes, self.nodes[node].child[1])
        likelihood[0] = self.patterns.score(processes, self.operand(node, 0),
                                            self.operand(node, 1), outside)
        for side in range(2):
            below = self.nodes[node].child[side]
            if below >= self.leaf_count and self.block_count - self.unused_count > self.budget:
                self.recycle(below)
                self.add_demand(self.nodes[below].child[0])
                self.add_demand(self.nodes[below].child[1])
        return 0
