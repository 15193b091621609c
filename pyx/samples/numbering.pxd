from libc.stdint cimport uint64_t


# Numbers keys 0, 1, 2, ... as they first appear, and keeps three integers with each.
cdef class Numbering:
    cdef uint64_t[::1] key
    cdef Py_ssize_t[:, ::1] figures
    cdef int[::1] table  # open addressing; a key's number plus 1, or 0 where empty
    cdef int count

    # The key's number. The three figures are stored only if the key is new.
    cdef int of(self, uint64_t key, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c) except -1
    # The key's number, or -1 if it has none.
    cdef int find(self, uint64_t key) noexcept
    cdef tuple arrays(self)

    cdef int grow(self) except -1
    cdef size_t slot(self, uint64_t key) noexcept
