"""The tour of an unrooted tree: moves of branch lengths, and NNIs. tour.pxd says why it is exact."""

cimport cython
from libc.math cimport exp, log, sqrt

from hpcphylo._native.kernel cimport Operand
from hpcphylo._native.streams cimport bactrian, random_bits, uniform
from hpcphylo._native.tour cimport Tour
from hpcphylo._native.tree_prior cimport UnrootedPrior

# The share of length moves that are wide, for branches about which the data say little.
cdef double WIDE_SHARE = 0.12
# In expected substitutions over all sites.
cdef double SHORT_BRANCH = 6


@cython.final
cdef class UnrootedTour(Tour):
    cdef double tree_length

    cdef void begin(self) noexcept nogil:
        # The square root of a branch's length has about this standard deviation.
        self.step *= 0.5 / sqrt(self.patterns.sites + 10)
        self.state.prior.load(self.state.point)
        self.tree_length, self.state.tracking = self.tree.total_length(), False

    cdef void visit(self, int node) noexcept nogil:
        # An NNI about a long branch nearly always fails. It keeps that length, so passing over
        # most of them is symmetric.
        if self.state.has_nni(node) and (
                uniform(&self.stream) * self.patterns.sites * self.tree.length[node] * self.power
                < SHORT_BRANCH * max(1, self.heat / 2)):
            self.try_nni(node)
        if node != self.tree.root and node != self.tree.child[2 * self.tree.root]:
            self.try_length(node)

    cdef void try_length(self, int node) noexcept nogil:
        cdef double old = self.tree.length[node], new, log_hastings
        if uniform(&self.stream) < WIDE_SHARE:
            log_hastings = 1.5 * bactrian(&self.stream) * uniform(&self.stream)
            new = old * exp(log_hastings)
        else:
            new = (sqrt(old) + self.step * bactrian(&self.stream)) ** 2
            log_hastings = 0.5 * log(new / old)
        cdef double total = self.tree_length + (new - old)
        self.length_tries += 1
        if self.decide(self.likelihood_with(node, new),
                       self.log_prior(total) - self.log_prior(self.tree_length),
                       log_hastings + self.pull_of_length(node, new)):
            self.length_accepts += 1
            self.tree.set_length(node, new)
            self.tree_length = total
            self.state.touch_within(self.tree.parent[node])

    cdef inline double pull_of_length(self, int node, double length) noexcept nogil:
        if self.tempering is None:
            return 0
        self.tree.begin_edit()
        self.tree.set_length(node, length)
        return self.tempering.pull_of_trial()

    cdef inline double pull_of_nni(self, int leaving) noexcept nogil:
        if self.tempering is None:
            return 0
        self.tree.begin_edit()
        self.tree.swap_with_uncle(leaving)
        return self.tempering.pull_of_trial()

    cdef inline double log_prior(self, double tree_length) noexcept nogil:
        return (<UnrootedPrior>self.state.prior).log_length(tree_length)

    cdef inline Operand subtree(self, int node) noexcept nogil:
        return self.state.inside(node, self.tree.length[node])

    cdef void try_nni(self, int node) noexcept nogil:
        """Exchanges a child of `node` with the sibling of `node`. Each takes its branch along."""
        cdef int leaving = self.tree.child[2 * node + (random_bits(&self.stream) & 1)]
        if self.state.clades.forbid_nni(self.tree, leaving):
            return
        cdef double likelihood = self.likelihood_after_nni(
            node, self.subtree(self.tree.sibling(node)), self.subtree(self.tree.sibling(leaving)),
            self.tree.length[node], self.subtree(leaving))
        self.nni_tries += 1
        if self.decide(likelihood, 0, self.pull_of_nni(leaving), self.heat):
            self.count_nni()
            self.tree.swap_with_uncle(leaving)
            self.state.touch_within(node)
            self.state.touch_within(self.tree.parent[node])
