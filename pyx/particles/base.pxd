# The base is the proposal for one merge, on which the merge and RDouP steps are built. A sweep asks
# it to draw a merge, or to weigh a given one.
from libc.stdint cimport uint64_t

from hpcphylo._native.kernel cimport Operand
from hpcphylo._native.model cimport Point
from hpcphylo._native.pool cimport Pool
from hpcphylo._native.streams cimport Stream
from hpcphylo._native.window cimport Window


# A forest. Its arrays belong to a Population.
cdef struct Particle:
    double log_weight     # since the last resampling
    double score          # log(target / proposal) of the committed merges
    double weighed_score  # the score last weighed; under RDouP it includes the latest merge
    double log_forward    # log q of the committed merges
    double log_backward   # log of their backward kernel, and of their calibrations
    double log_start      # log(prior / proposal) of the particle's own parameters
    double top_length     # set by the last merge
    double memo           # the base's own
    int family            # a group of ancestors at the first step, for the standard error
    int merges, root_count, plan_length, progress  # `progress` is the base's own
    int* roots
    int* plan             # the base's own
    Point* point


cdef struct Merge:
    int first, second     # positions in Particle.roots
    double length[2]
    double height         # 0 on an unrooted tree
    double top_length
    int label, target     # the base's own: kept in the new node, and naming the look-ahead
    double log_forward, log_backward
    # The intermediate target. If `weighed`, the new root's score is its log-likelihood with
    # `outside`, plus its terms, less `offset`; if not, it is the sum of its children's.
    double terms, offset
    bint weighed
    Operand outside


cdef class Base:
    cdef list memory
    cdef readonly Window window

    # Sets the window to the one below this node.
    cpdef void frame(self, int top) noexcept
    # Gets ready to sweep the framed window. With `conditional`, takes its present contents as the
    # reference, and returns False if this base could not have drawn them.
    cdef bint prepare(self, bint conditional, Stream* stream) noexcept nogil
    cdef double leaf_score(self, int leaf) noexcept nogil
    cdef void start(self, Particle* particle) noexcept nogil
    # These two update the particle's plan, progress and memo, and may add leaves to its roots;
    # the caller then makes the merge. `follow` weighs the reference's next merge.
    cdef void draw(self, Particle* particle, Pool pool, Stream* stream, Merge* merge) noexcept nogil
    cdef void follow(self, Particle* particle, Pool pool, Merge* merge) noexcept nogil
    # As `draw`, for a merge that will be forgotten: returns False, with the merge unfinished, if it
    # would not be weighed.
    cdef bint draw_trial(self, Particle* particle, Pool pool, Stream* stream,
                         Merge* merge) noexcept nogil
    # Equal for two particles if the same merges can complete them.
    cdef uint64_t signature(self, const Particle* particle, Pool pool) noexcept nogil
