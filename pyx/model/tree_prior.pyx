"""The bases of tree priors. tree_prior.pxd gives the form of their densities."""

from libc.math cimport M_LN2, lgamma


cdef class TreePrior(Part):
    tree = ""          # the value of --tree that it needs
    dated = False      # whether it serves trees whose ages are in units of time
    undated = False    # or in substitutions per site
    serial = False     # whether the tips may differ in age

    def describe(self):
        """Any further lines for the description of a model."""
        return []

    cdef double proposal_rate(self, int lineages) noexcept nogil:
        # Any rate gives the right posterior, since a particle's last weight has the true prior.
        return 10 * lineages


cdef class UnrootedPrior(TreePrior):
    tree = "unrooted"
    undated = True

    def bound(self, model, first_row, taxa):
        cdef UnrootedPrior prior = super().bound(model, first_row, taxa)
        prior.log_topologies = lgamma(2 * taxa - 4) - lgamma(taxa - 2) - (taxa - 3) * M_LN2
        return prior

    def draw_lengths(self, values, branches, generator):
        """The lengths of a tree from the prior. `values` has each parameter's, by name."""
        raise NotImplementedError

    cdef double log_length(self, double tree_length) noexcept nogil:
        with gil:
            return self.ask("log_length", (tree_length,))


cdef class RootedPrior(TreePrior):
    tree = "clock"
    dated = True
    is_coalescent = False  # whether it has an `intensity`, in place of a `log_root`
    weighs_dates = False   # whether it also says when tips are sampled, and so has a `log_tip`
    leaders = ()           # the names of the parameters whose moves others `follow`
    confounded = ()        # those of which a tree tells only combinations, so that one must be known

    def draw_heights(self, values, tips, generator):
        """The heights of the merges of many trees from the prior, each row in ascending order.

        `tips` has a row of heights for each tree, and `values` a column for each parameter, by name.
        """
        raise NotImplementedError

    def population(self, draws, root):
        """Heights from 0 to `root`, and the log population size at each as [heights, samples]; or
        None. `draws(name)` gives the samples of a parameter."""
        return None

    def reproductive_number(self, draws, root):
        """As `population`, for the log of Re."""
        return None

    def latest_growth(self, draws):
        """Samples of the exponential rate of growth at height 0, or None."""
        return None

    cdef double log_merge(self, double height) noexcept nogil:
        with gil:
            return self.ask("log_merge", (height,))

    cdef double log_root(self, double height) noexcept nogil:
        with gil:
            return self.ask("log_root", (height,))

    cdef double log_tip(self, double height) noexcept nogil:
        with gil:
            return self.ask("log_tip", (height,))

    cdef double intensity(self, double height) noexcept nogil:
        with gil:
            return self.ask("intensity", (height,))

    cdef double follow(self, Point* point, int leader, double old) noexcept nogil:
        return 0
