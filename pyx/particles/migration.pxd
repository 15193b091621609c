from hpcphylo._native.base cimport Particle
from hpcphylo._native.population cimport Population
from hpcphylo._native.resampling cimport Resampler

# Collective. Replaces the dead by the surplus, as `draw_offspring` decided.
cdef int replace_dead(Population population, Resampler resampler) except -1
# Collective. Copies particle `index` of rank `owner` into the empty spare `spare` of every rank.
cdef Particle* fetch(Population population, Resampler resampler, int owner, int index,
                     int spare) except NULL
