/* The kernel, built once per instruction set, and the choice among them at run time. */
#include <math.h>
#include <string.h>

#include "kernel.h"

#define INLINE static inline __attribute__((always_inline))

/* Values stay above 2^-250 per operand, so that a product of three is still a normal double. */
#define RESCALE_BELOW 0x1p-250
/* A floor on P[i][i], so that rounding in a product by differences cannot turn it negative. */
#define LEAST_STAY 0x1p-48
#define LOG_TWO 0.69314718055994530942

/* How an operand's vector is obtained; the loops are specialised for each ascending tuple. */
enum { TIP, GENERAL, TWO_RATE, PLAIN, ABSENT };

INLINE int operand_kind(const Process *process, Operand operand) {
    if (operand.codes) return TIP;
    if (!operand.values) return ABSENT;
    if (operand.length == 0) return PLAIN;
    return process->two_rate ? TWO_RATE : GENERAL;
}

INLINE void order_operands(const Process *process, Operand *first, Operand *second) {
    if (operand_kind(process, *first) > operand_kind(process, *second)) {
        Operand held = *first;
        *first = *second;
        *second = held;
    }
}

INLINE double header_field(const Segment *segment, Operand operand, int field, double otherwise) {
    return operand.values ? operand.values[segment->value_offset + field] : otherwise;
}

/* For x <= 0; several times faster than the C library's expm1. */
INLINE double exp_minus_one(double x) {
    if (x < -0.03) return exp(x) - 1;
    double tail = 1. / 120 + x * (1. / 720 + x * (1. / 5040 + x * (1. / 40320)));
    return x * (1 + x * (0.5 + x * (1. / 6 + x * (1. / 24 + x * tail))));
}

typedef struct {
    double entry[STATES][STATES];
    double least, least_diagonal;
} Transition;

INLINE void fill_transition(const Process *process, double time, Transition *out) {
    double first = exp_minus_one(process->eigenvalue[0] * time);
    double second = exp_minus_one(process->eigenvalue[1] * time);
    if (process->two_rate) {
        double across = -0.25 * first, within = 0.25 * first - 0.5 * second;
        within = within > 0 ? within : 0;
        double stay = 1 - within - 2 * across;
        for (int i = 0; i < STATES; i++)
            for (int j = 0; j < STATES; j++)
                out->entry[i][j] = i == j ? stay : (i ^ j) == 2 ? within : across;
        out->least = across < within ? across : within;
        out->least_diagonal = stay;
        return;
    }
    double third = exp_minus_one(process->eigenvalue[2] * time), least = 1, least_diagonal = 1;
    for (int i = 0; i < STATES; i++) {
        double *row = out->entry[i], leave = 0;
        for (int j = 0; j < STATES; j++) {
            double p = process->projector[0][i][j] * first + process->projector[1][i][j] * second +
                       process->projector[2][i][j] * third;
            row[j] = i != j && p > 0 ? p : 0;
            leave += row[j];
        }
        if (leave > 1 - LEAST_STAY) {
            for (int j = 0; j < STATES; j++) row[j] *= (1 - LEAST_STAY) / leave;
            leave = 1 - LEAST_STAY;
        }
        row[i] = 1 - leave;
    }
    for (int i = 0; i < STATES; i++) {
        for (int j = 0; j < STATES; j++)
            least = out->entry[i][j] < least ? out->entry[i][j] : least;
        least_diagonal = out->entry[i][i] < least_diagonal ? out->entry[i][i] : least_diagonal;
    }
    out->least = least;
    out->least_diagonal = least_diagonal;
}

#define WIDTH 2
#define PATH(name) name##_portable
#define PATH_NAME "portable"
#define TARGET
#define MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#include "kernel_body.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define WIDTH 4
#define PATH(name) name##_avx2
#define PATH_NAME "avx2"
#define TARGET __attribute__((target("avx2,fma")))
#define MULTIPLY_ADD _mm256_fmadd_pd
#include "kernel_body.h"

#define WIDTH 8
#define PATH(name) name##_avx512
#define PATH_NAME "avx512"
#define TARGET __attribute__((target("avx512f")))
#define MULTIPLY_ADD _mm512_fmadd_pd
#include "kernel_body.h"
#endif

const Kernel *supported_kernel(int rank) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && rank-- == 0) return &kernel_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && rank-- == 0)
        return &kernel_avx2;
#endif
    return rank == 0 ? &kernel_portable : NULL;
}
