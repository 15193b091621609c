# Priors on trees. Each depends on the tree through one number, its exposure: the total length,
# or for the coalescent the time integral of the number of pairs of lineages.

cpdef enum TreePriorKind:
    EXPONENTIAL_BRANCHES
    GAMMA_DIRICHLET
    COALESCENT
    YULE
    DATED  # adds nothing here; see timeline.pxd


cdef struct TreePrior:
    TreePriorKind kind
    int taxa
    double rate
    # log density = constant + power * log(exposure) - rate * exposure
    double constant, power
    double branch_rate  # unrooted: one over the mean length of a branch


cdef void set_tree_prior(TreePrior* prior, TreePriorKind kind, int taxa, double rate,
                         double shape) noexcept nogil
cdef double log_tree_prior(const TreePrior* prior, double exposure) noexcept nogil
# Clock: the rate at which any two of `lineages` merge.
cdef double merge_rate(const TreePrior* prior, int lineages) noexcept nogil
# Coalescent: the exposure that nodes of these heights add to the others, whose heights ascend
# and have the running sums `other_sums` (starting at 0). Sorts `heights`.
cdef double coalescent_exposure(double* heights, int count, const double* others,
                                const double* other_sums, int other_count) noexcept nogil
cdef void sort_doubles(double* values, int count) noexcept nogil
