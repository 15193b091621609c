/* The one source of every vector path; paths.c includes it once per WIDTH. */

#define Real PATH(Real)
#define Bits PATH(Bits)

typedef double Real __attribute__((vector_size(WIDTH * 8), aligned(8)));
typedef uint64_t Bits __attribute__((vector_size(WIDTH * 8), aligned(8)));

#include "logarithms.h"
#include "single_category.h"
#include "floats.h"

#define STATES 4
#define NAME(name) PATH(name##_drawn_bases)
#include "drawn_loops.h"

#define STATES 20
#define NAME(name) PATH(name##_drawn_amino_acids)
#include "drawn_loops.h"

#undef FLOATS_MAX
#undef FLOATS_ADD_PRODUCT
#undef Words
#undef Floats
#undef FLOATS

#if WIDTH <= 4
#include "quads.h"
#include "characters.h"

#define STATES 2
#define NAME(name) PATH(name##_two_states)
#include "row_loops.h"

#define STATES 3
#define NAME(name) PATH(name##_three_states)
#include "row_loops.h"

#define STATES 4
#define NAME(name) PATH(name##_bases)
#include "row_loops.h"

#define STATES 4
#define ONE_RATE
#define NAME(name) PATH(name##_one_rate)
#include "row_loops.h"

#define STATES 20
#define NAME(name) PATH(name##_amino_acids)
#include "row_loops.h"

#define NAME(name) PATH(name##_any_states)
#include "row_loops.h"

#undef QUAD_MIN
#undef QUAD_MAX
#undef QUAD_ADD_PRODUCT
#endif

#undef Bits
#undef Real
#undef MULTIPLY_ADD
#undef TARGET
#undef PATH
#undef WIDTH
