"""Takes a tree from parsimony's to a peak of the posterior, and to the better peaks near it."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.climbing import Climber
from hpcphylo._native.prospecting import Prospector
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.metropolis import tour_of
from hpcphylo.samplers.recipe import FIRST_LENGTH_STEP

# In settling, lengths first move as they would under so many sites, and then in smaller steps.
_COARSEST_SITES = 700
_COOLING = 2.5
# With so many sites or substitutions, the posterior is narrow and its valleys are deep.
MANY_SITES, _MANY_CHANGES = 5000, 10_000
_TAXA_PER_JUMP, _TAXA_PER_REGRAFT, _DEEPEST_VALLEY = 3, 20, 100
_MOST_REGRAFTS, _LEAST_GAIN = 4, 1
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
    moves, ratio = tour_of(posterior, state), posterior.patterns.sites / _COARSEST_SITES
    for tour in range(math.floor(math.log(max(ratio, 1), _COOLING))):
        heat = ratio / _COOLING**tour
        moves.tour(derive(key, tour), FIRST_LENGTH_STEP * heat**0.5, heat)


def explore(posterior: Posterior, state: State, *, far: bool = True) -> Samples:
    """Leaves the state on the best peak near it. Returns that, and then the lesser ones."""
    climber = Climber(state)
    climber.climb()
    met = climber.explore(math.ceil(posterior.taxa / _TAXA_PER_JUMP), _DEEPEST_VALLEY)
    if far:
        met += _move_subtrees(state, climber, 2 + posterior.taxa // _TAXA_PER_REGRAFT)
    best, floor = state.save(), state.log_likelihood() - _LOWEST_PEAK
    high = [best, *(saved for height, saved in met if height > floor)]
    peaks = Samples.blank(posterior, len(high), values=False)
    for row in np.arange(len(high))[::-1]:
        state.load(high[row])
        peaks.record(row, state)
    return peaks


def _move_subtrees(
    state: State, climber: Climber, tries: int
) -> list[tuple[float, NDArray[np.float64]]]:
    """Climbs from the best prospects until none gains. Returns the other peaks that it met."""
    prospector, met = Prospector(state), []
    for _ in range(_MOST_REGRAFTS):
        best, before = state.log_likelihood(), state.save()
        for prospect in sorted(prospector.prospects(_DEEPEST_VALLEY), reverse=True)[:tries]:
            height = climber.settle(prospector.move(*prospect[1:]))
            if height > best + _LEAST_GAIN:
                met.append((best, before))
                break
            met.append((height, state.save()))
            state.load(before)
        else:
            break
    return met
