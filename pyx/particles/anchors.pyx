"""Cutting a tree into windows; see anchors.pxd."""

cimport cython
from libc.string cimport memset

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.streams cimport Stream, open_stream, uniform


@cython.final
cdef class Anchors(Boundary):
    def __init__(self, Window window, Guide guide):
        self.memory = []
        self.window, self.tree, self.guide = window, window.tree, guide
        self.leaves_below = reserve_ints(self.memory, guide.backbone_clade.shape[0])
        self.mark = <uint64_t*>reserve(self.memory, guide.clade_key.shape[0] * sizeof(uint64_t))
        self.barred = <uint64_t*>reserve(self.memory, guide.clade_key.shape[0] * sizeof(uint64_t))

    def cut(self, uint64_t key, int width):
        """The top nodes of windows of about `width` leaves that cover the tree, lowest first.

        Anchors are drawn from the backbone, the guide's majority-rule tree.
        """
        cdef Stream stream = open_stream(key)
        cdef int index, count = self.guide.backbone_clade.shape[0], leaves, clade, node
        cdef list tops = []
        self.begin(width < self.tree.taxa, True)
        if not self.any:
            return [self.top_node()]
        self.tree.visits += count
        memset(self.leaves_below, 0, count * sizeof(int))
        for index in range(count - 1):  # the last is the top of the tree
            leaves = self.leaves_below[index] + self.guide.backbone_tips[index]
            if (leaves >= width * (0.4 + 0.6 * uniform(&stream))
                    and uniform(&stream) < self.guide.backbone_probability[index] ** 2):
                clade, leaves = self.guide.backbone_clade[index], 1
                self.mark[clade] = self.stamp
                node = self.tree.find(self.guide.clade_key[clade])
                tops += self.tops_below(node) if node >= 0 else []
            self.leaves_below[self.guide.backbone_parent[index]] += leaves
        return tops + self.tops_below(self.top_node())

    cdef list surround(self, const uint64_t[::1] keys):
        cdef int index, node, clade
        cdef dict tops = {}
        self.begin(True, False)
        for index in range(keys.shape[0]):
            clade = self.guide.find_clade(keys[index])
            if clade >= 0:
                self.mark[clade] = self.stamp
        for index in range(keys.shape[0]):
            node = self.tree.find(keys[index])
            if node >= 0 and self.is_joined(node) and not self.is_joined(self.tree.parent[node]):
                tops[self.clade_at(self.tree.parent[node])] = self.tree.parent[node]
        return [tops[clade] for clade in sorted(tops)]

    cdef bint can_break(self, const uint64_t[::1] keys) noexcept:
        cdef int index, node
        for index in range(keys.shape[0]):
            node = self.tree.find(keys[index])
            if node >= 0 and not self.is_joined(node):
                return False
        return True

    cdef void bar(self, const uint64_t[::1] keys) noexcept:
        cdef int index, clade
        self.bar_stamp += 1
        for index in range(keys.shape[0]):
            clade = self.guide.find_clade(keys[index])
            if clade >= 0:
                self.barred[clade] = self.bar_stamp

    cdef list tops_below(self, int anchor):
        """Those from this node down to the next anchors."""
        cdef int* nodes = self.tree.order
        cdef int done = 0, count = 1, node, side, below
        cdef dict tops = {}
        nodes[0] = anchor
        while done < count:
            node = nodes[done]
            done += 1
            if self.split_at(node) >= 0 and not self.is_joined(node):
                tops[self.clade_at(node)] = node
            for side in range(2):
                below = self.tree.child[2 * node + side]
                if below >= self.tree.taxa and not self.is_anchor(self.clade_at(below)):
                    nodes[count] = below
                    count += 1
        self.tree.visits += count
        return [tops[clade] for clade in sorted(tops)]

    cdef void begin(self, bint any, bint marks_anchors) noexcept nogil:
        self.any, self.marks_anchors = any, marks_anchors
        self.stamp += 1
        self.bar_stamp += 1

    cdef bint is_barred(self, int clade) noexcept nogil:
        return self.barred[clade] == self.bar_stamp

    cdef bint is_anchor(self, int clade) noexcept nogil:
        return (clade >= 0 and self.mark[clade] == self.stamp) == self.marks_anchors

    cdef int clade_at(self, int node) noexcept nogil:
        return self.guide.find_clade(self.tree.key[node])

    cdef int split_at(self, int node) noexcept nogil:
        if node < self.tree.taxa:
            return -1
        return self.guide.find_split(self.tree.key[self.tree.child[2 * node]],
                                     self.tree.key[self.tree.child[2 * node + 1]])

    cdef int top_node(self) noexcept nogil:
        return self.tree.root if self.tree.rooted else self.tree.child[2 * self.tree.root + 1]

    cdef bint is_joined(self, int node) noexcept nogil:
        return (node != self.top_node() and not self.stops_at(node)
                and self.split_at(self.tree.parent[node]) >= 0)

    cdef bint stops_at(self, int node) noexcept nogil:
        return self.any and (self.is_anchor(self.clade_at(node)) or self.split_at(node) < 0)
