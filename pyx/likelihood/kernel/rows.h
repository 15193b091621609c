/* What row_loops.h keeps track of, on any vector path.

   Patterns that agree in all taxa of a clade have the same likelihoods there, and share a row of
   [state][category] in its partial: Header, a Row per pattern, [group][row], an exponent per row.
   Rows are numbered by their first pattern, so the numbering depends on the set of taxa alone, and
   is remembered under that set's key. Where little would be saved, each pattern has its own row. */

/* An operand within one segment. */
typedef struct {
    const double *rows; /* NULL for a tip, whose rows are its codes, and if `empty` */
    const Row *index;
    const double *exponents; /* of the powers of 2 that rows were multiplied by; NULL is all 0 */
    int count, empty;
    uint64_t clade;
    double log_scale, length;
} View;

/* The rows of a clade: the first pattern of each, and each pattern's row. */
typedef struct {
    const Row *first, *index;
    int count;
} Repeats;

/* One factor of a product of rows. */
typedef struct {
    const Quad *rows, *transition;
    const Row *index;
} Side;

INLINE View partial_view(const Segment *segment, const double *partial, double length) {
    const Header *header = (const Header *)partial;
    View view = {NULL, segment->work->zeros, NULL, 1, 1, header->clade, 0, length};
    if (header->empty >= 1) return view;
    view.empty = 0;
    view.rows = partial + segment->row_offset;
    view.count = header->rows >= 1 ? (int)header->rows : segment->patterns;
    view.index = header->rows >= 1 ? (const Row *)(header + 1) : segment->work->identity;
    view.exponents = header->scaled >= 1 ? partial + segment->exponent_offset : NULL;
    view.log_scale = header->log_scale;
    return view;
}

INLINE View view_of(const Segment *segment, const Operand *operand) {
    if (operand->values)
        return partial_view(segment, operand->values + segment->value_offset, operand->length);
    View view = {NULL, segment->work->zeros, NULL, 1, 1, 0, 0, operand->length};
    if (!operand->codes) return view;
    const TipHeader *tip = (const TipHeader *)(operand->codes + segment->code_offset);
    view.clade = tip->clade;
    if (tip->codes) view.empty = 0, view.count = tip->codes, view.index = (const Row *)(tip + 1);
    return view;
}

/* The one that is dearer to carry along a branch comes first. */
INLINE void order_views(const View **first, const View **second) {
    const View *a = *first, *b = *second;
    if ((a->rows ? a->count : -a->empty) < (b->rows ? b->count : -b->empty)) *first = b, *second = a;
}

/* The k-th row of a block. A last one that is not full repeats its first. */
INLINE size_t in_block(int row, int k, int end) { return k && row + k < end ? row + k : row; }

INLINE double exponent_at(const View *view, int pattern) {
    return view->exponents ? view->exponents[view->index[pattern]] : 0;
}

/* Numbers the distinct pairs of rows. Gives up, returning all the patterns, if they are most. */
CALLED int number_pairs(const Segment *segment, const Row *left, const Row *right, Row *first,
                        Row *index) {
    int patterns = segment->patterns, most = patterns - patterns / 8, count = 0;
    int bits = 34 - __builtin_clz(patterns);
    Row *buckets = segment->work->buckets; /* a row plus 1 */
    uint32_t *pairs = segment->work->pairs, mask = (1u << bits) - 1;
    memset(buckets, 0, sizeof(Row) << bits);
    for (int pattern = 0; pattern < patterns; pattern++) {
        uint32_t pair = (uint32_t)left[pattern] << 16 | right[pattern];
        uint32_t at = pair * 0x9e3779b97f4a7c15u >> (64 - bits);
        while (buckets[at] && pairs[buckets[at] - 1] != pair) at = (at + 1) & mask;
        if (!buckets[at]) {
            if (count == most) return patterns;
            pairs[count] = pair;
            first[count] = pattern;
            buckets[at] = ++count;
        }
        index[pattern] = buckets[at] - 1;
    }
    return count;
}

INLINE Repeats repeats_of(const Segment *segment, const View *a, const View *b) {
    Workspace *work = segment->work;
    Repeats none = {work->identity, work->identity, segment->patterns};
    if (a->index == work->identity || b->index == work->identity) return none;
    uint64_t clade = a->clade + b->clade;
    size_t place = (clade >> 32) * work->shelf_count >> 32;
    Shelf *shelf = work->shelves + place * work->segment_count + segment->number;
    int way = 0;
    while (way < WAYS && shelf->clade[way] != clade) way++;
    int known = way < WAYS && shelf->rows[way];
    if (!known) {
        way = 0;
        for (int other = 1; other < WAYS; other++)
            if (work->clock - shelf->used[other] > work->clock - shelf->used[way]) way = other;
    }
    Row *index = work->slots + (place * WAYS + way) * work->slot_size + segment->slot_offset;
    Row *first = index + segment->patterns;
    if (!known) {
        shelf->clade[way] = clade;
        shelf->rows[way] = number_pairs(segment, a->index, b->index, first, index);
    }
    shelf->used[way] = ++work->clock;
    int count = shelf->rows[way];
    return count == segment->patterns ? none : (Repeats){first, index, count};
}

CALLED const Spectrum *spectrum_of(Matrix *matrix, int states, const double *frequency) {
    size_t size = states * sizeof(double);
    if (!frequency[0]) frequency = matrix->frequency;
    if (memcmp(matrix->spectra[matrix->latest].frequency, frequency, size)) matrix->latest ^= 1;
    Spectrum *spectrum = matrix->spectra + matrix->latest;
    if (memcmp(spectrum->frequency, frequency, size)) {
        memcpy(spectrum->frequency, frequency, size);
        decompose(states, matrix->exchange, frequency, spectrum->eigenvalue, spectrum->projector);
    }
    return spectrum;
}

INLINE Eigensystem eigensystem_of(int states, const Segment *segment, const Process *process) {
    if (segment->given.frequency) return segment->given;
    if (states == BASES)
        return (Eigensystem){process->frequency, process->eigenvalue, process->projector};
    const Spectrum *spectrum = spectrum_of(segment->matrix, states, process->frequency);
    return (Eigensystem){spectrum->frequency, spectrum->eigenvalue, spectrum->projector};
}

/* For a transition of [to][from][category] in which some state is all but certain to change. */
CALLED __attribute__((cold)) void keep_least_stay(int states, double *transition) {
    for (int at = 0; at < states * QUAD; at++) {
        double *stay = transition + at / QUAD * states * QUAD + at, leave = 1 - *stay;
        if (*stay >= LEAST_STAY) continue;
        for (int to = 0; to < states; to++)
            transition[to * states * QUAD + at] *= (1 - LEAST_STAY) / leave;
        *stay = LEAST_STAY;
    }
}

/* Adds the invariable sites' likelihoods to work->sites. Returns the log of what it divided out. */
CALLED double add_invariable(const Segment *segment, double share, const double *frequency,
                             const View *a, const View *b) {
    double *sites = segment->work->sites, removed = 0;
    for (int at = 0; at < segment->constant_count && share; at++) {
        int pattern = segment->constants[at].pattern;
        double chance = 0, exponent = exponent_at(a, pattern) + exponent_at(b, pattern);
        for (uint32_t set = segment->constants[at].states; set; set &= set - 1)
            chance += frequency[__builtin_ctz(set)];
        if (exponent) {
            sites[pattern] *= exp2(-exponent);
            removed += exponent * segment->weights[pattern];
        }
        sites[pattern] += share * chance;
    }
    return removed * LOG_TWO;
}

/* The log of the factor that conditions on all sites being variable (Lewis 2001). */
CALLED double condition_on_variable(const Segment *segment, const View *a, const View *b) {
    double variable = 1;
    for (int at = 0; at < segment->constant_count; at++) {
        int pattern = segment->constants[at].pattern;
        double exponent = exponent_at(a, pattern) + exponent_at(b, pattern);
        double chance = segment->unseen_copies * segment->work->sites[pattern];
        variable -= exponent ? chance * exp2(-exponent) : chance;
    }
    /* On a shorter tree, the difference is mostly rounding error. */
    return variable > 1e-10 ? -segment->variable_sites * log(variable) : -INFINITY;
}

/* The total's exponents are those of the geometric mean of the factors. */
CALLED void accumulate_rows(const Segment *segment, size_t width, const double *partial,
                            double *total) {
    View view = partial_view(segment, partial + segment->value_offset, 0);
    total += segment->value_offset;
    Header *header = (Header *)total;
    size_t stride = width * segment->patterns;
    double before = header->summed++, shift = before >= 1 ? log2(before) : 0;
    header->scaled = segment->exponent_offset != 0;
    for (int pattern = 0; pattern < segment->patterns; pattern++) {
        size_t row = view.index[pattern] * width;
        double sum = 1e-300, *out = total + segment->row_offset + pattern * width;
        for (int group = 0; group < segment->groups; group++)
            for (size_t at = group * stride; at < group * stride + width; at++)
                sum += view.empty ? 1 : view.rows[row + at];
        for (int group = 0; group < segment->groups; group++)
            for (size_t at = group * stride; at < group * stride + width; at++)
                out[at] += (view.empty ? 1 : view.rows[row + at]) / sum;
        if (!segment->exponent_offset) continue;
        double *mean = total + segment->exponent_offset + pattern;
        double exponent = exponent_at(&view, pattern) - log2(sum);
        *mean = ((*mean - shift) * before + exponent) / (before + 1) + log2(before + 1);
    }
}
