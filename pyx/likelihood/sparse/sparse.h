/* Pruning of DNA at a cost that follows the mutations, for sequences that are nearly the same.

   In most patterns a subtree has one base throughout, and all such patterns with the same base
   have the same likelihoods. So a partial is a table of four rows, one for each base, and a short
   list of exceptions: patterns that take the row of another base than the reference's, and
   patterns with a row of their own. Where taxa lack a stretch of the genome, that run of patterns
   has its own table.

   A mutation's row would be carried all the way to the root. But each branch beyond it that keeps
   its base brings the row closer to a multiple of a table's row, by about the branch's length.
   Once the two agree to 30 bits in every entry, the row is absorbed, and only the factor is kept.
   The likelihood is linear in the row, so this changes it by at most 2^-30 times the posterior
   probability that the node has another base, which is far below rounding. The tables of
   neighbouring runs fuse in the same way. A partial thus holds only what lies a few nodes from it.

   Rows of several rate categories each keep a factor of their own, and are never absorbed. Given
   a drawn category for each site, each category is pruned by itself. */
#ifndef HPCPHYLO_SPARSE_H
#define HPCPHYLO_SPARSE_H

#include "kernel/kernel.h"

/* An exception is its pattern, shifted left by KIND_BITS, plus a base or OWN_ROW. Each list is
   ascending, and ends with LAST_EXCEPTION. */
enum { KIND_BITS = 3, OWN_ROW = 4, LAST_EXCEPTION = 0x7fffffff };

/* factor * exp(log). Most terms go into the factor, and so share one logarithm. */
typedef struct {
    double log, factor;
} Product;

/* A partial, or a tip. One that is all zeros has no data. */
typedef struct {
    double *tables; /* [run][category][base][state]; NULL for a tip, whose odd runs are missing */
    double *rows;   /* [own row][category][state]; a tip has one for all categories */
    int32_t *exceptions, *run_ends;
    Product scale; /* of all that was divided out */
    int32_t run_count, exception_count;
    size_t capacity; /* of the memory at `tables`, which a partial owns, and keeps for reuse */
} Sparse;

/* How many sites each pattern stands for: in all, or in one drawn category. */
typedef struct {
    const double *of_pattern;
    const double *before; /* [pattern, and the end][base]: of the earlier ones with this reference */
} SiteCounts;

struct SparseSites {
    int categories;       /* with one of rate 0 at the end, if there are invariable sites */
    int rated_categories; /* without it */
    const uint8_t *reference;
    SiteCounts counts;
    const Sparse *tips; /* with one more that has no data */
    /* Working memory. */
    double *parts;                  /* for weigh_sparse_categories */
    uint64_t stamp;                 /* of the process that the next two belong to */
    double series[4][BASES][BASES]; /* its rate matrix to the power k + 1, over (k + 1)! */
    double fastest;                 /* the size of its largest eigenvalue */
};

/* A draw has the Process, and then for each rated category `of_pattern` and `before`. */
static inline size_t drawn_category_size(int patterns) {
    return patterns + (size_t)(patterns + 1) * BASES;
}

/* Gives a segment the loops for processors with AVX2, or the portable ones. */
void set_sparse_loops(Segment *, int is_wide);
/* Each category's part of each pattern's likelihood, up to a factor for each pattern, from the
   partial of the whole tree. `parts` is [pattern][category]. */
void weigh_sparse_categories(const Segment *, const Process *, const double *partial, double *parts);

#endif
