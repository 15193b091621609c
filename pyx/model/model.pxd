# The parameters of a model. Samplers see them only as a position in unbounded coordinates, which
# `locate` turns into a Point.
from hpcphylo._native.kernel cimport Process
from hpcphylo._native.tree_prior cimport TreePrior, TreePriorKind


cpdef enum PriorKind:
    FIXED
    GAMMA
    LOG_NORMAL
    UNIFORM
    DIRICHLET
    BETA_PRIME
    SORTED_DIRICHLET
    NORMAL
    POSITIVE_NORMAL
    WALK  # a normal step in the log from another value; its coordinate is in standard deviations


# The head of `point_size` bytes with no pointers in them, so that a Point can be copied. After
# it come one Process per partition, the position and the values.
cdef struct Point:
    double log_prior  # of the position: the Jacobian is included
    TreePrior tree_prior


cdef inline Process* processes_of(const Point* point) noexcept nogil:
    return <Process*>(point + 1)


cdef class CompiledModel:
    cdef const int[:, ::1] parameters, partition_table
    cdef const double[:, ::1] settings
    cdef TreePriorKind tree_kind
    cdef int rate_index, shape_index
    cdef readonly int taxa, partitions, dimension, value_count
    cdef readonly bint clock
    cdef readonly size_t point_size

    cdef double* position_of(self, const Point* point) noexcept nogil
    cdef double* values_of(self, const Point* point) noexcept nogil
    # Completes a Point whose position is set. Where the position is too extreme to represent,
    # log_prior is -infinity and the rest is not to be used. Processes whose values equal those
    # of `like`, unless that is NULL, are copied from it.
    cdef void locate(self, Point* point, const Point* like) noexcept nogil
    # Fills the values of one partition's own parameters and returns their log prior. It leaves the
    # Point's log prior and its processes as they were.
    cdef double weigh_partition(self, Point* point, int partition) noexcept nogil
    cdef double fill_parameter(self, int row, const double* position,
                               double* values) noexcept nogil
    cdef double fill_values(self, const double* position, double* values) noexcept nogil
    cdef bint same_process(self, int partition, const double* values,
                           const double* others) noexcept nogil
    cdef void fill_process(self, int partition, const double* values, double multiplier,
                           Process* process) noexcept nogil
