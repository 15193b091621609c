"""Cutting a tree into windows."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memset

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.streams cimport Stream, open_stream, uniform


@cython.final
cdef class Anchors:
    def __init__(self, Window window, Guide guide):
        cdef int nodes = window.state.tree.nodes, index
        self.memory = []
        self.window, self.guide = window, guide
        self.chosen = <char*>reserve(self.memory, guide.clade_key.shape[0])
        self.stops = <char*>reserve(self.memory, nodes)
        self.load = reserve_ints(self.memory, nodes)
        self.node_of = reserve_ints(self.memory, nodes)
        self.backbone_index = reserve_ints(self.memory, guide.clade_key.shape[0])
        for index in range(guide.backbone_clade.shape[0]):
            self.backbone_index[guide.backbone_clade[index]] = index

    def cut(self, uint64_t key, int width):
        """The tops of windows of about `width` leaves that cover the tree, lowest first."""
        cdef Stream stream = open_stream(key)
        cdef int index, count = self.guide.backbone_clade.shape[0]
        cdef bint chosen
        memset(self.load, 0, count * sizeof(int))
        self.any = False
        for index in range(count - 1):
            self.load[index] += self.guide.backbone_tips[index]
            chosen = (width < self.window.state.tree.taxa
                      and self.load[index] >= width * (0.4 + 0.6 * uniform(&stream))
                      and uniform(&stream) < self.guide.backbone_probability[index] ** 2)
            self.chosen[self.guide.backbone_clade[index]] = chosen
            self.any |= chosen
            self.load[self.guide.backbone_parent[index]] += 1 if chosen else self.load[index]
        self.find()
        # Ordered by clade, since the numbers of the other nodes change from sweep to sweep.
        return [self.node_of[index] for index in range(count) if self.node_of[index] >= 0]

    def surround(self, const unsigned char[::1] inside, int top):
        """The top of one window, or none if the tree lacks the backbone's clade `top`.

        Every backbone clade is an anchor but those `inside`.
        """
        cdef int index, count = self.guide.backbone_clade.shape[0]
        self.any = False
        for index in range(count - 1):
            self.chosen[self.guide.backbone_clade[index]] = not inside[index]
            self.any |= not inside[index]
        self.find()
        return [self.node_of[top]] if self.node_of[top] >= 0 else []

    cdef void find(self) noexcept nogil:
        cdef int index, count = self.guide.backbone_clade.shape[0], node, clade
        cdef int taxa = self.window.state.tree.taxa, root = self.window.state.tree.root
        memset(self.stops, 0, 2 * taxa - 1)
        for index in range(count):
            self.node_of[index] = -1
        self.node_of[count - 1] = (
            root if self.window.state.tree.clock else self.window.state.tree.child[2 * root + 1])
        if not self.any:
            return
        self.window.fill_keys()
        for node in range(taxa, 2 * taxa - 1):
            clade = self.guide.find_clade(self.window.keys[node])
            if clade >= 0 and self.chosen[clade]:
                self.stops[node] = True
                self.node_of[self.backbone_index[clade]] = node

    def frame(self, int top):
        self.window.fill_keys()
        self.window.frame(top, self.stops)
