/* Arithmetic on vectors of single precision, for drawn_loops.h. */

#define FLOATS (2 * WIDTH)
#define Floats PATH(Floats)
#define Words PATH(Words)

typedef float Floats __attribute__((vector_size(FLOATS * 4), aligned(4), may_alias));
typedef int32_t Words __attribute__((vector_size(FLOATS * 4), aligned(4), may_alias));

#if WIDTH == 8
#define FLOATS_ADD_PRODUCT _mm512_fmadd_ps
#define FLOATS_MAX _mm512_max_ps
#elif WIDTH == 4
#define FLOATS_ADD_PRODUCT _mm256_fmadd_ps
#define FLOATS_MAX _mm256_max_ps
#else
#define FLOATS_ADD_PRODUCT(a, b, c) ((a) * (b) + (c))
#define FLOATS_MAX PATH(greater_floats)

INLINE Floats PATH(greater_floats)(Floats a, Floats b) {
    Words is_greater = a > b;
    return (Floats)((is_greater & (Words)a) | (~is_greater & (Words)b));
}
#endif

TARGET INLINE Floats PATH(floats)(float x) { return x - (Floats){0}; }

TARGET INLINE double PATH(sum_floats)(Floats x) {
#if WIDTH == 8
    return _mm512_reduce_add_ps(x);
#else
    float sum = 0;
    for (int lane = 0; lane < FLOATS; lane += 2) sum += x[lane] + x[lane + 1];
    return sum;
#endif
}

TARGET INLINE Floats PATH(to_floats)(Words x) { return __builtin_convertvector(x, Floats); }

/* The entry of a table of 16 or 32 for each of a vector's codes. */
TARGET INLINE Floats PATH(look_up)(int columns, const float *table, const uint8_t *codes) {
#if WIDTH == 8
    __m512i index = _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)codes));
    const Floats *halves = (const Floats *)table;
    return columns == 16 ? _mm512_permutexvar_ps(index, halves[0])
                         : _mm512_permutex2var_ps(halves[0], index, halves[1]);
#elif WIDTH == 4
    __m256i index = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)codes));
    const Floats *eights = (const Floats *)table;
    Floats found[2];
    FEW(half, columns / 16)
        found[half] = _mm256_blendv_ps(_mm256_permutevar8x32_ps(eights[2 * half], index),
                                       _mm256_permutevar8x32_ps(eights[2 * half + 1], index),
                                       (Floats)((Words)index << 28));
    if (columns == 16) return found[0];
    return _mm256_blendv_ps(found[0], found[1], (Floats)((Words)index << 27));
#else
    return (Floats){table[codes[0]], table[codes[1]], table[codes[2]], table[codes[3]]};
#endif
}

#if WIDTH == 4
/* The same for a vector's codes that are all among the first five, which are the bases and no data.
   It spares the shuffles across the halves of a vector, which are slow on some processors. */
INLINE int PATH(are_plain)(const uint8_t *codes) {
    uint64_t bytes;
    memcpy(&bytes, codes, sizeof bytes);
    return !((bytes + 0x7b7b7b7b7b7b7b7b) & 0x8080808080808080);
}

TARGET INLINE Floats PATH(look_up_plain)(const float *table, const uint8_t *codes) {
    __m256i index = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)codes));
    return _mm256_blendv_ps(_mm256_permutevar_ps(_mm256_broadcast_ps((const __m128 *)table), index),
                            PATH(floats)(table[BASES]), (Floats)((Words)index << 29));
}
#endif

/* For x <= 0: 2^n (expm1(r) + 1) - 1, where x = n log 2 + r, with Taylor's series in r. */
TARGET INLINE Floats PATH(expm1_floats)(Floats x) {
    const Floats rounder = PATH(floats)(0x1.8p23f + 127);
    x = FLOATS_MAX(x, PATH(floats)(-40));
    Floats biased = FLOATS_ADD_PRODUCT(x, PATH(floats)(1 / LOG_TWO), rounder);
    Floats power = (Floats)(((Words)biased & 255) << 23);
    Floats r = FLOATS_ADD_PRODUCT(biased - rounder, PATH(floats)(-LOG_TWO), x), square = r * r;
    Floats low = FLOATS_ADD_PRODUCT(r, PATH(floats)(1. / 6), PATH(floats)(1. / 2));
    Floats middle = FLOATS_ADD_PRODUCT(r, PATH(floats)(1. / 120), PATH(floats)(1. / 24));
    Floats high = FLOATS_ADD_PRODUCT(r, PATH(floats)(1. / 5040), PATH(floats)(1. / 720));
    Floats series = FLOATS_ADD_PRODUCT(FLOATS_ADD_PRODUCT(high, square, middle), square, low);
    return FLOATS_ADD_PRODUCT(power, FLOATS_ADD_PRODUCT(series, square, r), power - 1);
}

/* Splits positive numbers into powers of 2, and mantissas from `least` to twice that. */
TARGET INLINE Floats PATH(mantissas)(Floats x, float least, Words *exponents) {
    *exponents = ((Words)x - (Words)PATH(floats)(least)) >> 23;
    return (Floats)((Words)x - *exponents * (1 << 23));
}

/* Of numbers within sqrt(2) of 1. */
TARGET INLINE Floats PATH(log_floats)(Floats x) {
    Floats s = (x - 1) / (x + 1), square = s * s, series = PATH(floats)(2. / 9);
    FEW(k, 4) series = FLOATS_ADD_PRODUCT(series, square, PATH(floats)(2. / (7 - 2 * k)));
    return series * s;
}
