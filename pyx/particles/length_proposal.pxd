# How the guide proposes a branch's length, or on a rooted tree a node's height above its higher child.
from libc.math cimport INFINITY, exp, log

from hpcphylo._native.guide cimport Guide
from hpcphylo._native.streams cimport Stream, exponential, gamma, uniform


# A gamma, or with chance `wide_share` a wide exponential. The posterior keeps some density at zero,
# where a gamma has none, and a chain would stick there.
cdef struct LengthProposal:
    double shape, rate, wide_share


cdef inline LengthProposal length_proposal(Guide guide, int context, int split, double scale,
                                           double low, double wide_share) noexcept nogil:
    # `split` is the one below the branch, or -1; `low` is the higher child's height if rooted.
    cdef double mean = guide.context_mean[context], dispersion = guide.context_dispersion[context]
    cdef double shift
    cdef LengthProposal fit
    if split >= 0:
        mean *= guide.split_mean[split]
        dispersion *= guide.split_dispersion[split]
        if low:
            shift = guide.height_slope[split] * (low / scale - guide.height_centre[split])
            mean *= exp(max(-guide.largest_shift, min(guide.largest_shift, shift)))
    fit.shape = (1 + guide.resolution * mean) / dispersion
    fit.rate = fit.shape / (mean * scale)
    fit.wide_share = wide_share
    return fit


cdef inline double wide_rate(LengthProposal fit) noexcept nogil:
    return fit.rate / (1.5 * fit.shape)


cdef inline double draw_length(LengthProposal fit, Stream* stream) noexcept nogil:
    if uniform(stream) < fit.wide_share:
        return exponential(stream) / wide_rate(fit)
    return gamma(stream, fit.shape) / fit.rate


cdef inline double log_length_density(LengthProposal fit, double x) noexcept nogil:
    # Stirling's series at shape + 4, good to 1e-9 and twice as fast as lgamma.
    cdef double a = fit.shape, b = a + 4, inverse = 1 / b, square = inverse * inverse
    if not x > 0:
        return -INFINITY
    cdef double narrow = (
        a * (log(fit.rate * x / b) + 1) - fit.rate * x + 3.0810614667953273
        + 0.5 * log(b * (a * (a + 1) * (a + 2) * (a + 3) * square * square / x) ** 2)
        - inverse * (1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260))))
    return log((1 - fit.wide_share) * exp(narrow)
               + fit.wide_share * wide_rate(fit) * exp(-wide_rate(fit) * x))
