# From parameter values to a Process of mean rate 1.
from hpcphylo._native.pruning cimport Process

cdef void set_two_rate(Process* process, double kappa) noexcept nogil
# Exchange rates in the order AC, AG, AT, CG, CT, GT, on any scale.
cdef void set_reversible(Process* process, const double* exchange,
                         const double* frequency) noexcept nogil
# `invariable` below 0 means no such category. Categories end with the fastest.
cdef void set_categories(Process* process, int gamma_count, double alpha, double invariable,
                         double multiplier) noexcept nogil
