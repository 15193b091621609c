/* Fitch's operations on bit sets, laid out as [chunk][state][FITCH_WORDS]. fitch_loops.h has them,
   and is built once per instruction set. All give the same results. */
#ifndef HPCPHYLO_FITCH_H
#define HPCPHYLO_FITCH_H

#include "kernel.h"

enum { FITCH_WORDS = 4 };

typedef uint64_t FitchBits __attribute__((vector_size(8 * FITCH_WORDS)));

typedef struct {
    int states, chunks;
    const uint64_t *weight; /* of a change at any site of a word, as [chunk][FITCH_WORDS] */
} FitchSites;

/* The number of sites at which two sets are disjoint, and their summed weight. */
typedef struct {
    int changes, weight;
} FitchCost;

typedef struct {
    /* Each site's intersection where there is one, else its union. */
    void (*join)(const FitchSites *, const uint64_t *x, const uint64_t *y, uint64_t *out);
    /* Between `x` and each of `count` sets that lie `stride` words apart. */
    void (*compare)(const FitchSites *, const uint64_t *x, const uint64_t *sets, int count,
                    size_t stride, FitchCost *costs);
} FitchLoops;

#define FITCH(name) name##_portable
#define FITCH_TARGET
#define FITCH_COUNT(x)                                                 \
    (FitchBits){__builtin_popcountll(x[0]), __builtin_popcountll(x[1]), \
                __builtin_popcountll(x[2]), __builtin_popcountll(x[3])}
#define FITCH_TIMES(x, y) ((x) * (y))
#include "fitch_loops.h"

#if defined(__x86_64__)
#include <immintrin.h>

/* Looks each half of a byte up in a table, and adds the bytes of each word. */
__attribute__((target("avx2"))) static inline FitchBits count_by_table(FitchBits x) {
    const __m256i table = _mm256_set_epi64x(0x0403030203020201, 0x0302020102010100,
                                            0x0403030203020201, 0x0302020102010100);
    __m256i low = _mm256_shuffle_epi8(table, (__m256i)(x & 0x0f0f0f0f0f0f0f0f));
    __m256i high = _mm256_shuffle_epi8(table, (__m256i)(x >> 4 & 0x0f0f0f0f0f0f0f0f));
    return (FitchBits)_mm256_sad_epu8(low + high, _mm256_setzero_si256());
}

#define FITCH(name) name##_avx2
#define FITCH_TARGET __attribute__((target("avx2")))
#define FITCH_COUNT count_by_table
#define FITCH_TIMES(x, y) (FitchBits) _mm256_mul_epu32((__m256i)(x), (__m256i)(y))
#include "fitch_loops.h"

#define FITCH(name) name##_avx512
#define FITCH_TARGET __attribute__((target("avx512f,avx512vl,avx512vpopcntdq")))
#define FITCH_COUNT(x) (FitchBits) _mm256_popcnt_epi64((__m256i)(x))
#define FITCH_TIMES(x, y) (FitchBits) _mm256_mul_epu32((__m256i)(x), (__m256i)(y))
#include "fitch_loops.h"
#endif

/* The fastest loops that this processor can run, if `widest` allows vectors of so many bits. */
static inline FitchLoops fitch_loops(int widest) {
#if defined(__x86_64__)
    if (widest >= 512 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vpopcntdq"))
        return (FitchLoops){join_avx512, compare_avx512};
    if (widest >= 256 && __builtin_cpu_supports("avx2")) return (FitchLoops){join_avx2, compare_avx2};
#endif
    return (FitchLoops){join_portable, compare_portable};
}

#endif
