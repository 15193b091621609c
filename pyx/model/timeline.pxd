# All that a rooted tree adds to a model: the heights of its tips, its clock, and its prior's
# density, for the whole tree and under local edits.
#
# An undated clock tree is a dated one whose clock is strict and of rate 1, with every tip at height 0.
from hpcphylo._native.clock cimport Clock
from hpcphylo._native.event_index cimport EventIndex
from hpcphylo._native.model cimport CompiledModel, Point
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.tree_prior cimport RootedPrior


cdef class Timeline:
    cdef list memory
    cdef CompiledModel model
    cdef RootedPrior prior
    cdef Clock clock
    cdef int taxa
    cdef bint is_coalescent, weighs_dates
    cdef bint serial          # the tips differ in height
    cdef bint uncertain       # some tip's date is sampled
    cdef int rate_row         # in the model's table; -1 if the tree is undated
    cdef int* date_row        # per tip; -1 for an exact date
    cdef double* tip_heights  # of those with exact dates
    cdef double origin        # the date at height 0

    cdef double rate(self, const Point* point) noexcept nogil
    cdef double tip_height(self, const Point* point, int tip) noexcept nogil
    # Gives a tree the clock rate and tips of this point, raising inner nodes only if it must.
    cdef void impose(self, const Point* point, Phylogeny tree) noexcept nogil

    # The prior of a whole tree. The heights of its merges are listed once, in any order, and can
    # then be weighed under many values of the prior's parameters.
    cdef double* tips
    cdef double* merges
    cdef double exposure  # as of the last `log_prior`; see tree_prior.pxd
    cdef void list_events(self, const Point* point, const double* merges) noexcept nogil
    cdef double log_prior(self, const Point* point) noexcept nogil
    cdef double log_tips(self) noexcept nogil

    # The prior under local edits, which must come after State.track_prior.
    cdef EventIndex events
    cdef void index_events(self, Phylogeny tree) noexcept nogil
    # The gain in log density if a node moved to this height. If it does move, call `moved`.
    cdef double gain(self, Phylogeny tree, int node, double height) noexcept nogil
    cdef void moved(self, Phylogeny tree, int node) noexcept nogil
    # The term of the root, which `gain` includes only for the node that is the root now.
    cdef double log_root(self, double height) noexcept nogil
    # Up to a constant, the log density if some merges had other `heights`, of which the last is the
    # greatest. `present` has their intensities now, ascending. Overwrites `heights`.
    cdef double log_prior_with(self, double* heights, const double* present, int count,
                               bint has_root) noexcept nogil
