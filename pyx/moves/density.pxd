# A multivariate Student's t, fitted in warm-up and used to propose parameter values.
from hpcphylo._native.streams cimport Stream


cdef class Density:
    cdef list memory
    cdef readonly int size
    cdef double freedom, log_norm
    cdef double* centre
    cdef double* factor   # lower Cholesky factor, by rows
    cdef double* scratch

    # A zero-mean step with the density's shape, times `scale`.
    cdef void step(self, Stream* stream, double scale, double* out) noexcept nogil
    cdef void draw(self, Stream* stream, double* out) noexcept nogil
    cdef double log_at(self, const double* x) noexcept nogil
