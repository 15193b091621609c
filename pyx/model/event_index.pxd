# The tips and merges of a rooted tree in order of time, so that the cost of moving one node under a
# coalescent grows only with the log of their number.
#
# Time is measured as the coalescent's intensity. A merge has the sign +1 and a tip -1, so the signs
# of the events above any time sum to one less than the lineages there.
#
# Boundaries divide time into cells of a few events each. A Fenwick tree sums the events up to each
# boundary, and a list holds those that lie strictly inside a cell.
from hpcphylo._native.exact_sums cimport Exact


cdef struct Sums:
    Exact signed_times
    int signs


cdef class EventIndex:
    cdef list memory
    cdef int taxa, cells
    cdef double* time        # per node; the caller sets all before `build`
    cdef Exact* exact_time
    cdef double* boundaries  # ascending, from 0
    cdef Sums* fenwick
    cdef int* first_in_cell
    cdef int* next_in_cell

    cdef void build(self) noexcept nogil
    cdef void move(self, int node, double time) noexcept nogil
    # The integral, from 0 to `time`, of one less than the number of lineages.
    cdef double others_until(self, double time) noexcept nogil
    cdef int cell_of(self, double time) noexcept nogil
    cdef void count(self, int node, int copies) noexcept nogil


cdef void sort_doubles(double* values, int count) noexcept nogil
