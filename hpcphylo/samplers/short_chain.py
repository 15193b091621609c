"""A short run of plain Metropolis moves, for what a run's own samples cannot tell."""

from hpcphylo._native.state import State
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import BlockProposal
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe, sprs_per_iteration
from hpcphylo.samplers.tallies import Tallies


def short_chain(
    posterior: Posterior,
    state: State,
    burn_in: int,
    kept: int,
    *,
    stride: int = 1,
    blocks: tuple[BlockProposal, ...] = (),
) -> Samples:
    """Moves the tree and the clock, and any `blocks` of other parameters."""
    samples = Samples.blank(posterior, kept)
    recipe = MoveRecipe(blocks, tours=1, sprs=sprs_per_iteration(posterior.taxa))
    moves, tallies = Metropolis(Coordinates(posterior), state, recipe), Tallies(MOVE_KINDS)
    for iteration in range(burn_in + kept * stride):
        moves.move(iteration, iteration, tallies)
        row, rest = divmod(iteration - burn_in, stride)
        if row >= 0 and not rest:
            samples.record(row, state)
    return samples
