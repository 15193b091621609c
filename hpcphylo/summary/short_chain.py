"""A short run of Metropolis moves on the tree and clock, for what the samples cannot tell."""

from hpcphylo._native.state import State
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe, sprs_per_iteration
from hpcphylo.samplers.tallies import Tallies


def short_chain(posterior: Posterior, state: State, burn_in: int, kept: int) -> Samples:
    samples = Samples.blank(posterior, kept)
    recipe = MoveRecipe(tours=1, sprs=sprs_per_iteration(posterior.taxa))
    moves, tallies = Metropolis(Coordinates(posterior), state, recipe), Tallies(MOVE_KINDS)
    for iteration in range(burn_in + kept):
        moves.move(iteration, iteration, tallies)
        samples.record(max(iteration - burn_in, 0), state)
    return samples
