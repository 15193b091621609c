/* From the likelihoods of patterns to the log-likelihood. */

TARGET INLINE Real PATH(splat)(double x) { return x - (Real){0}; }

TARGET INLINE double PATH(sum_lanes)(Real x) {
    double sum = 0;
    for (int lane = 0; lane < WIDTH; lane++) sum += x[lane];
    return sum;
}

/* Small non-negative integers as doubles, without a conversion instruction that AVX2 lacks. */
TARGET INLINE Real PATH(to_real)(Bits x) { return (Real)(x | 0x4330000000000000u) - 0x1p52; }

TARGET INLINE Real PATH(log)(Real x) {
    Bits exponent = ((Bits)x + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu)) >> 52;
    Real mantissa = (Real)((Bits)x - ((exponent - 1023) << 52)); /* within sqrt(2) of 1 */
    Real s = (mantissa - 1) / (mantissa + 1), square = s * s, series = PATH(splat)(2. / 19);
    _Pragma("GCC unroll 9") for (int k = 17; k > 0; k -= 2)
        series = MULTIPLY_ADD(series, square, PATH(splat)(2. / k));
    return MULTIPLY_ADD(series, s, (PATH(to_real)(exponent) - 1023) * LOG_TWO);
}

/* The weighted sum of the logs of work->sites. Patterns of weight 1 share one logarithm. */
TARGET static double PATH(sum_logs)(const Segment *segment) {
    const double *sites = segment->work->sites;
    size_t at = 0, end = segment->patterns;
    Real sum = {0};
    Bits vanished = {0}; /* its top bit is set by a zero exponent */
    for (; at < (size_t)segment->weighted; at += WIDTH) {
        Real x = *(const Real *)(sites + at);
        vanished |= ((Bits)x >> 52) - 1;
        sum = MULTIPLY_ADD(PATH(log)(x), *(const Real *)(segment->weights + at), sum);
    }
    while (at < end) {
        size_t count = end - at < 512 * WIDTH ? (end - at) / WIDTH : 512; /* 2^512 is finite */
        Real product = PATH(splat)(1);
        Bits exponents = {0};
        for (size_t k = 0; k < count; k++, at += WIDTH) {
            Bits x = (Bits) * (const Real *)(sites + at);
            vanished |= (x >> 52) - 1;
            exponents += x >> 52;
            product *= (Real)((x & 0x000fffffffffffffu) | 0x3ff0000000000000u);
        }
        sum += PATH(log)(product) + (PATH(to_real)(exponents) - 1023. * count) * LOG_TWO;
    }
    for (int lane = 0; lane < WIDTH; lane++)
        if (vanished[lane] >> 63) return -INFINITY;
    return PATH(sum_lanes)(sum);
}
