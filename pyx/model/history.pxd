# The priors of dated trees. With k(t) lineages at time t before the present, a log density is
#
#     constant + sum over merges of log_merge(t) + log_root(t) - integral of k (k - 1) / 2 d intensity(t)
#
# A coalescent has no root term, and a birth-death process no intensity.
from libc.math cimport M_LN2, exp, expm1, lgamma, log

cdef enum HistoryKind:
    GROWTH  # of which a constant size is a case
    SKYGRID
    BIRTH_DEATH  # and of this, Yule's process

cdef enum:
    MOST_EPOCHS = 100


cdef struct History:
    HistoryKind kind
    double constant
    double rate      # of growth; or of births less deaths
    double share, lost  # birth-death: the sampled share, and 1 less that and the turnover
    int epochs
    double epoch_length
    double log_size[MOST_EPOCHS]
    double inverse_size[MOST_EPOCHS]
    double passed[MOST_EPOCHS]  # the intensity at the start of each epoch


cdef inline void set_growth(History* history, double size, double rate) noexcept nogil:
    history.kind, history.constant, history.rate = GROWTH, 0, rate
    history.log_size[0], history.inverse_size[0] = log(size), 1 / size


cdef inline void set_skygrid(History* history, double first, const double* later, int epochs,
                             double span) noexcept nogil:
    # The last epoch begins at `span`.
    cdef int epoch
    history.kind, history.constant, history.passed[0] = SKYGRID, 0, 0
    history.epochs, history.epoch_length = epochs, span / (epochs - 1)
    history.log_size[0], history.inverse_size[0] = log(first), 1 / first
    for epoch in range(1, epochs):
        history.log_size[epoch] = log(later[epoch - 1])
        history.inverse_size[epoch] = 1 / later[epoch - 1]
        history.passed[epoch] = (history.passed[epoch - 1]
                                 + history.epoch_length * history.inverse_size[epoch - 1])


cdef inline void set_birth_death(History* history, int taxa, double birth_rate, double turnover,
                                 double share) noexcept nogil:
    # Gernhard (2008), with the constant that makes it a density of labelled trees.
    history.kind, history.rate = BIRTH_DEATH, birth_rate * (1 - turnover)
    history.share, history.lost = share, 1 - share - turnover
    history.constant = ((taxa - 1) * (log(history.rate * share) + M_LN2)
                        + taxa * log(1 - turnover) - lgamma(taxa))


cdef inline int epoch_at(const History* history, double time) noexcept nogil:
    cdef double epoch = time / history.epoch_length
    return <int>epoch if 0 <= epoch < history.epochs else history.epochs - 1


cdef inline double intensity(const History* history, double time) noexcept nogil:
    # The integral of one over the population's size.
    cdef int epoch
    if history.kind == GROWTH:
        return history.inverse_size[0] * (
            expm1(history.rate * time) / history.rate if history.rate else time)
    if history.kind == BIRTH_DEATH:
        return 0
    epoch = epoch_at(history, time)
    return history.passed[epoch] + (time - epoch * history.epoch_length) * history.inverse_size[epoch]


cdef inline double log_survival(const History* history, double time) noexcept nogil:
    return log(history.share + history.lost * exp(-history.rate * time)) if history.lost else log(
        history.share)


cdef inline double log_merge(const History* history, double time) noexcept nogil:
    if history.kind == GROWTH:
        return history.rate * time - history.log_size[0]
    if history.kind == SKYGRID:
        return -history.log_size[epoch_at(history, time)]
    return -history.rate * time - 2 * log_survival(history, time)


cdef inline double log_root(const History* history, double time) noexcept nogil:
    if history.kind != BIRTH_DEATH:
        return 0
    return -history.rate * time - log_survival(history, time)
