/* The one source of every vector path; paths.c includes it once per WIDTH. */

#define Real PATH(Real)
#define Bits PATH(Bits)
#define Source PATH(Source)
#define EACH_STATE(i) _Pragma("GCC unroll 4") for (int i = 0; i < STATES; i++)
#define EACH_VECTOR(pattern, at, segment)                                  \
    for (size_t block = 0, end = (segment)->blocks; block < end; block++) \
        for (size_t pattern = block * LANES, at = pattern * STATES;        \
             pattern < (block + 1) * LANES; pattern += WIDTH, at += WIDTH)

typedef double Real __attribute__((vector_size(WIDTH * 8), aligned(8)));
typedef uint64_t Bits __attribute__((vector_size(WIDTH * 8), aligned(8)));

/* An operand made ready for one rate category. */
typedef struct {
    const double *values;
    const uint8_t *codes;
    Real factor[STATES][STATES];
#if WIDTH == 8
    Real table[STATES][2];
#else
    double table[1 << STATES][STATES];
#endif
} Source;

TARGET INLINE Real PATH(splat)(double x) { return x - (Real){0}; }

TARGET INLINE void PATH(fill_tip_table)(const Transition *transition, Source *source) {
#if WIDTH == 8
    const Real has_first = {0, 1, 0, 1, 0, 1, 0, 1}, has_second = {0, 0, 1, 1, 0, 0, 1, 1};
    const Real has_third = {0, 0, 0, 0, 1, 1, 1, 1};
    EACH_STATE(i) {
        const double *row = transition->entry[i];
        source->table[i][0] = has_first * row[0] + has_second * row[1] + has_third * row[2];
        source->table[i][1] = source->table[i][0] + row[3];
    }
#else
    EACH_STATE(i) source->table[0][i] = 0;
    for (int code = 1; code < 1 << STATES; code++)
        EACH_STATE(i) source->table[code][i] =
            source->table[code & (code - 1)][i] + transition->entry[i][__builtin_ctz(code)];
#endif
}

TARGET INLINE void PATH(look_up_tips)(const Source *source, size_t pattern, Real *out) {
    const uint8_t *codes = source->codes + pattern;
#if WIDTH == 8
    __m512i index = _mm512_cvtepu8_epi64(_mm_loadl_epi64((const __m128i *)codes));
    EACH_STATE(i) out[i] = _mm512_permutex2var_pd(source->table[i][0], index, source->table[i][1]);
#elif WIDTH == 4
    for (int i = 0; i < STATES; i += 2) {
        Real pairs[2];
        for (int lane = 0; lane < 2; lane++)
            pairs[lane] = _mm256_insertf128_pd(
                _mm256_castpd128_pd256(_mm_loadu_pd(&source->table[codes[lane]][i])),
                _mm_loadu_pd(&source->table[codes[lane + 2]][i]), 1);
        out[i] = _mm256_unpacklo_pd(pairs[0], pairs[1]);
        out[i + 1] = _mm256_unpackhi_pd(pairs[0], pairs[1]);
    }
#else
    EACH_STATE(i) out[i] = (Real){source->table[codes[0]][i], source->table[codes[1]][i]};
#endif
}

TARGET INLINE void PATH(prepare)(int kind, const Segment *segment, const Process *process,
                                 int category, Operand operand, Source *source, Transition *p) {
    p->least = 0;
    p->least_diagonal = 1;
    if (kind == ABSENT) return;
    if (kind == TIP)
        source->codes = operand.codes + segment->code_offset +
                        (process->rate[category] == 0 ? (size_t)segment->blocks * LANES : 0);
    else
        source->values = operand.values + segment->value_offset + HEADER +
                         (size_t)category * segment->blocks * STATES * LANES;
    if (kind == PLAIN) return;
    fill_transition(process, operand.length * process->rate[category], p);
    if (kind == TIP) {
        PATH(fill_tip_table)(p, source);
    } else if (kind == TWO_RATE) {
        source->factor[0][0] = PATH(splat)(p->entry[0][0] - p->entry[0][2]);
        source->factor[0][1] = PATH(splat)(p->entry[0][1]);
        source->factor[0][2] = PATH(splat)(p->entry[0][2]);
    } else {
        EACH_STATE(i) EACH_STATE(j)
            source->factor[i][j] = PATH(splat)(i < j ? p->entry[i][j] : -p->entry[i][j]);
    }
}

/* The operand's likelihoods at the top of its branch, for WIDTH patterns. */
TARGET INLINE void PATH(fetch)(int kind, const Source *source, size_t pattern, size_t at,
                               Real *out) {
    if (kind == TIP) {
        PATH(look_up_tips)(source, pattern, out);
        return;
    }
    Real x[STATES];
    EACH_STATE(i) x[i] = *(const Real *)(source->values + at + i * LANES);
    if (kind == PLAIN) {
        EACH_STATE(i) out[i] = x[i];
    } else if (kind == TWO_RATE) {
        const Real *f = source->factor[0];
        Real purines = x[0] + x[2], pyrimidines = x[1] + x[3];
        Real shared[2] = {MULTIPLY_ADD(f[2], purines, f[1] * pyrimidines),
                          MULTIPLY_ADD(f[2], pyrimidines, f[1] * purines)};
        EACH_STATE(i) out[i] = MULTIPLY_ADD(f[0], x[i], shared[i & 1]);
    } else {
        /* Rows sum to 1, so (Px)[i] = x[i] + sum of P[i][j] (x[j] - x[i]): 12 products, not 16. */
        EACH_STATE(i) out[i] = x[i];
        EACH_STATE(i) EACH_STATE(j) if (i < j) {
            Real difference = x[j] - x[i];
            out[i] = MULTIPLY_ADD(source->factor[i][j], difference, out[i]);
            out[j] = MULTIPLY_ADD(source->factor[j][i], difference, out[j]);
        }
    }
}

TARGET INLINE double PATH(sum_lanes)(Real x) {
    double sum = 0;
    for (int lane = 0; lane < WIDTH; lane++) sum += x[lane];
    return sum;
}

/* Small non-negative integers as doubles, without a conversion instruction that AVX2 lacks. */
TARGET INLINE Real PATH(to_real)(Bits x) { return (Real)(x | 0x4330000000000000u) - 0x1p52; }

/* Brings the sum of each pattern's entries into [1/2, 1) by a power of two, which is exact. */
TARGET static void PATH(rescale)(const Segment *segment, double *partial) {
    double *values = partial + HEADER;
    size_t stride = (size_t)segment->blocks * STATES * LANES;
    Real removed = {0};
    EACH_VECTOR(pattern, at, segment) {
        Real total = {0};
        for (int category = 0; category < segment->categories; category++)
            EACH_STATE(i) total += *(Real *)(values + category * stride + at + i * LANES);
        Bits exponent = (Bits)total >> 52;
        Real factor = (Real)((2045 - exponent) << 52);
        for (int category = 0; category < segment->categories; category++)
            EACH_STATE(i) *(Real *)(values + category * stride + at + i * LANES) *= factor;
        removed += (PATH(to_real)(exponent) - 1022) * *(const Real *)(segment->weights + pattern);
    }
    partial[LOG_SCALE] += LOG_TWO * PATH(sum_lanes)(removed);
    partial[FLOOR] = 0.5 / (STATES * segment->categories);
}

TARGET INLINE Real PATH(log)(Real x) {
    Bits exponent = ((Bits)x + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu)) >> 52;
    Real mantissa = (Real)((Bits)x - ((exponent - 1023) << 52)); /* within sqrt(2) of 1 */
    Real s = (mantissa - 1) / (mantissa + 1), square = s * s, series = PATH(splat)(2. / 19);
    _Pragma("GCC unroll 9") for (int k = 17; k > 0; k -= 2)
        series = MULTIPLY_ADD(series, square, PATH(splat)(2. / k));
    return MULTIPLY_ADD(series, s, (PATH(to_real)(exponent) - 1023) * LOG_TWO);
}

/* The weighted sum of the logs of segment->sites. Patterns of weight 1 share one logarithm. */
TARGET static double PATH(sum_logs)(const Segment *segment) {
    const double *sites = segment->sites;
    size_t at = 0, end = (size_t)segment->blocks * LANES;
    Real sum = {0};
    Bits vanished = {0}; /* its top bit is set by a zero exponent */
    for (; at < (size_t)segment->weighted_blocks * LANES; at += WIDTH) {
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

/* Returns the factor by which the last, fastest category's largest entry can have shrunk. */
TARGET INLINE double PATH(combine_kinds)(int kind_a, int kind_b, const Segment *segment,
                                         const Process *process, Operand a, Operand b,
                                         double *restrict out) {
    double shrink = 0;
    for (int category = 0; category < segment->categories; category++) {
        Source from_a, from_b;
        Transition p, q;
        PATH(prepare)(kind_a, segment, process, category, a, &from_a, &p);
        PATH(prepare)(kind_b, segment, process, category, b, &from_b, &q);
        EACH_VECTOR(pattern, at, segment) {
            Real x[STATES], y[STATES];
            PATH(fetch)(kind_a, &from_a, pattern, at, x);
            PATH(fetch)(kind_b, &from_b, pattern, at, y);
            EACH_STATE(i) *(Real *)(out + at + i * LANES) = x[i] * y[i];
        }
        out += (size_t)segment->blocks * STATES * LANES;
        double keep_a = p.least_diagonal * q.least, keep_b = q.least_diagonal * p.least;
        shrink = keep_a > keep_b ? keep_a : keep_b;
    }
    return shrink;
}

TARGET INLINE void PATH(score_kinds)(int kind_a, int kind_b, int kind_c, const Segment *segment,
                                     const Process *process, Operand a, Operand b, Operand c) {
    double *restrict sites = segment->sites;
    for (int category = 0; category < segment->categories; category++) {
        Source from_a, from_b, from_c;
        Transition p;
        Real weight[STATES];
        PATH(prepare)(kind_a, segment, process, category, a, &from_a, &p);
        PATH(prepare)(kind_b, segment, process, category, b, &from_b, &p);
        PATH(prepare)(kind_c, segment, process, category, c, &from_c, &p);
        EACH_STATE(i) weight[i] = PATH(splat)(process->frequency[i] * process->weight[category]);
        EACH_VECTOR(pattern, at, segment) {
            Real x[STATES], y[STATES], site = {0};
            PATH(fetch)(kind_a, &from_a, pattern, at, x);
            PATH(fetch)(kind_b, &from_b, pattern, at, y);
            EACH_STATE(i) x[i] *= y[i];
            if (kind_c != ABSENT) {
                PATH(fetch)(kind_c, &from_c, pattern, at, y);
                EACH_STATE(i) x[i] *= y[i];
            }
            if (category) site = *(Real *)(sites + pattern);
            EACH_STATE(i) site = MULTIPLY_ADD(weight[i], x[i], site);
            *(Real *)(sites + pattern) = site;
        }
    }
}

#define EACH_PAIR(CASE)                                                                    \
    CASE(TIP, TIP) CASE(TIP, GENERAL) CASE(TIP, TWO_RATE) CASE(TIP, PLAIN)                 \
    CASE(GENERAL, GENERAL) CASE(GENERAL, PLAIN) CASE(TWO_RATE, TWO_RATE)                   \
    CASE(TWO_RATE, PLAIN) CASE(PLAIN, PLAIN)

TARGET static void PATH(combine)(const Segment *segment, const Process *process, Operand a,
                                 Operand b, double *out) {
    order_operands(process, &a, &b);
    int kind_a = operand_kind(process, a), kind_b = operand_kind(process, b);
    double *partial = out + segment->value_offset, shrink = 0;
#define CASE(A, B)                  \
    if (kind_a == A && kind_b == B) \
        shrink = PATH(combine_kinds)(A, B, segment, process, a, b, partial + HEADER);
    EACH_PAIR(CASE)
#undef CASE
    partial[LOG_SCALE] =
        header_field(segment, a, LOG_SCALE, 0) + header_field(segment, b, LOG_SCALE, 0);
    partial[FLOOR] =
        header_field(segment, a, FLOOR, 1) * header_field(segment, b, FLOOR, 1) * shrink;
    if (partial[FLOOR] < RESCALE_BELOW) PATH(rescale)(segment, partial);
}

TARGET static double PATH(score)(const Segment *segment, const Process *process, Operand a,
                                 Operand b, Operand c) {
    order_operands(process, &a, &b);
    order_operands(process, &b, &c);
    order_operands(process, &a, &b);
    int kind_a = operand_kind(process, a), kind_b = operand_kind(process, b);
    int kind_c = operand_kind(process, c);
#define THIRD(A, B, C)                                            \
    if (B <= C && !(B == GENERAL && C == TWO_RATE) && kind_c == C) \
        PATH(score_kinds)(A, B, C, segment, process, a, b, c);
#define CASE(A, B)                                                                        \
    if (kind_a == A && kind_b == B) {                                                     \
        THIRD(A, B, TIP) THIRD(A, B, GENERAL) THIRD(A, B, TWO_RATE) THIRD(A, B, PLAIN)    \
        THIRD(A, B, ABSENT)                                                               \
    }
    EACH_PAIR(CASE)
#undef CASE
#undef THIRD
    return PATH(sum_logs)(segment) +
           (header_field(segment, a, LOG_SCALE, 0) + header_field(segment, b, LOG_SCALE, 0) +
            header_field(segment, c, LOG_SCALE, 0));
}

static const Kernel PATH(kernel) = {PATH_NAME, PATH(combine), PATH(score)};

#undef EACH_PAIR
#undef EACH_VECTOR
#undef EACH_STATE
#undef Source
#undef Bits
#undef Real
#undef MULTIPLY_ADD
#undef TARGET
#undef PATH_NAME
#undef PATH
#undef WIDTH
