"""Metropolis jumps of the whole tree between two far peaks.

From a tree that one peak's guide can draw, a sweep of one particle draws from the other's. No tree
belongs to both, so the way back is a draw from the first, and the ratio is that of the two scores.
"""

import math
from collections.abc import Sequence

from hpcphylo._native.state import State
from hpcphylo._native.streams import derive, uniform_at
from hpcphylo._native.sweep import Sweep
from hpcphylo.samplers.recipe import JumpRecipe
from hpcphylo.samplers.whole_tree import WholeTreeProposal

_DRAWING, _JUDGING = range(2)


class Jumping:
    """The jumps of one state. The `sweep` has one particle, and may serve others in between."""

    def __init__(self, state: State, sweep: Sweep, jumps: Sequence[JumpRecipe]) -> None:
        self._state = state
        self._jumps = [
            (
                WholeTreeProposal(state, jump.with_clade, sweep),
                WholeTreeProposal(state, jump.without_clade, sweep),
                jump.attempts,
            )
            for jump in jumps
        ]

    def attempt(self, key: int) -> None:
        for turn, (here, there, attempts) in enumerate(self._jumps):
            if (score := here.log_weight()) is None:
                here, there, score = there, here, there.log_weight()
            if score is None:  # the tree is on neither peak
                continue
            for attempt in range(attempts):
                proposed, saved = there.draw(derive(key, turn, _DRAWING, attempt))
                if math.log(uniform_at(derive(key, turn, _JUDGING, attempt))) < proposed - score:
                    self._state.load(saved)
                    here, there, score = there, here, proposed
