# A binary tree that can be edited in place. Tips are 0..taxa-1. An unrooted tree has a root too:
# its first child is a tip at distance 0, which between moves is tip 0.
from libc.stdint cimport uint64_t

from hpcphylo._native.streams cimport scramble
from hpcphylo._native.tree_prior cimport TreePrior


# A clade's key is the sum of its taxa's keys.
cdef inline uint64_t taxon_key(int taxon) noexcept nogil:
    return scramble(0x9e3779b97f4a7c15ULL * <uint64_t>(taxon + 1))


cdef class Phylogeny:
    cdef list memory
    cdef readonly int taxa, nodes
    cdef readonly bint clock
    cdef int root
    cdef int* parent      # -1 at the root
    cdef int* child       # two per node
    # Of the branch above a node, in substitutions. On a clock it is always `branch` of a difference
    # of heights, which only on a dated tree is another number.
    cdef double* length
    cdef double* height   # clock only
    cdef double clock_rate
    cdef bint relaxed
    cdef double* multiplier  # of the rate, per branch; 1 at the root, and unless `relaxed`
    cdef int saved_size
    cdef int* order       # filled by list_nodes
    cdef double* scratch

    cdef int sibling(self, int node) noexcept nogil
    cdef void replace_child(self, int above, int old, int new) noexcept nogil
    cdef void attach(self, int node, int first, int second) noexcept nogil
    cdef void set_height(self, int node, double height) noexcept nogil
    # Clock: a branch's span of time, and its length if it had another.
    cdef double duration(self, int node) noexcept nogil
    cdef double branch(self, int node, double duration) noexcept nogil
    cdef void fill_length(self, int node) noexcept nogil
    cdef void fill_lengths(self) noexcept nogil
    # Relaxed: sets the multiplier that gives a branch this length.
    cdef void set_branch(self, int node, double length) noexcept nogil
    # The next node in pre-order; the root follows the last.
    cdef int next_in_tour(self, int node) noexcept nogil
    # Takes `node` and its parent out of the tree, or puts them back in above `target`.
    # Neither touches a length.
    cdef void prune(self, int node) noexcept nogil
    cdef void graft(self, int node, int target) noexcept nogil
    # Fills `order` with the subtree of `top`, parents before children; returns their number.
    cdef int list_nodes(self, int top) noexcept nogil
    # Unrooted: moves the root to the foot of the branch above `node`, its new first child.
    cdef void reroot(self, int node) noexcept nogil
    # On a clock, in the units of the heights; so are the lengths of `export` and `adopt`.
    cdef double total_length(self) noexcept nogil
    cdef double exposure(self, const TreePrior* prior) noexcept nogil
    cdef void scale(self, double factor) noexcept nogil
    cdef void copy_from(self, Phylogeny other) noexcept nogil
    # `saved_size` doubles that restore the tree exactly, numbering included.
    cdef void save(self, double* out) noexcept nogil
    cdef void load(self, const double* saved) noexcept nogil
    # The form of hpcphylo.formats.trees.tree.Tree: children before parents. `multipliers` may be NULL.
    cdef void export(self, int* parents, double* lengths, double* multipliers) noexcept nogil
    cdef void adopt(self, const int* parents, const double* lengths,
                    const double* multipliers) noexcept nogil


cdef void fill_clade_keys(Phylogeny tree, uint64_t* keys) noexcept nogil
