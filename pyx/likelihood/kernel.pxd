# The C kernel; kernel/kernel.h explains its types.
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernel/kernel.h" nogil:
    enum:
        BASES
        MOST_CATEGORIES
        MOST_PATTERNS
        LANES
        DRAWN_LANES
        QUAD
        WAYS

    ctypedef uint16_t Row

    ctypedef struct Process:
        uint64_t stamp
        const double* drawn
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
        int taxa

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

    ctypedef struct Drawn:
        pass

    ctypedef struct SparseSites:
        pass

    ctypedef struct DrawnLoops:
        void (*combine)(const Segment*, const Drawn*, const Operand*, const Operand*,
                        double*) noexcept nogil
        double (*score)(const Segment*, const Drawn*, const Operand*, const Operand*,
                        const Operand*) noexcept nogil

    ctypedef struct Drawing:
        const DrawnLoops* loops
        int categories, code_count
        size_t offset, value_offset
        const uint8_t* codes

    ctypedef struct Segment:
        Loops loops
        Drawing drawing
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
        SparseSites* sparse
        void (*release)(double*, const Segment*) noexcept nogil

    ctypedef struct Kernel:
        const char* name
        const Loops* single_category
        const Loops* one_rate
        const Loops* two_states
        const Loops* three_states
        const Loops* bases
        const Loops* amino_acids
        const Loops* any_states
        const DrawnLoops* drawn_bases
        const DrawnLoops* drawn_amino_acids

    const Kernel* supported_kernel(int rank)
    size_t drawn_bytes(int states, int taxa, int lanes)
    void draw_categories(const Segment*, const Process*, const double* partial, uint64_t key, Drawn*)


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
