"""Takes a tree from parsimony's to a peak of the posterior, and to the better peaks near it."""

import math

import numpy as np

from hpcphylo._native.climbing import Climber
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.metropolis import local_moves
from hpcphylo.samplers.recipe import FIRST_LENGTH_STEP

# In settling, lengths first move as they would under so many sites, and then in smaller steps.
_COARSEST_SITES = 700
_COOLING = 2.5
# With so many sites or substitutions, the posterior is narrow and its valleys are deep.
MANY_SITES, _MANY_CHANGES = 5000, 10_000
_TAXA_PER_JUMP, _DEEPEST_VALLEY = 3, 100
# Of a peak below the best, in log-likelihood: beyond this it has no share of the posterior.
_LOWEST_PEAK = 9


def is_climbed(posterior: Posterior) -> bool:
    return not posterior.clock and (
        posterior.patterns.sites >= MANY_SITES or posterior.changes >= _MANY_CHANGES
    )


def settle(posterior: Posterior, state: State, key: int) -> None:
    """Brings lengths from parsimony's near the posterior's."""
    if is_climbed(posterior):
        Climber(state).climb()
        return
    moves, ratio = local_moves(state), posterior.patterns.sites / _COARSEST_SITES
    for tour in range(math.floor(math.log(max(ratio, 1), _COOLING))):
        heat = ratio / _COOLING**tour
        moves.tour(derive(key, tour), FIRST_LENGTH_STEP * heat**0.5, heat)


def explore(posterior: Posterior, state: State) -> Samples:
    """Leaves the state on the best peak near it. Returns that, and then the lesser ones."""
    climber = Climber(state)
    climber.climb()
    met = climber.explore(math.ceil(posterior.taxa / _TAXA_PER_JUMP), _DEEPEST_VALLEY)
    best, floor = state.save(), state.log_likelihood() - _LOWEST_PEAK
    high = [best, *(saved for height, saved in met if height > floor)]
    peaks = Samples.blank(posterior, len(high), values=False)
    for row in np.arange(len(high))[::-1]:
        state.load(high[row])
        peaks.record(row, state)
    return peaks
