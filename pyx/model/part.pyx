"""The base of the model's exchangeable parts."""

from libc.math cimport NAN

from hpcphylo._native.buffers cimport reserve_doubles


cdef class Part:
    description = ""
    default_epochs, fewest_epochs = 0, 2

    def __init__(self, epochs=None):
        self.epochs = (epochs or self.default_epochs) if self.default_epochs else 0

    def parameters(self):
        """Those that the part brings to a model, with their default priors."""
        return []

    def bound(self, CompiledModel model, int first_row, int taxa):
        """A copy for one state of a chain, which finds its values in that model's points."""
        cdef Part part = type(self)(self.epochs)
        part.memory, part.model, part.taxa = [], model, taxa
        part.first_row, part.count = first_row, len(self.parameters())
        part.values = reserve_doubles(part.memory, part.count)
        return part

    cdef void load(self, const Point* point) noexcept nogil:
        cdef int index
        for index in range(self.count):
            self.values[index] = self.model.value(point, self.first_row + index)
        self.read(self.values)

    cdef bint differs(self, const Point* point, const Point* other) noexcept nogil:
        cdef int row
        for row in range(self.first_row, self.first_row + self.count):
            if self.model.value(point, row) != self.model.value(other, row):
                return True
        return False

    cdef void read(self, const double* values) noexcept nogil:
        with gil:
            self.ask("read", ([values[index] for index in range(self.count)],))

    cdef double ask(self, str method, tuple arguments) noexcept:
        try:
            return getattr(self, method)(*arguments) or 0
        except BaseException as error:  # moves cannot raise it, so the next sample does
            self.failure = self.failure or error
            return NAN
