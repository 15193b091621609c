/* Felsenstein pruning for one segment: a partition, a part of a very long one, or those of its
   standard characters that have the same states.

   There are three sets of loops. single_category.h has a pattern in each lane of a vector, and serves
   DNA at one rate where patterns seldom agree. row_loops.h has a rate category, or a base, in
   each lane, computes once for all the patterns that agree within a clade, and serves the rest.
   drawn_loops.h stands in for either while each site has been given one category.
   paths.c builds them all per instruction set. */
#ifndef HPCPHYLO_KERNEL_H
#define HPCPHYLO_KERNEL_H

#include <stddef.h>
#include <stdint.h>

enum {
    BASES = 4,
    MOST_STATES = 20, /* of a Spectrum; standard characters may have a set's 32 */
    MOST_PAIRS = MOST_STATES * (MOST_STATES - 1) / 2,
    MOST_CATEGORIES = 16,
    MOST_PATTERNS = 1 << 15, /* in a segment, so that a Row can number them */
    LANES = 8,               /* patterns in a block of single_category.h, on every vector path */
    DRAWN_LANES = 16,        /* a category's lanes in drawn_loops.h are a multiple of this */
    QUAD = 4,                /* categories in a group of row_loops.h */
    WAYS = 4                 /* clades on a Shelf */
};

typedef uint16_t Row;

/* A reversible process. For the pair of states i < j, and for j < i alike,
       P(t)[i][j] = frequency[j] * sum over k of projector[pair][k] * expm1(eigenvalue[k] * t).
   Beyond DNA those are too large to copy about, and come from the segment's Matrix; a first
   frequency of 0 then stands for the matrix's own. */
typedef struct {
    uint64_t stamp; /* equal only in copies of one process */
    const double *drawn; /* of the first partition alone: every segment's Drawn, or NULL */
    int two_rate; /* JC or K2P: eigenvalue 0 is the transversions', and the other two are equal */
    double invariable;
    double eigenvalue[BASES - 1];
    double projector[BASES * (BASES - 1) / 2 * (BASES - 1)];
    double frequency[MOST_STATES];
    /* Filled up to whole groups with categories of weight 0. */
    double rate[MOST_CATEGORIES], weight[MOST_CATEGORIES];
} Process;

typedef struct {
    double frequency[MOST_STATES], eigenvalue[MOST_STATES - 1];
    double projector[MOST_PAIRS * (MOST_STATES - 1)];
} Spectrum;

typedef struct {
    const double *frequency, *eigenvalue, *projector;
} Eigensystem;

/* Given exchange rates, with their spectra under the last two sets of frequencies asked for. */
typedef struct {
    double exchange[MOST_PAIRS], frequency[MOST_STATES];
    int latest;
    Spectrum spectra[2];
} Matrix;

/* The head of a segment's share of a partial. Counts and flags are doubles that mean nothing below
   1, so that zeros plus a small constant are a valid header. */
typedef struct {
    double log_scale; /* the weighted sum of the logs of all factors divided out */
    double floor;     /* a lower bound on each pattern's largest entry */
    double empty;     /* no taxon has data here, and nothing follows the header */
    double rows;      /* their number, if patterns share them */
    double scaled;    /* the rows' exponents are stored */
    double summed;    /* how many partials were accumulated */
    uint64_t clade;   /* the sum of its taxa's keys */
    double unused;
} Header;

/* The head of a segment's share of a tip. Per pattern there follows a byte with its set of bases
   for single_category.h, or a Row that indexes Segment.code_sets. */
typedef struct {
    uint64_t clade;
    uint32_t codes; /* one more than the highest; 0 if the taxon has no data here */
    uint32_t taxon;
} TipHeader;

/* A pattern in which all taxa may have the same state, and the set of such states. */
typedef struct {
    uint32_t pattern, states;
} Constant;

/* Which clades' repeats are remembered in a run of WAYS slots. */
typedef struct {
    uint64_t clade[WAYS];
    uint32_t rows[WAYS], used[WAYS];
} Shelf;

/* What all segments share. No result depends on what it holds between calls. */
typedef struct {
    double *sites, *tables[2], *pair;
    const Row *identity, *zeros;
    const uint8_t *missing; /* the tip without data */
    uint64_t all_taxa;      /* their clade */
    Row *buckets;
    uint32_t *pairs;
    Shelf *shelves; /* [shelf][segment] */
    Row *slots;     /* [shelf][way][slot_size] */
    size_t shelf_count, segment_count, slot_size;
    uint32_t clock;
    int taxa;
} Workspace;

/* A subtree seen through a branch: a partial, or a tip, or (both NULL) nothing. */
typedef struct {
    const double *values;
    const uint8_t *codes;
    double length;
} Operand;

typedef struct Segment Segment;

typedef struct {
    void (*combine)(const Segment *, const Process *, const Operand *, const Operand *, double *out);
    double (*score)(const Segment *, const Process *, const Operand *, const Operand *,
                    const Operand *);
    void (*accumulate)(const Segment *, const double *partial, double *total);
} Loops;

typedef struct Drawn Drawn;
typedef struct SparseSites SparseSites;

typedef struct {
    void (*combine)(const Segment *, const Drawn *, const Operand *, const Operand *, double *out);
    double (*score)(const Segment *, const Drawn *, const Operand *, const Operand *, const Operand *);
} DrawnLoops;

/* How a segment is pruned while categories are drawn. Without `loops`, it goes on as ever. */
typedef struct {
    const DrawnLoops *loops;
    int categories, code_count;
    size_t offset, value_offset; /* of its Drawn, and of its share of a partial */
    const uint8_t *codes;        /* [taxon][pattern], with one more of each that has no data */
} Drawing;

struct Segment {
    Loops loops;
    Drawing drawing;
    int number, partition;
    int patterns, weighted; /* with padding; all after the first `weighted` have weight 1 */
    int states, groups;
    int constant_count;
    size_t value_offset, code_offset, slot_offset;
    size_t row_offset, exponent_offset; /* from the Header; the second is 0 without constants */
    const double *weights;
    const uint32_t *code_sets; /* each state alone, then all, then the other sets */
    /* They add the invariable sites' likelihood; or, if there are `variable_sites`, they have
       weight 0 and give the chance of the sites that could not have been seen, each standing for
       `unseen_copies` that are as likely. */
    const Constant *constants;
    double variable_sites, unseen_copies;
    Matrix *matrix;    /* of amino acids */
    Eigensystem given; /* of standard characters; beyond four states, only the frequencies */
    int ordered;
    Workspace *work;
    /* Only a segment of ../sparse/ has these. Its partials hold memory, which `release` frees. */
    SparseSites *sparse;
    void (*release)(double *partial, const Segment *);
};

typedef struct {
    const char *name;
    const Loops *single_category, *one_rate, *two_states, *three_states, *bases, *amino_acids,
        *any_states;
    const DrawnLoops *drawn_bases, *drawn_amino_acids;
} Kernel;

/* The rank-th fastest path that this processor can run, or NULL. */
const Kernel *supported_kernel(int rank);

/* The size of a Drawn with so many lanes. */
size_t drawn_bytes(int states, int taxa, int lanes);
/* Draws each site's category from its posterior, given the partial of the whole tree. */
void draw_categories(const Segment *, const Process *, const double *partial, uint64_t key, Drawn *);

#endif
