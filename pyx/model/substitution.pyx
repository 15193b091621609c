"""Nucleotide substitution processes and rate categories."""

from libc.math cimport exp, fabs, lgamma, log, sqrt

from hpcphylo._native.pruning cimport STATES


cdef void set_two_rate(Process* process, double kappa) noexcept nogil:
    cdef int state
    process.two_rate = True
    for state in range(STATES):
        process.frequency[state] = 0.25
    process.eigenvalue[0] = -4 / (kappa + 2)
    process.eigenvalue[1] = -2 * (kappa + 1) / (kappa + 2)


cdef void diagonalise(double[4][4] matrix, double[4][4] vectors) noexcept nogil:
    """Jacobi rotations: leaves the eigenvalues on the diagonal and the vectors in columns."""
    cdef int i, j, k, _
    cdef double ratio, tangent, cosine, sine, first, second
    cdef bint rotated
    for i in range(STATES):
        for j in range(STATES):
            vectors[i][j] = i == j
    for _ in range(50):
        rotated = False
        for i in range(STATES):
            for j in range(i + 1, STATES):
                if fabs(matrix[i][j]) <= 1e-18 * (fabs(matrix[i][i]) + fabs(matrix[j][j])):
                    continue
                rotated = True
                ratio = (matrix[j][j] - matrix[i][i]) / (2 * matrix[i][j])
                tangent = (1 if ratio >= 0 else -1) / (fabs(ratio) + sqrt(ratio * ratio + 1))
                cosine = 1 / sqrt(tangent * tangent + 1)
                sine = tangent * cosine
                for k in range(STATES):
                    first, second = matrix[k][i], matrix[k][j]
                    matrix[k][i] = cosine * first - sine * second
                    matrix[k][j] = sine * first + cosine * second
                    first, second = vectors[k][i], vectors[k][j]
                    vectors[k][i] = cosine * first - sine * second
                    vectors[k][j] = sine * first + cosine * second
                for k in range(STATES):
                    first, second = matrix[i][k], matrix[j][k]
                    matrix[i][k] = cosine * first - sine * second
                    matrix[j][k] = sine * first + cosine * second
                matrix[i][j] = matrix[j][i] = 0
        if not rotated:
            return


cdef void set_reversible(Process* process, const double* exchange,
                         const double* frequency) noexcept nogil:
    cdef double symmetric[4][4]
    cdef double vectors[4][4]
    cdef double root[4]
    cdef double mean_rate = 0
    cdef int i, j, k, pair = 0, stationary = 0, kept = 0
    process.two_rate = False
    for i in range(STATES):
        process.frequency[i] = frequency[i]
        root[i] = sqrt(frequency[i])
        symmetric[i][i] = 0
    for i in range(STATES):
        for j in range(i + 1, STATES):
            symmetric[i][j] = symmetric[j][i] = exchange[pair] * root[i] * root[j]
            symmetric[i][i] -= exchange[pair] * frequency[j]
            symmetric[j][j] -= exchange[pair] * frequency[i]
            mean_rate += 2 * exchange[pair] * frequency[i] * frequency[j]
            pair += 1
    diagonalise(symmetric, vectors)
    for k in range(STATES):
        if symmetric[k][k] > symmetric[stationary][stationary]:
            stationary = k
    for k in range(STATES):
        if k == stationary:
            continue
        process.eigenvalue[kept] = min(symmetric[k][k], 0) / mean_rate
        for i in range(STATES):
            for j in range(STATES):
                process.projector[kept][i][j] = vectors[i][k] * vectors[j][k] * root[j] / root[i]
        kept += 1


cdef double share_below_quantile(double shape, double probability) noexcept nogil:
    """The share of a gamma distribution's mean that lies below one of its quantiles."""
    # log P(shape, x) is concave in log x, so Newton's method climbs to the quantile from below.
    cdef double log_norm = lgamma(shape + 1), target = log(probability)
    cdef double log_x = (target + log_norm) / shape, x, term, tail = 0, gap
    cdef int k, _
    for _ in range(200):
        x = exp(log_x)
        term, tail, k = 1, 0, 1
        while term > 1e-17 * tail:
            term *= x / (shape + k)
            tail += term
            k += 1
        gap = target - (shape * log_x - x - log_norm + log(1 + tail))
        if gap < 1e-13:
            break
        log_x += gap * (1 + tail) / shape
    return probability * tail / (1 + tail)


cdef void gamma_rates(double alpha, int count, double* rates) noexcept nogil:
    cdef int category
    cdef double lower = 0, upper
    alpha = min(alpha, 1e5)  # beyond it the rates are within 1% of 1, and the series is slow
    for category in range(count):
        upper = share_below_quantile(alpha, (category + 1.0) / count) if category + 1 < count else 1
        rates[category] = (upper - lower) * count
        lower = upper


cdef void set_categories(Process* process, int count, const double* rates, const double* weights,
                         double invariable, double multiplier) noexcept nogil:
    cdef int category, at, first = invariable >= 0
    cdef double variable = 1 - max(invariable, 0), total = 0, mean = 0, rate
    process.rate[0] = 0
    process.weight[0] = invariable
    for category in range(count):
        total += weights[category]
        mean += weights[category] * rates[category]
    for category in range(count):
        rate, at = rates[category] * (total / mean) * multiplier / variable, first + category
        while at > first and process.rate[at - 1] > rate:
            process.rate[at], process.weight[at] = process.rate[at - 1], process.weight[at - 1]
            at -= 1
        process.rate[at], process.weight[at] = rate, weights[category] * variable / total
