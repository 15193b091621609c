# The prior distribution of one number, as a density of its value.
from libc.math cimport INFINITY, M_PI, lgamma, log, log1p

from hpcphylo._native.model cimport (
    BETA_PRIME, DIRICHLET, GAMMA, LOG_NORMAL, NORMAL, POSITIVE_NORMAL, UNIFORM, Distribution)


cdef inline double log_normal_density(double x, double mean, double sd) noexcept nogil:
    x = (x - mean) / sd
    return -0.5 * (x * x + log(2 * M_PI * sd * sd))


cdef inline double log_density(Distribution prior, double value) noexcept nogil:
    # A positive normal is left unnormalised.
    cdef double first = prior.first, second = prior.second
    value -= prior.offset
    if prior.kind == UNIFORM:
        return -log(second - first) if first < value < second else -INFINITY
    if prior.kind != NORMAL and not value > 0:
        return -INFINITY
    if prior.kind == NORMAL or prior.kind == POSITIVE_NORMAL:
        return log_normal_density(value, first, second)
    if prior.kind == LOG_NORMAL:
        return log_normal_density(log(value), first, second) - log(value)
    if prior.kind == GAMMA:
        return first * log(second * value) - log(value) - second * value - lgamma(first)
    if prior.kind == BETA_PRIME:
        return ((first - 1) * log(value) - (first + second) * log1p(value)
                + lgamma(first + second) - lgamma(first) - lgamma(second))
    if prior.kind == DIRICHLET:
        return ((first - 1) * log(value) + (second - 1) * log1p(-value)
                + lgamma(first + second) - lgamma(first) - lgamma(second))
    return 0


cdef inline double coordinate_of(Distribution prior, double value) noexcept nogil:
    # The inverse of CompiledModel.fill_parameter; not finite for a value that the prior excludes.
    value -= prior.offset
    if prior.kind == UNIFORM:
        return log((value - prior.first) / (prior.second - value))
    if prior.kind == DIRICHLET:
        return log(value / (1 - value))
    return (value - prior.first) / prior.second if prior.kind == NORMAL else log(value)
