"""A state with the Metropolis moves that act on it between sweeps."""

import math

import numpy as np

from hpcphylo._native.local_moves import LocalMoves
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.regraft import Regrafts
from hpcphylo._native.streams import derive
from hpcphylo.model.posterior import Posterior
from hpcphylo.samplers.recipe import MoveRecipe

MOVE_KINDS = ("branch", "interchange", "regraft", "parameter")
_BRANCH_ACCEPTANCE = 0.33


class Metropolis:
    def __init__(self, posterior: Posterior, moves: MoveRecipe) -> None:
        self.state = posterior.new_state()
        self.steps = moves.steps.copy()
        self.tallies = np.zeros(2 * len(MOVE_KINDS), np.int64)  # tries and acceptances of each
        self._moves = moves
        self._local = LocalMoves(self.state)
        self._regrafts = Regrafts(self.state, posterior.parsimony) if moves.regrafts else None
        self._parameters = ParameterMoves(self.state)

    def move(self, key: int, iteration: int, adaptation: float = 0) -> None:
        """Only warm-up may pass an `adaptation` above 0."""
        due, heat = iteration % self._moves.tree_period == 0, self._moves.heat
        if self._regrafts and due:
            self.tallies[4:6] += self._regrafts.attempt(derive(key, 0), self._moves.regrafts, heat)
        for tour in range(self._moves.tours * due):
            counts = self._local.tour(derive(key, 1, tour), self.steps[0], heat)
            self.tallies[:4] += counts
            if adaptation:
                change = math.exp(adaptation * (counts[1] / counts[0] - _BRANCH_ACCEPTANCE))
                self.steps[0] = min(self.steps[0] * change, 30)
        if self._moves.blocks:
            self.tallies[6:] += self._parameters.update(
                derive(key, 2), self._moves.blocks, self.steps[1:], adaptation
            )
