/* Felsenstein pruning for one partition. paths.c chooses among the builds of kernel_body.h. */
#ifndef HPCPHYLO_KERNEL_H
#define HPCPHYLO_KERNEL_H

#include <stddef.h>
#include <stdint.h>

enum {
    STATES = 4,
    LANES = 8,           /* patterns in a block, on every vector path */
    MAX_CATEGORIES = 17, /* 16 gamma categories and the invariable one */
    HEADER = 8           /* doubles before a partial's values; keeps them aligned */
};

/* The header of a partial: the weighted sum of the logs of all factors divided out of it, and a
   lower bound on each pattern's largest entry, which says when to rescale. */
enum { LOG_SCALE, FLOOR };

/* A reversible process: P(t) = I + sum over k of projector[k] * expm1(eigenvalue[k] * t).
   With two_rate (JC, K2P) only eigenvalues 0 (transversions) and 1 (transitions) are set. */
typedef struct {
    int two_rate;
    double frequency[STATES];
    double eigenvalue[STATES - 1];
    double projector[STATES - 1][STATES][STATES];
    double rate[MAX_CATEGORIES];
    double weight[MAX_CATEGORIES];
} Process;

/* A partition's share of a partial: HEADER, then [category][block][state][lane].
   Patterns after the first weighted_blocks blocks all have weight 1.

   A tip's codes come twice: as observed, then, for a category of rate 0, as the states that all
   taxa share. Otherwise that category would set the scale in a clade where a variable site happens
   to be constant, and the others would underflow. */
typedef struct {
    int blocks, weighted_blocks, categories;
    size_t value_offset, code_offset;
    const double *weights;
    double *sites; /* scratch, one double per pattern */
} Segment;

/* A subtree seen through a branch: a partial, or a tip's state sets, or (both NULL) nothing. */
typedef struct {
    const double *values;
    const uint8_t *codes;
    double length;
} Operand;

typedef struct {
    const char *name;
    void (*combine)(const Segment *, const Process *, Operand, Operand, double *out);
    double (*score)(const Segment *, const Process *, Operand, Operand, Operand);
} Kernel;

/* The rank-th fastest path that this processor can run, or NULL. */
const Kernel *supported_kernel(int rank);

#endif
