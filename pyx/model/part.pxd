# What tree priors and clocks share: parameters of their own, which are consecutive rows of a model.
#
# A part may also be written in Python, with `def` in place of `cdef`: it is then slower.
from hpcphylo._native.model cimport CompiledModel, Point


cdef class Part:
    cdef public str name  # as users give it
    cdef readonly int epochs  # for a part whose parameters change through time; else 0
    # The rest is set by `bound`.
    cdef list memory
    cdef CompiledModel model
    cdef readonly int taxa
    cdef int first_row, count
    cdef double* values
    cdef object failure  # what a method in Python has raised

    # Takes the part's values from a point. All densities are under the last point loaded.
    cdef void load(self, const Point* point) noexcept nogil
    cdef bint differs(self, const Point* point, const Point* other) noexcept nogil
    # A part overrides this, to keep what it needs of its values. They are in the order of `parameters`.
    cdef void read(self, const double* values) noexcept nogil
    # Calls a method that the part has in Python.
    cdef double ask(self, str method, tuple arguments) noexcept
