/* What the dense and the sparse kernel share before they are built for each instruction set. */
#include <math.h>
#include <string.h>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include "kernel.h"

#define INLINE static inline __attribute__((always_inline))
#define CALLED static __attribute__((noinline))
#define FEW(i, count) _Pragma("GCC unroll 4") for (int i = 0; i < (count); i++)

/* A floor on P[i][i], so that rounding in a product by differences cannot turn it negative. */
#define LEAST_STAY 0x1p-48
#define LOG_TWO 0.69314718055994530942

typedef double Quad __attribute__((vector_size(QUAD * 8), aligned(8)));
typedef uint64_t QuadBits __attribute__((vector_size(QUAD * 8), aligned(8)));
