"""The base proposal of Wang & Wang: a uniform pair, with lengths from the prior."""

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.kernel cimport nothing
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pool cimport Pool
from hpcphylo._native.streams cimport Stream, below, exponential, scramble
from hpcphylo._native.tree_prior cimport TreePrior
from hpcphylo._native.window cimport Window


cdef struct Recorded:
    uint64_t clade[2]
    double length[2]
    double height


@cython.final
cdef class PriorBase(Base):
    """Sweeps whole trees. A particle's memo is its height; its progress, its number of trees that
    are not singletons."""

    cdef Phylogeny reference
    cdef TreePrior prior
    cdef Recorded* script
    cdef int* exposed
    cdef int taxa
    cdef bint rooted

    def __init__(self, Window window):
        self.memory = []
        self.window, self.prior = window, window.state.prior
        self.taxa, self.rooted = window.state.tree.taxa, window.state.tree.rooted
        self.reference = Phylogeny(self.taxa, self.rooted)
        self.script = <Recorded*>reserve(self.memory, self.taxa * sizeof(Recorded))
        self.exposed = reserve_ints(self.memory, self.taxa)

    def frame_whole(self):
        self.frame(0)

    cpdef void frame(self, int top) noexcept:
        self.window.frame(self.window.tree.root, None)

    cdef bint prepare(self, bint conditional, Stream* stream) noexcept nogil:
        """Takes the tree apart by the backward kernel. It knows no clades or dates."""
        cdef int index, node, step, side, below_node, count = 1, chosen
        cdef int* child = self.reference.child
        if self.window.state.clades.count or (
                self.rooted and self.window.state.timeline.rate_row >= 0):
            return False
        self.prior.load(self.window.state.point)
        if not conditional:
            return True
        self.reference.copy_from(self.window.state.tree)
        if not self.rooted:
            # Nodes but the root and tip 0, whose branch has no length, stand for the branches.
            node = 1 + below(stream, self.reference.nodes - 2)
            self.reference.reroot(node + (node >= self.reference.root))
        self.exposed[0] = self.reference.root
        for step in range(self.taxa - 2, -1, -1):
            chosen = 0 if self.rooted else below(stream, count)
            for index in range(count if self.rooted else 0):
                if (self.reference.height[self.exposed[index]]
                        > self.reference.height[self.exposed[chosen]]):
                    chosen = index
            node = self.exposed[chosen]
            count -= 1
            self.exposed[chosen] = self.exposed[count]
            self.script[step].height = self.reference.height[node]
            for side in range(2):
                below_node = child[2 * node + side]
                self.script[step].clade[side] = self.reference.key[below_node]
                self.script[step].length[side] = self.reference.length[below_node]
                if below_node >= self.taxa:
                    self.exposed[count] = below_node
                    count += 1
        return True

    cdef double leaf_score(self, int leaf) noexcept nogil:
        return self.window.state.patterns.score(
            self.window.state.processes, self.window.operands[leaf],
            self.window.state.patterns.tip(self.taxa, 0), nothing())

    cdef void start(self, Particle* particle) noexcept nogil:
        cdef int leaf
        particle.root_count = self.taxa
        for leaf in range(self.taxa):
            particle.roots[leaf] = leaf

    cdef double rate_for(self, const Particle* particle) noexcept nogil:
        if particle.point != self.window.state.point:
            self.prior.load(particle.point)
            self.window.state.tracking = False
        return self.prior.proposal_rate(particle.root_count)

    cdef void draw(self, Particle* particle, Pool pool, Stream* stream,
                   Merge* merge) noexcept nogil:
        cdef int count = particle.root_count
        cdef double rate = self.rate_for(particle)
        merge.first = below(stream, count)
        merge.second = below(stream, count - 1)
        merge.second += merge.second >= merge.first
        if self.rooted:
            merge.height = particle.memo + exponential(stream) / rate
        else:
            merge.height = 0
            merge.length[0] = exponential(stream) / rate if count > 2 else 0
            merge.length[1] = exponential(stream) / rate
        self.complete(particle, pool, merge)

    cdef void follow(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil:
        cdef Recorded* recorded = self.script + particle.merges
        cdef int position
        for position in range(particle.root_count):
            if pool.nodes[particle.roots[position]].key == recorded.clade[0]:
                merge.first = position
            elif pool.nodes[particle.roots[position]].key == recorded.clade[1]:
                merge.second = position
        merge.length[0], merge.length[1] = recorded.length[0], recorded.length[1]
        merge.height = recorded.height
        self.complete(particle, pool, merge)

    cdef void complete(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil:
        cdef int count = particle.root_count
        cdef int first = particle.roots[merge.first], second = particle.roots[merge.second]
        cdef double log_pairs = log(count * (count - 1) / 2.0), rate = self.rate_for(particle)
        merge.weighed, merge.outside, merge.offset, merge.top_length = True, nothing(), 0, 0
        merge.label = merge.target = 0
        if self.rooted:
            merge.length[0] = merge.height - pool.nodes[first].height
            merge.length[1] = merge.height - pool.nodes[second].height
            merge.log_forward = log(rate) - rate * (merge.height - particle.memo) - log_pairs
            if merge.height < particle.memo:
                merge.log_forward = -INFINITY
            merge.log_backward = merge.terms = 0
            particle.memo = merge.height
            return
        particle.progress += 1 - (first >= self.taxa) - (second >= self.taxa)
        merge.log_forward = ((2 if count > 2 else 1) * log(rate) - log_pairs
                             - rate * (merge.length[0] + merge.length[1]))
        merge.log_backward = -log(particle.progress if count > 2 else 2 * self.taxa - 3)
        merge.terms = merge.log_backward + log_pairs

    cdef uint64_t signature(self, const Particle* particle, Pool pool) noexcept nogil:
        cdef uint64_t signature = 0
        cdef int position
        for position in range(particle.root_count):
            signature += scramble(pool.nodes[particle.roots[position]].key)
        return signature
