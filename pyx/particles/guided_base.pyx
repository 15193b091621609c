"""The base proposal that follows a guide.

Splits are drawn from the top, each only when a merge first needs it, and merged in post-order, so
every tree has one path and there is no backward kernel. A particle's plan is the stack of splits
that it has drawn and not yet merged, each as 3 * split + the number of its finished children.
"""

cimport cython
from libc.math cimport INFINITY, exp, isnan, log
from libc.stdint cimport uint64_t
from libc.string cimport memset

from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.buffers cimport reserve, reserve_doubles, reserve_ints
from hpcphylo._native.guide cimport Guide
from hpcphylo._native.model cimport CompiledModel
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pool cimport Node, Pool
from hpcphylo._native.pruning cimport partial_operand
from hpcphylo._native.streams cimport Stream, exponential, gamma, open_stream, subkey, uniform
from hpcphylo._native.window cimport Window


# What is known of a clade or a context in the present window, if `stamp` is current.
cdef struct Memo:
    int stamp
    int leaf        # clades: an index in the window's leaves, or -1
    bint feasible   # clades: it can be built from the leaves without making an anchor
    double mass     # the weight of its feasible splits; negative until summed


# About this share of particles draw one length from a wide exponential in place of its gamma. The
# posterior keeps some density at zero, where a gamma has none, and a chain would stick there.
cdef double WIDE_PARTICLES = 0.08


cdef struct Gamma:
    double shape, rate


cdef inline double log_gamma_density(Gamma law, double x) noexcept nogil:
    # Stirling's series at shape + 4, good to 1e-9 and twice as fast as lgamma.
    cdef double a = law.shape, b = a + 4, inverse = 1 / b, square = inverse * inverse
    if not x > 0:
        return -INFINITY
    return (a * (log(law.rate * x / b) + 1) - law.rate * x + 3.0810614667953273
            + 0.5 * log(b * (a * (a + 1) * (a + 2) * (a + 3) * square * square / x) ** 2)
            - inverse * (1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260))))


@cython.final
cdef class GuidedBase(Base):
    """A particle's memo is the scale of its lengths; its progress, the splits it has drawn."""

    cdef Guide guide
    cdef Phylogeny tree
    cdef CompiledModel model
    cdef Memo* clades
    cdef Memo* contexts
    cdef int stamp, top_clade, top_context
    cdef char* anchor       # per clade: it bounds windows in this round
    cdef char* stops        # per node of the tree: its clade is an anchor
    cdef int* load          # per backbone clade
    cdef int* leaf_split    # per leaf
    cdef int* leaf_size     # per taxon: the size of the window's leaf that holds it
    cdef int* script_splits     # of the reference, in pre-order
    cdef double* script_values  # per merge: its two lengths, or its height
    cdef int split_count, merge_count
    cdef double wide_share
    cdef bint anchored      # some clade is an anchor, so not every split is allowed
    cdef public bint looking_ahead

    def __init__(self, Window window, Guide guide):
        cdef int clades = guide.clade_key.shape[0], nodes = window.state.tree.nodes
        self.memory = []
        self.window, self.guide = window, guide
        self.tree, self.model = window.state.tree, window.state.model
        self.clades = <Memo*>reserve(self.memory, clades * sizeof(Memo))
        self.contexts = <Memo*>reserve(self.memory, (2 * guide.split_count + clades) * sizeof(Memo))
        self.anchor = <char*>reserve(self.memory, clades)
        self.stops = <char*>reserve(self.memory, nodes)
        self.load = reserve_ints(self.memory, nodes)
        self.leaf_split = reserve_ints(self.memory, nodes)
        self.leaf_size = reserve_ints(self.memory, nodes)
        self.script_splits = reserve_ints(self.memory, nodes)
        self.script_values = reserve_doubles(self.memory, nodes)
        self.looking_ahead = True

    def cut(self, uint64_t key, int width):
        """The tops of windows of about `width` leaves that cover the tree, lowest first.

        Anchors are drawn without a look at the tree; those that it has bound the windows. No sweep
        makes or breaks an anchor, so the windows are the same for every tree that it can reach.
        """
        cdef Stream stream = open_stream(key)
        cdef int index, count = self.guide.backbone_clade.shape[0], node, clade
        cdef bint chosen
        memset(self.load, 0, count * sizeof(int))
        self.anchored = False
        for index in range(count - 1):
            self.load[index] += self.guide.backbone_tips[index]
            chosen = (width < self.tree.taxa
                      and self.load[index] >= width * (0.4 + 0.6 * uniform(&stream))
                      and uniform(&stream) < self.guide.backbone_probability[index] ** 2)
            self.anchor[self.guide.backbone_clade[index]] = chosen
            self.anchored |= chosen
            self.load[self.guide.backbone_parent[index]] += 1 if chosen else self.load[index]
        self.window.fill_keys()
        memset(self.stops, 0, self.tree.nodes)
        tops = [self.tree.root if self.tree.clock else self.tree.child[2 * self.tree.root + 1]]
        if self.anchored:
            # Ordered by clade, since the numbers of the other nodes change from sweep to sweep.
            found = {}
            for node in range(self.tree.taxa, self.tree.nodes):
                clade = self.guide.find_clade(self.window.keys[node])
                if clade >= 0 and self.anchor[clade]:
                    self.stops[node] = True
                    found[clade] = node
            tops[:0] = [found[self.guide.backbone_clade[index]] for index in range(count)
                        if self.guide.backbone_clade[index] in found]
        return tops

    def frame(self, int top):
        self.window.fill_keys()
        self.window.frame(top, self.stops)

    def frame_whole(self):
        self.frame(self.cut(0, self.tree.taxa)[0])

    cdef int split_at(self, int node) noexcept nogil:
        if node < self.tree.taxa:
            return -1
        return self.guide.find_split(self.window.keys[self.tree.child[2 * node]],
                                     self.window.keys[self.tree.child[2 * node + 1]])

    cdef bint prepare(self, bint conditional, Stream* stream) noexcept nogil:
        cdef int leaf, clade, top = self.window.top, split, taxon
        self.stamp += 1
        self.wide_share = WIDE_PARTICLES / (self.window.leaf_count * (1 if self.tree.clock else 2))
        for taxon in range(self.tree.taxa):
            self.leaf_size[taxon] = 0
        for leaf in range(self.window.leaf_count):
            clade = self.guide.find_clade(self.window.keys[self.window.leaves[leaf]])
            self.clades[clade] = Memo(self.stamp, leaf, True, 0)
            self.leaf_split[leaf] = self.split_at(self.window.leaves[leaf])
            self.leaf_size[self.guide.clade_taxon[clade]] = self.guide.clade_size[clade]
        self.top_clade = self.guide.find_clade(self.window.keys[top])
        self.top_context = 2 * self.guide.split_count + self.top_clade
        split = self.split_at(self.tree.parent[top]) if top != self.tree.root else -1
        if split >= 0:
            self.top_context = 2 * split + (self.guide.split_child[split, 1] == self.top_clade)
        if not self.feasible(self.top_clade):
            return False
        self.split_count = self.merge_count = 0
        return not conditional or self.record(top)

    cdef bint record(self, int node) noexcept nogil:
        if self.window.leaf_of[node] >= 0:
            return True
        cdef int split = self.split_at(node)
        cdef int first = self.tree.child[2 * node], second = self.tree.child[2 * node + 1]
        if split < 0:
            return False
        if self.window.keys[first] != self.guide.clade_key[self.guide.split_child[split, 0]]:
            first, second = second, first
        self.script_splits[self.split_count] = split
        self.split_count += 1
        if not (self.record(first) and self.record(second)):
            return False
        cdef double* values = self.script_values + 2 * self.merge_count
        values[0] = self.tree.height[node] if self.tree.clock else self.tree.length[first]
        values[1] = self.tree.length[second]
        self.merge_count += 1
        return True

    cdef bint feasible(self, int clade) noexcept nogil:
        cdef Memo* memo = self.clades + clade
        cdef int split, holder
        if memo.stamp == self.stamp:
            return memo.feasible
        memo[0] = Memo(self.stamp, -1, not self.anchored, -1)
        # A union of leaves shares its lowest taxon with a smaller leaf.
        holder = self.leaf_size[self.guide.clade_taxon[clade]]
        if (not memo.feasible and 0 < holder < self.guide.clade_size[clade]
                and (clade == self.top_clade or not self.anchor[clade])):
            for split in range(self.guide.clade_first_split[clade],
                               self.guide.clade_first_split[clade + 1]):
                if self.allowed(split):
                    memo.feasible = True
                    break
        return memo.feasible

    cdef inline bint allowed(self, int split) noexcept nogil:
        return not self.anchored or (self.feasible(self.guide.split_child[split, 1])
                                     and self.feasible(self.guide.split_child[split, 0]))

    cdef double clade_mass(self, int clade) noexcept nogil:
        cdef int split
        cdef double mass = 0
        if not self.anchored:
            return 1
        if self.clades[clade].mass < 0:
            for split in range(self.guide.clade_first_split[clade],
                               self.guide.clade_first_split[clade + 1]):
                if self.allowed(split):
                    mass += self.guide.split_probability[split]
            self.clades[clade].mass = mass
        return self.clades[clade].mass

    cdef double context_mass(self, int context, int clade) noexcept nogil:
        cdef Memo* memo = self.contexts + context
        cdef int pair
        if memo.stamp != self.stamp:
            memo.stamp = self.stamp
            memo.mass = self.guide.smoothing * self.clade_mass(clade)
            for pair in range(self.guide.context_first_pair[context],
                              self.guide.context_first_pair[context + 1]):
                if self.allowed(self.guide.pair_split[pair]):
                    memo.mass += self.guide.pair_count[pair]
        return memo.mass

    cdef int draw_split(self, int context, int clade, Stream* stream) noexcept nogil:
        cdef int pair, split = self.guide.clade_first_split[clade], chosen = -1
        if split + 1 == self.guide.clade_first_split[clade + 1]:
            return split
        cdef double left = uniform(stream) * self.context_mass(context, clade)
        for pair in range(self.guide.context_first_pair[context],
                          self.guide.context_first_pair[context + 1]):
            if self.allowed(self.guide.pair_split[pair]):
                left -= self.guide.pair_count[pair]
                if left < 0:
                    return self.guide.pair_split[pair]
        for split in range(split, self.guide.clade_first_split[clade + 1]):
            if self.allowed(split):
                chosen = split
                left -= self.guide.smoothing * self.guide.split_probability[split]
                if left < 0:
                    break
        return chosen

    cdef double log_split_probability(self, int context, int clade, int split) noexcept nogil:
        cdef int pair
        cdef double weight = self.guide.smoothing * self.guide.split_probability[split]
        if self.guide.clade_first_split[clade] + 1 == self.guide.clade_first_split[clade + 1]:
            return 0
        for pair in range(self.guide.context_first_pair[context],
                          self.guide.context_first_pair[context + 1]):
            if self.guide.pair_split[pair] == split:
                weight += self.guide.pair_count[pair]
                break
        return log(weight / self.context_mass(context, clade))

    cdef inline int context_below(self, const Particle* particle, int depth) noexcept nogil:
        """The context of the clade that the first `depth` splits of the plan lead to."""
        if not depth:
            return self.top_context
        return 2 * (particle.plan[depth - 1] // 3) + particle.plan[depth - 1] % 3

    cdef inline int clade_in(self, int context) noexcept nogil:
        if context >= 2 * self.guide.split_count:
            return context - 2 * self.guide.split_count
        return self.guide.split_child[context // 2, context % 2]

    cdef void start(self, Particle* particle) noexcept nogil:
        cdef double* position = self.model.position_of(particle.point)
        cdef double log_scale = self.guide.log_scale[0]
        cdef int index
        for index in range(self.model.dimension):
            log_scale += self.guide.log_scale[1 + index] * position[index]
        particle.memo = exp(log_scale)

    cdef void draw(self, Particle* particle, Pool pool, Stream* stream,
                   Merge* merge) noexcept nogil:
        self.descend(particle, stream)
        self.finish(particle, pool, stream, merge)

    cdef void follow(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil:
        self.descend(particle, NULL)
        self.finish(particle, pool, NULL, merge)

    cdef bint draw_trial(self, Particle* particle, Pool pool, Stream* stream,
                         Merge* merge) noexcept nogil:
        self.descend(particle, stream)
        if self.target_of(self.clade_in(self.context_below(particle, particle.plan_length - 1))) < 0:
            return False
        self.finish(particle, pool, stream, merge)
        return True

    cdef void descend(self, Particle* particle, Stream* stream) noexcept nogil:
        """Extends the plan until its last split has both children."""
        cdef int context, clade, split
        while not particle.plan_length or particle.plan[particle.plan_length - 1] % 3 < 2:
            context = self.context_below(particle, particle.plan_length)
            clade = self.clade_in(context)
            if self.clades[clade].stamp == self.stamp and self.clades[clade].leaf >= 0:
                particle.roots[particle.root_count] = self.clades[clade].leaf
                particle.root_count += 1
                particle.plan[particle.plan_length - 1] += 1
                continue
            self.feasible(clade)
            split = (self.draw_split(context, clade, stream) if stream
                     else self.script_splits[particle.progress])
            particle.plan[particle.plan_length] = 3 * split
            particle.plan_length += 1
            particle.progress += 1

    cdef Gamma law(self, int context, int split, double scale, double low) noexcept nogil:
        cdef double mean = self.guide.context_gamma[context, 0]
        cdef double dispersion = self.guide.context_gamma[context, 1], shift
        cdef Gamma law
        if split >= 0:
            mean *= self.guide.split_gamma[split, 0]
            dispersion *= self.guide.split_gamma[split, 1]
            if low:
                shift = self.guide.split_gamma[split, 2] * (
                    low / scale - self.guide.split_gamma[split, 3])
                mean *= exp(max(-1.5, min(1.5, shift)))
        law.shape = (1 + self.guide.resolution * mean) / dispersion
        law.rate = law.shape / (mean * scale)
        return law

    cdef double settle(self, Gamma law, Stream* stream, double given,
                       Merge* merge) noexcept nogil:
        """Draws a value, or without a stream takes `given`, and adds its density to the merge."""
        cdef double wide_rate = law.rate / (1.5 * law.shape), narrow
        if stream and uniform(stream) < self.wide_share:
            given = exponential(stream) / wide_rate
        elif stream:
            given = gamma(stream, law.shape) / law.rate
        narrow = log_gamma_density(law, given)
        merge.log_forward += narrow if narrow == -INFINITY else log(
            (1 - self.wide_share) * exp(narrow)
            + self.wide_share * wide_rate * exp(-wide_rate * given))
        return given

    cdef void finish(self, Particle* particle, Pool pool, Stream* stream,
                     Merge* merge) noexcept nogil:
        particle.plan_length -= 1
        cdef int split = particle.plan[particle.plan_length] // 3, side, below
        cdef int context = self.context_below(particle, particle.plan_length)
        cdef int clade = self.clade_in(context)
        cdef double* given = self.script_values + 2 * particle.merges
        cdef double scale = particle.memo, low
        cdef Node* children[2]
        merge.first, merge.second = particle.root_count - 2, particle.root_count - 1
        for side in range(2):
            children[side] = pool.nodes + particle.roots[merge.first + side]
        self.feasible(clade)
        merge.log_forward = self.log_split_probability(context, clade, split)
        merge.log_backward = merge.height = merge.top_length = 0
        if self.tree.clock:
            low = max(children[0].height, children[1].height)
            merge.height = low + self.settle(self.law(context, split, scale, low), stream,
                                             given[0] - low, merge)
            if not stream:
                merge.height = given[0]
            for side in range(2):
                merge.length[side] = merge.height - children[side].height
            if merge.height <= low:
                merge.log_forward = -INFINITY
        else:
            for side in range(2):
                below = particle.roots[merge.first + side]
                below = self.leaf_split[below] if below < pool.leaf_count else children[side].label
                merge.length[side] = self.settle(self.law(2 * split + side, below, scale, 0),
                                                 stream, given[side], merge)
            if not particle.plan_length:
                merge.top_length = self.settle(self.law(context, split, scale, 0), stream,
                                               self.tree.length[self.window.top], merge)
        merge.terms = -merge.log_forward
        merge.label = split
        if particle.plan_length:
            particle.plan[particle.plan_length - 1] += 1
        self.look_ahead(particle, clade, children[0].total + children[1].total, merge)

    cdef int target_of(self, int clade) noexcept nogil:
        """The look-ahead that weighs a clade, or -1."""
        cdef int target = self.guide.clade_look_ahead[clade]
        if target < 0 or isnan(self.guide.offset[target, 0]):
            return -1
        return target if self.looking_ahead and self.window.whole else -1

    cdef void look_ahead(self, Particle* particle, int clade, double total,
                         Merge* merge) noexcept nogil:
        cdef int target = self.target_of(clade), index
        merge.weighed, merge.target = target >= 0, target
        if not merge.weighed:
            return
        cdef double* offset = &self.guide.offset[target, 0]
        cdef double* position = self.model.position_of(particle.point)
        total += merge.height if self.tree.clock else merge.length[0] + merge.length[1]
        merge.outside = partial_operand(&self.guide.outside[target, 0], 0)
        merge.offset = offset[0] + offset[1] * total + offset[2] * merge.height
        for index in range(self.model.dimension):
            merge.offset += offset[3 + index] * position[index]

    cdef uint64_t signature(self, const Particle* particle, Pool pool) noexcept nogil:
        cdef uint64_t signature = 0
        cdef int depth
        for depth in range(particle.plan_length):
            signature = subkey(signature, particle.plan[depth])
        return signature
