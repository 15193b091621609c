"""Site patterns laid out for the vector kernel."""

cimport cython

from hpcphylo._native.buffers cimport reserve, reserve_doubles

import numpy as np


def vector_paths():
    """The kernels that this processor can run, fastest first."""
    names = []
    while supported_kernel(len(names)):
        names.append(supported_kernel(len(names)).name.decode())
    return names


@cython.final
cdef class Patterns:
    def __init__(self, codes, weights, categories, path):
        """Per partition: state sets [taxa, patterns], their counts, and its rate categories."""
        cdef Segment* segment
        cdef uint8_t missing = (1 << STATES) - 1
        self.memory = []
        self.kernel = supported_kernel(vector_paths().index(path))
        self.taxa = codes[0].shape[0]
        self.partitions = len(codes)
        self.segments = <Segment*>reserve(self.memory, self.partitions * sizeof(Segment))
        self.row_size = 2 * sum([(len(counts) + LANES - 1) // LANES * LANES for counts in weights])
        self.codes = <uint8_t*>reserve(self.memory, (self.taxa + 1) * self.row_size)
        cdef double* counts_at = reserve_doubles(self.memory, self.row_size)
        cdef double* scratch = reserve_doubles(self.memory, self.row_size)
        rows = np.asarray(<uint8_t[:self.taxa + 1, :self.row_size]>self.codes)
        all_counts = np.asarray(<double[:self.row_size]>counts_at)
        rows[:] = missing
        start = 0
        for index, (sets, counts) in enumerate(zip(codes, weights)):
            # Padding and repeated patterns come first, so that the rest all have weight 1.
            order = np.argsort(counts == 1, kind="stable")
            padding = (LANES - len(counts) % LANES) % LANES
            end = start + padding + len(counts)
            rows[:self.taxa, start + padding:end] = sets[:, order]
            rows[:self.taxa, 2 * end - start - len(counts):2 * end - start] = (
                np.bitwise_and.reduce(sets, axis=0)[order])
            all_counts[start + padding:end] = counts[order]
            segment = self.segments + <int>index
            segment.blocks = (end - start) // LANES
            segment.weighted_blocks = (padding + int((counts != 1).sum()) + LANES - 1) // LANES
            segment.categories = categories[index]
            segment.value_offset = self.partial_size
            segment.code_offset = start
            segment.weights = counts_at + segment.code_offset
            segment.sites = scratch
            self.partial_size += HEADER + <size_t>segment.blocks * segment.categories * (
                STATES * LANES)
            self.sites += counts[(sets != missing).any(axis=0)].sum()
            start = 2 * end - start

    @property
    def path(self):
        return self.kernel.name.decode()

    cdef Operand tip(self, int taxon, double length) noexcept nogil:
        cdef Operand operand = partial_operand(NULL, length)
        operand.codes = self.codes + taxon * self.row_size
        return operand

    cdef void combine(self, const Process* processes, Operand a, Operand b, double* out,
                      int partition=EVERY_PARTITION) noexcept nogil:
        cdef int index
        if partition != EVERY_PARTITION:
            self.kernel.combine(self.segments + partition, processes + partition, a, b, out)
            return
        for index in range(self.partitions):
            self.kernel.combine(self.segments + index, processes + index, a, b, out)

    cdef double score(self, const Process* processes, Operand a, Operand b, Operand c,
                      int partition=EVERY_PARTITION) noexcept nogil:
        cdef int index
        cdef double total = 0
        if partition != EVERY_PARTITION:
            return self.kernel.score(self.segments + partition, processes + partition, a, b, c)
        for index in range(self.partitions):
            total += self.kernel.score(self.segments + index, processes + index, a, b, c)
        return total

    cdef void accumulate(self, const double* partial, double* total) noexcept nogil:
        cdef Segment* segment
        cdef size_t at, stride
        cdef int index, block, category, entry
        cdef double sums[8]
        for index in range(self.partitions):
            segment = self.segments + index
            stride = <size_t>segment.blocks * STATES * LANES
            for block in range(segment.blocks):
                at = segment.value_offset + HEADER + <size_t>block * STATES * LANES
                for entry in range(LANES):
                    sums[entry] = 1e-300
                for category in range(segment.categories):
                    for entry in range(STATES * LANES):
                        sums[entry % LANES] += partial[at + category * stride + entry]
                for category in range(segment.categories):
                    for entry in range(STATES * LANES):
                        total[at + category * stride + entry] += (
                            partial[at + category * stride + entry] / sums[entry % LANES])
