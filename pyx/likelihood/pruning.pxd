# Site patterns, and the two operations of pruning on them. A partial is an opaque run of
# `partial_size` doubles, of which often only a few are written; nothing
# above this module knows the number of states.
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernel/kernel.h" nogil:
    enum:
        BASES
        MOST_CATEGORIES
        MOST_PATTERNS
        LANES
        QUAD
        WAYS

    ctypedef uint16_t Row

    ctypedef struct Process:
        bint two_rate
        double invariable
        double* eigenvalue
        double* projector
        double* frequency
        double* rate
        double* weight

    ctypedef struct Eigensystem:
        const double* frequency
        const double* eigenvalue
        const double* projector

    ctypedef struct Matrix:
        double* exchange
        double* frequency

    ctypedef struct Header:
        pass

    ctypedef struct TipHeader:
        pass

    ctypedef struct Constant:
        pass

    ctypedef struct Shelf:
        pass

    ctypedef struct Workspace:
        double* sites
        double* tables[2]
        double* pair
        const Row* identity
        const Row* zeros
        const uint8_t* missing
        uint64_t all_taxa
        Row* buckets
        uint32_t* pairs
        Shelf* shelves
        Row* slots
        size_t shelf_count, segment_count, slot_size

    ctypedef struct Operand:
        const double* values
        const uint8_t* codes
        double length

    ctypedef struct Loops:
        void (*combine)(const Segment*, const Process*, const Operand*, const Operand*,
                        double*) noexcept nogil
        double (*score)(const Segment*, const Process*, const Operand*, const Operand*,
                        const Operand*) noexcept nogil
        void (*accumulate)(const Segment*, const double*, double*) noexcept nogil

    ctypedef struct Segment:
        Loops loops
        int number, partition, patterns, weighted, states, groups, constant_count
        size_t value_offset, code_offset, slot_offset, row_offset, exponent_offset
        const double* weights
        const uint32_t* code_sets
        const Constant* constants
        double variable_sites, unseen_copies
        Matrix* matrix
        Eigensystem given
        bint ordered
        Workspace* work

    ctypedef struct Kernel:
        const char* name
        const Loops* single_category
        const Loops* two_states
        const Loops* three_states
        const Loops* bases
        const Loops* amino_acids
        const Loops* any_states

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
    cdef Workspace work
    cdef Segment* segments
    cdef int* first_segment  # of each partition, and of one past the last
    cdef uint8_t* codes  # one row per taxon, then one that is missing everywhere
    cdef size_t row_size
    cdef readonly int taxa, partitions
    cdef readonly size_t partial_size
    cdef readonly size_t working_bytes  # at most, besides all partials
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
