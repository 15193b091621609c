/* Pruning on the rows of rows.h, with four rate categories in a vector. path.h includes it once
   per number of STATES, once without, for standard characters of any number, and once for DNA at
   ONE_RATE, where the vector holds the bases instead. */

#ifndef STATES
#define STATES (segment->states)
#define ANY_STATES
#endif

#if defined(ONE_RATE)
#define SPAN 1 /* vectors in a row */
#else
#define SPAN STATES
#endif

/* Unrolling the loops over many states would gain little, and take long to compile. */
#if defined(ANY_STATES)
#define UNROLL _Pragma("GCC unroll 1")
#define BLOCK 1 /* rows that are carried together */
#elif STATES <= 4
#define UNROLL _Pragma("GCC unroll 4")
#define BLOCK 1
#else
#define UNROLL _Pragma("GCC unroll 1")
#define BLOCK 3 /* with four of their states at a time, they just fill sixteen registers */
#endif
#define EACH(i, count) UNROLL for (int i = 0; i < (count); i++)

/* The chances of change as [to][from], which makes them the rows of a tip's unambiguous codes. */
TARGET CALLED void NAME(transition)(const Segment *segment, const Eigensystem *system,
                                    const double *rates, double length, Quad *restrict out) {
#if defined(ONE_RATE)
    PATH(one_rate_transition)(system, rates[0] * length, (double *)out);
#elif defined(ANY_STATES)
    Quad time = *(const Quad *)rates * length;
    (segment->ordered ? PATH(ordered_transition) : PATH(unordered_transition))(STATES, time, out);
#else
    Quad time = *(const Quad *)rates * length, decay[STATES - 1], leave[STATES], most = {0};
    const double *projector = system->projector;
    EACH(k, STATES - 1) decay[k] = PATH(expm1)(time * system->eigenvalue[k]);
    EACH(i, STATES) leave[i] = (Quad){0};
    EACH(i, STATES) {
        UNROLL for (int j = i + 1; j < STATES; j++, projector += STATES - 1) {
            Quad sum = decay[0] * projector[0];
            _Pragma("GCC unroll 20") for (int k = 1; k < STATES - 1; k++)
                sum = QUAD_ADD_PRODUCT(decay[k], PATH(quad)(projector[k]), sum);
            sum = QUAD_MAX(sum, (Quad){0});
            leave[i] += out[j * STATES + i] = sum * system->frequency[j];
            leave[j] += out[i * STATES + j] = sum * system->frequency[i];
        }
        out[i * STATES + i] = 1 - leave[i];
        most = QUAD_MAX(most, leave[i]);
    }
    if (__builtin_expect(PATH(total)(QUAD_MAX(most - (1 - LEAST_STAY), (Quad){0}))[0] > 0, 0))
        keep_least_stay(STATES, (double *)out);
#endif
}

/* Takes a BLOCK of rows to the top of their branch. If there are `factors`, multiplies each by its
   own, and leaves the sum of the products in `sums`. */
#if defined(ONE_RATE)
TARGET INLINE void NAME(carry_block)(const Segment *segment, const Quad *transition,
                                     const Quad *const *rows, const Quad *const *factors,
                                     Quad *const *outs, Quad *sums) {
    const double *x = (const double *)rows[0];
    Quad top = transition[0] * x[0];
    FEW(j, BASES - 1) top = QUAD_ADD_PRODUCT(transition[j + 1], PATH(quad)(x[j + 1]), top);
    if (factors) *sums = top *= *factors[0];
    *outs[0] = top;
}
#elif BLOCK == 1
TARGET INLINE void NAME(carry_block)(const Segment *segment, const Quad *transition,
                                     const Quad *const *rows, const Quad *const *factors,
                                     Quad *const *outs, Quad *sums) {
    Quad top[STATES];
#if defined(ANY_STATES)
    PATH(carry_character)(STATES, segment->ordered, transition, rows[0], top);
#else
    /* Rows of P sum to 1, so (Px)[i] = x[i] + sum of P[i][j] (x[j] - x[i]): 12 products for DNA,
       not 16. */
    Quad x[STATES];
    EACH(i, STATES) top[i] = x[i] = rows[0][i];
    EACH(i, STATES) EACH(j, STATES) if (i < j) {
        Quad difference = x[j] - x[i];
        top[i] = QUAD_ADD_PRODUCT(transition[j * STATES + i], difference, top[i]);
        top[j] = QUAD_ADD_PRODUCT(-transition[i * STATES + j], difference, top[j]);
    }
#endif
    EACH(i, STATES) if (factors) top[i] *= factors[0][i];
    EACH(i, STATES) outs[0][i] = top[i];
    Quad halves[2] = {top[0], top[1]};
    EACH(i, STATES - 2) halves[i & 1] += top[i + 2];
    if (factors) *sums = halves[0] + halves[1];
}
#else
TARGET CALLED void NAME(carry_block)(const Segment *segment, const Quad *transition,
                                     const Quad *const *rows, const Quad *const *factors,
                                     Quad *const *outs, Quad *sums) {
    _Static_assert(STATES % 4 == 0, "states are taken four at a time");
    const Quad *x[BLOCK];
    FEW(row, BLOCK) x[row] = rows[row], sums[row] = (Quad){0};
    EACH(part, STATES / 4) {
        const Quad *chances = transition + 4 * part;
        Quad top[BLOCK][4];
        /* Rows are mostly taken in order, so the next block is fetched a part at a time. */
        const Quad *next = x[BLOCK - 1] + STATES + 4 * part * BLOCK;
        _Pragma("GCC unroll 6") for (int line = 0; line < 2 * BLOCK; line++)
            __builtin_prefetch(next + 2 * line, 0, 2);
        FEW(row, BLOCK) FEW(line, 2) __builtin_prefetch(outs[row] + 4 * part + 2 * line, 1);
        FEW(i, 4) FEW(row, BLOCK) top[row][i] = chances[i] * x[row][0];
        /* Hidden from the compiler, which would copy the rows to the stack to reuse them. */
        FEW(row, BLOCK) __asm__("" : "+r"(x[row]));
        _Pragma("GCC unroll 20") for (int j = 1; j < STATES; j++)
            FEW(i, 4) FEW(row, BLOCK)
                top[row][i] = QUAD_ADD_PRODUCT(chances[j * STATES + i], x[row][j], top[row][i]);
        FEW(row, BLOCK) if (factors) {
            FEW(i, 4) top[row][i] *= factors[row][4 * part + i];
            sums[row] += (top[row][0] + top[row][1]) + (top[row][2] + top[row][3]);
        }
        FEW(row, BLOCK) FEW(i, 4) outs[row][4 * part + i] = top[row][i];
    }
}
#endif

TARGET INLINE const Quad *NAME(rows_of)(const Segment *segment, const double *rows, int group) {
    return (const Quad *)rows + (size_t)group * segment->patterns * SPAN;
}

/* The view's rows at the top of a branch, each times `scale` if there is one. */
TARGET CALLED const Quad *NAME(carry)(const Segment *segment, const Eigensystem *system,
                                      const View *view, int group, const double *rates,
                                      double length, const Quad *scale, Quad *restrict out) {
    int count = view->count;
    if (view->empty) {
        EACH(i, SPAN) out[i] = PATH(quad)(1);
    } else if (!view->rows) {
        NAME(transition)(segment, system, rates, length, out);
        EACH(i, SPAN) out[STATES * SPAN + i] = PATH(quad)(1);
        for (int code = STATES + 1; code < count; code++) {
            EACH(i, SPAN) out[code * SPAN + i] = (Quad){0};
            for (uint32_t set = segment->code_sets[code]; set; set &= set - 1)
                EACH(i, SPAN) out[code * SPAN + i] += out[__builtin_ctz(set) * SPAN + i];
        }
    } else {
        const Quad *rows = NAME(rows_of)(segment, view->rows, group);
        Quad transition[STATES * SPAN], sums[BLOCK];
        NAME(transition)(segment, system, rates, length, transition);
        for (int row = 0; row < count; row += BLOCK) {
            const Quad *block[BLOCK], *scales[BLOCK];
            Quad *outs[BLOCK];
            FEW(k, BLOCK) {
                size_t at = in_block(row, k, count) * SPAN;
                block[k] = rows + at, outs[k] = out + at, scales[k] = scale;
            }
            NAME(carry_block)(segment, transition, block, scale ? scales : NULL, outs, sums);
        }
        return out;
    }
    for (int row = 0; scale && row < count; row++) EACH(i, SPAN) out[row * SPAN + i] *= scale[i];
    return out;
}

/* The same without a scale, and for free where the branch has no length. */
TARGET INLINE const Quad *NAME(rows_above)(const Segment *segment, const Eigensystem *system,
                                           const View *view, int group, const double *rates,
                                           double length, double *table) {
    if (view->rows && length == 0) return NAME(rows_of)(segment, view->rows, group);
    return NAME(carry)(segment, system, view, group, rates, length, NULL, (Quad *)table);
}

/* The products from row `first` to `end`, and their sums. Carries the first `fused` of the two
   sides as it goes. */
TARGET INLINE void NAME(multiply_rows)(int fused, const Segment *segment, const Row *pattern_of,
                                       const Side *sides, int first, int end, Quad *restrict out,
                                       Quad *restrict sums) {
    const Side both[2] = {sides[0], sides[1]};
    Quad carried[BLOCK * SPAN];
    for (int row = first; row < end; row += BLOCK, sums += BLOCK) {
        const Quad *rows[2][BLOCK];
        Quad *outs[BLOCK], *tops[BLOCK];
        FEW(k, BLOCK) {
            size_t own = in_block(row, k, end), pattern = pattern_of[own];
            FEW(side, 2)
                rows[side][k] = both[side].rows + (size_t)both[side].index[pattern] * SPAN;
            outs[k] = out + own * SPAN, tops[k] = carried + k * SPAN;
        }
        if (fused == 2) {
            NAME(carry_block)(segment, both[1].transition, rows[1], NULL, tops, sums);
            FEW(k, BLOCK) rows[1][k] = tops[k];
        }
        if (fused) NAME(carry_block)(segment, both[0].transition, rows[0], rows[1], outs, sums);
        FEW(k, BLOCK) if (!fused) {
            const Quad *x = rows[0][k], *y = rows[1][k];
            Quad sum = outs[k][0] = x[0] * y[0];
            FEW(i, SPAN - 1) sum += outs[k][i + 1] = x[i + 1] * y[i + 1];
            sums[k] = sum;
        }
    }
}

/* Returns the least sum of a row. Lanes are added up after each stretch of rows, for within the
   loop that would be a long chain of steps that wait for each other. */
TARGET INLINE double NAME(multiply)(int fused, const Segment *segment, Repeats repeats,
                                    const Side *sides, Quad *restrict out) {
    enum { STRETCH = 96 };
    Quad least = PATH(quad)(1), sums[STRETCH + QUAD];
    for (int first = 0; first < repeats.count; first += STRETCH) {
        int count = repeats.count - first < STRETCH ? repeats.count - first : STRETCH;
        NAME(multiply_rows)(fused, segment, repeats.first, sides, first, first + count, out, sums);
        FEW(k, QUAD - 1) sums[count + k] = sums[0];
        for (int at = 0; at < count; at += QUAD) least = QUAD_MIN(least, PATH(totals)(sums + at));
    }
    return smaller(smaller(least[0], least[1]), smaller(least[2], least[3]));
}

/* Whether to carry a row each time that it is used, which saves a pass over memory. */
INLINE int NAME(fuses)(const Segment *segment, const View *view, Repeats repeats) {
    return view->rows && view->length && 10 * view->count > (STATES <= 4 ? 6 : 9) * repeats.count;
}

/* Brings the sum of each row into [1/2, 1) by a power of two, which is exact. */
TARGET INLINE void NAME(rescale_rows)(const Segment *segment, Repeats repeats,
                                      double *partial) {
    Header *header = (Header *)partial;
    double *added = segment->work->sites, *exponents = partial + segment->exponent_offset, sum = 0;
    size_t stride = (size_t)segment->patterns * SPAN, end = stride * segment->groups;
    for (int row = 0; row < repeats.count; row++) {
        Quad *x = (Quad *)(partial + segment->row_offset) + row * SPAN, total = {0};
        for (size_t at = 0; at < end; at += stride) EACH(i, SPAN) total += x[at + i];
        QuadBits exponent = (QuadBits)PATH(total)(total) >> 52;
        Quad factor = (Quad)((2045 - exponent) << 52);
        for (size_t at = 0; at < end; at += stride) EACH(i, SPAN) x[at + i] *= factor;
        added[row] = 1022 - (int)exponent[0];
    }
    for (int pattern = 0; pattern < segment->patterns; pattern++)
        sum += segment->weights[pattern] * added[repeats.index[pattern]];
    header->log_scale -= LOG_TWO * sum;
    if (!segment->exponent_offset) return;
    for (int row = 0; row < repeats.count; row++)
        exponents[row] = added[row] + (header->scaled ? exponents[row] : 0);
    header->scaled = 1;
}

TARGET CALLED void NAME(join)(const Segment *segment, const Process *process,
                              const View *a, const View *b, double *partial) {
    Header *header = (Header *)partial;
    *header = (Header){.log_scale = a->log_scale + b->log_scale, .clade = a->clade + b->clade};
    if (a->empty && b->empty) {
        header->empty = 1;
        return;
    }
    order_views(&a, &b);
    Repeats repeats = repeats_of(segment, a, b);
    if (repeats.count < segment->patterns) {
        header->rows = repeats.count;
        memcpy(header + 1, repeats.index, segment->patterns * sizeof(Row));
    }
    Eigensystem system = eigensystem_of(STATES, segment, process);
    if (NAME(fuses)(segment, b, repeats) && !NAME(fuses)(segment, a, repeats)) {
        const View *held = a;
        a = b, b = held;
    }
    int fused = NAME(fuses)(segment, a, repeats) + NAME(fuses)(segment, b, repeats);
    double floor = 0;
    for (int group = 0; group < segment->groups; group++) {
        const double *rates = process->rate + group * QUAD;
        Quad *out = (Quad *)NAME(rows_of)(segment, partial + segment->row_offset, group);
        Quad transitions[2][STATES * SPAN];
        Side sides[2];
        FEW(side, 2) {
            const View *view = side ? b : a;
            if (side < fused)
                NAME(transition)(segment, &system, rates, view->length, transitions[side]);
            const Quad *rows =
                NAME(rows_above)(segment, &system, view, group, rates,
                                 side < fused ? 0 : view->length, segment->work->tables[side]);
            sides[side] = (Side){rows, transitions[side], view->index};
        }
        double least = fused == 2   ? NAME(multiply)(2, segment, repeats, sides, out)
                       : fused == 1 ? NAME(multiply)(1, segment, repeats, sides, out)
                                    : NAME(multiply)(0, segment, repeats, sides, out);
        floor = least > floor ? least : floor;
    }
    if (a->exponents || b->exponents) {
        header->scaled = 1;
        for (int row = 0; row < repeats.count; row++)
            partial[segment->exponent_offset + row] =
                exponent_at(a, repeats.first[row]) + exponent_at(b, repeats.first[row]);
    }
    if (floor < RESCALE_BELOW) NAME(rescale_rows)(segment, repeats, partial);
}

/* The process is reversible, so the operand with fewer rows is carried along both branches. */
TARGET INLINE double NAME(score_branch)(const Segment *segment, const Process *process,
                                        const View *a, const View *b) {
    Workspace *work = segment->work;
    order_views(&a, &b);
    if (a->empty) return 0;
    Eigensystem system = eigensystem_of(STATES, segment, process);
    const Row *left_index = a->index, *right_index = b->index;
    for (int group = 0, patterns = segment->patterns; group < segment->groups; group++) {
        const double *rates = process->rate + group * QUAD;
        Quad scale[SPAN], *restrict sites = (Quad *)work->sites;
#if defined(ONE_RATE)
        scale[0] = *(const Quad *)system.frequency * process->weight[0];
#else
        EACH(i, SPAN)
            scale[i] = *(const Quad *)(process->weight + group * QUAD) * system.frequency[i];
#endif
        const Quad *left =
            NAME(rows_above)(segment, &system, a, group, rates, 0, work->tables[0]);
        const Quad *right = NAME(carry)(segment, &system, b, group, rates, a->length + b->length,
                                        scale, (Quad *)work->tables[1]);
        for (int pattern = 0; pattern < patterns; pattern += QUAD, sites++) {
            Quad sums[QUAD];
            FEW(k, QUAD) {
                const Quad *x = left + (size_t)left_index[pattern + k] * SPAN;
                const Quad *y = right + (size_t)right_index[pattern + k] * SPAN;
                sums[k] = x[0] * y[0];
                FEW(i, SPAN - 1) sums[k] = QUAD_ADD_PRODUCT(x[i + 1], y[i + 1], sums[k]);
            }
            *sites = group ? *sites + PATH(totals)(sums) : PATH(totals)(sums);
        }
    }
    double rest = a->log_scale + b->log_scale;
    /* Of a part of the taxa, the condition would say something else; it only steers proposals. */
    if (segment->variable_sites && a->clade + b->clade == work->all_taxa)
        rest += condition_on_variable(segment, a, b);
    if (!segment->variable_sites && segment->constant_count)
        rest += add_invariable(segment, process->invariable, system.frequency, a, b);
    return rest + PATH(sum_logs)(segment);
}

TARGET static void NAME(combine)(const Segment *segment, const Process *process, const Operand *a,
                                 const Operand *b, double *out) {
    View first = view_of(segment, a), second = view_of(segment, b);
    NAME(join)(segment, process, &first, &second, out + segment->value_offset);
}

/* Three operands become two by joining those with the fewest rows. */
TARGET static double NAME(score)(const Segment *segment, const Process *process, const Operand *a,
                                 const Operand *b, const Operand *c) {
    View views[] = {view_of(segment, a), view_of(segment, b), view_of(segment, c)}, pair;
    const View *large = views, *middle = views + 1, *small = views + 2;
    order_views(&large, &middle);
    order_views(&large, &small);
    order_views(&middle, &small);
    if (!small->empty) {
        NAME(join)(segment, process, middle, small, segment->work->pair);
        pair = partial_view(segment, segment->work->pair, 0);
        middle = &pair;
    }
    return NAME(score_branch)(segment, process, large, middle);
}

static void NAME(accumulate)(const Segment *segment, const double *partial, double *total) {
    accumulate_rows(segment, SPAN * QUAD, partial, total);
}

static const Loops NAME(loops) = {NAME(combine), NAME(score), NAME(accumulate)};

#undef EACH
#undef BLOCK
#undef UNROLL
#undef NAME
#undef SPAN
#undef STATES
#undef ANY_STATES
#undef ONE_RATE
