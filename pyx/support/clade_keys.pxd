# The one hash of a clade: its key is the sum of its taxa's keys. Checkpoints store such keys.
from libc.stdint cimport uint64_t

from hpcphylo._native.streams cimport scramble


cdef inline uint64_t taxon_key(int taxon) noexcept nogil:
    return scramble(0x9e3779b97f4a7c15ULL * <uint64_t>(taxon + 1))


cdef inline uint64_t split_key(uint64_t first, uint64_t second) noexcept nogil:
    # Of the division of a clade into these two, in either order.
    return scramble(first) + scramble(second)
