"""Metropolis jumps of the whole tree between two far peaks.

From a tree that one peak's guide can draw, a sweep of one particle draws from the other's. No tree
belongs to both, so the way back is a draw from the first, and the ratio is that of the two scores.
"""

import math
from collections.abc import Sequence

from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive, uniform_at
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.samplers.recipe import JumpRecipe

_DRAWING, _JUDGING = range(2)


class Jumping:
    """Of one state. The `sweep` has one particle, and may serve others in between."""

    def __init__(self, state: State, sweep: Sweep, jumps: Sequence[JumpRecipe]) -> None:
        self._state, self._sweep, window = state, sweep, Window(state)
        self._jumps = [
            (
                GuidedBase(window, jump.with_clade),
                GuidedBase(window, jump.without_clade),
                jump.attempts,
            )
            for jump in jumps
        ]

    def attempt(self, key: int) -> None:
        for turn, (first, second, attempts) in enumerate(self._jumps):
            if self._holds(first):
                self._cross(first, second, attempts, derive(key, turn))
            elif self._holds(second):
                self._cross(second, first, attempts, derive(key, turn))

    def _holds(self, base: GuidedBase) -> bool:
        base.frame_whole()
        return self._sweep.begin(base, 0, True)

    def _cross(self, here: GuidedBase, there: GuidedBase, attempts: int, key: int) -> None:
        score = self._sweep.weigh_reference()[0]
        there.frame_whole()
        for attempt in range(attempts):
            self._sweep.begin(there, derive(key, _DRAWING, attempt), False)
            self._sweep.advance()
            proposed, _, saved = self._sweep.first_particle()
            if math.log(uniform_at(derive(key, _JUDGING, attempt))) < proposed - score:
                self._state.load(saved)
                here, there, score = there, here, proposed
                there.frame_whole()
