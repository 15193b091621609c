# The prior of one number, for moves that work on values rather than on coordinates.
from libc.math cimport INFINITY, M_PI, lgamma, log, log1p

from hpcphylo._native.model cimport (
    BETA_PRIME, DIRICHLET, GAMMA, LOG_NORMAL, NORMAL, POSITIVE_NORMAL, UNIFORM)


# `kind` is a PriorKind. The law is that of the value less `offset`.
cdef struct Law:
    int kind
    double first, second, offset


cdef inline double log_normal_density(double x, double mean, double sd) noexcept nogil:
    x = (x - mean) / sd
    return -0.5 * (x * x + log(2 * M_PI * sd * sd))


cdef inline double log_density(const Law* law, double value) noexcept nogil:
    # A positive normal is left unnormalised.
    cdef double first = law.first, second = law.second
    value -= law.offset
    if law.kind == UNIFORM:
        return -log(second - first) if first < value < second else -INFINITY
    if law.kind != NORMAL and not value > 0:
        return -INFINITY
    if law.kind == NORMAL or law.kind == POSITIVE_NORMAL:
        return log_normal_density(value, first, second)
    if law.kind == LOG_NORMAL:
        return log_normal_density(log(value), first, second) - log(value)
    if law.kind == GAMMA:
        return first * log(second * value) - log(value) - second * value - lgamma(first)
    if law.kind == BETA_PRIME:
        return ((first - 1) * log(value) - (first + second) * log1p(value)
                + lgamma(first + second) - lgamma(first) - lgamma(second))
    if law.kind == DIRICHLET:  # a beta
        return ((first - 1) * log(value) + (second - 1) * log1p(-value)
                + lgamma(first + second) - lgamma(first) - lgamma(second))
    return 0


cdef inline double coordinate_of(const Law* law, double value) noexcept nogil:
    # The inverse of CompiledModel.fill_parameter; not finite for a value that the law excludes.
    value -= law.offset
    if law.kind == UNIFORM:
        return log((value - law.first) / (law.second - value))
    if law.kind == DIRICHLET:
        return log(value / (1 - value))
    return (value - law.first) / law.second if law.kind == NORMAL else log(value)
