/* The loops of fitch.h, for one instruction set. */

#define FITCH_INLINE FITCH_TARGET static inline __attribute__((always_inline))
#define EACH_STATE(i) _Pragma("GCC unroll 4") for (int i = 0; i < states; i++)

FITCH_INLINE void FITCH(join_states)(int states, int chunks, const FitchBits *x, const FitchBits *y,
                                     FitchBits *restrict out) {
    for (int chunk = 0; chunk < chunks; chunk++, x += states, y += states, out += states) {
        FitchBits meet = {0};
        EACH_STATE(i) meet |= x[i] & y[i];
        EACH_STATE(i) out[i] = (x[i] & y[i]) | (~meet & (x[i] | y[i]));
    }
}

FITCH_INLINE FitchCost FITCH(compare_states)(int states, const FitchSites *sites, const FitchBits *x,
                                             const FitchBits *y) {
    FitchBits changes = {0}, weights = {0};
    for (int chunk = 0; chunk < sites->chunks; chunk++, x += states, y += states) {
        FitchBits meet = {0};
        EACH_STATE(i) meet |= x[i] & y[i];
        FitchBits apart = ~meet, count = FITCH_COUNT(apart);
        changes += count, weights += FITCH_TIMES(count, ((const FitchBits *)sites->weight)[chunk]);
    }
    FitchBits both = changes | weights << 32;
    uint64_t total = (both[0] + both[2]) + (both[1] + both[3]);
    return (FitchCost){(uint32_t)total, total >> 32};
}

FITCH_TARGET static void FITCH(join)(const FitchSites *sites, const uint64_t *x, const uint64_t *y,
                                     uint64_t *out) {
    const FitchBits *a = (const FitchBits *)x, *b = (const FitchBits *)y;
    sites->states == BASES ? FITCH(join_states)(BASES, sites->chunks, a, b, (FitchBits *)out)
                           : FITCH(join_states)(sites->states, sites->chunks, a, b, (FitchBits *)out);
}

FITCH_TARGET static void FITCH(compare)(const FitchSites *sites, const uint64_t *x, const uint64_t *sets,
                                        int count, size_t stride, FitchCost *restrict costs) {
    const FitchBits *a = (const FitchBits *)x;
    for (int at = 0; at < count; at++, sets += stride)
        costs[at] = sites->states == BASES
                        ? FITCH(compare_states)(BASES, sites, a, (const FitchBits *)sets)
                        : FITCH(compare_states)(sites->states, sites, a, (const FitchBits *)sets);
}

#undef EACH_STATE
#undef FITCH_INLINE
#undef FITCH_TIMES
#undef FITCH_COUNT
#undef FITCH_TARGET
#undef FITCH
