/* Times one pruning kernel on a fixed workload; kernel.py compiles it and compares the results.

   usage: kernel hpcphylo PATH_RANK | libpll ATTRIBUTES, then STATES CATEGORIES PATTERNS
   prints: name, ns per inner update, ns per merge (libpll only), log-likelihood, log of the
   factors that rescaling removed

   The tree is a ladder of DEPTH inner-inner updates, each adding one of two cherries. libpll's
   transition matrices are made outside the timed updates; hpcphylo's are part of its update. Its
   tips are given as partials, so that it gains nothing from repeated sites. */
#include <libpll/pll.h>
#include <time.h>

#include "spectrum.h"

enum { TIPS = 4, DEPTH = 400, ROUNDS = 12, MERGES = 90 };
/* Indices of partials: two cherries, then two that take turns as the top of the ladder. */
enum { CHERRY = 0, RUNG = 2, PARTIALS = 4 };

static const double FREQUENCIES[BASES] = {0.31, 0.19, 0.23, 0.27};
static const double EXCHANGES[6] = {1.2, 3.9, 0.7, 1.1, 4.6, 1.0};
static const double LENGTHS[2] = {0.07, 0.16};
static const double GAMMA_RATES[4] = {0.136954, 0.476752, 1.0, 2.386294}; /* alpha 1 */
static const unsigned BOTH_MATRICES[2] = {0, 1}, ONE_MODEL[4] = {0};

static int states, categories, patterns, pairs;

/* A round of amino acids takes twenty times as long. */
static int rounds(void) { return states == BASES ? ROUNDS : 2; }
static const double *frequencies, *exchanges;
static const char *letters;
static char *sequences[TIPS];

static double nanoseconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return 1e9 * time.tv_sec + time.tv_nsec;
}

static int rung(int depth) { return depth < 0 ? CHERRY : RUNG + depth % 2; }

static pll_partition_t *new_partition(unsigned attributes) {
    pll_partition_t *partition = pll_partition_create(TIPS, PARTIALS, states, patterns, 1, 2,
                                                      categories, PARTIALS, attributes);
    if (!partition) exit(1);
    pll_set_frequencies(partition, 0, frequencies);
    pll_set_subst_params(partition, 0, exchanges);
    pll_set_category_rates(partition, categories == 1 ? (double[]){1} : GAMMA_RATES);
    for (int tip = 0; tip < TIPS; tip++)
        pll_set_tip_states(partition, tip, states == BASES ? pll_map_nt : pll_map_aa,
                           sequences[tip]);
    pll_update_prob_matrices(partition, ONE_MODEL, BOTH_MATRICES, LENGTHS, 2);
    return partition;
}

/* Children are libpll's indices: tips, then partials. */
static pll_operation_t operation(int partial, int a, int b) {
    int scaler_a = a < TIPS ? PLL_SCALE_BUFFER_NONE : a - TIPS;
    int scaler_b = b < TIPS ? PLL_SCALE_BUFFER_NONE : b - TIPS;
    return (pll_operation_t){TIPS + partial, partial, a, 0, scaler_a, b, 1, scaler_b};
}

static double root_likelihood(pll_partition_t *partition, int partial) {
    return pll_compute_root_loglikelihood(partition, TIPS + partial, partial, ONE_MODEL, NULL);
}

static void time_libpll(unsigned attributes) {
    pll_partition_t *partition = new_partition(attributes);
    pll_operation_t cherries[2] = {operation(CHERRY, 0, 1), operation(CHERRY + 1, 2, 3)};
    pll_update_partials(partition, cherries, 2);

    /* A tree of random merges has these three kinds of node equally often. */
    pll_operation_t kinds[3] = {operation(RUNG, 0, 1), operation(RUNG, 0, TIPS + CHERRY + 1),
                                operation(RUNG, TIPS + CHERRY, TIPS + CHERRY + 1)};
    pll_operation_t ladder[DEPTH];
    for (int depth = 0; depth < DEPTH; depth++)
        ladder[depth] = operation(rung(depth), TIPS + rung(depth - 1), TIPS + CHERRY + depth % 2);

    double update = INFINITY, merge = INFINITY;
    for (int round = 0; round < rounds(); round++) {
        double start = nanoseconds();
        for (int index = 0; index < MERGES; index++) {
            pll_update_partials(partition, kinds + index % 3, 1);
            root_likelihood(partition, RUNG);
        }
        double middle = nanoseconds();
        pll_update_partials(partition, ladder, DEPTH);
        update = fmin(update, (nanoseconds() - middle) / DEPTH);
        merge = fmin(merge, (middle - start) / MERGES);
    }
    int top = rung(DEPTH - 1), per_pattern = attributes & PLL_ATTRIB_RATE_SCALERS ? categories : 1;
    double removed = 0;
    for (int index = 0; index < patterns * per_pattern; index++)
        removed += partition->scale_buffer[top][index] * log(PLL_SCALE_THRESHOLD) / per_pattern;
    printf("libpll %f %f %.17g %f\n", update, merge, root_likelihood(partition, top), removed);
}

static void *zeroed(size_t size) {
    size = (size + 63) / 64 * 64;
    return memset(aligned_alloc(64, size), 0, size);
}

static Process general_process(Matrix *matrix) {
    Process process = {.two_rate = 0};
    memcpy(process.frequency, frequencies, states * sizeof(double));
    memcpy(matrix->exchange, exchanges, pairs * sizeof(double));
    if (states == BASES)
        decompose(BASES, exchanges, frequencies, process.eigenvalue, process.projector);
    for (int category = 0; category < categories; category++) {
        process.rate[category] = categories == 1 ? 1 : GAMMA_RATES[category];
        process.weight[category] = 1.0 / categories;
    }
    return process;
}

static void fill_tip(const Segment *segment, const char *sequence, double *partial) {
    double *values = partial + segment->row_offset;
    ((Header *)partial)->floor = 1;
    for (int at = 0; at < patterns; at++) {
        int state = strchr(letters, sequence[at]) - letters;
        for (int category = 0; category < categories; category++)
            values[categories == 1 ? (at / LANES * BASES + state) * LANES + at % LANES
                                   : (at * states + state) * QUAD + category] = 1;
    }
}

static void time_hpcphylo(const Kernel *kernel) {
    if (!kernel) exit(1);
    size_t size = sizeof(Header) + sizeof(double) * patterns * states * categories;
    double *weights = zeroed(8 * patterns), *partials[PARTIALS], *tips[TIPS];
    Row *identity = zeroed(patterns * sizeof(Row));
    uint8_t *missing = zeroed(sizeof(TipHeader) + patterns);
    for (int at = 0; at < patterns; at++)
        weights[at] = 1, identity[at] = at, missing[sizeof(TipHeader) + at] = 15;
    Workspace work = {.sites = zeroed(8 * patterns), .tables = {zeroed(size), zeroed(size)},
                      .identity = identity, .zeros = zeroed(patterns * sizeof(Row)),
                      .missing = missing};
    Segment segment = {.patterns = patterns, .states = states, .groups = 1, .weights = weights,
                       .row_offset = sizeof(Header) / 8, .matrix = zeroed(sizeof(Matrix)),
                       .work = &work};
    const Loops *loops = categories == 1   ? kernel->single_category
                         : states == BASES ? kernel->bases
                                           : kernel->amino_acids;
    Process process = general_process(segment.matrix);
    for (int index = 0; index < PARTIALS; index++) partials[index] = zeroed(size);
    for (int tip = 0; tip < TIPS; tip++) fill_tip(&segment, sequences[tip], tips[tip] = zeroed(size));
    for (int cherry = 0; cherry < 2; cherry++)
        loops->combine(&segment, &process, &(Operand){tips[2 * cherry], NULL, LENGTHS[0]},
                       &(Operand){tips[2 * cherry + 1], NULL, LENGTHS[1]}, partials[CHERRY + cherry]);

    double update = INFINITY;
    for (int round = 0; round < rounds(); round++) {
        double start = nanoseconds();
        for (int depth = 0; depth < DEPTH; depth++)
            loops->combine(
                &segment, &process, &(Operand){partials[rung(depth - 1)], NULL, LENGTHS[0]},
                &(Operand){partials[CHERRY + depth % 2], NULL, LENGTHS[1]}, partials[rung(depth)]);
        update = fmin(update, (nanoseconds() - start) / DEPTH);
    }
    const double *top = partials[rung(DEPTH - 1)];
    double likelihood =
        loops->score(&segment, &process, &(Operand){top, NULL, 0}, &(Operand){0}, &(Operand){0});
    printf("%s %f nan %.17g %f\n", kernel->name, update, likelihood,
           ((const Header *)top)->log_scale);
}

int main(int count, char **words) {
    if (count != 6) return 2;
    states = atoi(words[3]), categories = atoi(words[4]), patterns = atoi(words[5]);
    if (states == BASES ? categories != 1 && categories != 4 : states != 20 || categories != 4)
        return 2;
    if (patterns <= 0 || patterns % LANES || patterns > MOST_PATTERNS) return 2;
    pairs = states * (states - 1) / 2;
    letters = states == BASES ? "ACGT" : "ARNDCQEGHILKMFPSTWYV";
    static double amino_acids[20];
    for (int state = 0; state < 20; state++) amino_acids[state] = (state + 5) / 290.;
    frequencies = states == BASES ? FREQUENCIES : amino_acids;
    exchanges = states == BASES ? EXCHANGES : pll_aa_rates_lg;
    for (int tip = 0; tip < TIPS; tip++) {
        sequences[tip] = calloc(patterns + 1, 1);
        for (int at = 0; at < patterns; at++)
            sequences[tip][at] = tip && rand() % 4 ? sequences[0][at] : letters[rand() % states];
    }
    if (strcmp(words[1], "libpll") == 0)
        time_libpll(atoi(words[2]));
    else
        time_hpcphylo(supported_kernel(atoi(words[2])));
    return 0;
}
