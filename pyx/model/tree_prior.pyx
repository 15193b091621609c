"""Priors on unrooted and clock trees."""

from libc.math cimport M_LN2, lgamma, log


cdef void set_tree_prior(TreePrior* prior, TreePriorKind kind, int taxa, double rate,
                         double shape) noexcept nogil:
    cdef int branches = 2 * taxa - 3
    cdef double log_topologies = lgamma(2 * taxa - 4) - lgamma(taxa - 2) - (taxa - 3) * M_LN2
    prior.kind, prior.taxa, prior.rate = kind, taxa, rate
    prior.power = 0
    prior.branch_rate = rate
    if kind == EXPONENTIAL_BRANCHES:
        prior.constant = branches * log(rate) - log_topologies
    elif kind == GAMMA_DIRICHLET:
        prior.constant = shape * log(rate) - lgamma(shape) + lgamma(branches) - log_topologies
        prior.power = shape - branches
        prior.branch_rate = branches * rate / shape
    elif kind == COALESCENT:
        prior.constant = (taxa - 1) * log(rate)
    elif kind == YULE:
        prior.constant = (taxa - 1) * log(2 * rate) - lgamma(taxa)
    else:
        prior.constant = prior.rate = 0


cdef double log_tree_prior(const TreePrior* prior, double exposure) noexcept nogil:
    cdef double density = prior.constant - prior.rate * exposure
    return density + prior.power * log(exposure) if prior.power else density


cdef double merge_rate(const TreePrior* prior, int lineages) noexcept nogil:
    return prior.rate * lineages * ((lineages - 1) / 2.0 if prior.kind == COALESCENT else 1)


cdef double coalescent_exposure(double* heights, int count, const double* others,
                                const double* other_sums, int other_count) noexcept nogil:
    # The exposure is the sum of the heights, plus the lower height of every pair of nodes.
    cdef int index, lower = 0
    cdef double exposure = 0
    sort_doubles(heights, count)
    for index in range(count):
        while lower < other_count and others[lower] < heights[index]:
            lower += 1
        exposure += heights[index] * (count - index + other_count - lower)
        if lower:
            exposure += other_sums[lower]
    return exposure


cdef void sort_doubles(double* values, int count) noexcept nogil:
    # Shell sort: most calls have a few dozen values, where qsort's callbacks would dominate.
    cdef int gap = 1, index, at
    cdef double value
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, count):
            value, at = values[index], index
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
        gap //= 3
