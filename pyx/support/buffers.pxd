# Zeroed, 64-byte aligned memory that lives as long as the list that holds it.
from cpython.bytearray cimport PyByteArray_AS_STRING


cdef inline void* reserve(list owner, size_t size) except NULL:
    cdef bytearray block = bytearray(size + 64)
    owner.append(block)
    return <void*>((<size_t>PyByteArray_AS_STRING(block) + 63) & ~(<size_t>63))


cdef inline int* reserve_ints(list owner, size_t count) except NULL:
    return <int*>reserve(owner, count * sizeof(int))


cdef inline double* reserve_doubles(list owner, size_t count) except NULL:
    return <double*>reserve(owner, count * sizeof(double))
