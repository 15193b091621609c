/* Pruning with drawn categories; see drawn.h. path.h includes it once per number of STATES. */

#define COLUMNS (STATES == BASES ? 16 : 32)
#define TOGETHER (STATES == BASES || WIDTH == 8 ? STATES : STATES / 2) /* sums held in registers */
#define EACH(i, count) _Pragma("GCC unroll 20") for (int i = 0; i < (count); i++)

/* A branch, made ready for the loops. */
typedef struct {
    Floats chances[STATES * COLUMNS / FLOATS]; /* of one category, as [from][column] */
    Floats decays[MOST_CATEGORIES * STATES / FLOATS];
} NAME(Tables);

TARGET INLINE void NAME(fill_decays)(const Drawn *drawn, double length, NAME(Tables) *tables) {
    for (int at = 0; at * FLOATS < drawn->categories * STATES; at++)
        tables->decays[at] = PATH(expm1_floats)(((const Floats *)drawn->speed)[at] * (float)length);
}

TARGET INLINE void NAME(fill_chances)(int is_tip, const Drawn *drawn, int category,
                                      NAME(Tables) *tables) {
    const Floats *terms = (const Floats *)(is_tip ? tip_terms(drawn, STATES) : partial_terms(drawn));
    const float *decays = (const float *)tables->decays + category * STATES;
    int size = STATES * (is_tip ? COLUMNS : STATES) / FLOATS;
    for (int at = 0; at < size; at++) {
        Floats sum = {0};
        EACH(k, STATES - 1)
            sum = FLOATS_ADD_PRODUCT(terms[(k + 1) * size + at], PATH(floats)(decays[k + 1]), sum);
        tables->chances[at] = FLOATS_MAX(sum + terms[at], PATH(floats)(LEAST_CHANCE));
    }
}

#if STATES == 4
TARGET INLINE
#else
TARGET CALLED
#endif
void NAME(carry)(const float *chances, const Floats *below, Floats *restrict out) {
    for (int first = 0; first < STATES; first += TOGETHER, chances += TOGETHER * STATES) {
        Floats sums[TOGETHER];
        EACH(i, TOGETHER) sums[i] = below[0] * chances[i * STATES];
        _Pragma("GCC unroll 3") for (int j = 1; j < STATES; j++)
            EACH(i, TOGETHER)
                sums[i] = FLOATS_ADD_PRODUCT(below[j], PATH(floats)(chances[i * STATES + j]), sums[i]);
        EACH(i, TOGETHER) out[first + i] = sums[i];
    }
}

/* The likelihoods at the top of a branch, for the block that starts at this lane. */
TARGET INLINE void NAME(fetch)(int is_tip, const Branch *branch, const NAME(Tables) *tables,
                               size_t lane, Floats *restrict out) {
    const float *chances = (const float *)tables->chances;
#if WIDTH == 4 && STATES == 4
    if (is_tip && __builtin_expect(PATH(are_plain)(branch->codes + lane), 1)) {
        EACH(i, STATES) out[i] = PATH(look_up_plain)(chances + i * COLUMNS, branch->codes + lane);
        return;
    }
#endif
    if (is_tip)
        EACH(i, STATES) out[i] = PATH(look_up)(COLUMNS, chances + i * COLUMNS, branch->codes + lane);
    else
        NAME(carry)(chances, (const Floats *)(branch->values + lane * STATES), out);
}

/* Brings each site's largest entry into [1, 2). Returns the weighted sum of the exponents. */
TARGET INLINE double NAME(multiply)(int tips, const Drawn *drawn, Branch a, Branch b,
                                    Floats *restrict out) {
    const float *weights = lane_weights(drawn, STATES);
    NAME(Tables) of_a, of_b;
    Floats removed = {0};
    NAME(fill_decays)(drawn, a.length, &of_a);
    NAME(fill_decays)(drawn, b.length, &of_b);
    for (int category = 0, lane = 0; category < drawn->categories; category++) {
        int end = drawn->end[category];
        if (lane == end) continue;
        NAME(fill_chances)(tips > 1, drawn, category, &of_a);
        NAME(fill_chances)(tips > 0, drawn, category, &of_b);
        for (; lane < end; lane += FLOATS, out += STATES) {
            Floats x[STATES], y[STATES];
            NAME(fetch)(tips > 1, &a, &of_a, lane, x);
            NAME(fetch)(tips > 0, &b, &of_b, lane, y);
            EACH(i, STATES) x[i] *= y[i];
            Floats most[2] = {x[0], x[1]};
            EACH(i, STATES - 2) most[i & 1] = FLOATS_MAX(most[i & 1], x[i + 2]);
            Words shift = ((Words)FLOATS_MAX(most[0], most[1]) & 0x7f800000) - 0x3f800000;
            EACH(i, STATES) out[i] = (Floats)((Words)x[i] - shift);
            removed = FLOATS_ADD_PRODUCT(PATH(to_floats)(shift), *(const Floats *)(weights + lane),
                                         removed);
        }
    }
    return PATH(sum_floats)(removed) * 0x1p-23;
}

TARGET static void NAME(combine)(const Segment *segment, const Drawn *drawn, const Operand *first,
                                 const Operand *second, double *partial) {
    Branch a = branch_of(STATES, segment, drawn, first), b = branch_of(STATES, segment, drawn, second);
    Header *header = (Header *)(partial + segment->drawing.value_offset);
    Floats *out = (Floats *)(header + 1);
    order_branches(&a, &b);
    if ((header->empty = a.empty)) return;
    double removed = b.values   ? NAME(multiply)(0, drawn, a, b, out)
                     : a.values ? NAME(multiply)(1, drawn, a, b, out)
                                : NAME(multiply)(2, drawn, a, b, out);
    header->log_scale = a.log_scale + b.log_scale + LOG_TWO * removed;
}

/* The log-likelihood where `count` branches meet, of which the last `tips` lead to tips. The
   process is reversible, so of two the second can stand for both. */
TARGET INLINE double NAME(sum_sites)(int count, int tips, const Drawn *drawn, const Branch *branches) {
    const float *weights = lane_weights(drawn, STATES);
    const int is_plain = count == 2 && tips < 2;
    NAME(Tables) tables[3];
    Floats logs = {0}, weighted_exponents = {0}, product = PATH(floats)(1);
    Words exponents = {0}, own;
    FEW(k, count) if (k || !is_plain) NAME(fill_decays)(drawn, branches[k].length, tables + k);
    for (int category = 0, lane = 0; category < drawn->categories; category++) {
        int end = drawn->end[category], weighted = drawn->weighted[category];
        if (lane == end) continue;
        FEW(k, count)
            if (k || !is_plain) NAME(fill_chances)(k >= count - tips, drawn, category, tables + k);
        for (; lane < end; lane += FLOATS) {
            Floats x[STATES], y[STATES], sites[2] = {{0}, {0}};
            if (is_plain)
                EACH(i, STATES) x[i] = ((const Floats *)(branches->values + lane * STATES))[i];
            else
                NAME(fetch)(tips == count, branches, tables, lane, x);
            FEW(k, count) if (k) {
                NAME(fetch)(k >= count - tips, branches + k, tables + k, lane, y);
                EACH(i, STATES) x[i] *= y[i];
            }
            EACH(i, STATES)
                sites[i & 1] = FLOATS_ADD_PRODUCT(x[i], PATH(floats)(drawn->frequency[i]), sites[i & 1]);
            Floats mantissas = PATH(mantissas)(sites[0] + sites[1], M_SQRT1_2, &own);
            if (lane < weighted) {
                Floats weight = *(const Floats *)(weights + lane);
                logs = FLOATS_ADD_PRODUCT(PATH(log_floats)(mantissas), weight, logs);
                weighted_exponents = FLOATS_ADD_PRODUCT(PATH(to_floats)(own), weight, weighted_exponents);
                continue;
            }
            /* Sites of weight 1 share one logarithm. */
            exponents += own, product *= mantissas;
            if (lane % (128 * FLOATS) == 0) product = PATH(mantissas)(product, 1, &own), exponents += own;
        }
        product = PATH(mantissas)(product, M_SQRT1_2, &own), exponents += own;
    }
    return PATH(sum_floats)(logs + PATH(log_floats)(product)) +
           LOG_TWO * PATH(sum_floats)(weighted_exponents + PATH(to_floats)(exponents));
}

TARGET static double NAME(score)(const Segment *segment, const Drawn *drawn, const Operand *first,
                                 const Operand *second, const Operand *third) {
    Branch all[] = {branch_of(STATES, segment, drawn, first), branch_of(STATES, segment, drawn, second),
                    branch_of(STATES, segment, drawn, third)};
    order_branches(all, all + 1);
    order_branches(all + 1, all + 2);
    order_branches(all, all + 1);
    if (all[0].empty) return 0;
    double log_scale = all[0].log_scale + all[1].log_scale + all[2].log_scale;
    if (all[2].empty) {
        all[1].length += all[0].length, all[0].length = 0;
        return log_scale + (all[1].values   ? NAME(sum_sites)(2, 0, drawn, all)
                            : all[0].values ? NAME(sum_sites)(2, 1, drawn, all)
                                            : NAME(sum_sites)(2, 2, drawn, all));
    }
    return log_scale + (all[2].values   ? NAME(sum_sites)(3, 0, drawn, all)
                        : all[1].values ? NAME(sum_sites)(3, 1, drawn, all)
                        : all[0].values ? NAME(sum_sites)(3, 2, drawn, all)
                                        : NAME(sum_sites)(3, 3, drawn, all));
}

static const DrawnLoops NAME(loops) = {NAME(combine), NAME(score)};

#undef EACH
#undef TOGETHER
#undef COLUMNS
#undef NAME
#undef STATES
