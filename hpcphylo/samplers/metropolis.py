"""The Metropolis moves that act on a state between sweeps."""

import math

import numpy as np

from hpcphylo._native.block import Block
from hpcphylo._native.dated_tour import DatedTour
from hpcphylo._native.local_moves import LocalMoves
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.regraft import Regrafts
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo._native.time_moves import TimeMoves
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.samplers.tallies import Tallies

MOVE_KINDS = ("branch", "interchange", "regraft", "parameter")
_BRANCH_ACCEPTANCE = 0.33
_LARGEST_LENGTH_STEP = 30
_REGRAFTING, _TOURING, _UPDATING, _AIMING, _TIMING = range(5)


def local_moves(state: State) -> LocalMoves | DatedTour:
    return DatedTour(state) if state.timeline else LocalMoves(state)


class Metropolis:
    def __init__(self, space: Coordinates, state: State, recipe: MoveRecipe) -> None:
        self.length_step = recipe.length_step
        self.heat = 1.0  # of changes of topology; only warm-up may raise it
        self.block_steps = np.array([law.step for law in recipe.blocks])
        self._recipe, self._blocks = recipe, [Block(law) for law in recipe.blocks]
        self._local = local_moves(state)
        self._times = TimeMoves(state, space.posterior.changes) if state.timeline else None
        self._regrafts = Regrafts(state, space.posterior.parsimony) if recipe.regrafts else None
        self._parameters = ParameterMoves(state, space.masses)

    def move(self, key: int, iteration: int, tallies: Tallies, adaptation: float = 0) -> None:
        """Only warm-up may pass an `adaptation` above 0."""
        recipe = self._recipe
        due = iteration % recipe.tree_period == 0
        if self._times:  # the last sweep has loosened the time scale as much as a tour does
            self._times.update(derive(key, _TIMING))
        if self._regrafts and due:
            counts = self._regrafts.attempt(derive(key, _REGRAFTING), recipe.regrafts, self.heat)
            tallies.add("regraft", *counts)
        for turn, movers in enumerate(recipe.movers if self._regrafts else ()):
            assert self._regrafts
            self._regrafts.attempt(
                derive(key, _AIMING, turn), len(movers.clades), 1, movers.clades, movers.root_tip
            )
        for tour in range(recipe.tours * due):
            tries, accepts, *swaps = self._local.tour(
                derive(key, _TOURING, tour), self.length_step, self.heat
            )
            tallies.add("branch", tries, accepts)
            tallies.add("interchange", *swaps)
            if self._times:
                self._times.update(derive(key, _TIMING, tour))
            if adaptation and tries:
                change = math.exp(adaptation * (accepts / tries - _BRANCH_ACCEPTANCE))
                self.length_step = min(self.length_step * change, _LARGEST_LENGTH_STEP)
        if self._blocks:
            key = derive(key, _UPDATING)
            counts = self._parameters.update(key, self._blocks, self.block_steps, adaptation)
            tallies.add("parameter", *counts)
