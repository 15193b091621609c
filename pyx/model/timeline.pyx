"""Time on a rooted tree. timeline.pxd says what each method promises."""

cimport cython
from libc.math cimport INFINITY, isfinite, nextafter
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve_doubles, reserve_ints
from hpcphylo._native.event_index cimport sort_doubles


@cython.final
cdef class Timeline:
    def __init__(self, RootedPrior prior, Clock clock, *, int rate_row, date_rows, tip_heights,
                 double origin):
        """Both parts are bound to the same model."""
        cdef int tip, taxa = prior.taxa
        self.memory = []
        self.model, self.prior, self.clock, self.taxa = prior.model, prior, clock, taxa
        self.rate_row, self.origin, self.is_coalescent = rate_row, origin, prior.is_coalescent
        self.weighs_dates, self.events = prior.weighs_dates, EventIndex(taxa)
        self.date_row = reserve_ints(self.memory, taxa)
        self.tip_heights = reserve_doubles(self.memory, taxa)
        self.tips = reserve_doubles(self.memory, taxa)
        self.merges = reserve_doubles(self.memory, taxa)
        for tip in range(taxa):
            self.date_row[tip], self.tip_heights[tip] = date_rows[tip], tip_heights[tip]
            self.uncertain |= self.date_row[tip] >= 0
            self.serial |= self.date_row[tip] >= 0 or self.tip_heights[tip] != 0
        memcpy(self.tips, self.tip_heights, taxa * sizeof(double))
        sort_doubles(self.tips, taxa)

    cdef double rate(self, const Point* point) noexcept nogil:
        return self.model.value(point, self.rate_row) if self.rate_row >= 0 else 1

    cdef double tip_height(self, const Point* point, int tip) noexcept nogil:
        if self.date_row[tip] < 0:
            return self.tip_heights[tip]
        return max(self.origin - self.model.value(point, self.date_row[tip]), 0)

    cdef void impose(self, const Point* point, Phylogeny tree) noexcept nogil:
        cdef int index, node
        cdef double low
        tree.clock_rate = self.rate(point)
        for index in range(tree.list_nodes(tree.root) - 1, -1, -1):
            node = tree.order[index]
            if node < tree.taxa:
                tree.height[node] = self.tip_height(point, node)
            else:
                low = max(tree.height[tree.child[2 * node]], tree.height[tree.child[2 * node + 1]])
                tree.height[node] = max(tree.height[node], nextafter(low, INFINITY))
        tree.fill_lengths()

    cdef void list_events(self, const Point* point, const double* merges) noexcept nogil:
        cdef int tip
        memcpy(self.merges, merges, (self.taxa - 1) * sizeof(double))
        sort_doubles(self.merges, self.taxa - 1)
        if self.uncertain:
            for tip in range(self.taxa):
                self.tips[tip] = self.tip_height(point, tip)
            sort_doubles(self.tips, self.taxa)

    cdef double log_prior(self, const Point* point) noexcept nogil:
        cdef double exposure = 0, last = 0, now, lineages = 0, total
        cdef int merge, tip = 0
        self.prior.load(point)
        total = self.prior.log_constant + self.log_root(self.merges[self.taxa - 2])
        for merge in range(self.taxa - 1):
            total += self.prior.log_merge(self.merges[merge])
        for merge in range(self.taxa - 1 if self.is_coalescent else 0):
            while tip < self.taxa and self.tips[tip] < self.merges[merge]:
                if not tip or self.tips[tip] != self.tips[tip - 1]:
                    now = self.prior.intensity(self.tips[tip])
                    exposure += lineages * (lineages - 1) * (now - last)
                    last = now
                lineages += 1
                tip += 1
            now = self.prior.intensity(self.merges[merge])
            exposure += lineages * (lineages - 1) * (now - last)
            last = now
            lineages -= 1
        self.exposure = exposure / 2
        total += self.log_tips() - self.exposure
        return total if isfinite(total) else -INFINITY

    cdef double log_tips(self) noexcept nogil:
        cdef double total = 0, term = 0
        cdef int tip
        for tip in range(self.taxa if self.weighs_dates else 0):
            if not tip or self.tips[tip] != self.tips[tip - 1]:
                term = self.prior.log_tip(self.tips[tip])
            total += term
        return total

    cdef void index_events(self, Phylogeny tree) noexcept nogil:
        cdef int node
        if self.is_coalescent:
            tree.visits += tree.nodes
            for node in range(tree.nodes):
                self.events.time[node] = self.prior.intensity(tree.height[node])
            self.events.build()

    cdef void moved(self, Phylogeny tree, int node) noexcept nogil:
        if self.is_coalescent:
            self.events.move(node, self.prior.intensity(tree.height[node]))

    cdef double log_root(self, double height) noexcept nogil:
        return 0 if self.is_coalescent else self.prior.log_root(height)

    cdef double gain(self, Phylogeny tree, int node, double height) noexcept nogil:
        cdef double gain = 0, old, new, others
        if node >= tree.taxa:
            gain += self.prior.log_merge(height) - self.prior.log_merge(tree.height[node])
        elif self.weighs_dates:
            gain += self.prior.log_tip(height) - self.prior.log_tip(tree.height[node])
        if node == tree.root:
            gain += self.log_root(height) - self.log_root(tree.height[node])
        if self.is_coalescent:
            # Between its two heights, one lineage more or fewer can merge with each of the others.
            old, new = self.events.time[node], self.prior.intensity(height)
            others = self.events.others_until(new) - self.events.others_until(old)
            if node >= tree.taxa:
                gain -= others + max(new - old, 0)
            else:
                gain += others + min(new - old, 0)
        return gain if isfinite(gain) else -INFINITY

    cdef double log_prior_with(self, double* heights, const double* present, int count,
                               bint has_root) noexcept nogil:
        cdef double total = self.log_root(heights[count - 1]) if has_root else 0
        cdef double time, sum_below = 0
        cdef int index, below = 0
        for index in range(count):
            total += self.prior.log_merge(heights[index])
        if not self.is_coalescent:
            return total
        # The exposure is the sum of the merges' times, and of the earlier time of each pair of
        # events, with the product of their signs. The index counts the pairs with `present` too.
        sort_doubles(heights, count)
        for index in range(count):
            time = self.prior.intensity(heights[index])
            while below < count and present[below] < time:
                sum_below += present[below]
                below += 1
            total -= (time * (count - index) + self.events.others_until(time)
                      - sum_below - time * (count - below))
        return total
