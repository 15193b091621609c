/* Fitch's operations on bit sets, laid out as [chunk][state][FITCH_WORDS]. */
#include "kernel.h"

enum { FITCH_WORDS = 4 };

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define FITCH_FUNCTION static __attribute__((target_clones("avx2", "default"), unused))
#else
#define FITCH_FUNCTION static inline
#endif

typedef uint64_t FitchBits __attribute__((vector_size(8 * FITCH_WORDS)));

typedef struct {
    int changes, weight;
} FitchCost;

/* The changes on a branch, and on the three branches that meet once a subtree is grafted on it. */
typedef struct {
    int whole, lower, upper, pendant;
} FitchGraft;

/* The nodes of a subtree, parents first, and the sets of every node of its tree. */
typedef struct {
    const int *order, *child;
    int count, taxa, states;
    uint64_t *down, *up;
    const int *weight; /* of a change at any site of a word, as [chunk][FITCH_WORDS] */
    size_t stride; /* words per node */
    size_t words;  /* of those, the ones to work on */
} FitchWalk;

#define FITCH_INLINE static inline __attribute__((always_inline))

FITCH_INLINE FitchBits *fitch_sets(const FitchWalk *walk, uint64_t *sets, int node, size_t at) {
    return (FitchBits *)(sets + node * walk->stride + at);
}

/* Each site's intersection where there is one, else its union. */
FITCH_INLINE void fitch_join(int states, const FitchBits *x, const FitchBits *y,
                             FitchBits *restrict out) {
    FitchBits meet = {0};
    for (int i = 0; i < states; i++) meet |= x[i] & y[i];
    for (int i = 0; i < states; i++) out[i] = (x[i] & y[i]) | (~meet & (x[i] | y[i]));
}

/* Adds the number of sites at which the sets are disjoint, and their summed weight. */
FITCH_INLINE void fitch_differences(int states, const FitchBits *x, const FitchBits *y,
                                    const int *weight, FitchCost *sum) {
    FitchBits meet = {0};
    for (int i = 0; i < states; i++) meet |= x[i] & y[i];
    for (int i = 0; i < FITCH_WORDS; i++) {
        int count = __builtin_popcountll(~meet[i]);
        sum->changes += count, sum->weight += count * weight[i];
    }
}

FITCH_INLINE void fitch_down(int states, FitchWalk walk) {
    for (int index = walk.count - 1; index >= 0; index--) {
        int node = walk.order[index];
        if (node < walk.taxa) continue;
        for (size_t at = 0; at < walk.words; at += states * FITCH_WORDS)
            fitch_join(states, fitch_sets(&walk, walk.down, walk.child[2 * node], at),
                       fitch_sets(&walk, walk.down, walk.child[2 * node + 1], at),
                       fitch_sets(&walk, walk.down, node, at));
    }
}

/* After fitch_fill_down on a whole tree: the changes that `grafted` would add above each node, or
   if it is negative, the changes on each node's branch. */
FITCH_INLINE void fitch_costs(int states, FitchWalk walk, int grafted, FitchCost *cost) {
    for (int index = 0; index < walk.count; index++) {
        int node = walk.order[index];
        const int *weight = walk.weight;
        FitchCost total = {0, 0};
        for (size_t at = 0; at < walk.words; at += states * FITCH_WORDS, weight += FITCH_WORDS) {
            const FitchBits *below = fitch_sets(&walk, walk.down, node, at);
            const FitchBits *above = index ? fitch_sets(&walk, walk.up, node, at) : below;
            FitchBits branch[MOST_STATES];
            fitch_join(states, below, above, branch);
            if (grafted < 0)
                fitch_differences(states, below, above, weight, &total);
            else
                fitch_differences(states, branch, fitch_sets(&walk, walk.down, grafted, at), weight,
                                  &total);
            for (int side = 0; side < 2 && node >= walk.taxa; side++) {
                const int *child = walk.child + 2 * node;
                const FitchBits *beside = fitch_sets(&walk, walk.down, child[1 - side], at);
                fitch_join(states, index ? above : beside, beside,
                           fitch_sets(&walk, walk.up, child[side], at));
            }
        }
        cost[node] = total;
    }
}

/* After fitch_costs has been at `place`. */
FITCH_INLINE FitchGraft fitch_graft(int states, FitchWalk walk, int grafted, int place) {
    FitchCost whole = {0, 0}, ends[3] = {{0, 0}, {0, 0}, {0, 0}};
    for (size_t at = 0; at < walk.words; at += states * FITCH_WORDS) {
        const FitchBits *sets[] = {fitch_sets(&walk, walk.down, place, at),
                                   fitch_sets(&walk, walk.up, place, at),
                                   fitch_sets(&walk, walk.down, grafted, at)};
        FitchBits others[MOST_STATES];
        fitch_differences(states, sets[0], sets[1], walk.weight, &whole);
        for (int end = 0; end < 3; end++) {
            fitch_join(states, sets[(end + 1) % 3], sets[(end + 2) % 3], others);
            fitch_differences(states, sets[end], others, walk.weight, ends + end);
        }
    }
    return (FitchGraft){whole.changes, ends[0].changes, ends[1].changes, ends[2].changes};
}

FITCH_FUNCTION FitchGraft fitch_changes(FitchWalk walk, int grafted, int place) {
    return walk.states == BASES ? fitch_graft(BASES, walk, grafted, place)
                                : fitch_graft(walk.states, walk, grafted, place);
}

FITCH_FUNCTION void fitch_fill_down(FitchWalk walk) {
    walk.states == BASES ? fitch_down(BASES, walk) : fitch_down(walk.states, walk);
}

FITCH_FUNCTION void fitch_fill_costs(FitchWalk walk, int grafted, FitchCost *cost) {
    walk.states == BASES ? fitch_costs(BASES, walk, grafted, cost)
                         : fitch_costs(walk.states, walk, grafted, cost);
}
