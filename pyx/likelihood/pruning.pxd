# Site patterns, and the two operations of pruning on them. A partial is an opaque run of
# `partial_size` doubles; nothing above this module knows the number of states.
from libc.stdint cimport uint8_t


cdef extern from "kernel/kernel.h" nogil:
    enum:
        STATES
        LANES
        MAX_CATEGORIES
        HEADER
        LOG_SCALE
        FLOOR

    ctypedef struct Process:
        bint two_rate
        double frequency[4]
        double eigenvalue[3]
        double projector[3][4][4]
        double rate[17]
        double weight[17]

    ctypedef struct Segment:
        int blocks, weighted_blocks, categories
        size_t value_offset, code_offset
        const double* weights
        double* sites

    ctypedef struct Operand:
        const double* values
        const uint8_t* codes
        double length

    ctypedef struct Kernel:
        const char* name
        void (*combine)(const Segment*, const Process*, Operand, Operand, double*) noexcept nogil
        double (*score)(const Segment*, const Process*, Operand, Operand, Operand) noexcept nogil

    const Kernel* supported_kernel(int rank)


cdef enum:
    EVERY_PARTITION = -1


cdef inline Operand partial_operand(const double* values, double length) noexcept nogil:
    cdef Operand operand
    operand.values = values
    operand.codes = NULL
    operand.length = length
    return operand


cdef inline Operand nothing() noexcept nogil:
    return partial_operand(NULL, 0)


cdef inline Operand extended(Operand operand, double length) noexcept nogil:
    operand.length += length
    return operand


cdef class Patterns:
    cdef list memory
    cdef const Kernel* kernel
    cdef Segment* segments
    cdef uint8_t* codes  # one row per taxon, then one that is missing everywhere
    cdef size_t row_size
    cdef readonly int taxa, partitions
    cdef readonly size_t partial_size
    cdef readonly double sites  # those that are not missing in every taxon

    # Row `taxa` is the missing one.
    cdef Operand tip(self, int taxon, double length) noexcept nogil
    # `out` may not be one of the operands. Only the third operand of `score` may be nothing.
    cdef void combine(self, const Process* processes, Operand a, Operand b, double* out,
                      int partition=*) noexcept nogil
    cdef double score(self, const Process* processes, Operand a, Operand b, Operand c,
                      int partition=*) noexcept nogil
    # Adds `partial` to `total`, each pattern scaled to sum to 1.
    cdef void accumulate(self, const double* partial, double* total) noexcept nogil
