# A tour makes a few local Metropolis moves at each node, in pre-order. Each move then costs a few
# partials, however large the tree is.
#
# The tour is exact although the topology changes under it. The node in focus and the order of each
# node's children are extra variables, drawn uniformly; a step to the next node permutes the foci of
# a tree; and every move is reversible with the focus held.
from hpcphylo._native.kernel cimport Operand
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.pruning cimport Patterns
from hpcphylo._native.state cimport State
from hpcphylo._native.streams cimport Stream, random_bits
from hpcphylo._native.tempering cimport Tempering


cdef inline void shuffle_children(Phylogeny tree, Stream* stream) noexcept nogil:
    cdef int* child = tree.child
    cdef int node
    for node in range(tree.taxa, tree.nodes):
        if random_bits(stream) & 1 and (tree.rooted or node != tree.root):
            child[2 * node], child[2 * node + 1] = child[2 * node + 1], child[2 * node]


cdef class Tour:
    cdef State state
    cdef Phylogeny tree
    cdef Patterns patterns
    cdef Stream stream
    cdef Tempering tempering  # None if the target is the posterior
    cdef double step, heat, power, likelihood
    cdef int length_tries, length_accepts, nni_tries, nni_accepts

    # A kind of tree supplies these three. `begin` scales `step` to the data.
    cdef void begin(self) noexcept nogil
    cdef void visit(self, int node) noexcept nogil
    cdef void finish(self) noexcept nogil

    # The Metropolis rule. The `rest` of the log ratio is not tempered: the proposal's, and any pull.
    cdef bint decide(self, double likelihood, double prior_gain, double rest,
                     double heat=*) noexcept nogil
    # Comes after `decide` has accepted an NNI.
    cdef void count_nni(self) noexcept nogil
    # The log-likelihood if the branch above `node` had this length.
    cdef double likelihood_with(self, int node, double length) noexcept nogil
    # The log-likelihood after an NNI in which `node` gets the children `first` and `second`, a
    # branch of `length`, and the sibling `beside`.
    cdef double likelihood_after_nni(self, int node, Operand first, Operand second, double length,
                                     Operand beside) noexcept nogil
