/* The steps of pruning on the partials of sparse.h. A vector holds the four bases.

   `count` is the number of rate categories. Each step is built once for a count of 1, where all
   loops over them vanish, and once for any. */
#include "kernel/quads.h"

#define Side PATH(Side)
#define EACH_CATEGORY for (int category = 0; category < count; category++)

/* An operand, which is read one run and one exception at a time. */
typedef struct {
    const Sparse *sparse;
    const int32_t *exception;
    const Quad *row;
    int run, run_end, is_carried;
    Quad *transition; /* [category][to] */
    Quad *table;      /* of the present run, at the top of the branch */
} Side;

TARGET INLINE Quad PATH(unit)(int base) {
    static const Quad units[BASES] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
    return units[base];
}

TARGET INLINE double PATH(largest)(Quad x) {
    double low = x[0] > x[1] ? x[0] : x[1], high = x[2] > x[3] ? x[2] : x[3];
    return low > high ? low : high;
}

/* Whether a is at most b in every lane. */
TARGET INLINE int PATH(is_within)(Quad a, Quad b) {
#if WIDTH == 4
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LE_OQ)) == 15;
#else
    return (a[0] <= b[0]) & (a[1] <= b[1]) & (a[2] <= b[2]) & (a[3] <= b[3]);
#endif
}

/* The sum of sites times log(x). Lanes without sites may hold anything. */
TARGET INLINE double PATH(weighted_logs)(Quad sites, Quad x) {
    if (!PATH(is_within)(PATH(quad)(0x1p-1000), x)) {
        double sum = 0;
        FEW(lane, QUAD) sum += sites[lane] ? sites[lane] * log(x[lane]) : 0;
        return sum;
    }
    QuadBits exponent = ((QuadBits)x + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu)) >> 52;
    Quad mantissa = (Quad)((QuadBits)x - ((exponent - 1023) << 52)); /* within sqrt(2) of 1 */
    Quad s = (mantissa - 1) / (mantissa + 1), square = s * s, fourth = square * square;
    Quad even = PATH(quad)(2. / 17), odd = PATH(quad)(2. / 19);
    _Pragma("GCC unroll 4") for (int k = 13; k > 0; k -= 4) {
        even = QUAD_ADD_PRODUCT(even, fourth, PATH(quad)(2. / k));
        odd = QUAD_ADD_PRODUCT(odd, fourth, PATH(quad)(2. / (k + 2)));
    }
    Quad powers = (Quad)(exponent | 0x4330000000000000u) - (0x1p52 + 1023);
    Quad logs = QUAD_ADD_PRODUCT(QUAD_ADD_PRODUCT(odd, square, even), s, powers * LOG_TWO);
    return PATH(total)(sites * logs)[0];
}

TARGET CALLED void PATH(long_transition)(const Process *process, double time, Quad *out) {
    Eigensystem system = {process->frequency, process->eigenvalue, process->projector};
    PATH(one_rate_transition)(&system, time, (double *)out);
}

TARGET INLINE void PATH(transition)(const Pass *pass, double time, Quad *out) {
    if (!(time * pass->sites->fastest < SHORT_BRANCH))
        return PATH(long_transition)(pass->process, time, out);
    const Quad *series = (const Quad *)pass->sites->series, step = PATH(quad)(time);
    FEW(to, BASES) {
        Quad sum = series[3 * BASES + to];
        FEW(k, 3) sum = QUAD_ADD_PRODUCT(sum, step, series[(2 - k) * BASES + to]);
        out[to] = QUAD_MAX(QUAD_ADD_PRODUCT(sum, step, PATH(unit)(to)), (Quad){0});
    }
}

TARGET INLINE Quad PATH(carry)(const Side *side, int category, const Quad *row) {
    const Quad *transition = side->transition + category * BASES;
    const double *x = (const double *)row;
    if (!side->is_carried) return *row;
    return QUAD_ADD_PRODUCT(transition[0], PATH(quad)(x[0]), transition[1] * x[1]) +
           QUAD_ADD_PRODUCT(transition[2], PATH(quad)(x[2]), transition[3] * x[3]);
}

/* `room` holds two tables. */
TARGET INLINE Side PATH(open_side)(int count, const Pass *pass, const Sparse *sparse, double length,
                                   Quad *room) {
    Side side = {sparse, sparse->exceptions, (const Quad *)sparse->rows, -1, 0, length != 0,
                 room,   room + count * BASES};
    EACH_CATEGORY if (side.is_carried) {
        double rate = count > 1 && is_invariable(pass, category) ? 0 : pass->rate[category];
        PATH(transition)(pass, rate * length, room + category * BASES);
    }
    return side;
}

/* Moves on to the run that has this pattern, if it is in another. */
TARGET INLINE void PATH(enter_run)(int count, Side *side, int pattern) {
    if (side->run_end > pattern) return;
    do side->run_end = side->sparse->run_ends[++side->run];
    while (side->run_end <= pattern);
    const Quad *tables = (const Quad *)side->sparse->tables;
    EACH_CATEGORY {
        Quad *table = side->table + category * BASES;
        if (tables) {
            const Quad *own = tables + ((size_t)side->run * count + category) * BASES;
            FEW(base, BASES) table[base] = PATH(carry)(side, category, own + base);
        } else if (side->run & 1) {
            FEW(base, BASES) table[base] = PATH(quad)(1);
        } else {
            const Quad *transition = side->transition + category * BASES;
            FEW(base, BASES) table[base] = side->is_carried ? transition[base] : PATH(unit)(base);
        }
    }
}

/* The pattern's row at the top of the branch. It must be the next with an exception on any side. */
TARGET INLINE void PATH(next_row)(int count, Side *side, int pattern, int reference, Quad *out) {
    int is_own = *side->exception >> KIND_BITS == pattern;
    int kind = is_own ? *side->exception & KIND_MASK : reference;
    side->exception += is_own;
    if (kind != OWN_ROW) {
        EACH_CATEGORY out[category] = side->table[category * BASES + kind];
        return;
    }
    int stride = side->sparse->tables != NULL;
    EACH_CATEGORY out[category] = PATH(carry)(side, category, side->row + category * stride);
    side->row += stride ? count : 1;
}

/* Whether a row is a multiple of a table's row for this base, entry by entry. */
TARGET INLINE int PATH(is_multiple)(int count, const Quad *row, int stride, const Quad *table,
                                    int base) {
    double own = ((const double *)row)[base], shared = ((const double *)(table + base))[base];
    EACH_CATEGORY {
        Quad x = row[category * stride] * shared, y = table[category * BASES + base] * own;
        if (!PATH(is_within)(QUAD_MAX(x - y, y - x), x * ABSORBED_WITHIN)) return 0;
    }
    return (own > 0) & (shared > 0);
}

/* Brings the largest entry near 1 by a power of two. Returns the log of what it divided out. */
TARGET CALLED double PATH(rescale)(int count, Quad *row, int stride) {
    Quad most = {0};
    EACH_CATEGORY most = QUAD_MAX(most, row[category * stride]);
    int exponent = 0;
    if (PATH(largest)(most) > 0x1p-1000) frexp(PATH(largest)(most), &exponent);
    EACH_CATEGORY row[category * stride] *= ldexp(1, -exponent);
    return exponent * LOG_TWO;
}

TARGET INLINE int PATH(is_small)(int count, const Quad *row, int stride) {
    Quad most = row[0];
    EACH_CATEGORY most = QUAD_MAX(most, row[category * stride]);
    return PATH(is_within)(most, PATH(quad)(RESCALE_BELOW));
}

/* For each base, the sites of a run that take its row. The exceptions are those of that run. */
TARGET INLINE Quad PATH(shared_sites)(const Pass *pass, int start, int end, const int32_t *exception,
                                      const int32_t *last) {
    const Quad *before = (const Quad *)pass->counts.before;
    Quad sites = before[end] - before[start];
    for (; exception < last; exception++) {
        int pattern = *exception >> KIND_BITS, kind = *exception & KIND_MASK;
        Quad gained = kind == OWN_ROW ? (Quad){0} : PATH(unit)(kind);
        sites += (gained - PATH(unit)(pass->sites->reference[pattern])) *
                 pass->counts.of_pattern[pattern];
    }
    return sites;
}

TARGET INLINE int PATH(likeliest_base)(Quad x) {
#if WIDTH == 4
    Quad most = QUAD_MAX(x, _mm256_permute_pd(x, 5));
    most = QUAD_MAX(most, _mm256_permute2f128_pd(most, most, 1));
    return __builtin_ctz(_mm256_movemask_pd(_mm256_cmp_pd(x, most, _CMP_EQ_OQ)) | 8);
#else
    int low = x[1] > x[0], high = 2 + (x[3] > x[2]);
    return x[high] > x[low] ? high : low;
#endif
}

/* The result is the same, bit for bit, with the operands exchanged. */
TARGET INLINE void PATH(join)(int count, const Pass *pass, const Sparse *first, double first_length,
                              const Sparse *second, double second_length, Sparse *out) {
    Quad rooms[2][2 * MOST_MIXED * BASES];
    Side a = PATH(open_side)(count, pass, first, first_length, rooms[0]);
    Side b = PATH(open_side)(count, pass, second, second_length, rooms[1]);
    make_room(out, first->run_count + second->run_count - 1,
              first->exception_count + second->exception_count, count);
    const double *sites_of = pass->counts.of_pattern;
    const uint8_t *reference = pass->sites->reference;
    Product scale = first->scale;
    multiply_by(&scale, second->scale);
    Quad *table = (Quad *)out->tables, *row = (Quad *)out->rows;
    int32_t *exception = out->exceptions;
    int runs = 0;
    for (int start = 0, end; start < pass->patterns; start = end) {
        PATH(enter_run)(count, &a, start);
        PATH(enter_run)(count, &b, start);
        end = a.run_end < b.run_end ? a.run_end : b.run_end;
        EACH_CATEGORY FEW(base, BASES) table[category * BASES + base] =
            a.table[category * BASES + base] * b.table[category * BASES + base];
        const int32_t *of_run = exception;
        for (;;) {
            int32_t next = *a.exception < *b.exception ? *a.exception : *b.exception;
            int pattern = next >> KIND_BITS;
            if (pattern >= end) break;
            if (*a.exception == *b.exception && !(next & OWN_ROW)) {
                *exception = next, exception += sites_of[pattern] != 0;
                a.exception++, b.exception++;
                continue;
            }
            Quad other[MOST_MIXED];
            PATH(next_row)(count, &a, pattern, reference[pattern], row);
            PATH(next_row)(count, &b, pattern, reference[pattern], other);
            if (!sites_of[pattern]) continue;
            EACH_CATEGORY row[category] *= other[category];
            int base = PATH(likeliest_base)(*row);
            if (PATH(is_multiple)(count, row, 1, table, base)) {
                double factor = ((double *)row)[base] / ((double *)(table + base))[base];
                multiply(&scale, factor, sites_of[pattern]);
                *exception = pattern << KIND_BITS | base, exception += base != reference[pattern];
                continue;
            }
            if (PATH(is_small)(count, row, 1))
                scale.log += sites_of[pattern] * PATH(rescale)(count, row, 1);
            *exception++ = pattern << KIND_BITS | OWN_ROW;
            row += count;
        }

        const Quad *last = table - count * BASES;
        int fuses = runs > 0, is_small = 0;
        FEW(base, BASES) {
            fuses = fuses && PATH(is_multiple)(count, table + base, BASES, last, base);
            is_small |= PATH(is_small)(count, table + base, BASES);
        }
        if (fuses) {
            Quad own = {table[0][0], table[1][1], table[2][2], table[3][3]};
            scale.log += PATH(weighted_logs)(PATH(shared_sites)(pass, start, end, of_run, exception),
                                             own / (Quad){last[0][0], last[1][1], last[2][2], last[3][3]});
            out->run_ends[runs - 1] = end;
            continue;
        }
        if (is_small) {
            Quad sites = PATH(shared_sites)(pass, start, end, of_run, exception);
            FEW(base, BASES) scale.log += sites[base] * PATH(rescale)(count, table + base, BASES);
        }
        out->run_ends[runs++] = end;
        table += count * BASES;
    }
    *exception = LAST_EXCEPTION;
    out->run_count = runs, out->exception_count = exception - out->exceptions;
    out->scale = scale;
}

/* The log-likelihood of two or three `sides` that meet at one node. */
TARGET INLINE double PATH(meet)(int count, int sides, const Pass *pass, const Sparse *const *sparse,
                                const double *lengths) {
    Quad rooms[3][2 * MOST_MIXED * BASES], prior[MOST_MIXED];
    Side side[3];
    Product likelihood = {0, 1};
    FEW(k, sides) {
        side[k] = PATH(open_side)(count, pass, sparse[k], lengths[k], rooms[k]);
        multiply_by(&likelihood, sparse[k]->scale);
    }
    EACH_CATEGORY prior[category] =
        *(const Quad *)pass->process->frequency * (count > 1 ? weight_of(pass, category) : 1);
    const Quad *before = (const Quad *)pass->counts.before;
    for (int start = 0, end; start < pass->patterns; start = end) {
        end = pass->patterns;
        FEW(k, sides) {
            PATH(enter_run)(count, side + k, start);
            end = side[k].run_end < end ? side[k].run_end : end;
        }
        Quad sites = before[end] - before[start];
        for (;;) {
            int32_t next = *side[0].exception, most = next;
            FEW(k, sides - 1) {
                int32_t other = *side[k + 1].exception;
                next = other < next ? other : next, most = other > most ? other : most;
            }
            int pattern = next >> KIND_BITS;
            if (pattern >= end) break;
            int reference = pass->sites->reference[pattern];
            double own_sites = pass->counts.of_pattern[pattern];
            if (next == most && !(next & OWN_ROW)) {
                sites += (PATH(unit)(next & KIND_MASK) - PATH(unit)(reference)) * own_sites;
                FEW(k, sides) side[k].exception++;
                continue;
            }
            Quad rows[3][MOST_MIXED], sum = {0};
            FEW(k, sides) PATH(next_row)(count, side + k, pattern, reference, rows[k]);
            if (!own_sites) continue;
            EACH_CATEGORY {
                Quad product = prior[category];
                FEW(k, sides) product *= rows[k][category];
                sum += product;
            }
            sites -= PATH(unit)(reference) * own_sites;
            multiply(&likelihood, PATH(total)(sum)[0], own_sites);
        }
        Quad sums[BASES] = {{0}};
        EACH_CATEGORY FEW(base, BASES) {
            Quad product = prior[category];
            FEW(k, sides) product *= side[k].table[category * BASES + base];
            sums[base] += product;
        }
        likelihood.log += PATH(weighted_logs)(sites, PATH(totals)(sums));
    }
    return likelihood.log + log(likelihood.factor);
}

TARGET INLINE void PATH(combine_pass)(int count, const Pass *pass, int taxa, const Operand *a,
                                      const Operand *b, double *out) {
    PATH(join)(count, pass, sparse_of(pass, a, taxa), a->length, sparse_of(pass, b, taxa), b->length,
               (Sparse *)(out + pass->value_offset) + pass->place);
}

TARGET INLINE double PATH(score_pass)(int count, const Pass *pass, int taxa, const Operand *a,
                                      const Operand *b, const Operand *c) {
    const Sparse *sparse[] = {sparse_of(pass, a, taxa), sparse_of(pass, b, taxa),
                              sparse_of(pass, c, taxa)};
    if (c->values || c->codes)
        return PATH(meet)(count, 3, pass, sparse, (double[]){a->length, b->length, c->length});
    /* The process is reversible, so one operand is carried along both branches. */
    return PATH(meet)(count, 2, pass, sparse, (double[]){a->length + b->length, 0});
}

TARGET CALLED void PATH(combine_one)(const Pass *pass, int taxa, const Operand *a, const Operand *b,
                                     double *out) {
    PATH(combine_pass)(1, pass, taxa, a, b, out);
}

TARGET CALLED double PATH(score_one)(const Pass *pass, int taxa, const Operand *a, const Operand *b,
                                     const Operand *c) {
    return PATH(score_pass)(1, pass, taxa, a, b, c);
}

TARGET static void PATH(combine)(const Segment *segment, const Process *process, const Operand *a,
                                 const Operand *b, double *out) {
    Pass pass = pass_over(segment, process);
    if (pass.categories == 1) return PATH(combine_one)(&pass, segment->work->taxa, a, b, out);
    PATH(combine_pass)(pass.categories, &pass, segment->work->taxa, a, b, out);
}

TARGET static double PATH(score)(const Segment *segment, const Process *process, const Operand *a,
                                 const Operand *b, const Operand *c) {
    Pass pass = pass_over(segment, process);
    if (pass.categories == 1) return PATH(score_one)(&pass, segment->work->taxa, a, b, c);
    return PATH(score_pass)(pass.categories, &pass, segment->work->taxa, a, b, c);
}

/* Invariable sites drop out of these two, since no tree changes their likelihood. */
TARGET static void PATH(combine_drawn)(const Segment *segment, const Drawn *drawn, const Operand *a,
                                       const Operand *b, double *out) {
    for (int category = 0; category < segment->sparse->rated_categories; category++) {
        Pass pass = drawn_pass(segment, drawn, category);
        PATH(combine_one)(&pass, segment->work->taxa, a, b, out);
    }
}

TARGET static double PATH(score_drawn)(const Segment *segment, const Drawn *drawn, const Operand *a,
                                       const Operand *b, const Operand *c) {
    double total = 0;
    for (int category = 0; category < segment->sparse->rated_categories; category++) {
        Pass pass = drawn_pass(segment, drawn, category);
        total += PATH(score_one)(&pass, segment->work->taxa, a, b, c);
    }
    return total;
}

static const DrawnLoops PATH(drawn_loops) = {PATH(combine_drawn), PATH(score_drawn)};

#undef EACH_CATEGORY
#undef Side
#undef QUAD_MIN
#undef QUAD_MAX
#undef QUAD_ADD_PRODUCT
#undef TARGET
#undef PATH
#undef WIDTH
