/* Arithmetic on four rate categories at once. */

TARGET INLINE Quad PATH(quad)(double x) { return (Quad){x, x, x, x}; }

#if WIDTH == 4
#define QUAD_ADD_PRODUCT _mm256_fmadd_pd
#define QUAD_MAX _mm256_max_pd
#define QUAD_MIN _mm256_min_pd

/* The sum of the lanes, in each of them. */
TARGET INLINE Quad PATH(total)(Quad x) {
    x += _mm256_permute_pd(x, 5);
    return x + _mm256_permute2f128_pd(x, x, 1);
}

TARGET INLINE Quad PATH(totals)(const Quad *x) {
    Quad low = _mm256_unpacklo_pd(x[0], x[1]) + _mm256_unpackhi_pd(x[0], x[1]);
    Quad high = _mm256_unpacklo_pd(x[2], x[3]) + _mm256_unpackhi_pd(x[2], x[3]);
    return _mm256_blend_pd(low, high, 12) + _mm256_permute2f128_pd(low, high, 0x21);
}
#else
#define QUAD_ADD_PRODUCT(a, b, c) ((a) * (b) + (c))
#define QUAD_MAX PATH(greater)
#define QUAD_MIN(a, b) (-PATH(greater)(-(a), -(b)))

INLINE Quad PATH(greater)(Quad a, Quad b) {
    FEW(lane, QUAD) a[lane] = a[lane] > b[lane] ? a[lane] : b[lane];
    return a;
}

INLINE Quad PATH(total)(Quad x) { return PATH(quad)((x[0] + x[2]) + (x[1] + x[3])); }

INLINE Quad PATH(totals)(const Quad *x) {
    return (Quad){PATH(total)(x[0])[0], PATH(total)(x[1])[0], PATH(total)(x[2])[0],
                  PATH(total)(x[3])[0]};
}
#endif

/* For x <= 0: 2^n (expm1(r) + 1) - 1, where x = n log 2 + r, with Taylor's series in r. */
TARGET INLINE Quad PATH(expm1)(Quad x) {
    static const double inverse_factorial[] = {
        1. / 2,     1. / 6,      1. / 24,      1. / 120,      1. / 720,       1. / 5040,
        1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800};
    const Quad rounder = PATH(quad)(0x1.8p52 + 1023);
    x = QUAD_MAX(x, PATH(quad)(-700));
    Quad biased = QUAD_ADD_PRODUCT(x, PATH(quad)(1 / LOG_TWO), rounder);
    Quad power = (Quad)((QuadBits)biased << 52);
    Quad r = QUAD_ADD_PRODUCT(biased - rounder, PATH(quad)(-LOG_TWO), x), square = r * r;
    Quad even = PATH(quad)(inverse_factorial[10]), odd = PATH(quad)(inverse_factorial[11]);
    _Pragma("GCC unroll 5") for (int k = 8; k >= 0; k -= 2) {
        even = QUAD_ADD_PRODUCT(even, square, PATH(quad)(inverse_factorial[k]));
        odd = QUAD_ADD_PRODUCT(odd, square, PATH(quad)(inverse_factorial[k + 1]));
    }
    Quad series = QUAD_ADD_PRODUCT(QUAD_ADD_PRODUCT(odd, r, even), square, r);
    return QUAD_ADD_PRODUCT(power, series, power - 1);
}

/* The chances of change of DNA as [to][from], with the three decays in one vector. */
TARGET INLINE void PATH(one_rate_transition)(const Eigensystem *system, double time, double *out) {
    const double *value = system->eigenvalue, *projector = system->projector;
    Quad decay = PATH(expm1)((Quad){value[0], value[1], value[2], 0} * time);
    double stay[BASES] = {1, 1, 1, 1};
    FEW(i, BASES) FEW(j, BASES) if (i < j) {
        double sum = decay[0] * projector[0] + decay[1] * projector[1] + decay[2] * projector[2];
        sum = sum > 0 ? sum : 0, projector += BASES - 1;
        stay[i] -= out[j * BASES + i] = sum * system->frequency[j];
        stay[j] -= out[i * BASES + j] = sum * system->frequency[i];
    }
    FEW(i, BASES) out[i * BASES + i] = stay[i] > LEAST_STAY ? stay[i] : LEAST_STAY;
}
