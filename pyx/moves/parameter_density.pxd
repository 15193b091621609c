# A normalised density of all free parameters, whose cost is linear in the number of partitions.
#
# Masses are independent gammas divided by their sum. Blocks follow in turn, each given earlier
# coordinates; there a partition's coordinate is its gamma over the sum of all, each at rate 1.
from hpcphylo._native.block cimport Masses
from hpcphylo._native.streams cimport Stream


cdef class ParameterDensity:
    cdef list memory
    cdef readonly list blocks
    cdef Masses masses
    cdef const double[::1] shapes, rates
    cdef int dimension
    cdef double log_norm
    cdef double* coordinates
    cdef double* own

    # Fills in the partitions' coordinates, and returns the log density of the masses.
    cdef double extend(self, double* coordinates) noexcept nogil
    # False if the draw is no position.
    cdef bint draw(self, Stream* stream, double* position) except -1
    cdef double log_at(self, const double* position) except? -2
