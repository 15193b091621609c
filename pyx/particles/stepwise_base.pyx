"""The base proposal that needs no guide, and can reach any unrooted tree.

Its anchors are a random share of all conceivable clades, picked by a hash of their keys, and those
that the model requires. So they are chosen without a look at the present tree, and yet cut any tree
into small windows. A particle draws a topology that makes no anchor (stepwise_tree.pxd), and merges
it with lengths that suit each branch's parsimony changes.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.clades cimport Clades
from hpcphylo._native.length_proposal cimport LengthProposal, draw_length, log_length_density
from hpcphylo._native.parsimony cimport Parsimony
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pool cimport Pool
from hpcphylo._native.stepwise_tree cimport MOST_LEAVES, StepwiseTree
from hpcphylo._native.streams cimport Stream, subkey
from hpcphylo._native.window cimport Boundary, Window

# The share of clades that are anchors; of lengths that are drawn from a wide distribution; and what
# a parsimony change adds to the shape of a length's gamma.
cdef double ANCHOR_SHARE = 0.3, WIDE_SHARE = 0.02, SHAPE_PER_CHANGE = 0.8

cdef enum:
    # A particle whose every try makes an anchor gets no weight. The chance of that is the same for
    # all particles, so it drops out of their weights.
    TRIES = 6
    MOST_CHANGES = 1023


@cython.final
cdef class HashedAnchors(Boundary):
    cdef Phylogeny tree
    cdef Clades clades
    cdef uint64_t key

    cdef bint is_anchor(self, uint64_t clade) noexcept nogil:
        return subkey(self.key, clade) < ANCHOR_SHARE * 2.0 ** 64 or self.clades.find(clade) >= 0

    cdef bint stops_at(self, int node) noexcept nogil:
        return self.is_anchor(self.tree.key[node])


@cython.final
cdef class StepwiseBase(Base):
    """A particle's plan has an entry for each merge, with a leaf of each side and the changes on both
    branches. Its progress is the changes above the window; its memo, the topology's log probability.
    """

    cdef Phylogeny tree
    cdef Parsimony parsimony
    cdef StepwiseTree topology
    cdef HashedAnchors anchors
    cdef uint64_t stamp  # of the parsimony sets, if they were this tree's before the last sweep
    cdef int order[MOST_LEAVES]  # the window's leaves, as they are added
    # Of the reference: its inner nodes' clades, and the lengths of each merge.
    cdef uint32_t clades[MOST_LEAVES]
    cdef double lengths[MOST_LEAVES][2]
    cdef int plan[MOST_LEAVES]
    cdef Particle script

    def __init__(self, Window window, Parsimony parsimony):
        self.window, self.tree, self.parsimony = window, window.tree, parsimony
        self.topology, self.anchors = StepwiseTree(parsimony), HashedAnchors()
        self.anchors.tree, self.anchors.clades = window.tree, window.state.clades
        self.script.plan = self.plan

    def cut(self, uint64_t key):
        """The top nodes of the windows that are small enough, in an order that no sweep changes."""
        cdef list tops = [], waiting = [self.tree.child[2 * self.tree.root + 1]]
        cdef int leaf
        self.anchors.key, self.stamp = key, 0
        while waiting:
            self.window.frame(waiting.pop(), self.anchors)
            tops += [self.window.top] * (self.window.leaf_count <= MOST_LEAVES)
            below = [self.window.leaves[leaf] for leaf in range(self.window.leaf_count)]
            waiting += [node for _, node in sorted([(self.tree.key[<int>node], node) for node in below])
                        if node >= self.tree.taxa]
        return tops

    cpdef void frame(self, int top) noexcept:
        cdef int index, other, node
        self.refresh_parsimony()
        self.window.frame(top, self.anchors)
        self.topology.leaves = self.window.leaf_count
        for index in range(self.window.leaf_count):
            other = index
            while other and self.turn_of(self.order[other - 1]) > self.turn_of(index):
                self.order[other], other = self.order[other - 1], other - 1
            self.order[other] = index
        for index in range(self.window.leaf_count):
            node = self.window.leaves[self.order[index]]
            self.topology.take_sets(index, self.parsimony.below(node), self.parsimony.own_changes[node])
        self.topology.take_sets(
            MOST_LEAVES, self.parsimony.above(self.tree, top),
            self.parsimony.own_changes[0] if self.tree.parent[top] == self.tree.root else 0)

    cdef uint64_t turn_of(self, int leaf) noexcept nogil:
        return subkey(~self.anchors.key, self.tree.key[self.window.leaves[leaf]])

    cdef void refresh_parsimony(self) noexcept nogil:
        """Only the last window has changed, unless another tree has used the sets since."""
        cdef int index, node
        if not self.stamp or self.stamp != self.parsimony.stamp:
            self.parsimony.fill_down(self.tree)
        else:
            for index in range(self.window.leaf_count - 2, 0, -1):
                node = self.window.inner[index]
                self.parsimony.joined(self.parsimony.below(self.tree.child[2 * node]),
                                      self.parsimony.below(self.tree.child[2 * node + 1]),
                                      <uint64_t*>self.parsimony.below(node))
            self.parsimony.update_down(self.tree, self.window.top)
        self.stamp = self.parsimony.stamp

    cdef bint prepare(self, bint conditional, Stream* stream) noexcept nogil:
        cdef int nodes[2 * MOST_LEAVES]
        cdef int index, side, count = 0
        cdef uint32_t members[2 * MOST_LEAVES]
        cdef int merged[MOST_LEAVES]
        if not conditional:
            return True
        self.list_members(self.window.top, nodes, members, &count)
        count = 0
        for index in range(2 * self.window.leaf_count - 1):
            if self.window.leaf_of[nodes[index]] < 0:
                self.clades[count] = members[index]
                count += 1
        self.script.memo = self.topology.build(NULL, self.clades)
        self.write_plan(&self.script, merged)
        for count in range(self.script.plan_length):
            for side in range(2):
                index = 0
                while members[index] != self.topology.members[self.topology.child[merged[count]][side]]:
                    index += 1
                self.lengths[count][side] = self.tree.length[nodes[index]]
        return True

    cdef uint32_t list_members(self, int node, int* nodes, uint32_t* members, int* count) noexcept nogil:
        """Lists the window's nodes from this one down, each with its leaves as bits."""
        cdef uint32_t own = 0
        cdef int index
        if self.window.leaf_of[node] < 0:
            own = (self.list_members(self.tree.child[2 * node], nodes, members, count)
                   | self.list_members(self.tree.child[2 * node + 1], nodes, members, count))
        else:
            for index in range(self.window.leaf_count):
                own |= <uint32_t>(self.order[index] == self.window.leaf_of[node]) << index
        nodes[count[0]], members[count[0]] = node, own
        count[0] += 1
        return own

    cdef void write_plan(self, Particle* particle, int* merged) noexcept nogil:
        """Of the topology that was last built. `merged` gets its inner nodes, children first."""
        cdef int index, side, node, count = 1, merges = self.topology.leaves - 1
        merged[merges - 1] = self.topology.top
        for index in range(merges - 1, -1, -1):
            particle.plan[index] = 0
            for side in range(2):
                node = self.topology.child[merged[index]][side]
                particle.plan[index] |= (
                    self.order[first_member(self.topology.members[node])]
                    + MOST_LEAVES * min(self.topology.changes_above(node), MOST_CHANGES)) << 15 * side
                if node > merges:
                    count += 1
                    merged[merges - count] = node
        particle.plan_length = merges
        particle.progress = self.topology.changes_above(self.topology.top)

    cdef bint makes_an_anchor(self) noexcept nogil:
        cdef int node, leaf
        cdef uint64_t clade
        for node in range(self.topology.leaves, 2 * self.topology.leaves - 1):
            clade = 0
            for leaf in range(self.topology.leaves):
                if self.topology.members[node] >> leaf & 1:
                    clade += self.tree.key[self.window.leaves[self.order[leaf]]]
            if node != self.topology.top and self.anchors.is_anchor(clade):
                return True
        return False

    cdef void start(self, Particle* particle) noexcept nogil:
        cdef int leaf
        particle.root_count = self.window.leaf_count
        for leaf in range(self.window.leaf_count):
            particle.roots[leaf] = leaf

    cdef void draw(self, Particle* particle, Pool pool, Stream* stream, Merge* merge) noexcept nogil:
        cdef int merged[MOST_LEAVES]
        cdef int _
        if not particle.merges:
            for _ in range(TRIES):
                particle.memo = self.topology.build(stream, NULL)
                if not self.makes_an_anchor():
                    break
            else:
                particle.memo = -INFINITY
            self.write_plan(particle, merged)
        self.finish(particle, pool, stream, merge)

    cdef void follow(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil:
        if not particle.merges:
            memcpy(particle.plan, self.plan, self.script.plan_length * sizeof(int))
            particle.plan_length, particle.progress = self.script.plan_length, self.script.progress
            particle.memo = self.script.memo
        self.finish(particle, pool, NULL, merge)

    cdef bint draw_trial(self, Particle* particle, Pool pool, Stream* stream,
                         Merge* merge) noexcept nogil:
        return False

    cdef void finish(self, Particle* particle, Pool pool, Stream* stream, Merge* merge) noexcept nogil:
        cdef int positions[2]
        cdef int side, entry, root
        merge.log_forward = 0 if particle.merges else particle.memo
        merge.log_backward = merge.terms = merge.height = merge.top_length = 0
        merge.weighed = False
        for side in range(1, -1, -1):
            entry = particle.plan[particle.merges] >> 15 * side & 0x7fff
            merge.label, positions[side] = entry % MOST_LEAVES, -1
            root = -1
            while root != merge.label:
                positions[side] += 1
                root = particle.roots[positions[side]]
                root = root if root < pool.leaf_count else pool.nodes[root].label
            merge.length[side] = self.propose(entry // MOST_LEAVES, stream,
                                              self.lengths[particle.merges][side], merge)
        merge.first, merge.second = positions[0], positions[1]
        if particle.merges == particle.plan_length - 1:
            merge.top_length = self.propose(particle.progress, stream,
                                            self.tree.length[self.window.top], merge)

    cdef double propose(self, int changes, Stream* stream, double given, Merge* merge) noexcept nogil:
        """Draws a length, or without a stream takes `given`, and adds its density to the merge."""
        cdef double shape = 1 + SHAPE_PER_CHANGE * changes
        cdef LengthProposal proposal = LengthProposal(
            shape, shape * (self.parsimony.sites + 10) / (1 + changes), WIDE_SHARE)
        if stream:
            given = draw_length(proposal, stream)
        merge.log_forward += log_length_density(proposal, given)
        return given

    cdef uint64_t signature(self, const Particle* particle, Pool pool) noexcept nogil:
        cdef uint64_t signature = 0
        cdef int index
        for index in range(particle.plan_length):
            signature = subkey(signature, particle.plan[index])
        return signature


cdef inline int first_member(uint32_t members) noexcept nogil:
    cdef int leaf = 0
    while not members >> leaf & 1:
        leaf += 1
    return leaf
