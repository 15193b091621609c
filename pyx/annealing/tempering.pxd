# The distributions between a reference and the posterior: posterior ** power * reference ** (1 - power).
#
# The reference has full support. Its parameters follow a fitted density, and its topology focal
# trees. Each branch's length, or on a rooted tree each node's rise above its higher child, follows a
# beta prime distribution that belongs to its clade. Uncertain dates and the multipliers of a relaxed
# clock follow their priors, so those densities are never tempered.
#
# A move that is given a Tempering multiplies its gain in likelihood and prior by `power`, and adds
# the reference's "pull": its gain in log density, times 1 - power.
from libc.stdint cimport uint64_t

from hpcphylo._native.focal_clades cimport FocalClades
from hpcphylo._native.parameter_density cimport ParameterDensity
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State


# The span is `unit` times the ratio of two gammas, of shapes `shape` and `tail`. On a rooted tree the
# log of the unit moves with the higher child's height, by `slope` from `centre`; and the span counts
# from the `least` height that calibrations allow the clade, if that is above the child.
cdef struct Span:
    uint64_t key
    int focal  # the clade's number in FocalClades, or -1
    double shape, tail, log_unit, slope, centre, least, log_norm


cdef class Tempering:
    cdef list memory
    cdef public double power
    cdef State state
    cdef Phylogeny tree
    cdef readonly FocalClades focal
    cdef ParameterDensity parameters  # of all coordinates before `first_date`; None if there are none
    cdef int first_date
    cdef uint64_t all_taxa
    cdef Span* spans     # a hash table with open addressing, whose empty slots have the key 0
    cdef uint64_t mask
    cdef Span unknown    # for any other clade
    cdef double largest_shift
    cdef const double[::1] log_scale  # of all spans: a constant, then slopes in the position
    cdef double present_log_scale
    cdef double* former_height

    # The reference's log density of a position.
    cdef double log_position(self, const double* position) noexcept nogil
    # That of the state's lengths or heights, times `factor`, given its topology and a position. On a
    # dated tree it depends on no parameter but the clock rate.
    cdef double log_spans(self, const double* position, double factor) noexcept nogil

    # Comes before pulls are asked for, and again if the position has changed.
    cdef void begin_edits(self) noexcept nogil
    # Of the edit that the tree has made, and not yet kept or undone.
    cdef double pull_of_edit(self) noexcept nogil
    # The same, and undoes the edit.
    cdef double pull_of_trial(self) noexcept nogil
    # Comes once a change of the topology is accepted, whose pull was the last to be asked for.
    cdef void keep_topology(self) noexcept nogil

    cdef const Span* span_of(self, uint64_t key) noexcept nogil
    cdef double log_scale_at(self, const double* position) noexcept nogil
    cdef double log_unit_at(self, const Span* span, double floor, double log_scale) noexcept nogil
    cdef double log_span(self, const Span* span, double size, double floor,
                         double log_scale) noexcept nogil
    cdef double floor_of(self, int node) noexcept nogil
    cdef bint has_span(self, int node) noexcept nogil
