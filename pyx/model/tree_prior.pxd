# The two interfaces of tree priors. Each prior is a file of pyx/tree_priors/; docs/code.md shows
# how to add one. `read` comes before any density.
from hpcphylo._native.model cimport Point
from hpcphylo._native.part cimport Part


cdef class TreePrior(Part):
    cdef public double log_constant  # the term that does not depend on the tree; `read` sets it

    # For sweeps that propose from the prior: the rate of an exponential that suits a branch's
    # length, or on a rooted tree the wait for the next merge of so many lineages.
    cdef double proposal_rate(self, int lineages) noexcept nogil


# All topologies are equally likely, and the branch lengths matter only through their sum:
#
#     log density = log_constant + log_length(tree length)
cdef class UnrootedPrior(TreePrior):
    cdef double log_topologies  # the log of their number

    cdef double log_length(self, double tree_length) noexcept nogil


# With k(t) lineages at height t, and inner nodes called merges,
#
#     log density = log_constant + log_root(root's height) + sum over merges of log_merge(height)
#                   + sum over tips of log_tip(height) - integral of k (k - 1) / 2 d intensity(t)
#
# The integral is the exposure: the number of merges that a coalescent expects. A coalescent has
# no `log_root`, and other priors have no `intensity`. Only a prior that `weighs_dates` has `log_tip`.
cdef class RootedPrior(TreePrior):
    cdef double log_merge(self, double height) noexcept nogil
    cdef double log_root(self, double height) noexcept nogil
    cdef double log_tip(self, double height) noexcept nogil
    cdef double intensity(self, double height) noexcept nogil
    # Optional, for faster mixing. After a move has changed one of the `leaders` from `old`, changes
    # other parameters to suit it, and returns the log Jacobian: -infinity if a prior forbids that.
    # Two moves in a row must do what one move by their sum does.
    cdef double follow(self, Point* point, int leader, double old) noexcept nogil
