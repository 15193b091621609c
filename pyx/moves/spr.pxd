# What all moves that prune and regraft a subtree share.
from hpcphylo._native.clades cimport Clades
from hpcphylo._native.phylogeny cimport Phylogeny
from hpcphylo._native.state cimport State


# The log density of the calibrations, whose common ancestors the move may have changed.
cdef inline double weigh_ages(Clades clades, Phylogeny tree) noexcept nogil:
    if not clades.calibrated:
        return 0
    clades.find_nodes(tree)
    return clades.log_ages(tree)


# Comes after a move that was weighed by `trial_likelihood`, and is kept.
cdef inline void touch_after_spr(State state, int joint, int old_place) noexcept nogil:
    state.touch_within(joint)
    state.touch_within(state.tree.parent[joint])
    state.touch_within(state.tree.parent[old_place])
