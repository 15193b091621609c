/* The memory of sparse partials, and the slow steps that visit every pattern. sparse_loops.h has
   the steps of pruning, and is built once per instruction set. */
#include <stdio.h>
#include <stdlib.h>

#include "kernel/vectors.h"
#include "sparse.h"

enum { KIND_MASK = (1 << KIND_BITS) - 1, MOST_MIXED = MOST_CATEGORIES + 1 };

#define ABSORBED_WITHIN 0x1p-30
/* Rows stay above this, so that the cross products of two joined pairs are normal doubles. */
#define RESCALE_BELOW 0x1p-100
/* Below this many expected changes, four terms of the series give a transition to full precision. */
#define SHORT_BRANCH 0x1p-10

INLINE int is_moderate(double x) { return (0x1p-300 < x) & (x < 0x1p300); }

INLINE void multiply(Product *product, double x, double power) {
    if (__builtin_expect((power != 1) | !is_moderate(x), 0))
        product->log += power * log(x);
    else if (__builtin_expect(!is_moderate(product->factor *= x), 0))
        *product = (Product){product->log + log(product->factor), 1};
}

INLINE void multiply_by(Product *product, Product other) {
    product->log += other.log;
    multiply(product, other.factor, 1);
}

/* The sites that one pass of pruning covers, and their rate categories. */
typedef struct {
    SparseSites *sites;
    const Process *process;
    SiteCounts counts;
    int patterns, categories;
    int place; /* of its partial, among the segment's: one for each drawn category */
    const double *rate, *weight;
    size_t value_offset, code_offset;
} Pass;

INLINE const Sparse *sparse_of(const Pass *pass, const Operand *operand, int taxa) {
    if (operand->codes)
        return pass->sites->tips + ((const TipHeader *)(operand->codes + pass->code_offset))->taxon;
    const Sparse *partial =
        operand->values ? (const Sparse *)(operand->values + pass->value_offset) + pass->place : NULL;
    return partial && partial->run_count ? partial : pass->sites->tips + taxa;
}

static void release(double *partial, const Segment *segment) {
    Sparse *own = (Sparse *)(partial + segment->value_offset);
    for (int place = 0; place < segment->sparse->rated_categories; place++) {
        free(own[place].tables);
        own[place] = (Sparse){0};
    }
}

CALLED void reallocate(Sparse *partial, size_t size) {
    free(partial->tables);
    partial->capacity = size + size / 2;
    if (posix_memalign((void **)&partial->tables, 64, partial->capacity)) {
        /* A step of pruning cannot raise an error, and the last checkpoint is safe. */
        fputs("hpcphylo: out of memory for partial likelihoods.\n", stderr);
        abort();
    }
}

/* For at most so many runs and exceptions. Room that is far too large is given back. */
INLINE void make_room(Sparse *partial, size_t runs, size_t exceptions, size_t categories) {
    size_t tables = runs * categories * BASES * sizeof(Quad);
    size_t numbers = ((runs + exceptions + 1) * sizeof(int32_t) + 31) & ~(size_t)31;
    size_t size = tables + numbers + exceptions * categories * sizeof(Quad);
    if (size > partial->capacity || 8 * size + 4096 < partial->capacity) reallocate(partial, size);
    partial->run_ends = (int32_t *)((char *)partial->tables + tables);
    partial->exceptions = partial->run_ends + runs;
    partial->rows = (double *)((char *)partial->tables + tables + numbers);
}

CALLED void expand_process(SparseSites *sites, const Process *process) {
    const double *value = process->eigenvalue;
    double power[BASES - 1] = {1, 1, 1};
    for (int term = 0; term < 4; term++) {
        double(*matrix)[BASES] = sites->series[term]; /* [to][from] */
        const double *projector = process->projector;
        FEW(k, BASES - 1) power[k] *= value[k] / (term + 1);
        FEW(i, BASES) matrix[i][i] = 0;
        FEW(i, BASES) FEW(j, BASES) if (i < j) {
            double sum = power[0] * projector[0] + power[1] * projector[1] + power[2] * projector[2];
            matrix[i][i] -= matrix[j][i] = sum * process->frequency[j];
            matrix[j][j] -= matrix[i][j] = sum * process->frequency[i];
            projector += BASES - 1;
        }
    }
    sites->fastest = -fmin(fmin(value[0], value[1]), value[2]);
    sites->stamp = process->stamp;
}

INLINE Pass pass_over(const Segment *segment, const Process *process) {
    SparseSites *sites = segment->sparse;
    if (sites->stamp != process->stamp) expand_process(sites, process);
    return (Pass){sites,         process,         sites->counts,         segment->patterns,
                  sites->categories, 0, process->rate, process->weight, segment->value_offset,
                  segment->code_offset};
}

/* A draw begins with the process that it was made under. */
INLINE Pass drawn_pass(const Segment *segment, const Drawn *drawn, int category) {
    static const double all = 1;
    Pass pass = pass_over(segment, (const Process *)drawn);
    const double *own =
        (const double *)(pass.process + 1) + category * drawn_category_size(pass.patterns);
    pass.counts = (SiteCounts){own, own + pass.patterns};
    pass.categories = 1, pass.place = category;
    pass.rate += category, pass.weight = &all;
    return pass;
}

INLINE int is_invariable(const Pass *pass, int category) {
    return category == pass->sites->rated_categories;
}

INLINE double weight_of(const Pass *pass, int category) {
    return is_invariable(pass, category) ? pass->process->invariable : pass->weight[category];
}

/* Goes through the patterns of a partial in order. */
typedef struct {
    const Sparse *partial;
    const int32_t *exception;
    const double *row;
    int run;
} Cursor;

/* The next pattern's row, as [category][state]. */
static void read_row(Cursor *cursor, const SparseSites *sites, int pattern, double *out) {
    const Sparse *partial = cursor->partial;
    int kind = sites->reference[pattern], size = sites->categories * BASES;
    if (pattern == partial->run_ends[cursor->run]) cursor->run++;
    if (*cursor->exception >> KIND_BITS == pattern) kind = *cursor->exception++ & KIND_MASK;
    const double *table = partial->tables + (size_t)cursor->run * size * BASES;
    for (int at = 0; at < size; at++)
        out[at] = kind == OWN_ROW ? cursor->row[at]
                                  : table[(at / BASES * BASES + kind) * BASES + at % BASES];
    cursor->row += kind == OWN_ROW ? size : 0;
}

INLINE Cursor cursor_on(const Segment *segment, const double *partial) {
    const Sparse *own = (const Sparse *)(partial + segment->value_offset);
    return (Cursor){own, own->exceptions, own->rows, 0};
}

void weigh_sparse_categories(const Segment *segment, const Process *process, const double *partial,
                             double *parts) {
    Pass pass = pass_over(segment, process);
    Cursor cursor = cursor_on(segment, partial);
    double row[MOST_MIXED * BASES];
    for (int pattern = 0; pattern < pass.patterns; pattern++) {
        read_row(&cursor, pass.sites, pattern, row);
        for (int category = 0; category < pass.categories; category++) {
            double sum = 0;
            FEW(i, BASES) sum += process->frequency[i] * row[category * BASES + i];
            *parts++ = sum * weight_of(&pass, category);
        }
    }
}

/* In the total, every pattern has a row of its own, in which no state is ruled out. */
static void accumulate(const Segment *segment, const double *partial, double *total) {
    Sparse *sum = (Sparse *)(total + segment->value_offset);
    int patterns = segment->patterns, categories = segment->sparse->categories;
    int size = categories * BASES;
    if (!sum->run_count) {
        make_room(sum, 1, patterns, categories);
        sum->scale = (Product){0, 1};
        sum->run_count = 1, sum->exception_count = sum->run_ends[0] = patterns;
        for (int at = 0; at < size * BASES; at++) sum->tables[at] = 1;
        for (size_t at = 0; at < (size_t)patterns * size; at++) sum->rows[at] = 1e-12;
        for (int at = 0; at < patterns; at++) sum->exceptions[at] = at << KIND_BITS | OWN_ROW;
        sum->exceptions[patterns] = LAST_EXCEPTION;
    }
    Cursor cursor = cursor_on(segment, partial);
    for (int pattern = 0; pattern < patterns; pattern++) {
        double row[MOST_MIXED * BASES], scale = 1e-300;
        read_row(&cursor, segment->sparse, pattern, row);
        for (int at = 0; at < size; at++) scale += row[at];
        for (int at = 0; at < size; at++) sum->rows[(size_t)pattern * size + at] += row[at] / scale;
    }
}

#define WIDTH 2
#define PATH(name) name##_portable
#define TARGET
#include "sparse_loops.h"

#if defined(__x86_64__)
#define WIDTH 4
#define PATH(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "sparse_loops.h"
#endif

void set_sparse_loops(Segment *segment, int is_wide) {
    segment->loops = (Loops){combine_portable, score_portable, accumulate};
    segment->drawing.loops = &drawn_loops_portable;
#if defined(__x86_64__)
    if (is_wide) {
        segment->loops = (Loops){combine_avx2, score_avx2, accumulate};
        segment->drawing.loops = &drawn_loops_avx2;
    }
#endif
    if (segment->sparse->categories == 1) segment->drawing.loops = NULL;
    segment->release = release;
}
