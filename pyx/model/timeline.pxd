# All that a dated tree adds to a model: the clock, the tips' dates and the tree prior.
#
# Their parameters are values of the model like any other. A relaxed clock's multipliers are part of
# the tree, and every density that a sweep or a sample reports is relative to their prior.
from hpcphylo._native.history cimport History
from hpcphylo._native.laws cimport Law
from hpcphylo._native.phylogeny cimport Phylogeny

cpdef enum TimePriorKind:
    CONSTANT_OR_GROWING
    BY_EPOCHS
    BIRTHS_AND_DEATHS

# The order of the dials. By prior, LEVEL is pop_size or birth_rate; SHAPE is growth_rate,
# skygrid_sd or turnover; EXTRA is skygrid_span or sampled_share. Then come a skygrid's later
# sizes, and then the dates that are uncertain.
cdef enum:
    CLOCK_RATE, CLOCK_SD, LEVEL, SHAPE, EXTRA, LATER_SIZES


# Where a parameter is in the model's table, values and position; -1 where it has no place.
cdef struct Dial:
    int row, value, coordinate
    Law law


cdef class Timeline:
    cdef list memory
    cdef TimePriorKind kind
    cdef int taxa, epochs, first_date
    cdef bint relaxed
    cdef bint serial        # the tips differ in height
    cdef bint uncertain     # some date is
    cdef Dial* dials
    cdef int* tip_dial      # -1 for an exact date
    cdef double* tip_heights  # of those with exact dates
    cdef double origin      # the date at height 0
    cdef History history
    cdef double* tips       # sorted heights
    cdef double* merges
    cdef double exposure    # as of the last `log_history`: the integral that history.pxd shows
    cdef double* intensities  # per node
    cdef double* signs        # per node: 1 for a merge, -1 for a tip, 0 to leave it out

    cdef double value(self, const double* values, int dial, double otherwise) noexcept nogil
    cdef double tip_height(self, const double* values, int tip) noexcept nogil
    # Gives a tree the clock rate and tips of these values, raising nodes only if it must.
    cdef void impose(self, const double* values, Phylogeny tree) noexcept nogil
    # Sets `history`.
    cdef void read(self, const double* values) noexcept nogil
    # Sets `tips` and `merges`.
    cdef void list_events(self, const double* values, const double* merges) noexcept nogil
    # After both of those.
    cdef double log_history(self) noexcept nogil
    # All three.
    cdef double log_prior(self, const double* values, const double* merges) noexcept nogil
    # After `read`: sets `intensities` and `signs`, for the two that follow.
    cdef void trace(self, Phylogeny tree) noexcept nogil
    # The gain in log density if one node moved. If it does move, call `moved`.
    cdef double gain(self, Phylogeny tree, int node, double height) noexcept nogil
    cdef void moved(self, Phylogeny tree, int node) noexcept nogil
    # Up to a constant, the log density with these merges in place of those whose signs were set
    # to 0. Overwrites them.
    cdef double log_part(self, double* merges, int count, bint has_root) noexcept nogil
    cdef double overlap(self, double low, double high) noexcept nogil
