# One sweep of combinatorial SMC over a window; sweep.pyx describes its methods.
from libc.stdint cimport uint64_t

from hpcphylo._native.base cimport Base, Particle
from hpcphylo._native.parameter_density cimport ParameterDensity
from hpcphylo._native.population cimport Population
from hpcphylo._native.resampling cimport Resampler
from hpcphylo._native.window cimport Window


cdef class Sweep:
    cdef Population population
    cdef Resampler resampler
    cdef Base base
    cdef Window window
    cdef ParameterDensity parameter_density
    cdef uint64_t key
    cdef bint rdoup, ancestor_sampling, conditional
    cdef double threshold
    cdef double[:, ::1] counts
    # Over all sweeps, per step: visits, relative ESS, ancestor samplings and changes of ancestor.
    cdef readonly object statistics
    cdef readonly int step, steps
    cdef double log_evidence_before

    cpdef bint begin(self, Base base, uint64_t key, bint conditional) except -1
    cpdef bint advance(self, double deadline=*) except -1
    cdef bytes choose_contents(self, uint64_t key, bint from_reference)

    cdef int draw_parameters(self, Particle* particle, int slot) except -1
    cdef int propagate(self) except -1 nogil
    cdef bint weigh(self, bint flag) except -1
    cdef int resample(self) except -1
    cdef Particle* draw_final(self, uint64_t key, bint from_reference) except? NULL
    cdef object saved_state(self, const Particle* particle)
