"""The sweep: one pass of combinatorial SMC over a window, by merge or RDouP, free or conditional.

Particles are forests, and each step merges two trees of each. A conditional sweep holds one
particle, the reference, to the window's present contents. A particle's score is the log of target
over proposal for its forest, so a step's weight is a difference of scores.
"""

cimport cython
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t, uint64_t
from posix.time cimport CLOCK_MONOTONIC, CLOCK_PROCESS_CPUTIME_ID, clock_gettime, timespec

from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.migration cimport fetch, replace_dead
from hpcphylo._native.parameter_density cimport ParameterDensity
from hpcphylo._native.pgas cimport replay, sample_ancestor
from hpcphylo._native.pool cimport Subtree
from hpcphylo._native.population cimport CANDIDATE, Population, locate_or_fall_back
from hpcphylo._native.rdoup cimport merge_step, rdoup_step
from hpcphylo._native.resampling cimport Resampler
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, below, open_stream, subkey, uniform
from hpcphylo._native.window cimport Fork

import numpy as np

# Names of random streams within a sweep.
cdef enum:
    PREPARING, STARTING, PROPOSING, RESAMPLING, ANCESTORS

cdef enum:
    # Ancestors are also sampled at about this many steps without resampling, which is rare
    # under a good guide.
    EXTRA_ANCESTOR_STEPS = 2

# Columns of `counts`, as hpcphylo.samplers.tallies names them.
cdef enum:
    VISITS, SUMMED_ESS, ANCESTOR_SAMPLINGS, ANCESTOR_CHANGES

FAMILIES = 32

cdef bint on_cpu_time = False


def now():
    """The clock of `Sweep.advance`."""
    return seconds()


def use_cpu_time(bint wanted):
    """Ranks that share a core then each do as much between meetings as with a core of their own."""
    global on_cpu_time
    on_cpu_time = wanted


cdef inline double seconds() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID if on_cpu_time else CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


@cython.final
cdef class Sweep:
    """Its methods are collective over its group, except `save` and the local ones."""

    def __init__(self, State state, *, int particles, group, bint rdoup, double threshold,
                 bint ancestor_sampling=False, ParameterDensity parameter_density=None,
                 size_t memory=256 << 20):
        """With a `parameter_density`, each particle of a whole, free sweep draws its own."""
        self.resampler = Resampler(particles, group)
        self.population = Population(state, self.resampler.count, parameter_density is not None,
                                     memory)
        self.rdoup, self.threshold, self.ancestor_sampling = rdoup, threshold, ancestor_sampling
        self.parameter_density = parameter_density
        self.counts = self.statistics = np.zeros((state.tree.taxa - 1, 4))

    cpdef bint begin(self, Base base, uint64_t key, bint conditional) except -1:
        """Starts on the base's window; False if the base cannot propose there."""
        cdef Stream stream = open_stream(subkey(key, PREPARING))
        cdef int index, families = FAMILIES
        cdef Particle* particle
        self.base, self.window, self.key, self.conditional = base, base.window, key, conditional
        self.step, self.steps = 0, self.window.leaf_count - 1
        self.log_evidence_before = 0
        if not base.prepare(conditional, &stream):
            return False
        self.window.prepare()
        self.population.clear(self.window, base)
        index = below(&stream, self.resampler.total_count) - self.resampler.first
        self.resampler.reference = index if conditional and 0 <= index < self.resampler.count else -1
        for index in range(self.population.count):
            particle = self.population.particles + index
            particle.family = (self.resampler.first + index) % families
            if self.parameter_density is not None:
                self.draw_parameters(particle, self.resampler.first + index)
            base.start(particle)
        return True

    cdef int draw_parameters(self, Particle* particle, int slot) except -1:
        cdef Stream stream = open_stream(subkey(subkey(self.key, STARTING), slot))
        cdef double* position = self.population.model.position_of(particle.point)
        if not self.parameter_density.draw(&stream, position):
            position[0] = INFINITY
        locate_or_fall_back(self.population.model, particle, self.window.state.point)
        particle.log_start = particle.point.log_prior - self.parameter_density.log_at(position)
        return 0

    cpdef bint advance(self, double deadline=INFINITY) except -1:
        """Takes steps until the last one, or until one ends after `deadline`; True if done."""
        cdef bint late = False, resampling, new_forest = False
        cdef double relative_ess
        cdef Stream stream
        while self.step < self.steps and not late:
            with nogil:
                self.propagate()
            self.step += 1
            late = self.weigh(seconds() > deadline)
            relative_ess = self.resampler.ess / self.resampler.total_count
            self.counts[self.step - 1, VISITS] += 1
            self.counts[self.step - 1, SUMMED_ESS] += relative_ess
            if self.step == self.steps or not self.resampler.total:
                continue
            resampling = self.threshold >= 1 or relative_ess < self.threshold
            if self.conditional and self.ancestor_sampling:
                stream = open_stream(subkey(subkey(self.key, ANCESTORS), self.step))
                if uniform(&stream) * self.steps < EXTRA_ANCESTOR_STEPS or resampling:
                    if sample_ancestor(self.population, self.resampler, self.base, &stream,
                                       &new_forest):
                        self.weigh(False)
                    self.counts[self.step - 1, ANCESTOR_SAMPLINGS] += 1
                    self.counts[self.step - 1, ANCESTOR_CHANGES] += new_forest
            if resampling:
                self.resample()
        return self.step == self.steps

    cdef int propagate(self) except -1 nogil:
        cdef uint64_t key = subkey(subkey(self.key, PROPOSING), self.step)
        cdef Particle* particle
        cdef Stream stream
        cdef double score = 0
        cdef int index
        cdef bint last = self.step == self.steps - 1, follows
        for index in range(self.population.count):
            particle = self.population.particles + index
            stream = open_stream(subkey(key, self.resampler.first + index))
            follows = index == self.resampler.reference
            if self.rdoup:
                rdoup_step(self.population, self.base, particle, &stream, follows, not self.step,
                           last, &score)
            else:
                merge_step(self.population, self.base, particle, NULL if follows else &stream)
                score = particle.score
            particle.log_weight += score - particle.weighed_score
            particle.weighed_score = score
            if not isfinite(particle.log_weight):
                particle.log_weight = -INFINITY
        return 0

    cdef bint weigh(self, bint flag) except -1:
        cdef int index
        for index in range(self.population.count):
            self.resampler.log_weights[index] = self.population.particles[index].log_weight
        return self.resampler.weigh(flag)

    cdef int resample(self) except -1:
        cdef Stream stream = open_stream(subkey(subkey(self.key, RESAMPLING), self.step))
        cdef int index
        self.log_evidence_before += self.resampler.log_mean
        self.resampler.draw_offspring(&stream)
        replace_dead(self.population, self.resampler)
        for index in range(self.population.count):
            self.population.particles[index].log_weight = 0
        return 0

    @property
    def log_evidence(self):
        """log Z-hat of a finished sweep; for a window that is not whole, up to a constant."""
        return self.log_evidence_before + self.resampler.log_mean

    @property
    def particles(self):
        return self.resampler.total_count

    @property
    def slots(self):
        """The numbers of the particles that this rank holds."""
        return range(self.resampler.first, self.resampler.first + self.resampler.count)

    @property
    def ess(self):
        return self.resampler.ess

    cdef Particle* draw_final(self, uint64_t key, bint from_reference) except? NULL:
        """A particle drawn by weight, to be released; or NULL to keep the window as it is.

        `from_reference` makes the draw a Metropolis move away from the reference, which leaves it
        more often than a plain draw does.
        """
        cdef Stream stream = open_stream(key)
        cdef int index = 0, owner = self.resampler.pick(&stream, from_reference, &index)
        cdef int64_t total = self.resampler.total
        cdef Particle* chosen
        if owner >= 0:
            chosen = fetch(self.population, self.resampler, owner, index, CANDIDATE)
            if not from_reference or self.resampler.agreed(
                    uniform(&stream) * (total - self.resampler.quantise(chosen.log_weight))
                    < total - self.resampler.reference_weight):
                return chosen
            self.population.release(chosen)
        if self.conditional and self.ancestor_sampling:
            # With new ancestors, the reference is no longer what the window holds.
            return fetch(self.population, self.resampler, self.resampler.reference_rank,
                         self.resampler.reference, CANDIDATE)
        return NULL

    cdef bytes choose_contents(self, uint64_t key, bint from_reference):
        """The Forks of `draw_final`, or None."""
        cdef Particle* chosen = self.draw_final(key, from_reference)
        if not chosen:
            return None
        cdef const Fork* forks = self.population.list_forks(chosen)
        self.population.release(chosen)
        return (<const char*>forks)[:self.steps * sizeof(Fork)]

    def choose(self, uint64_t key, bint from_reference=False):
        """The saved state of `draw_final`, or None."""
        cdef Particle* chosen = self.draw_final(key, from_reference)
        if not chosen:
            return None
        saved = self.saved_state(chosen)
        self.population.release(chosen)
        return saved

    cdef object saved_state(self, const Particle* particle):
        cdef State state = self.window.state
        state.spare.copy_from(state.tree)
        self.window.write(self.population.list_forks(particle), particle.point, state.spare)
        return state.saved_with(state.spare, particle.point)

    def local_draws(self, uint64_t key, int count):
        """This rank's part of a systematic resample of `count`: saved states, and their copies."""
        cdef Stream stream = open_stream(key)
        cdef double shift = uniform(&stream), spacing = <double>self.resampler.total / count
        cdef int64_t edge = self.resampler.before
        cdef int index, passed = min(<int>(edge / spacing + shift), count), reached, rows = 0
        cdef int most = min(count, self.population.count)
        states = np.empty((most, self.window.state.saved_size))
        cdef int[::1] copies = np.empty(most, np.intc)
        for index in range(self.population.count):
            edge += self.resampler.weights[index]
            reached = min(<int>(edge / spacing + shift), count)
            if reached > passed:
                states[rows] = self.saved_state(self.population.particles + index)
                copies[rows] = reached - passed
                rows += 1
            passed = reached
        return states[:rows].copy(), copies.base[:rows]

    def local_family_weights(self):
        """This rank's part of the final weight that descends from each family, as integers."""
        weights = np.zeros(min(FAMILIES, self.particles), np.int64)
        cdef int64_t[::1] view = weights
        cdef int index
        for index in range(self.population.count):
            view[self.population.particles[index].family] += self.resampler.weights[index]
        return weights

    def local_scores(self):
        return np.array([self.population.particles[index].score
                         for index in range(self.population.count)])

    def first_particle(self):
        """Its log(target / proposal), its log proposal density, and its saved state."""
        cdef Particle* particle = self.population.particles
        return particle.score, particle.log_forward, self.saved_state(particle)

    def weigh_reference(self, bint scored=True):
        """After `begin`: log(target / proposal) of the window's contents, and the log proposal
        density. Unless `scored`, only the second is right, and costs no likelihood."""
        cdef Particle* particle = self.population.particles
        if not scored:
            particle.score = -INFINITY
        replay(self.population, self.base, particle)
        return particle.score, particle.log_forward

    def reference_trace(self):
        """After `begin`: (target, score, total, height) at each look-ahead on the reference."""
        cdef Particle* particle = self.population.particles
        cdef Merge merge
        cdef Subtree* node
        trace = []
        while particle.merges < self.steps - 1:
            self.base.follow(particle, self.population.pool, &merge)
            self.population.commit(particle, &merge)
            if merge.weighed:
                node = self.population.pool.nodes + particle.roots[merge.first]
                trace.append((merge.target, node.score, node.total, node.height))
        return trace

    def save(self):
        """This rank's part of a sweep: its step, log Z-hat so far, the first slot, the reference's
        slot or -1, and the packed particles."""
        reference = self.resampler.reference
        return np.concatenate([
            [self.step, self.log_evidence_before, self.resampler.first,
             self.resampler.first + reference if reference >= 0 else -1],
            self.population.pack(np.arange(self.population.count, dtype=np.intc))])

    def restore(self, parts):
        """After `begin`: takes this rank's share out of the parts that any ranks saved."""
        cdef int first = self.resampler.first, count = self.population.count
        self.population.clear(self.window, self.base)
        self.resampler.reference = -1
        for part in parts:
            step, self.log_evidence_before, part_first, reference, _, part_count = part[:6].tolist()
            self.step = int(step)
            if first <= reference < first + count:
                self.resampler.reference = int(reference) - first
            places = np.arange(int(part_count), dtype=np.intc) + (int(part_first) - first)
            mine = (places >= 0) & (places < count)
            if mine.any():
                self.population.unpack(part[4:], mine.astype(np.intc), places[mine])
        self.weigh(False)
