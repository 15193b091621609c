# The two proposals. Each takes one step of one particle and returns the score to weigh; a step's
# weight is the difference from the score last weighed.
from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.population cimport TRIAL, Population
from hpcphylo._native.streams cimport Stream


cdef inline int merge_step(Population population, Base base, Particle* particle,
                           Stream* stream) except -1 nogil:
    # Commits a merge that is drawn, or without a stream the reference's.
    cdef Merge merge
    if stream:
        base.draw(particle, population.pool, stream, &merge)
    else:
        base.follow(particle, population.pool, &merge)
    return population.commit(particle, &merge)


cdef inline int rdoup_step(Population population, Base base, Particle* particle, Stream* stream,
                           bint follows, bint first, bint last, double* score) except -1 nogil:
    # Commits a fresh merge b, weighs a further merge c, and forgets c. The score last weighed
    # included the forgotten a, so the step's weight is w(b) w(c) / w(a).
    cdef Particle* trial = population.particles + population.count + TRIAL
    cdef Merge merge
    if not first:
        merge_step(population, base, particle, NULL if follows else stream)
    if last:
        merge_step(population, base, particle, NULL if follows else stream)
        score[0] = particle.score
        return 0
    population.copy(trial, particle)
    if base.draw_trial(trial, population.pool, stream, &merge):
        population.commit(trial, &merge)
    score[0] = trial.score
    population.release(trial)
    return 0
