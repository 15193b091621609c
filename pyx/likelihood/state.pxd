# One state of a chain: a tree and a Point of parameter values, with cached partial likelihoods
# ("partials") that are computed when they are asked for.
#
# Every result is a function of the saved state alone, never of what the caches held, which is
# what makes a resumed run identical.
#
# Between `draw_categories` and `sum_categories`, each site has one rate category, and likelihoods
# are conditional on that. The site models' parameters may not move then.
from hpcphylo._native.clades cimport Clades
from hpcphylo._native.exact_sums cimport Exact
from hpcphylo._native.kernel cimport Operand, Process
from hpcphylo._native.model cimport CompiledModel, Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Partials, Patterns
from hpcphylo._native.timeline cimport Timeline
from hpcphylo._native.tree_prior cimport TreePrior


cdef class State:
    cdef list memory
    cdef readonly Patterns patterns
    cdef readonly CompiledModel model
    cdef readonly Clades clades  # a move of the topology must keep them
    cdef TreePrior prior
    cdef Timeline timeline       # None if the tree is unrooted
    cdef Phylogeny tree
    cdef Phylogeny spare         # for a caller's temporary copy
    cdef Point* point
    cdef Process* processes
    cdef readonly int saved_size
    cdef double* buffer  # partials: one per inner node, then one per depth, then a stack
    cdef size_t stride   # of all but the stack
    cdef Partials draw   # of categories, once there has been one
    cdef char* fresh     # per node: its partial is up to date, and so are all below it
    cdef char* on_trial
    cdef int* path       # from a child of the root down: the nodes whose `above` is cached
    cdef int* depth      # per node: its place in `path`, if it is there
    cdef int path_length
    cdef int* work
    cdef bint tracking        # `track_prior` is up to date
    cdef Exact tree_length    # unrooted, while `tracking`

    cdef double* partial(self, int index) noexcept nogil
    # The partial of the subtree of `node`, as seen through a branch of `length`.
    cdef Operand inside(self, int node, double length) noexcept nogil
    # That of the rest of the tree, at the top of the branch above `node`; nothing at the root.
    cdef Operand above(self, int node) noexcept nogil
    cdef Operand above_on_path(self, int depth) noexcept nogil
    # A partial that is the caller's until it next calls `evaluate`.
    cdef double* temporary(self) noexcept nogil
    # Comes after a change to the children of `node` or to their branches.
    cdef void touch(self, int node) noexcept nogil
    # The same, but keeps the partials of the last call of `above`: for a change that lies within
    # the subtree of that call's node, or on its branch.
    cdef void touch_within(self, int node) noexcept nogil
    # Stands in for a call of `above`, before `touch_within`, and computes nothing.
    cdef void leave_path_at(self, int node) noexcept nogil
    cdef bint is_on_path(self, int node) noexcept nogil
    # Comes after a change of the whole tree or of the point.
    cdef void touch_all(self) noexcept nogil
    # Unrooted: makes this tip the root's first child.
    cdef void hang_from(self, int tip) noexcept nogil
    # Whether an NNI about the branch above `node` can be made, and would keep the required clades.
    cdef bint has_nni(self, int node) noexcept nogil
    # Undoes the tree's present edit, under which partials have been computed.
    cdef void undo_edit(self) noexcept nogil
    cdef double likelihood(self) noexcept nogil
    # The log-likelihood of any tree and processes, with no use of the caches; of the partitions
    # that are `wanted`, or with NULL of all.
    cdef double evaluate(self, Phylogeny tree, const Process* processes,
                         const char* wanted) noexcept nogil
    # Leaves what the root's two branches lead to in `operands`, and returns a free partial.
    cdef double* prune(self, Phylogeny tree, const Process* processes,
                       Operand* operands) noexcept nogil
    # The same as `likelihood`, for a caller that will not use the caches.
    cdef double lone_likelihood(self) noexcept nogil
    # The log-likelihood after a trial SPR, which took `joint` from below the other node, or from the
    # root if that is -1. It costs the paths up to where the two meet, and counts as a call of `above`
    # there. The caches stay those of the tree before the move. After a TBR, the path from `turned`
    # up to the joint has changed too; otherwise `turned` is the joint.
    cdef double trial_likelihood(self, int left_behind, int joint, int turned) noexcept nogil
    cdef Operand trial_inside(self, int node, int* free) noexcept nogil
    # The log tree prior of any tree and point, without calibrations.
    cdef double log_tree_prior(self, Phylogeny tree, const Point* point) noexcept nogil
    # The same of this state's own, with calibrations; -infinity if the tree lacks a clade.
    cdef double log_tree_density(self) except? -2
    # Gets the tree prior and clock ready for local edits, which must then report to the timeline,
    # or update `tree_length`. It costs nothing if only such edits have come since the last call.
    cdef void track_prior(self) noexcept nogil
    cdef void take_tree(self, Phylogeny tree) noexcept nogil
    cdef object saved_with(self, Phylogeny tree, const Point* point)
    cdef int move_to(self, const double* position) except -1
