"""The Metropolis moves that act on a state between sweeps."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.leaps import Leaps
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.rooted_tour import RootedTour
from hpcphylo._native.spr import SprMoves
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo._native.tempering import Tempering
from hpcphylo._native.time_moves import TimeMoves
from hpcphylo._native.tour import Tour
from hpcphylo._native.unrooted_tour import UnrootedTour
from hpcphylo.model.posterior import Posterior
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.samplers.tallies import Tallies

# Their names in a run's outputs, where an NNI is an interchange and an SPR a regraft.
MOVE_KINDS = ("branch", "interchange", "regraft", "parameter")
_BRANCH_ACCEPTANCE = 0.33
_LARGEST_LENGTH_STEP = 30
_LEAP_PERIOD = 4  # in tours
_RANDOM_SPRS, _TOURING, _UPDATING, _AIMED_SPRS, _TIMING, _LEAPING = range(6)


def tour_of(posterior: Posterior, state: State, tempering: Tempering | None = None) -> Tour:
    return (RootedTour if posterior.rooted else UnrootedTour)(state, tempering)


class Metropolis:
    """With a `tempering`, the moves keep its present distribution in place of the posterior."""

    def __init__(
        self,
        space: Coordinates,
        state: State,
        recipe: MoveRecipe,
        tempering: Tempering | None = None,
    ) -> None:
        posterior = space.posterior
        self.length_step = recipe.length_step
        # Only warm-up may raise the heat of changes of topology, or name the nodes that may move.
        self.heat = 1.0
        self.moving: NDArray[np.bool_] | None = None
        self.block_steps = np.array([block.step for block in recipe.blocks])
        self._recipe, self._blocks = recipe, [Block(block) for block in recipe.blocks]
        self._tour = tour_of(posterior, state, tempering)
        dated = posterior.model.dating
        self._times = TimeMoves(state, posterior.changes, tempering) if dated else None
        self._spr_moves = SprMoves(state, posterior.parsimony, tempering) if recipe.sprs else None
        leaps = dated and dated.date_columns and posterior.is_outbreak and not tempering
        self._leaps = Leaps(state, posterior.polytomies) if leaps else None
        self._parameters = ParameterMoves(state, space.masses, tempering=tempering)

    def move(self, key: int, iteration: int, tallies: Tallies) -> None:
        self.move_parameters(key, tallies)
        self.move_tree(key, iteration, tallies)

    def move_parameters(self, key: int, tallies: Tallies, adaptation: float = 0) -> None:
        """Only warm-up may pass an `adaptation`, which tunes steps."""
        if self._blocks:
            key = derive(key, _UPDATING)
            counts = self._parameters.update(key, self._blocks, self.block_steps, adaptation)
            tallies.add("parameter", *counts)

    def move_time_scale(self, key: int, turn: int = 0) -> None:
        """Moves a dated tree's ages all together, and the parameters of its clock and prior."""
        if self._times:
            self._times.update(derive(key, _TIMING), turn)

    def move_tree(self, key: int, iteration: int, tallies: Tallies, adaptation: float = 0) -> None:
        """Also moves the time scale, but no site model."""
        if self._recipe.tours <= 1:
            self.move_time_scale(key)  # the last sweep has loosened it as much as a tour does
        self.move_nodes(key, iteration, tallies, adaptation, after_tour=self.move_time_scale)

    def move_nodes(
        self,
        key: int,
        iteration: int,
        tallies: Tallies,
        adaptation: float = 0,
        after_tour: Callable[[int, int], None] = lambda key, turn: None,
    ) -> None:
        """Makes the SPR moves and the tours."""
        recipe = self._recipe
        due = iteration % recipe.tree_period == 0
        if self._spr_moves and due:
            counts = self._spr_moves.attempt(
                derive(key, _RANDOM_SPRS), recipe.sprs, self.heat, self.moving
            )
            tallies.add("regraft", *counts)
        if self._spr_moves and recipe.aimed_sprs:
            self._spr_moves.attempt_on(derive(key, _AIMED_SPRS), recipe.aimed_sprs)
        for tour in range(recipe.tours * due):
            tries, accepts, *nnis = self._tour.tour(
                derive(key, _TOURING, tour), self.length_step, self.heat, self.moving
            )
            tallies.add("branch", tries, accepts)
            tallies.add("interchange", *nnis)
            if self._leaps and tour % _LEAP_PERIOD == 0:
                self._leaps.attempt(derive(key, _LEAPING, tour))
            after_tour(derive(key, _TIMING, tour), tour)
            if adaptation and tries:
                change = math.exp(adaptation * (accepts / tries - _BRANCH_ACCEPTANCE))
                self.length_step = min(self.length_step * change, _LARGEST_LENGTH_STEP)
