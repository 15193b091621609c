# The parameters of a model, and the substitution processes that they define.
#
# Samplers see the free parameters as a `position`: a vector of unconstrained coordinates, such as
# logs of rates. `locate` turns a position into a Point. Each parameter is a row of the model's table.
from hpcphylo._native.kernel cimport Process


cpdef enum PriorKind:
    FIXED
    GAMMA
    LOG_NORMAL
    UNIFORM
    DIRICHLET  # of one number, a beta
    BETA_PRIME
    SORTED_DIRICHLET
    NORMAL
    POSITIVE_NORMAL
    WALK  # a normal step in the log from another value; its coordinate is in standard deviations


# How a parameter of a clock or tree prior relates to time, which decides how it is moved.
cpdef enum Role:
    POSITIVE  # no relation
    SIZE      # a time, to which a coalescent's waiting times are proportional
    RATE      # per unit of time
    ORIGIN    # a height above the root's
    # These two move by differences, and the others by ratios.
    SIGNED_RATE
    LINEAR


# `first` and `second` are the family's arguments. It is the distribution of the value less `offset`.
cdef struct Distribution:
    int kind
    double first, second, offset


# The head of `point_size` bytes with no pointers in them, so that a Point can be copied. After
# it come one Process per partition, the position and the parameters' values.
cdef struct Point:
    double log_prior  # of the position, so the Jacobian is included


cdef inline Process* processes_of(const Point* point) noexcept nogil:
    return <Process*>(point + 1)


cdef class CompiledModel:
    cdef const int[:, ::1] parameters, partition_table
    cdef const double[:, ::1] settings
    cdef readonly int partitions, dimension, value_count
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

    # For moves that work on the value of a parameter that is one number.
    cdef bint is_free(self, int row) noexcept nogil
    cdef Role role(self, int row) noexcept nogil
    cdef double value(self, const Point* point, int row) noexcept nogil
    cdef double coordinate(self, const Point* point, int row) noexcept nogil
    cdef Distribution prior_of(self, const Point* point, int row) noexcept nogil
    # Both are False if the prior excludes the value. The Point's log prior is left as it was.
    cdef bint set_coordinate(self, Point* point, int row, double coordinate) noexcept nogil
    cdef bint set_value(self, Point* point, int row, double value) noexcept nogil
    # Completes the Point after those, on parameters that no process depends on.
    cdef void reweigh(self, Point* point) noexcept nogil

    cdef double fill_parameter(self, int row, const double* position,
                               double* values) noexcept nogil
    cdef double fill_values(self, const double* position, double* values) noexcept nogil
    cdef bint same_process(self, int partition, const double* values,
                           const double* others) noexcept nogil
    cdef void fill_process(self, int partition, const double* values, double multiplier,
                           Process* process) noexcept nogil
