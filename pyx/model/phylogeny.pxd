# A binary tree that can be edited in place. Tips are 0..taxa-1. An unrooted tree has a root too:
# its first child is a tip at distance 0, which between moves is tip 0.
from hpcphylo._native.tree_prior cimport TreePrior


cdef class Phylogeny:
    cdef list memory
    cdef readonly int taxa, nodes
    cdef readonly bint clock
    cdef int root
    cdef int* parent      # -1 at the root
    cdef int* child       # two per node
    cdef double* length   # of the branch above a node; on a clock, always a difference of heights
    cdef double* height   # clock only
    cdef int* order       # filled by list_nodes
    cdef double* scratch

    cdef int sibling(self, int node) noexcept nogil
    cdef void replace_child(self, int above, int old, int new) noexcept nogil
    cdef void attach(self, int node, int first, int second) noexcept nogil
    cdef void set_height(self, int node, double height) noexcept nogil
    # Takes `node` and its parent out of the tree, or puts them back in above `target`.
    # Neither touches a length.
    cdef void prune(self, int node) noexcept nogil
    cdef void graft(self, int node, int target) noexcept nogil
    # Fills `order` with the subtree of `top`, parents before children; returns their number.
    cdef int list_nodes(self, int top) noexcept nogil
    # Unrooted: moves the root to the foot of the branch above `node`, its new first child.
    cdef void reroot(self, int node) noexcept nogil
    cdef double total_length(self) noexcept nogil
    cdef double exposure(self, const TreePrior* prior) noexcept nogil
    cdef void scale(self, double factor) noexcept nogil
    cdef void copy_from(self, Phylogeny other) noexcept nogil
    # 4 * taxa - 3 doubles that restore the tree exactly, numbering included.
    cdef void save(self, double* out) noexcept nogil
    cdef void load(self, const double* saved) noexcept nogil
    # The form of hpcphylo.formats.trees.tree.Tree: children before parents.
    cdef void export(self, int* parents, double* lengths) noexcept nogil
    cdef void adopt(self, const int* parents, const double* lengths) noexcept nogil
