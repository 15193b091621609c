"""A chain of Metropolis moves on the tree and the clock alone, for what a summary must find out."""

from hpcphylo._native.state import State
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe, sprs_per_iteration
from hpcphylo.samplers.tallies import Tallies


def short_chain(posterior: Posterior, state: State, discarded: int, kept: int) -> Samples:
    samples = Samples.blank(posterior, kept)
    recipe = MoveRecipe(tours=1, regrafts=sprs_per_iteration(posterior.taxa))
    moves, tallies = Metropolis(Coordinates(posterior), state, recipe), Tallies(MOVE_KINDS)
    for iteration in range(discarded + kept):
        moves.move(iteration, iteration, tallies)
        samples.record(max(iteration - discarded, 0), state)
    return samples
