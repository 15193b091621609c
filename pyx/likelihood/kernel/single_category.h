/* Pruning of DNA at one rate. After the Header, a partial is [block][state][lane]. */

#define Source PATH(Source)
#define EACH_STATE(i) _Pragma("GCC unroll 4") for (int i = 0; i < BASES; i++)
#define EACH_VECTOR(pattern, at, segment)                                  \
    for (size_t block = 0, end = (segment)->patterns / LANES; block < end; block++) \
        for (size_t pattern = block * LANES, at = pattern * BASES;        \
             pattern < (block + 1) * LANES; pattern += WIDTH, at += WIDTH)

/* An operand made ready for the loops. */
typedef struct {
    const double *values;
    const uint8_t *codes;
    Real factor[BASES][BASES];
#if WIDTH == 8
    Real table[BASES][2];
#else
    double table[1 << BASES][BASES];
#endif
} Source;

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
    for (int code = 1; code < 1 << BASES; code++)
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
    for (int i = 0; i < BASES; i += 2) {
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

/* One copy, for inlining it in every kind of loop would triple the time to compile. */
TARGET CALLED void PATH(transition)(const Process *process, double time, Transition *out) {
    fill_transition(process, time, out);
}

TARGET INLINE void PATH(prepare)(int kind, const Segment *segment, const Process *process,
                                 Operand operand, Source *source, Transition *p) {
    p->least = 0;
    p->least_diagonal = 1;
    if (kind == ABSENT) return;
    if (kind == TIP)
        source->codes = operand.codes + segment->code_offset + sizeof(TipHeader);
    else
        source->values = operand.values + segment->value_offset + segment->row_offset;
    if (kind == PLAIN) return;
    PATH(transition)(process, operand.length * process->rate[0], p);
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
    Real x[BASES];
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

/* Brings the sum of each pattern's entries into [1/2, 1) by a power of two, which is exact. */
TARGET static void PATH(rescale)(const Segment *segment, double *partial) {
    Header *header = (Header *)partial;
    double *values = partial + segment->row_offset;
    Real removed = {0};
    EACH_VECTOR(pattern, at, segment) {
        Real total = {0};
        EACH_STATE(i) total += *(Real *)(values + at + i * LANES);
        Bits exponent = (Bits)total >> 52;
        Real factor = (Real)((2045 - exponent) << 52);
        EACH_STATE(i) *(Real *)(values + at + i * LANES) *= factor;
        removed += (PATH(to_real)(exponent) - 1022) * *(const Real *)(segment->weights + pattern);
    }
    header->log_scale += LOG_TWO * PATH(sum_lanes)(removed);
    header->floor = 0.5 / BASES;
}

/* Returns the factor by which a pattern's largest entry can have shrunk. */
TARGET INLINE double PATH(combine_kinds)(int kind_a, int kind_b, const Segment *segment,
                                         const Process *process, Operand a, Operand b,
                                         double *restrict out) {
    Source from_a, from_b;
    Transition p, q;
    PATH(prepare)(kind_a, segment, process, a, &from_a, &p);
    PATH(prepare)(kind_b, segment, process, b, &from_b, &q);
    EACH_VECTOR(pattern, at, segment) {
        Real x[BASES], y[BASES];
        PATH(fetch)(kind_a, &from_a, pattern, at, x);
        PATH(fetch)(kind_b, &from_b, pattern, at, y);
        EACH_STATE(i) *(Real *)(out + at + i * LANES) = x[i] * y[i];
    }
    double keep_a = p.least_diagonal * q.least, keep_b = q.least_diagonal * p.least;
    return keep_a > keep_b ? keep_a : keep_b;
}

TARGET INLINE void PATH(score_kinds)(int kind_a, int kind_b, int kind_c, const Segment *segment,
                                     const Process *process, Operand a, Operand b, Operand c) {
    double *restrict sites = segment->work->sites;
    Source from_a, from_b, from_c;
    Transition p;
    Real frequency[BASES];
    PATH(prepare)(kind_a, segment, process, a, &from_a, &p);
    PATH(prepare)(kind_b, segment, process, b, &from_b, &p);
    PATH(prepare)(kind_c, segment, process, c, &from_c, &p);
    EACH_STATE(i) frequency[i] = PATH(splat)(process->frequency[i]);
    EACH_VECTOR(pattern, at, segment) {
        Real x[BASES], y[BASES], site = {0};
        PATH(fetch)(kind_a, &from_a, pattern, at, x);
        PATH(fetch)(kind_b, &from_b, pattern, at, y);
        EACH_STATE(i) x[i] *= y[i];
        if (kind_c != ABSENT) {
            PATH(fetch)(kind_c, &from_c, pattern, at, y);
            EACH_STATE(i) x[i] *= y[i];
        }
        EACH_STATE(i) site = MULTIPLY_ADD(frequency[i], x[i], site);
        *(Real *)(sites + pattern) = site;
    }
}

#define EACH_PAIR(CASE)                                                                    \
    CASE(TIP, TIP) CASE(TIP, GENERAL) CASE(TIP, TWO_RATE) CASE(TIP, PLAIN)                 \
    CASE(GENERAL, GENERAL) CASE(GENERAL, PLAIN) CASE(TWO_RATE, TWO_RATE)                   \
    CASE(TWO_RATE, PLAIN) CASE(PLAIN, PLAIN)

TARGET static void PATH(combine)(const Segment *segment, const Process *process,
                                 const Operand *first, const Operand *second, double *out) {
    Operand a = with_data(segment, first), b = with_data(segment, second);
    double *partial = out + segment->value_offset, shrink = 0;
    Header *header = (Header *)partial;
    order_operands(process, &a, &b);
    header->empty = operand_kind(process, a) == ABSENT;
    if (header->empty) return;
    if (operand_kind(process, b) == ABSENT) b = a, a = (Operand){NULL, segment->work->missing, 0};
    int kind_a = operand_kind(process, a), kind_b = operand_kind(process, b);
#define CASE(A, B)                  \
    if (kind_a == A && kind_b == B) \
        shrink = PATH(combine_kinds)(A, B, segment, process, a, b, partial + segment->row_offset);
    EACH_PAIR(CASE)
#undef CASE
    header->log_scale = header_of(segment, a)->log_scale + header_of(segment, b)->log_scale;
    header->floor = header_of(segment, a)->floor * header_of(segment, b)->floor * shrink;
    if (header->floor < RESCALE_BELOW) PATH(rescale)(segment, partial);
}

TARGET static double PATH(score)(const Segment *segment, const Process *process,
                                 const Operand *first, const Operand *second,
                                 const Operand *third) {
    Operand a = with_data(segment, first), b = with_data(segment, second);
    Operand c = with_data(segment, third);
    order_operands(process, &a, &b);
    order_operands(process, &b, &c);
    order_operands(process, &a, &b);
    if (operand_kind(process, a) == ABSENT) return 0;
    if (operand_kind(process, b) == ABSENT) b = a, a = (Operand){NULL, segment->work->missing, 0};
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
           (header_of(segment, a)->log_scale + header_of(segment, b)->log_scale +
            header_of(segment, c)->log_scale);
}

static const Loops PATH(single_category) = {PATH(combine), PATH(score), accumulate_blocks};

#undef EACH_PAIR
#undef EACH_VECTOR
#undef EACH_STATE
#undef Source
