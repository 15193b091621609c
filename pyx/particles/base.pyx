"""The interface of base proposals."""


cdef class Base:
    cpdef void frame(self, int top) noexcept:
        pass

    cdef bint prepare(self, bint conditional, Stream* stream) noexcept nogil:
        return False

    cdef double leaf_score(self, int leaf) noexcept nogil:
        return 0

    cdef void start(self, Particle* particle) noexcept nogil:
        pass

    cdef void draw(self, Particle* particle, Pool pool, Stream* stream,
                   Merge* merge) noexcept nogil:
        pass

    cdef void follow(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil:
        pass

    cdef bint draw_trial(self, Particle* particle, Pool pool, Stream* stream,
                         Merge* merge) noexcept nogil:
        self.draw(particle, pool, stream, merge)
        return True

    cdef uint64_t signature(self, const Particle* particle, Pool pool) noexcept nogil:
        return 0
