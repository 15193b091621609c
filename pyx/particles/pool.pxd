# The subtrees that particles share. Nodes below `leaf_count` are the window's leaves.
#
# A node exists while a particle or a parent refers to it. Its partial is computed only when
# something is to be weighed with it, and kept only while it is in demand: as a particle's root, or
# as the child of a node in demand that has no partial yet. Beyond `budget` partials are dropped
# and recomputed, so memory is bounded whatever the number of particles.
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport Operand, Process
from hpcphylo._native.pruning cimport Patterns
from hpcphylo._native.window cimport Window


cdef struct Subtree:
    int child[2]
    int references, demand
    int label         # the base's own
    double length[2]  # of the branches to the children
    double height
    double total      # the sum of the lengths below it in the window; if rooted, of the heights
    double terms      # the sum of Merge.terms below it
    double score      # its share of a particle's log weight
    uint64_t key
    double* partial


cdef class Pool:
    cdef list memory
    cdef Patterns patterns
    cdef Window window
    cdef Subtree* nodes      # moves when the pool grows
    cdef int capacity, used, free_node, leaf_count
    cdef double** blocks  # every partial ever allocated
    cdef double** unused
    cdef int block_count, unused_count
    cdef readonly int budget

    cdef int clear(self, Window window) except -1
    # The new node takes over a particle's hold on each child, and is held once.
    cdef int join(self, int first, int second, double first_length, double second_length,
                  double height) except -1 nogil
    cdef void hold(self, int node) noexcept nogil
    cdef void release(self, int node) noexcept nogil
    cdef void add_demand(self, int node) noexcept nogil
    cdef void drop_demand(self, int node) noexcept nogil
    cdef void drop_reference(self, int node) noexcept nogil
    cdef void recycle(self, int node) noexcept nogil
    cdef double* new_partial(self) except NULL nogil
    cdef int compute(self, const Process* processes, int node) except -1 nogil
    cdef Operand operand(self, int node, int side) noexcept nogil
    # The log-likelihood of a node joined to `outside`; the node's own partial is not stored.
    cdef int weigh(self, const Process* processes, int node, Operand outside,
                   double* likelihood) except -1 nogil
