"""Cutting a tree into windows; see anchors.pxd."""

cimport cython
from libc.string cimport memchr, memset

from hpcphylo._native.buffers cimport reserve_ints
from hpcphylo._native.streams cimport Stream, open_stream, uniform

import numpy as np


@cython.final
cdef class Anchors(Boundary):
    def __init__(self, Window window, Guide guide):
        cdef int index, count = guide.backbone_clade.shape[0]
        self.memory = []
        self.window, self.guide = window, guide
        self.leaves_below = reserve_ints(self.memory, count)
        self.backbone_index = reserve_ints(self.memory, guide.clade_key.shape[0])
        memset(self.backbone_index, -1, guide.clade_key.shape[0] * sizeof(int))
        for index in range(count - 1):  # the last is the top of the tree
            self.backbone_index[guide.backbone_clade[index]] = index

    def cut(self, uint64_t key, int width):
        """The top nodes of windows of about `width` leaves that cover the tree, lowest first."""
        cdef Stream stream = open_stream(key)
        cdef int index, count = self.guide.backbone_clade.shape[0], leaves
        self.any = False
        if width >= self.window.tree.taxa:
            return [self.node_of(count - 1)]
        cdef unsigned char[::1] is_open = np.ones(count, np.uint8)
        cdef list tops = []
        self.is_open = is_open
        self.window.tree.visits += count
        memset(self.leaves_below, 0, count * sizeof(int))
        for index in range(count - 1):
            leaves = self.leaves_below[index] + self.guide.backbone_tips[index]
            if (leaves >= width * (0.4 + 0.6 * uniform(&stream))
                    and uniform(&stream) < self.guide.backbone_probability[index] ** 2):
                self.any, is_open[index], leaves = True, False, 1
                tops.append(self.node_of(index))
            self.leaves_below[self.guide.backbone_parent[index]] += leaves
        return [top for top in tops if top >= 0] + [self.node_of(count - 1)]

    def surround(self, const unsigned char[::1] inside, int top):
        """The top node of one window, or none if the tree lacks the backbone's clade `top`.

        Every backbone clade is an anchor but those `inside`.
        """
        self.is_open = inside
        self.any = memchr(&inside[0], 0, self.guide.backbone_clade.shape[0] - 1) != NULL
        cdef int node = self.node_of(top)
        return [node] if node >= 0 else []

    cdef int node_of(self, int backbone_index) noexcept nogil:
        if backbone_index < self.guide.backbone_clade.shape[0] - 1:
            return self.window.tree.find(
                self.guide.clade_key[self.guide.backbone_clade[backbone_index]])
        cdef int root = self.window.tree.root
        return root if self.window.tree.rooted else self.window.tree.child[2 * root + 1]

    cdef bint is_anchor(self, int clade) noexcept nogil:
        return (self.any and clade >= 0 and self.backbone_index[clade] >= 0
                and not self.is_open[self.backbone_index[clade]])

    cdef bint stops_at(self, uint64_t clade) noexcept nogil:
        return self.any and self.is_anchor(self.guide.find_clade(clade))
