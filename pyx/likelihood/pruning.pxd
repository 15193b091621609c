# The operations of Felsenstein's pruning algorithm on site patterns.
#
# A partial (likelihood vector) is an opaque run of `partial_size` doubles, of which often only a few
# are written; nothing above this module knows the number of states. An Operand is a tip or a partial
# at the far end of a branch. `combine` joins two into a partial, and `score` gives a log-likelihood.
#
# Steps wait until a score is asked for. Each segment then takes all of them while its rows are in
# the processor's cache, here or on a helper's rank. So the processes that a step was given may
# change before the next score only if its result is then not used.
#
# Processes may point to a `draw` of each site's rate category. Steps are then conditional on it, and
# their partials have another layout, which is smaller.
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport Operand, Process
from hpcphylo._native.segments cimport Segments


cdef enum Action:
    COMBINE, SCORE, CLEAR, ACCUMULATE, SOFTEN, DRAW

cdef enum:
    MOST_STEPS = 512


cdef struct Step:
    Action action
    Operand operands[3]
    double* out
    const double* drawn
    uint64_t key


# The ranks that hold the other segments.
cdef class Helpers:
    cdef void begin(self, Patterns patterns) noexcept nogil
    # Adds their `scores` to this rank's.
    cdef void finish(self, Patterns patterns) noexcept nogil


# Room for some partials, with anything in it. It is used again once this object is gone.
cdef class Partials:
    cdef object block
    cdef list unused
    cdef double* first


cdef class Patterns:
    cdef list memory
    cdef dict unused  # blocks, by their number of partials; those for draws under 0
    cdef Segments own
    cdef Helpers helpers
    cdef bint at_once  # a lone segment gains nothing by waiting
    cdef bint rates_vary  # among the sites of some segment
    cdef Step* steps
    cdef int step_count
    cdef const Process* processes
    cdef const char* wanted
    cdef int segment_count           # on all ranks
    cdef const int[::1] partition_of  # each of those
    cdef const int[::1] place_of      # each own segment, among them
    cdef double[::1] scores           # of each of them; helpers may use entries beyond
    cdef double* of_partition         # the parts of the last score
    cdef readonly int taxa, partitions
    cdef readonly size_t operations  # combinations and scores so far
    cdef readonly size_t partial_size, drawn_partial_size
    cdef readonly size_t partial_bytes  # with about what a sparse one holds besides
    cdef readonly double sites  # those that are not missing in every taxon

    cdef Partials new_partials(self, size_t count)
    cdef Partials take_block(self, size_t count, size_t size)
    cdef Partials new_draw(self)
    # Row `taxa` is the missing one.
    cdef Operand tip(self, int taxon, double length) noexcept nogil
    # `out` may not be one of the operands. Only the third operand of `score` may be nothing.
    cdef void combine(self, const Process* processes, Operand a, Operand b,
                      double* out) noexcept nogil
    cdef double score(self, const Process* processes, Operand a, Operand b,
                      Operand c) noexcept nogil
    # From here on, only the partitions with a flag are computed and scored; with NULL, all.
    cdef void restrict(self, const char* wanted) noexcept nogil
    # ACCUMULATE adds `partial` to `total`, each pattern scaled to sum to 1. CLEAR comes before the
    # first, and SOFTEN after the last, so that no state is ruled out.
    cdef void average(self, Action action, const double* partial, double* total) noexcept nogil
    # Fills `out`, from `new_draw`, given the partial of the whole tree; NULL unless `rates_vary`.
    cdef void draw(self, const Process* processes, const double* root, uint64_t key,
                   double* out) noexcept nogil
    # Before these processes are freed.
    cdef void forget(self, const Process* processes) noexcept nogil
    cdef Step* new_step(self, Action action, const Process* processes) noexcept nogil
    cdef void take_steps(self) noexcept nogil
