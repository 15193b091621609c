"""Sparse site patterns; see sparse.pxd."""

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from hpcphylo._native.buffers cimport reserve, reserve_doubles
from hpcphylo._native.kernel cimport BASES, SparseSites
from hpcphylo._native.streams cimport Stream, gamma, open_stream, uniform

import numpy as np


cdef extern from "sparse/sparse.h" nogil:
    enum:
        KIND_BITS
        OWN_ROW
        LAST_EXCEPTION

    ctypedef struct Product:
        double log, factor

    ctypedef struct Sparse:
        Product scale
        double* rows
        int32_t* exceptions
        int32_t* run_ends
        int32_t run_count, exception_count

    ctypedef struct SiteCounts:
        const double* of_pattern
        const double* before

    ctypedef struct Sites "SparseSites":
        int categories, rated_categories
        const uint8_t* reference
        SiteCounts counts
        const Sparse* tips
        double* parts

    size_t drawn_category_size(int patterns)
    void set_sparse_loops(Segment*, int is_wide)
    void weigh_sparse_categories(const Segment*, const Process*, const double* partial, double* parts)

cdef enum:
    ANY_BASE = 15  # as a set
    # A tip's missing stretch of fewer patterns costs less as a row for each than as a run.
    SHORTEST_RUN = 4
    FEW_TRIALS = 24


cdef (size_t, size_t) lay_out_sparse(Segment* segment, group, bint is_wide, list memory) except *:
    cdef Sites* sites = <Sites*>reserve(memory, sizeof(Sites))
    cdef int patterns = len(group.counts), pattern
    cdef uint8_t* reference = <uint8_t*>reserve(memory, patterns)
    cdef double* counts = reserve_doubles(memory, drawn_category_size(patterns))
    np.asarray(<uint8_t[:patterns]>reference)[:] = group.reference_bases
    np.asarray(<double[:patterns]>counts)[:] = group.counts
    sum_by_reference(reference, counts, patterns)
    sites.rated_categories = group.substitution.rate_categories
    sites.categories = group.substitution.categories
    sites.reference, sites.counts = reference, SiteCounts(counts, counts + patterns)
    sites.tips = lay_out_tips(group.sets, patterns, memory)
    sites.parts = reserve_doubles(memory, <size_t>patterns * sites.categories)
    segment.sparse, segment.patterns, segment.states = <SparseSites*>sites, patterns, BASES
    set_sparse_loops(segment, is_wide)
    return (sites.rated_categories * sizeof(Sparse) // sizeof(double),
            sizeof(Process) // sizeof(double) + sites.rated_categories * drawn_category_size(patterns))


cdef Sparse* lay_out_tips(differences, int patterns, list memory) except NULL:
    """From Differences whose letters are sets of bases. The last tip has no data."""
    cdef const Py_ssize_t[::1] first_run = differences.first_run
    cdef const int[::1] starts = differences.starts, ends = differences.ends
    cdef const uint8_t[::1] sets = differences.letters
    cdef int taxa = first_run.shape[0] - 1, taxon, pattern, base, kind
    cdef Py_ssize_t run
    lengths = differences.ends - differences.starts
    is_run = (differences.letters == ANY_BASE) & (lengths >= SHORTEST_RUN)
    is_row = ~is_run & (differences.letters & (differences.letters - 1) != 0)
    cdef Sparse* tips = <Sparse*>reserve(memory, (taxa + 1) * sizeof(Sparse))
    cdef int32_t* exception = <int32_t*>reserve(memory, 4 * (lengths[~is_run].sum() + taxa + 1))
    cdef int32_t* run_end = <int32_t*>reserve(memory, 4 * (2 * is_run.sum() + taxa + 2))
    cdef double* row = reserve_doubles(memory, BASES * lengths[is_row].sum())
    for taxon in range(taxa + 1):
        tips[taxon].exceptions, tips[taxon].run_ends, tips[taxon].rows = exception, run_end, row
        tips[taxon].scale = Product(0, 1)
        for run in range(first_run[taxon], first_run[min(taxon + 1, taxa)]):
            if sets[run] == ANY_BASE and ends[run] - starts[run] >= SHORTEST_RUN:
                run_end[0], run_end[1] = starts[run], ends[run]
                run_end += 2
                continue
            kind = OWN_ROW
            for base in range(BASES):
                kind = base if sets[run] == 1 << base else kind
            for pattern in range(starts[run], ends[run]):
                exception[0] = pattern << KIND_BITS | kind
                exception += 1
                if kind == OWN_ROW:
                    for base in range(BASES):
                        row[base] = sets[run] >> base & 1
                    row += BASES
        run_end += taxon == taxa  # its first run is empty, and its second is everything
        run_end[0], exception[0] = patterns, LAST_EXCEPTION
        tips[taxon].exception_count = exception - tips[taxon].exceptions
        run_end, exception = run_end + 1, exception + 1
        tips[taxon].run_count = run_end - tips[taxon].run_ends
    return tips


cdef void sum_by_reference(const uint8_t* reference, double* counts, int patterns) noexcept nogil:
    """Fills in `before` of a SiteCounts, which follows the patterns' own counts."""
    cdef double* before = counts + patterns
    cdef int pattern
    memset(before, 0, BASES * sizeof(double))
    for pattern in range(patterns):
        memcpy(before + BASES, before, BASES * sizeof(double))
        before += BASES
        before[reference[pattern]] += counts[pattern]


cdef void draw_sparse(const Segment* segment, const Process* process, const double* root,
                      uint64_t key, double* out) noexcept nogil:
    cdef const Sites* sites = <const Sites*>segment.sparse
    cdef Stream stream = open_stream(key)
    cdef size_t size = drawn_category_size(segment.patterns)
    cdef double* counts = <double*>(<Process*>out + 1)
    cdef const double* parts = sites.parts
    cdef double left, rest, drawn
    cdef int pattern, category, later
    (<Process*>out)[0] = process[0]
    weigh_sparse_categories(segment, process, root, sites.parts)
    for pattern in range(segment.patterns):
        left = sites.counts.of_pattern[pattern]
        for category in range(sites.rated_categories):
            rest = 0
            for later in range(category + 1, sites.categories):
                rest += parts[later]
            drawn = binomial(&stream, left, parts[category] / (parts[category] + rest)) if rest else left
            counts[category * size + pattern], left = drawn, left - drawn
        parts += sites.categories
    for category in range(sites.rated_categories):
        sum_by_reference(sites.reference, counts + category * size, segment.patterns)


cdef double binomial(Stream* stream, double trials, double chance) noexcept nogil:
    """Many trials are halved again and again at the median of their uniform variables, which has a
    beta distribution (Knuth, TAOCP 3.4.1)."""
    cdef double successes = 0, rank, median
    cdef int _
    while trials > FEW_TRIALS:
        rank = <long long>(trials / 2) + 1
        median = gamma(stream, rank)
        median /= median + gamma(stream, trials + 1 - rank)
        if median < chance:
            successes, trials, chance = successes + rank, trials - rank, (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(<int>trials):
        successes += uniform(stream) < chance
    return successes
