"""Counts the splits of one chain's trees as they come: by batch, and as gains and losses.

A batch is a run of consecutive samples of one Markov sequence. When a sequence has filled its batches,
all merge in pairs. No count depends on how many trees were added at a time.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from hpcphylo._native.numbering cimport Numbering

import numpy as np

# A split's figures.
cdef enum:
    GAINS, LOSSES, SEEN

# The rarest splits are forgotten after every so many samples; sooner, if fewer could double them.
cdef enum:
    FORGETTING_PERIOD = 128


@cython.final
cdef class SplitCounts:
    cdef Numbering splits
    cdef int[:, ::1] counts     # [splits, sequences * batches]
    cdef int64_t[:, ::1] sizes  # [sequences, batches]
    cdef dict last              # the splits of each sequence's latest tree
    cdef int limit
    cdef int64_t batch_size
    cdef readonly int64_t samples

    def __init__(self, int sequences, int batches, int limit):
        """Further sequences share the batches of these. About `limit` splits are remembered."""
        self.splits, self.last, self.limit, self.batch_size = Numbering(), {}, limit, 1
        self.sizes = np.zeros((sequences, batches), np.int64)
        self.counts = np.zeros((0, sequences * batches), np.intc)

    def add(self, const uint64_t[:, :] trees, const Py_ssize_t[:] sequences):
        """Each row of `trees` has the keys of a tree's splits."""
        cdef Py_ssize_t row
        cdef int period = min(FORGETTING_PERIOD, 1 + self.limit // max(trees.shape[1], 1))
        for row in range(trees.shape[0]):
            self.samples += 1
            self.count(trees[row], self.next_batch(sequences[row] % self.sizes.shape[0]),
                       self.last.get(sequences[row], trees[row]))
            self.last[sequences[row]] = np.array(trees[row])
            if self.samples % period == 0 and self.splits.count > self.limit:
                self.forget_the_rarest()

    cdef int next_batch(self, int sequence) except -1:
        cdef int batch = 0
        if self.sizes[sequence, self.sizes.shape[1] - 1] == self.batch_size:
            merge_pairs(np.asarray(self.sizes))
            merge_pairs(np.asarray(self.counts)[:self.splits.count].reshape(-1, self.sizes.shape[1]))
            self.batch_size *= 2
        while self.sizes[sequence, batch] == self.batch_size:
            batch += 1
        self.sizes[sequence, batch] += 1
        return sequence * self.sizes.shape[1] + batch

    cdef int count(self, const uint64_t[:] tree, int batch, const uint64_t[:] before) except -1:
        cdef int index, split
        cdef Py_ssize_t* figures
        if self.splits.count + tree.shape[0] > self.counts.shape[0]:
            self.make_room(np.asarray(self.counts), 3 * (self.splits.count + tree.shape[0]) // 2)
        # Each split is first taken for a gain, until the tree before turns out to have had it.
        for index in range(tree.shape[0]):
            split = self.splits.of(tree[index], 0, 0, 0)
            self.counts[split, batch] += 1
            self.splits.figures[split, GAINS] += 1
            self.splits.figures[split, SEEN] = self.samples
        for index in range(before.shape[0]):
            split = self.splits.find(before[index])
            if split >= 0:
                figures = &self.splits.figures[split, 0]
                figures[GAINS] -= figures[SEEN] == self.samples
                figures[LOSSES] += figures[SEEN] != self.samples
        return 0

    cdef int make_room(self, counts, int rows) except -1:
        room = np.zeros((rows, counts.shape[1]), np.intc)
        room[:len(counts)] = counts
        self.counts = room
        return 0

    cdef int forget_the_rarest(self) except -1:
        """A quarter of the room is cleared, so that this is seldom needed."""
        cdef Numbering former = self.splits
        cdef Py_ssize_t split
        counts = np.asarray(self.counts)
        kept = np.argsort(-counts[:former.count].sum(axis=1), kind="stable")[:3 * self.limit // 4]
        self.splits = Numbering()
        for split in kept.tolist():
            self.splits.of(former.key[split], former.figures[split, GAINS],
                           former.figures[split, LOSSES], 0)
        self.make_room(counts[kept], len(counts))
        return 0

    def batch_sizes(self):
        return np.array(self.sizes)

    def keys_from(self, double frequency):
        """The splits that are at least so frequent."""
        totals = np.asarray(self.counts)[:self.splits.count].sum(axis=1)
        return self.splits.arrays()[0][totals >= frequency * self.samples]

    def rows_for(self, const uint64_t[::1] keys):
        """These splits' counts by batch, and how often each was gained and lost."""
        cdef int[:, ::1] counts = np.zeros((keys.shape[0], self.counts.shape[1]), np.intc)
        cdef int64_t[:, ::1] changes = np.zeros((keys.shape[0], 2), np.int64)
        cdef int row, split
        for row in range(keys.shape[0]):
            split = self.splits.find(keys[row])
            if split >= 0:
                counts[row, :] = self.counts[split]
                changes[row, 0] = self.splits.figures[split, GAINS]
                changes[row, 1] = self.splits.figures[split, LOSSES]
        return counts.base, changes.base


cdef merge_pairs(batches):
    cdef int half = batches.shape[1] // 2
    batches[:, :half] = batches[:, ::2] + batches[:, 1::2]
    batches[:, half:] = 0
