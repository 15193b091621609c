# Parameters that move together, and the fitted distribution that proposes them.
#
# Coordinates are the model's unconstrained parameters; then the log of the tree's length; then for each partition
# the log of its share of that length, which is its share of the sites times its rate multiplier.
from hpcphylo._native.density cimport Density
from hpcphylo._native.streams cimport Stream


cdef class Block:
    cdef list memory
    cdef const int[::1] coordinates, given
    cdef const double[::1] origin, bend  # of `coordinates`, then of `given`
    cdef const double[:, ::1] regression
    cdef Density density
    cdef int size, draws, walks
    cdef int turns  # those, and then a hop if it has both
    cdef int partition  # if no other partition's likelihood depends on the block; else -1
    cdef double* centre
    cdef double* residual
    cdef double* deviations  # of the coordinates that may hop; 0 for the others
    # The proposal at hand: its coordinates; its log Hastings ratio, or -infinity if there is none;
    # its change to the log of a length; and the log prior of a partition before and after.
    cdef double* own
    cdef double log_ratio, shift, old_prior, new_prior

    cdef void condition(self, const double* coordinates) noexcept nogil
    # These three follow `condition`. `own` has the block's coordinates alone.
    cdef double log_at(self, const double* own) noexcept nogil
    # False if the draw has no coordinates.
    cdef bint draw(self, Stream* stream, double* own) noexcept nogil
    # Moves `own` at random. Returns the log Hastings ratio, which may be -infinity.
    cdef double walk(self, Stream* stream, double step, double* own) noexcept nogil
    # The same for a jump of one coordinate into or out of its far left tail. A rate that may be
    # near 0 has one that no t follows, and draws and walks would stick there.
    cdef double hop(self, Stream* stream, double* own) noexcept nogil
    cdef double urge(self, int row, double value) noexcept nogil
    cdef double straighten(self, int index, double value) noexcept nogil
    cdef bint unbend(self, double* own) noexcept nogil
    cdef double log_stretch(self, const double* own) noexcept nogil


# A partition's mass is its share of the sites times its rate multiplier. Masses sum to 1.
cdef class Masses:
    cdef int count
    cdef int first  # their first coordinate in a position, or -1 if they are fixed
    cdef const double[::1] shares
    cdef const double[::1] prior  # Dirichlet concentrations, or the fixed masses

    cdef void read(self, const double* position, double* log_masses) noexcept nogil
    # `log_masses` may be on any scale.
    cdef void write(self, const double* log_masses, double* position) noexcept nogil


# log of the sum of weights * exp(logs); `weights` may be NULL.
cdef double log_sum(const double* logs, const double* weights, int count) noexcept nogil
