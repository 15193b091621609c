"""Clocks, tip dates and the densities of dated trees."""

cimport cython
from libc.math cimport INFINITY, isfinite, nextafter
from libc.string cimport memcpy

from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.history cimport (
    BIRTH_DEATH, MOST_EPOCHS, intensity, log_merge, log_root, set_birth_death, set_growth,
    set_skygrid)
from hpcphylo._native.tree_prior cimport coalescent_exposure, sort_doubles


@cython.final
cdef class Timeline:
    def __init__(self, *, TimePriorKind kind, int epochs, dials, tip_dials, tip_heights,
                 double origin):
        """Each dial is its row, value and coordinate, then its law's kind and three numbers."""
        cdef int index, taxa = len(tip_dials)
        if epochs > MOST_EPOCHS:
            raise ValueError("too many epochs")
        self.memory = []
        self.kind, self.taxa, self.epochs, self.origin = kind, taxa, epochs, origin
        self.first_date = LATER_SIZES + epochs - 1
        self.dials = <Dial*>reserve(self.memory, len(dials) * sizeof(Dial))
        for index, (row, value, coordinate, family, first, second, offset) in enumerate(dials):
            self.dials[index] = Dial(row, value, coordinate, Law(family, first, second, offset))
        self.relaxed = self.dials[CLOCK_SD].value >= 0
        self.tip_dial = reserve_ints(self.memory, taxa)
        self.tip_heights = reserve_doubles(self.memory, taxa)
        self.tips = reserve_doubles(self.memory, taxa)
        self.merges = reserve_doubles(self.memory, taxa)
        self.intensities = reserve_doubles(self.memory, 2 * taxa + 4)
        self.signs = reserve_doubles(self.memory, 2 * taxa + 4)
        for index in range(taxa):
            self.tip_dial[index], self.tip_heights[index] = tip_dials[index], tip_heights[index]
            self.serial |= self.tip_dial[index] >= 0 or self.tip_heights[index] != 0
        memcpy(self.tips, self.tip_heights, taxa * sizeof(double))
        sort_doubles(self.tips, taxa)
        self.uncertain = len(dials) > self.first_date

    cdef double value(self, const double* values, int dial, double otherwise) noexcept nogil:
        return values[self.dials[dial].value] if self.dials[dial].value >= 0 else otherwise

    cdef double tip_height(self, const double* values, int tip) noexcept nogil:
        if self.tip_dial[tip] < 0:
            return self.tip_heights[tip]
        return max(self.origin - self.value(values, self.tip_dial[tip], 0), 0)

    cdef void impose(self, const double* values, Phylogeny tree) noexcept nogil:
        cdef int index, node
        cdef double low
        tree.clock_rate = self.value(values, CLOCK_RATE, 1)
        for index in range(tree.list_nodes(tree.root) - 1, -1, -1):
            node = tree.order[index]
            if node < tree.taxa:
                tree.height[node] = self.tip_height(values, node)
            else:
                low = max(tree.height[tree.child[2 * node]], tree.height[tree.child[2 * node + 1]])
                tree.height[node] = max(tree.height[node], nextafter(low, INFINITY))
        tree.fill_lengths()

    cdef void read(self, const double* values) noexcept nogil:
        cdef double level = self.value(values, LEVEL, 1), shape = self.value(values, SHAPE, 0)
        cdef double extra = self.value(values, EXTRA, 1)
        if self.kind == CONSTANT_OR_GROWING:
            set_growth(&self.history, level, shape)
        elif self.kind == BY_EPOCHS:
            set_skygrid(&self.history, level, values + self.dials[LATER_SIZES].value, self.epochs,
                        extra)
        else:
            set_birth_death(&self.history, self.taxa, level, shape, extra)

    cdef void list_events(self, const double* values, const double* merges) noexcept nogil:
        cdef int tip
        memcpy(self.merges, merges, (self.taxa - 1) * sizeof(double))
        sort_doubles(self.merges, self.taxa - 1)
        if self.uncertain:
            for tip in range(self.taxa):
                self.tips[tip] = self.tip_height(values, tip)
            sort_doubles(self.tips, self.taxa)

    cdef double log_history(self) noexcept nogil:
        cdef const History* history = &self.history
        cdef double total = history.constant + log_root(history, self.merges[self.taxa - 2])
        cdef double exposure = 0, last = 0, now, lineages = 0
        cdef int merge, tip = 0
        for merge in range(self.taxa - 1):
            while tip < self.taxa and self.tips[tip] < self.merges[merge]:
                if not tip or self.tips[tip] != self.tips[tip - 1]:
                    now = intensity(history, self.tips[tip])
                    exposure += lineages * (lineages - 1) * (now - last)
                    last = now
                lineages += 1
                tip += 1
            now = intensity(history, self.merges[merge])
            exposure += lineages * (lineages - 1) * (now - last)
            last = now
            lineages -= 1
            total += log_merge(history, self.merges[merge])
        self.exposure = exposure / 2
        total -= self.exposure
        return total if isfinite(total) else -INFINITY

    cdef double log_prior(self, const double* values, const double* merges) noexcept nogil:
        self.read(values)
        self.list_events(values, merges)
        return self.log_history()

    cdef void trace(self, Phylogeny tree) noexcept nogil:
        cdef int node
        for node in range(tree.nodes):
            self.moved(tree, node)
            self.signs[node] = -1 if node < tree.taxa else 1

    cdef void moved(self, Phylogeny tree, int node) noexcept nogil:
        self.intensities[node] = intensity(&self.history, tree.height[node])

    cdef double overlap(self, double low, double high) noexcept nogil:
        """The integral between two intensities of the lineages less one, which is the sum of the
        signs of the nodes above."""
        cdef double sums[4]
        cdef int group, lane, node
        if self.history.kind == BIRTH_DEATH:
            return 0
        sums[0] = sums[1] = sums[2] = sums[3] = 0
        for group in range((self.taxa + 1) // 2):
            for lane in range(4):
                node = 4 * group + lane
                sums[lane] += self.signs[node] * (max(min(self.intensities[node], high), low) - low)
        return sums[0] + sums[1] + sums[2] + sums[3]

    cdef double gain(self, Phylogeny tree, int node, double height) noexcept nogil:
        cdef const History* history = &self.history
        cdef double old = self.intensities[node], new = intensity(history, height)
        cdef double sign = self.signs[node], gain
        self.signs[node] = 0
        gain = -sign * self.overlap(old, new) if new > old else sign * self.overlap(new, old)
        self.signs[node] = sign
        if node >= tree.taxa:
            gain += old - new + log_merge(history, height) - log_merge(history, tree.height[node])
        if node == tree.root:
            gain += log_root(history, height) - log_root(history, tree.height[node])
        return gain if isfinite(gain) else -INFINITY

    cdef double log_part(self, double* merges, int count, bint has_root) noexcept nogil:
        cdef double total = log_root(&self.history, merges[count - 1]) if has_root else 0
        cdef int index
        for index in range(count):
            total += log_merge(&self.history, merges[index])
            merges[index] = intensity(&self.history, merges[index])
            total -= self.overlap(0, merges[index])
        return total - coalescent_exposure(merges, count, NULL, NULL, 0)
