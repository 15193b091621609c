# Ancestor sampling: handing the reference's future to another particle, by Metropolis steps.
from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.migration cimport fetch
from hpcphylo._native.population cimport CANDIDATE, HOLDER, TRIAL, Population
from hpcphylo._native.resampling cimport Resampler
from hpcphylo._native.streams cimport Stream, uniform

cdef enum:
    ANCESTOR_TRIES = 3


cdef inline int replay(Population population, Base base, Particle* particle) except -1 nogil:
    # Completes a particle with the reference's merges, weighing only the last.
    cdef Merge merge
    while particle.merges < population.window.leaf_count - 1:
        base.follow(particle, population.pool, &merge)
        merge.weighed = False
        population.commit(particle, &merge)
    return 0


cdef inline double completion(Population population, Base base,
                              const Particle* prefix) except? -2 nogil:
    # log target(prefix + the reference's remaining merges) - log target(prefix).
    cdef Particle* trial = population.particles + population.count + TRIAL
    population.copy(trial, prefix)
    replay(population, base, trial)
    population.release(trial)
    return trial.score - prefix.weighed_score + trial.log_forward - prefix.log_forward


cdef inline int sample_ancestor(Population population, Resampler resampler, Base base,
                                Stream* stream, bint* new_forest) except -1:
    # Collective. Returns whether the reference moved; `new_forest`, whether not just to a copy.
    cdef Particle* holder = fetch(population, resampler, resampler.reference_rank,
                                  resampler.reference, HOLDER)
    cdef Particle* candidate
    cdef uint64_t signature = base.signature(holder, population.pool)
    cdef double original = holder.log_forward, current = INFINITY, proposed
    cdef int owner, index = 0, _
    cdef bint moved = False
    for _ in range(ANCESTOR_TRIES):
        owner = resampler.pick(stream, False, &index)
        candidate = fetch(population, resampler, owner, index, CANDIDATE)
        if base.signature(candidate, population.pool) == signature:
            if current == INFINITY:
                current = completion(population, base, holder)
            proposed = current
            if (candidate.log_forward != holder.log_forward
                    or candidate.weighed_score != holder.weighed_score):
                proposed = completion(population, base, candidate)
            if resampler.agreed(log(uniform(stream)) < proposed - current):
                current, moved = proposed, True
                population.release(holder)
                population.copy(holder, candidate)
                resampler.reference = index if owner == resampler.rank else -1
        population.release(candidate)
    new_forest[0] = holder.log_forward != original
    population.release(holder)
    return moved
