# From parameter values to a Process of mean rate 1.
from hpcphylo._native.kernel cimport Process

cdef void set_two_rate(Process* process, double kappa) noexcept nogil
# Exchange rates in the order AC, AG, AT, CG, CT, GT, on any scale.
cdef void set_reversible(Process* process, const double* exchange,
                         const double* frequency) noexcept nogil
# The mean rates of equally likely slices of a gamma distribution.
cdef void gamma_rates(double alpha, int count, double* rates) noexcept nogil
# Completes and stamps a process.
# Rates and weights on any scale and in any order. `invariable` is the share of sites at rate 0.
cdef void set_categories(Process* process, int count, const double* rates, const double* weights,
                         double invariable, double multiplier) noexcept nogil
