/* What drawn_loops.h keeps track of, on any vector path.

   Once each site has been given one rate category, sites of a category share their transition
   matrices and can fill the lanes of a vector. Invariable sites drop out, since no tree changes
   their likelihood. The loops work in single precision, and have all they need of the process in
   a `Drawn`. A partial is a Header, and then [block][state][lane]. */

/* A segment's share of a draw. There follow the Terms for partials and for tips, a weight for each
   lane, and a code for each taxon and lane. */
struct Drawn {
    int categories, lanes;
    /* Per category: where its lanes end, and from where on they all have weight 1. */
    int end[MOST_CATEGORIES], weighted[MOST_CATEGORIES];
    float frequency[MOST_STATES];
    float speed[MOST_CATEGORIES * MOST_STATES]; /* [category][state]: rate times eigenvalue */
} __attribute__((aligned(64)));

/* The chances of change, as [from][column], are the first of `states` such tables, plus each of
   the others times expm1(speed * length). A column is a state, or for a tip a code. */
INLINE int tip_columns(int states) { return states == BASES ? 16 : 32; }

INLINE float *partial_terms(const Drawn *drawn) { return (float *)(drawn + 1); }

INLINE float *tip_terms(const Drawn *drawn, int states) {
    return partial_terms(drawn) + states * states * states;
}

INLINE float *lane_weights(const Drawn *drawn, int states) {
    return tip_terms(drawn, states) + states * states * tip_columns(states);
}

INLINE uint8_t *lane_codes(const Drawn *drawn, int states, int taxon) {
    return (uint8_t *)(lane_weights(drawn, states) + drawn->lanes) + (size_t)taxon * drawn->lanes;
}

size_t drawn_bytes(int states, int taxa, int lanes) {
    size_t terms = states * states * (states + tip_columns(states));
    return sizeof(Drawn) + (terms + lanes) * sizeof(float) + (size_t)(taxa + 1) * lanes;
}

/* An operand within one segment. Where its taxa have no data, it is the tip without any. */
typedef struct {
    const float *values;
    const uint8_t *codes;
    double length, log_scale;
    int empty;
} Branch;

INLINE Branch branch_of(int states, const Segment *segment, const Drawn *drawn,
                        const Operand *operand) {
    if (operand->values) {
        const Header *header = (const Header *)(operand->values + segment->drawing.value_offset);
        if (!header->empty)
            return (Branch){(const float *)(header + 1), NULL, operand->length, header->log_scale, 0};
    } else if (operand->codes) {
        const TipHeader *tip = (const TipHeader *)(operand->codes + segment->code_offset);
        if (tip->codes)
            return (Branch){NULL, lane_codes(drawn, states, tip->taxon), operand->length, 0, 0};
    }
    return (Branch){NULL, lane_codes(drawn, states, segment->work->taxa), 0, 0, 1};
}

/* Partials come first, then tips, then those without data. */
INLINE void order_branches(Branch *first, Branch *second) {
    if (!first->values + first->empty > !second->values + second->empty) {
        Branch held = *first;
        *first = *second;
        *second = held;
    }
}

static void fill_terms(const Segment *segment, const Eigensystem *system, Drawn *drawn) {
    int states = segment->states, columns = tip_columns(states);
    float *of_partials = partial_terms(drawn), *of_tips = tip_terms(drawn, states);
    for (int k = 0; k < states; k++) {
        double term[MOST_STATES][MOST_STATES];
        const double *projector = system->projector;
        for (int i = 0; i < states; i++) term[i][i] = !k;
        for (int i = 0; i < states; i++)
            for (int j = i + 1; j < states; j++, projector += states - 1) {
                double shared = k ? projector[k - 1] : 0;
                term[i][i] -= term[i][j] = shared * system->frequency[j];
                term[j][j] -= term[j][i] = shared * system->frequency[i];
            }
        for (int i = 0; i < states; i++) {
            for (int j = 0; j < states; j++) *of_partials++ = term[i][j];
            for (int code = 0; code < columns; code++) {
                double sum = 0;
                uint32_t set = code < segment->drawing.code_count ? segment->code_sets[code] : 0;
                for (; set; set &= set - 1) sum += term[i][__builtin_ctz(set)];
                *of_tips++ = sum;
            }
        }
    }
}

/* SplitMix64, as in streams.pxd. */
INLINE double next_uniform(uint64_t *counter) {
    uint64_t x = *counter += 0x9e3779b97f4a7c15u;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return (((x ^ (x >> 31)) >> 12) + 0.5) * 0x1p-52;
}

/* Each category's part of a pattern's likelihood, from the partial at the root. Returns their sum. */
static double weigh_categories(const Segment *segment, const Process *process,
                               const double *frequency, const View *root, int pattern,
                               double *parts) {
    int states = segment->states, categories = segment->drawing.categories;
    int span = states == BASES && categories == 1 ? 1 : QUAD;
    double total = 0;
    for (int category = 0; category < categories; category++) {
        size_t row = (size_t)category / QUAD * segment->patterns + root->index[pattern];
        double sum = 0;
        for (int i = 0; i < states; i++)
            sum += frequency[i] * root->rows[(row * states + i) * span + category % QUAD];
        total += parts[category] = sum * process->weight[category];
    }
    return total;
}

/* Deals each pattern's sites among the categories. `counts` is [category][pattern]. */
static void deal_sites(const Segment *segment, const Process *process, const double *frequency,
                       const double *partial, uint64_t key, float *counts) {
    int patterns = segment->patterns, categories = segment->drawing.categories;
    memset(counts, 0, sizeof(float) * categories * patterns);
    View root = {.empty = 1};
    if (categories > 1 || segment->constant_count)
        root = partial_view(segment, partial + segment->value_offset, 0);
    const Constant *constant = segment->constants, *end = constant + segment->constant_count;
    for (int pattern = 0; pattern < patterns; pattern++) {
        if (root.empty) {
            counts[pattern] = segment->weights[pattern];
            continue;
        }
        double parts[MOST_CATEGORIES], invariable = 0;
        double total = weigh_categories(segment, process, frequency, &root, pattern, parts);
        if (constant < end && constant->pattern == (uint32_t)pattern) {
            for (uint32_t set = constant++->states; set; set &= set - 1)
                invariable += process->invariable * frequency[__builtin_ctz(set)];
            /* Beyond this, the variable categories have no chance anyway. */
            total += invariable *= exp2(smaller(exponent_at(&root, pattern), 900));
        }
        for (int site = 0; site < segment->weights[pattern]; site++) {
            double left = next_uniform(&key) * total - invariable;
            int category = -1;
            while (left >= 0 && category < categories - 1) left -= parts[++category];
            if (category >= 0) counts[category * patterns + pattern]++;
        }
    }
}

void draw_categories(const Segment *segment, const Process *process, const double *partial,
                     uint64_t key, Drawn *drawn) {
    int states = segment->states, patterns = segment->patterns, lanes = 0;
    Eigensystem system = eigensystem_of(states, segment, process);
    float *counts = (float *)segment->work->pair, *weights = lane_weights(drawn, states);
    Row *pattern_of = (Row *)(counts + segment->drawing.categories * patterns);
    deal_sites(segment, process, system.frequency, partial, key, counts);
    fill_terms(segment, &system, drawn);
    for (int i = 0; i < states; i++) drawn->frequency[i] = system.frequency[i];
    drawn->categories = segment->drawing.categories;
    memset(drawn->speed, 0, sizeof drawn->speed);
    for (int category = 0; category < drawn->categories; category++, counts += patterns) {
        for (int k = 1; k < states; k++)
            drawn->speed[category * states + k] = process->rate[category] * system.eigenvalue[k - 1];
        drawn->weighted[category] = lanes;
        for (int pattern = 0; pattern < patterns; pattern++) {
            if (!counts[pattern]) continue;
            pattern_of[lanes] = pattern, weights[lanes++] = counts[pattern];
            if (counts[pattern] > 1) drawn->weighted[category] = lanes;
        }
        /* The padding has no data, and so a likelihood of 1. */
        while (lanes % DRAWN_LANES) pattern_of[lanes] = patterns, weights[lanes++] = 1;
        drawn->end[category] = lanes;
    }
    drawn->lanes = lanes;
    for (int taxon = 0; taxon <= segment->work->taxa; taxon++) {
        const uint8_t *codes = segment->drawing.codes + (size_t)taxon * (patterns + 1);
        uint8_t *restrict laid = lane_codes(drawn, states, taxon);
        for (int lane = 0; lane < lanes; lane += 4)
            FEW(k, 4) laid[lane + k] = codes[pattern_of[lane + k]];
    }
}
