# A binary tree that is edited in place, at a cost that depends on what the edit touches.
#
# Tips are nodes 0 to taxa - 1. An unrooted tree is stored with a root too: the root's first child
# is a tip at distance 0, which between moves is tip 0.
#
# Every edit keeps the clade keys right, and can be undone if it comes after `begin_edit`.
from libc.stdint cimport uint64_t


# A node as it was before an edit.
cdef struct FormerNode:
    int node, parent, first_child, second_child
    double length, height, multiplier
    uint64_t key


cdef class Phylogeny:
    cdef list memory
    cdef readonly int taxa, nodes
    cdef readonly bint rooted
    cdef int root
    cdef int* parent    # -1 at the root
    cdef int* child     # two per node
    cdef uint64_t* key  # of the clade below each node
    # Of the branch above each node, in substitutions per site. On a rooted tree it follows from the
    # heights: it is the clock rate, times the branch's multiplier, times its duration.
    cdef double* length
    cdef double* height
    cdef double clock_rate
    cdef bint relaxed
    cdef double* multiplier  # 1 at the root, and everywhere unless the clock is `relaxed`
    cdef int saved_size
    cdef int* order       # filled by `list_nodes`
    cdef double* scratch  # a number per node, for any caller
    # How many nodes have been visited, here and by moves: a cost that no clock or machine affects.
    cdef readonly uint64_t visits

    # The record of the present edit.
    cdef bint editing
    cdef FormerNode* former
    cdef char* is_recorded
    cdef int former_count, former_root

    # A hash table from keys to nodes. It is built when first needed after a change of the whole tree.
    cdef bint indexed
    cdef int bucket_mask
    cdef int* first_in_bucket
    cdef int* next_in_bucket

    # Questions.
    cdef int sibling(self, int node) noexcept nogil
    # The node whose clade has this key, or -1.
    cdef int find(self, uint64_t key) noexcept nogil
    # The next node in pre-order; the root follows the last.
    cdef int next_in_tour(self, int node) noexcept nogil
    # Fills `order` with the subtree of `top`, parents before children, and returns their number.
    cdef int list_nodes(self, int top) noexcept nogil
    # Rooted: the time that a branch spans, and its length if it spanned another.
    cdef double duration(self, int node) noexcept nogil
    cdef double length_for(self, int node, double duration) noexcept nogil
    # Rooted trees are measured in time here, and in `export` and `adopt`.
    cdef double total_length(self) noexcept nogil

    # Local edits.
    cdef void begin_edit(self) noexcept nogil
    cdef void keep_edit(self) noexcept nogil
    cdef void undo_edit(self) noexcept nogil
    cdef void set_length(self, int node, double length) noexcept nogil
    # These three keep a rooted tree's lengths right.
    cdef void set_height(self, int node, double height) noexcept nogil
    cdef void set_multiplier(self, int node, double multiplier) noexcept nogil
    cdef void fill_length(self, int node) noexcept nogil
    # Relaxed: sets the multiplier that gives a branch this length.
    cdef void set_multiplier_for(self, int node, double length) noexcept nogil
    # The rest change the topology, and no length.
    # Gives `node` two children, whose own subtrees must be complete.
    cdef void attach(self, int node, int first, int second) noexcept nogil
    # An NNI: `node` changes places with the sibling of its parent.
    cdef void swap_with_uncle(self, int node) noexcept nogil
    # The halves of an SPR: takes `node` and its parent out, or puts them in above `target`.
    cdef void prune(self, int node) noexcept nogil
    cdef void graft(self, int node, int target) noexcept nogil

    # Changes of the whole tree, which cannot be undone.
    # Unrooted: moves the root to the foot of the branch above `node`, its new first child.
    cdef void reroot(self, int node) noexcept nogil
    cdef void fill_lengths(self) noexcept nogil
    cdef void scale(self, double factor) noexcept nogil
    cdef void copy_from(self, Phylogeny other) noexcept nogil
    # `saved_size` doubles that restore the tree exactly, with the numbers of its nodes.
    cdef void save(self, double* out) noexcept nogil
    cdef void load(self, const double* saved) noexcept nogil
    # The form of hpcphylo.Tree, in which children come before parents. `multipliers` may be NULL.
    cdef void export(self, int* parents, double* lengths, double* multipliers) noexcept nogil
    cdef void adopt(self, const int* parents, const double* lengths,
                    const double* multipliers) noexcept nogil

    cdef void record(self, int node) noexcept nogil
    cdef void replace_child(self, int above, int old, int new) noexcept nogil
    cdef void set_key(self, int node, uint64_t key) noexcept nogil
    cdef void enter_key(self, int node) noexcept nogil
    cdef void update_keys(self, int node) noexcept nogil
    cdef void fill_keys(self) noexcept nogil
