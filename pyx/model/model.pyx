"""Model parameters: their transforms, their priors, and the processes that they define."""

cimport cython
from libc.math cimport INFINITY, M_SQRT1_2, erfc, exp, fabs, lgamma, log, log1p

from hpcphylo._native.buffers cimport reserve
from hpcphylo._native.distributions cimport coordinate_of, log_density, log_normal_density
from hpcphylo._native.kernel cimport BASES, MOST_CATEGORIES
from hpcphylo._native.substitution cimport gamma_rates, set_categories, set_reversible, set_two_rate

import numpy as np

# Columns of `parameters`.
cdef enum:
    KIND, VALUE_COUNT, FIRST_VALUE, FIRST_COORDINATE, ROLE

# Columns of `settings`, which has a row per value: the prior's two numbers (or the fixed value),
# a factor on a vector's entry, and an offset to a number. The second number of a sorted Dirichlet
# is the index of its weights; a walk's two are those of the value before and of the step's sd.
cdef enum:
    FIRST, SECOND, FACTOR, OFFSET

# Columns of `partition_table`: indices of values, -1 where the model has none; then counts; then
# the rows of `parameters` that no other partition shares.
cdef enum:
    EXCHANGE  # six of them
    FREQUENCY = 6
    CATEGORY_RATES, CATEGORY_WEIGHTS, ALPHA, INVARIABLE, MULTIPLIER, CATEGORY_COUNT, STATE_COUNT
    FIRST_OWN_ROW, OWN_ROWS


cdef inline double value_or(const double* values, int index, double otherwise) noexcept nogil:
    return values[index] if index >= 0 else otherwise


cdef inline bint is_vector(int kind) noexcept nogil:
    return kind == DIRICHLET or kind == SORTED_DIRICHLET


cdef double fill_simplex(const double* position, int size, double* values) noexcept nogil:
    """Returns the log of the second value, to which the coordinates are log ratios. Among exchange
    rates that is a transition, so it is rarely near 0, where it would drag all the others along."""
    cdef double total = 0
    cdef int k
    for k in range(size):
        values[k] = 1 if k == 1 else exp(position[k - (k > 1)])
        total += values[k]
    for k in range(size):
        values[k] /= total
    return -log(total)


cdef double sort_rates(double* values, int size, double concentration,
                       const double* weights) noexcept nogil:
    """Takes a simplex for the gaps between sorted rates, each times the number of rates above it,
    and scales those to average 1. Returns the log density of the simplex."""
    cdef double rate = 0, mean = 0
    cdef double density = lgamma(size * concentration) - size * lgamma(concentration)
    cdef int k
    for k in range(size):
        rate += values[k] / (size - k)
        values[k] = rate
        density += (concentration - 1) * log(rate)
        mean += weights[k] * rate
    for k in range(size):
        values[k] /= mean
    return density


@cython.final
cdef class CompiledModel:
    def __init__(self, *, parameters, settings, partition_table):
        """hpcphylo.model.compiled makes the three tables."""
        self.parameters, self.settings, self.partition_table = parameters, settings, partition_table
        self.partitions = len(partition_table)
        self.value_count = len(settings)
        self.dimension = sum([row[VALUE_COUNT] - is_vector(row[KIND])
                              for row in parameters.tolist() if row[KIND] != FIXED])
        self.point_size = (sizeof(Point) + self.partitions * sizeof(Process)
                           + (self.dimension + self.value_count) * sizeof(double))

    cdef double* position_of(self, const Point* point) noexcept nogil:
        return <double*>(processes_of(point) + self.partitions)

    cdef double* values_of(self, const Point* point) noexcept nogil:
        return self.position_of(point) + self.dimension

    cdef void locate(self, Point* point, const Point* like) noexcept nogil:
        cdef double* values = self.values_of(point)
        cdef int partition
        point.log_prior = self.fill_values(self.position_of(point), values)
        if point.log_prior == -INFINITY:
            return
        for partition in range(self.partitions):
            if like and self.same_process(partition, values, self.values_of(like)):
                processes_of(point)[partition] = processes_of(like)[partition]
            else:
                self.fill_process(
                    partition, values,
                    value_or(values, self.partition_table[partition, MULTIPLIER], 1),
                    processes_of(point) + partition)

    cdef double weigh_partition(self, Point* point, int partition) noexcept nogil:
        cdef double* values = self.values_of(point)
        cdef int row, first = self.partition_table[partition, FIRST_OWN_ROW]
        cdef double density = 0
        for row in range(first, first + self.partition_table[partition, OWN_ROWS]):
            density += self.fill_parameter(row, self.position_of(point), values)
        if value_or(values, self.partition_table[partition, INVARIABLE], 0) >= 1:
            return -INFINITY
        return density

    cdef bint is_free(self, int row) noexcept nogil:
        return self.parameters[row, KIND] != FIXED

    cdef Role role(self, int row) noexcept nogil:
        return <Role>self.parameters[row, ROLE]

    cdef double value(self, const Point* point, int row) noexcept nogil:
        return self.values_of(point)[self.parameters[row, FIRST_VALUE]]

    cdef double coordinate(self, const Point* point, int row) noexcept nogil:
        return self.position_of(point)[self.parameters[row, FIRST_COORDINATE]]

    cdef Distribution prior_of(self, const Point* point, int row) noexcept nogil:
        cdef const double* values = self.values_of(point)
        cdef int kind = self.parameters[row, KIND], at = self.parameters[row, FIRST_VALUE]
        cdef double first = self.settings[at, FIRST], second = self.settings[at, SECOND]
        if kind == WALK:
            return Distribution(LOG_NORMAL, log(values[<int>first]), values[<int>second], 0)
        if kind == DIRICHLET:
            second = self.settings[at + 1, FIRST]
        return Distribution(kind, first, second, self.settings[at, OFFSET])

    cdef bint set_coordinate(self, Point* point, int row, double coordinate) noexcept nogil:
        self.position_of(point)[self.parameters[row, FIRST_COORDINATE]] = coordinate
        return self.fill_parameter(row, self.position_of(point), self.values_of(point)) > -INFINITY

    cdef bint set_value(self, Point* point, int row, double value) noexcept nogil:
        if self.parameters[row, KIND] == WALK:  # its coordinate depends on values yet to be set
            self.values_of(point)[self.parameters[row, FIRST_VALUE]] = value
            return fabs(log(value)) < 300  # so that the ratio of any two can be represented
        return self.set_coordinate(point, row, coordinate_of(self.prior_of(point, row), value))

    cdef void reweigh(self, Point* point) noexcept nogil:
        cdef Distribution step
        cdef int row
        for row in range(self.parameters.shape[0]):
            if self.parameters[row, KIND] == WALK:
                step = self.prior_of(point, row)
                self.position_of(point)[self.parameters[row, FIRST_COORDINATE]] = (
                    (log(self.value(point, row)) - step.first) / step.second)
        point.log_prior = self.fill_values(self.position_of(point), self.values_of(point))

    cdef double fill_parameter(self, int row, const double* position,
                               double* values) noexcept nogil:
        """Sets a parameter's values from its coordinates, and returns their log prior."""
        cdef int kind = self.parameters[row, KIND], size = self.parameters[row, VALUE_COUNT]
        cdef int at = self.parameters[row, FIRST_VALUE], k
        cdef double first = self.settings[at, FIRST], second = self.settings[at, SECOND]
        cdef double density = 0, x, log_second, concentration = 0
        if kind == FIXED:
            for k in range(size):
                values[at + k] = self.settings[at + k, FIRST]
            return 0
        position += self.parameters[row, FIRST_COORDINATE]
        for k in range(size - is_vector(kind)):
            if not fabs(position[k]) < 200:
                return -INFINITY
        if is_vector(kind):
            log_second = fill_simplex(position, size, values + at)
            for k in range(size):
                x = (0 if k == 1 else position[k - (k > 1)]) + log_second
                if kind == SORTED_DIRICHLET:
                    density += x
                    continue
                first = self.settings[at + k, FIRST]
                values[at + k] *= self.settings[at + k, FACTOR]
                density += first * x - (lgamma(first) if first != 1 else 0)
                concentration += first
            if kind == SORTED_DIRICHLET:
                return density + sort_rates(values + at, size, first, values + <int>second)
            return density + lgamma(concentration)
        x = position[0]
        if kind == UNIFORM:
            values[at] = first + (second - first) / (1 + exp(-x))
            return x - 2 * log1p(exp(x))
        if kind == NORMAL or kind == WALK:
            values[at] = (first + second * x if kind == NORMAL
                          else values[<int>first] * exp(values[<int>second] * x))
            return log_normal_density(x, 0, 1)
        values[at] = exp(x) + self.settings[at, OFFSET]
        density = x + log_density(Distribution(kind, first, second, 0), exp(x))
        if kind == POSITIVE_NORMAL:
            density -= log(erfc(-first / second * M_SQRT1_2) / 2)
        return density

    cdef double fill_values(self, const double* position, double* values) noexcept nogil:
        cdef int row
        cdef double density = 0
        for row in range(self.parameters.shape[0]):
            density += self.fill_parameter(row, position, values)
        for row in range(self.partitions):
            if value_or(values, self.partition_table[row, INVARIABLE], 0) >= 1:
                return -INFINITY
        return density

    cdef bint same_process(self, int partition, const double* values,
                           const double* others) noexcept nogil:
        cdef const int* index = &self.partition_table[partition, 0]
        cdef int column, at, k
        for column in range(CATEGORY_COUNT):
            at = index[column]
            if at >= 0:
                for k in range(index[STATE_COUNT] if column == FREQUENCY
                               else index[CATEGORY_COUNT] if FREQUENCY < column < ALPHA else 1):
                    if values[at + k] != others[at + k]:
                        return False
        return True

    cdef void fill_process(self, int partition, const double* values, double multiplier,
                           Process* process) noexcept nogil:
        cdef const int* index = &self.partition_table[partition, 0]
        cdef double exchange[6]
        cdef double frequency[4]
        cdef double rates[MOST_CATEGORIES]
        cdef double weights[MOST_CATEGORIES]
        cdef int k, count = index[CATEGORY_COUNT]
        for k in range(6):
            exchange[k] = value_or(values, index[EXCHANGE + k], 1)
        if index[STATE_COUNT] != BASES:
            for k in range(index[STATE_COUNT]):
                process.frequency[k] = values[index[FREQUENCY] + k] if index[FREQUENCY] >= 0 else 0
        elif index[FREQUENCY] < 0 and index[1] == index[4] and (
                index[0] == index[2] == index[3] == index[5] == -1):
            set_two_rate(process, exchange[1])
        else:
            for k in range(4):
                frequency[k] = values[index[FREQUENCY] + k] if index[FREQUENCY] >= 0 else 0.25
            set_reversible(process, exchange, frequency)
        for k in range(count):
            weights[k] = values[index[CATEGORY_WEIGHTS] + k] if index[CATEGORY_WEIGHTS] >= 0 else 1
            rates[k] = values[index[CATEGORY_RATES] + k] if index[CATEGORY_RATES] >= 0 else 1
        if index[ALPHA] >= 0:
            gamma_rates(values[index[ALPHA]], count, rates)
        set_categories(process, count, rates, weights, value_or(values, index[INVARIABLE], 0),
                       multiplier)

    def categories(self):
        """Of a model with nothing free: for each partition, its categories' rates and weights."""
        cdef list memory = [], found = []
        cdef Point* point = <Point*>reserve(memory, self.point_size)
        cdef Process* process
        cdef int partition, k
        self.locate(point, NULL)
        for partition in range(self.partitions):
            process = processes_of(point) + partition
            pairs = [(0, process.invariable)] * (self.partition_table[partition, INVARIABLE] >= 0)
            for k in range(self.partition_table[partition, CATEGORY_COUNT]):
                pairs.append((process.rate[k], process.weight[k]))
            found.append(np.transpose(pairs))
        return found
