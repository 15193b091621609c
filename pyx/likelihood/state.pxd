# One state of a chain: a tree and a Point, with partials that are computed when asked for.
# Every result is a function of the saved state alone, never of what the caches held, which is
# what makes a resumed run identical.
from hpcphylo._native.clades cimport Clades
from hpcphylo._native.kernel cimport Operand, Process
from hpcphylo._native.model cimport CompiledModel, Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Patterns
from hpcphylo._native.timeline cimport Timeline


cdef class State:
    cdef list memory
    cdef readonly Patterns patterns
    cdef readonly CompiledModel model
    cdef readonly Clades clades      # a move of the topology must keep them
    cdef readonly Timeline timeline  # None unless the tree is dated
    cdef Phylogeny tree
    cdef Phylogeny spare      # for a caller's temporary copy
    cdef Point* point
    cdef Process* processes
    cdef double* buffer       # partials: one per inner node, then one per depth, then a stack
    cdef char* fresh          # a node is fresh only if all below it are
    cdef char* on_trial
    cdef int* path            # from a child of the root down: nodes whose `above` is cached
    cdef int path_length
    cdef int* work
    cdef readonly int saved_size

    cdef double* partial(self, int index) noexcept nogil
    # The subtree of `node`, as seen through a branch of `length`.
    cdef Operand inside(self, int node, double length) noexcept nogil
    # The rest of the tree, as seen from the top of the branch above `node`; nothing at the root.
    cdef Operand above(self, int node) noexcept nogil
    # A partial that is the caller's until it next calls `evaluate`.
    cdef double* temporary(self) noexcept nogil
    # After a change to the children of `node` or to their branches.
    cdef void touch(self, int node) noexcept nogil
    # The same, but keeps the partials of the last call of `above`: for a change that lies within
    # the subtree of that call's node, or on its branch.
    cdef void stale(self, int node) noexcept nogil
    cdef void touch_all(self) noexcept nogil
    cdef double likelihood(self) noexcept nogil
    # The log-likelihood of any tree and processes, with no use of the caches; of the partitions
    # that are `wanted`, or with NULL of all.
    cdef double evaluate(self, Phylogeny tree, const Process* processes,
                         const char* wanted) noexcept nogil
    # The log-likelihood after a trial change to the children of two nodes (or -1), with the caches
    # left as they were. They must have been fresh before it.
    cdef double trial_likelihood(self, int first, int second) noexcept nogil
    cdef Operand trial_inside(self, int node, int* free) noexcept nogil
    # The log density of the tree given the point, with calibrations; -infinity if it lacks a clade.
    cdef double log_tree_density(self) noexcept nogil
    # After a change to coordinates and values that no process depends on.
    cdef void weigh_position(self) noexcept nogil
    cdef void take_tree(self, Phylogeny tree) noexcept nogil
    cdef void write(self, Phylogeny tree, const Point* point, double* out) noexcept nogil
    cdef int move_to(self, const double* position) except -1
