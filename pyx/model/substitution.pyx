"""Processes of nucleotides, and rate categories."""

from libc.math cimport exp, fabs, lgamma, log
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport BASES, QUAD


cdef extern from "kernel/spectrum.h" nogil:
    void decompose(int states, const double* exchange, const double* frequency, double* eigenvalue,
                   double* projector)


cdef uint64_t last_stamp = 0


cdef void set_two_rate(Process* process, double kappa) noexcept nogil:
    cdef int state, pair
    cdef bint transition
    process.two_rate = True
    for state in range(BASES):
        process.frequency[state] = 0.25
    process.eigenvalue[0] = -4 / (kappa + 2)
    process.eigenvalue[1] = process.eigenvalue[2] = -2 * (kappa + 1) / (kappa + 2)
    for pair in range(6):
        transition = pair == 1 or pair == 4
        process.projector[3 * pair] = 1 if transition else -1
        process.projector[3 * pair + 1] = process.projector[3 * pair + 2] = -1 if transition else 0


cdef void set_reversible(Process* process, const double* exchange,
                         const double* frequency) noexcept nogil:
    cdef int state
    process.two_rate = False
    for state in range(BASES):
        process.frequency[state] = frequency[state]
    decompose(BASES, exchange, frequency, process.eigenvalue, process.projector)


cdef double share_below_quantile(double shape, double log_norm, double probability) noexcept nogil:
    """The share of a gamma distribution's mean that lies below one of its quantiles; `log_norm` is
    lgamma(shape + 1)."""
    # log P(shape, x) is concave in log x, so Newton's method climbs to the quantile from below.
    # Close to it, Halley's correction saves steps.
    cdef double target = log(probability)
    cdef double log_x = (target + log_norm) / shape, x, term, tail = 0, gap, slope, bend
    cdef int k, _
    for _ in range(200):
        x = exp(log_x)
        term, tail, k = 1, 0, 1
        while term > 1e-17 * tail:
            term *= x / (shape + k)
            tail += term
            k += 1
        gap = target - (shape * log_x - x - log_norm + log(1 + tail))
        if fabs(gap) < 1e-13 * max(1, shape):
            break
        slope = shape / (1 + tail)
        bend = gap * (shape - x - slope) / (2 * slope)
        log_x += gap / (slope * (1 + bend if fabs(bend) < 0.3 else 1))
    return probability * tail / (1 + tail)


cdef void gamma_rates(double alpha, int count, double* rates) noexcept nogil:
    cdef int category
    cdef double lower = 0, upper
    alpha = min(alpha, 1e5)  # beyond it the rates are within 1% of 1, and the series is slow
    cdef double log_norm = lgamma(alpha + 1)
    for category in range(count):
        upper = 1
        if category + 1 < count:
            upper = share_below_quantile(alpha, log_norm, (category + 1.0) / count)
        rates[category] = (upper - lower) * count
        lower = upper


cdef void set_categories(Process* process, int count, const double* rates, const double* weights,
                         double invariable, double multiplier) noexcept nogil:
    cdef int category
    cdef double total = 0, mean = 0
    global last_stamp
    last_stamp += 1
    process.stamp, process.invariable = last_stamp, invariable
    for category in range(count):
        total += weights[category]
        mean += weights[category] * rates[category]
    for category in range((count + QUAD - 1) // QUAD * QUAD):
        process.rate[category] = rates[min(category, count - 1)] * (
            total / mean * multiplier / (1 - invariable))
        process.weight[category] = (
            weights[category] * ((1 - invariable) / total) if category < count else 0)
