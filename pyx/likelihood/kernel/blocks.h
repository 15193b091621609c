/* What single_category.h needs on any vector path. */

/* How an operand's vector is obtained; the loops are specialised for each ascending tuple. */
enum { TIP, GENERAL, TWO_RATE, PLAIN, ABSENT };

INLINE int operand_kind(const Process *process, Operand operand) {
    if (operand.codes) return TIP;
    if (!operand.values) return ABSENT;
    if (operand.length == 0) return PLAIN;
    return process->two_rate ? TWO_RATE : GENERAL;
}

INLINE void order_operands(const Process *process, Operand *first, Operand *second) {
    if (operand_kind(process, *first) > operand_kind(process, *second)) {
        Operand held = *first;
        *first = *second;
        *second = held;
    }
}

INLINE const Header *header_of(const Segment *segment, Operand operand) {
    static const Header of_tip = {.floor = 1};
    return operand.values ? (const Header *)(operand.values + segment->value_offset) : &of_tip;
}

/* The operand, or nothing if its taxa have no data in this segment. */
INLINE Operand with_data(const Segment *segment, const Operand *operand) {
    int empty = operand->codes
                    ? !((const TipHeader *)(operand->codes + segment->code_offset))->codes
                    : header_of(segment, *operand)->empty >= 1;
    /* Field by field: a wider load of what the caller has just stored would stall. */
    return (Operand){empty ? NULL : operand->values, empty ? NULL : operand->codes, operand->length};
}

/* For x <= 0; several times faster than the C library's expm1. */
INLINE double exp_minus_one(double x) {
    if (x < -0.03) return exp(x) - 1;
    double tail = 1. / 120 + x * (1. / 720 + x * (1. / 5040 + x * (1. / 40320)));
    return x * (1 + x * (0.5 + x * (1. / 6 + x * (1. / 24 + x * tail))));
}

INLINE double smaller(double x, double y) { return x < y ? x : y; }

typedef struct {
    double entry[BASES][BASES];
    double least, least_diagonal; /* lower bounds */
} Transition;

INLINE void fill_transition(const Process *process, double time, Transition *out) {
    double first = exp_minus_one(process->eigenvalue[0] * time);
    double second = exp_minus_one(process->eigenvalue[1] * time);
    if (process->two_rate) {
        double across = -0.25 * first, within = 0.25 * first - 0.5 * second;
        within = within > 0 ? within : 0;
        double stay = 1 - within - 2 * across;
        for (int i = 0; i < BASES; i++)
            for (int j = 0; j < BASES; j++)
                out->entry[i][j] = i == j ? stay : (i ^ j) == 2 ? within : across;
        out->least = across < within ? across : within;
        out->least_diagonal = stay;
        return;
    }
    double third = exp_minus_one(process->eigenvalue[2] * time), sums[6];
    const double *frequency = process->frequency;
    _Pragma("GCC unroll 6") for (int pair = 0; pair < 6; pair++) {
        const double *projector = process->projector + pair * (BASES - 1);
        double sum = projector[0] * first + projector[1] * second + projector[2] * third;
        sums[pair] = sum > 0 ? sum : 0;
    }
    const Quad symmetric[BASES] = {{0, sums[0], sums[1], sums[2]}, {sums[0], 0, sums[3], sums[4]},
                                   {sums[1], sums[3], 0, sums[5]}, {sums[2], sums[4], sums[5], 0}};
    Quad leave = (symmetric[0] * frequency[0] + symmetric[1] * frequency[1]) +
                 (symmetric[2] * frequency[2] + symmetric[3] * frequency[3]);
    double least_sum = sums[5], rarest = 1, least_diagonal = 1;
    FEW(i, BASES) {
        Quad row = symmetric[i] * *(const Quad *)frequency;
        double stay = 1 - leave[i];
        if (__builtin_expect(stay < LEAST_STAY, 0))
            row *= (1 - LEAST_STAY) / leave[i], stay = LEAST_STAY;
        *(Quad *)out->entry[i] = row;
        out->entry[i][i] = stay;
        least_diagonal = smaller(least_diagonal, stay);
        least_sum = smaller(least_sum, sums[i]);
        rarest = smaller(rarest, frequency[i]);
    }
    out->least = smaller(smaller(least_sum, sums[4]) * rarest, least_diagonal);
    out->least_diagonal = least_diagonal;
}

static void accumulate_blocks(const Segment *segment, const double *partial, double *total) {
    size_t start = segment->value_offset + segment->row_offset;
    int empty = ((const Header *)(partial + segment->value_offset))->empty >= 1;
    for (int pattern = 0; pattern < segment->patterns; pattern++) {
        size_t at = start + (size_t)(pattern / LANES) * BASES * LANES + pattern % LANES;
        double sum = 1e-300;
        for (int i = 0; i < BASES && !empty; i++) sum += partial[at + i * LANES];
        for (int i = 0; i < BASES; i++)
            total[at + i * LANES] += empty ? 1. / BASES : partial[at + i * LANES] / sum;
    }
}
