# One rank's particles: making merges, copying, and packing them for another rank or a file.
from hpcphylo._native.base cimport Base, Merge, Particle
from hpcphylo._native.model cimport CompiledModel, Point
from hpcphylo._native.pool cimport Pool
from hpcphylo._native.window cimport Fork, Window

# Particles after the last one, for temporary copies.
cdef enum:
    CANDIDATE, HOLDER, TRIAL
    SPARES


cdef class Population:
    cdef list memory
    cdef Pool pool
    cdef Window window
    cdef CompiledModel model
    cdef Particle* particles
    cdef int count
    cdef char* own_points   # NULL if all particles use the point of the window's state
    cdef double* heights
    cdef Fork* forks

    # Empties every particle, for the window as it is now framed.
    cdef int clear(self, Window window, Base base) except -1
    cdef void release(self, Particle* particle) noexcept nogil
    # `target` must be empty.
    cdef void copy(self, Particle* target, const Particle* source) noexcept nogil
    # Makes the merge and updates the score, which is -infinity for an impossible merge and exact
    # after the last one.
    cdef int commit(self, Particle* particle, Merge* merge) except -1 nogil
    cdef int score_tree(self, Particle* particle, int root) except -1 nogil
    cdef double* list_heights(self, int node, double* out) noexcept nogil
    # A finished particle as the contents of its window. They last until the next call.
    cdef const Fork* list_forks(self, const Particle* particle) noexcept nogil
    cdef int list_fork(self, int node, int* used) noexcept nogil
    # The layout is that of a checkpoint's population; see docs/checkpoints.md.
    cdef object pack(self, const int[::1] indices)
    # Packed particle i is copied to the next copies[i] of the empty particles `places`.
    cdef int unpack(self, const double[::1] packed, const int[::1] copies,
                    const int[::1] places) except -1


# Completes the particle's own point. If its position is too extreme the particle gets no weight,
# and the values of `other`, so that it can go through the motions.
cdef void locate_or_fall_back(CompiledModel model, Particle* particle, const Point* other) noexcept nogil
