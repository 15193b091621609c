# Fixed-point numbers, whose sums have no rounding. A sum that is kept up to date through many edits
# then equals one made afresh, on another rank or after a resume.
from libc.math cimport fmin

cdef extern from *:
    ctypedef long long Exact "__int128"


cdef inline Exact exact(double value) noexcept nogil:
    # For lengths and coalescent times, which are at least 0. A tree that passes the cap has no
    # posterior density to speak of.
    return <Exact>(fmin(value, 1e13) * 2.0 ** 64)


cdef inline double rounded(Exact value) noexcept nogil:
    return <double>value * 2.0 ** -64
