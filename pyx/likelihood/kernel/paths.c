/* The kernel, built once per instruction set, and the choice among them at run time. */
#include "spectrum.h"
#include "vectors.h"

/* Values stay above 2^-250 per operand, so that a product of three is still a normal double. */
#define RESCALE_BELOW 0x1p-250
/* A floor on any chance of change in single precision: a product of three is still a normal float. */
#define LEAST_CHANCE 0x1p-40f

#include "blocks.h"
#include "rows.h"
#include "drawn.h"

#define WIDTH 2
#define PATH(name) name##_portable
#define TARGET
#define MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#include "path.h"

#if defined(__x86_64__)
#define WIDTH 4
#define PATH(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define MULTIPLY_ADD _mm256_fmadd_pd
#include "path.h"

#define WIDTH 8
#define PATH(name) name##_avx512
#define TARGET __attribute__((target("avx512f")))
#define MULTIPLY_ADD _mm512_fmadd_pd
#include "path.h"
#endif

#define LOOPS_OF(path)                                                            \
    &loops_one_rate_##path, &loops_two_states_##path, &loops_three_states_##path, \
        &loops_bases_##path, &loops_amino_acids_##path, &loops_any_states_##path
#define DRAWN_LOOPS_OF(path) &loops_drawn_bases_##path, &loops_drawn_amino_acids_##path

const Kernel *supported_kernel(int rank) {
    static const Kernel portable = {"portable", &single_category_portable, LOOPS_OF(portable),
                                    DRAWN_LOOPS_OF(portable)};
#if defined(__x86_64__)
    static const Kernel avx2 = {"avx2", &single_category_avx2, LOOPS_OF(avx2), DRAWN_LOOPS_OF(avx2)};
    static const Kernel avx512 = {"avx512", &single_category_avx512, LOOPS_OF(avx2),
                                  DRAWN_LOOPS_OF(avx512)};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && rank-- == 0) return &avx512;
        if (rank-- == 0) return &avx2;
    }
#endif
    return rank == 0 ? &portable : NULL;
}
