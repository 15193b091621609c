"""Hill climbing on the likelihood of an unrooted tree, by branch lengths, NNI and SPR.

Under many sites the posterior is narrow and its valleys are deep, so that random moves would take
far too long to reach a peak or to leave one. Searches then climb first.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.climbing import Climber
from hpcphylo._native.prospecting import Prospector
from hpcphylo._native.state import State
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.recipe import MOST_HANDICAP, can_draw, is_worth_drawing

# Searches climb if the data have so many sites, or so many substitutions.
MANY_SITES, _MANY_CHANGES = 5000, 10_000
# A climb tries to leave its peak by one NNI, and by one SPR in each round, for so many taxa.
_TAXA_PER_NNI, _TAXA_PER_SPR, _MOST_SPR_ROUNDS = 3, 20, 4
# In log-likelihood: the most that such a move may lose at first; the least that it must gain in the
# end; and how far below the best a peak is still worth a place in the guide.
_DEEPEST_VALLEY, _LEAST_GAIN, _LOWEST_PEAK = 100, 1, 9


def is_climbed(posterior: Posterior) -> bool:
    return not posterior.rooted and (
        posterior.patterns.sites >= MANY_SITES or posterior.changes >= _MANY_CHANGES
    )


def climb_if_narrow(posterior: Posterior, state: State) -> None:
    if is_climbed(posterior):
        climb(posterior, state)


def climb(posterior: Posterior, state: State) -> None:
    # Categories that were drawn on a poor tree would hold it back, so they are drawn again.
    for _ in range(2 * can_draw(posterior)):
        state.draw_categories(0)
        Climber(state).climb()
    state.sum_categories()
    if not is_worth_drawing(posterior):
        Climber(state).climb()


def explore(posterior: Posterior, state: State, *, by_spr: bool = True) -> Samples:
    """Leaves the state on the best peak near it. Returns that peak, and then the lesser ones."""
    lowest = _LOWEST_PEAK + MOST_HANDICAP * is_worth_drawing(posterior)
    if is_worth_drawing(posterior):
        state.draw_categories(0)
    climber, nnis = Climber(state), math.ceil(posterior.taxa / _TAXA_PER_NNI)
    climber.climb()
    met = climber.explore(nnis, _DEEPEST_VALLEY, lowest)
    if by_spr:
        met += _climb_by_spr(state, climber, 2 + posterior.taxa // _TAXA_PER_SPR, lowest)
    floor = state.log_likelihood() - lowest
    state.sum_categories()
    high = [state.save(), *(saved for log_likelihood, saved in met if log_likelihood > floor)]
    peaks = Samples.blank(posterior, len(high), values=False)
    for row, saved in enumerate(high):
        state.load(saved)
        peaks.record(row, state)
    order = np.argsort(-peaks.log_likelihood, kind="stable")
    state.load(high[order[0]])
    return peaks[order[peaks.log_likelihood[order] > peaks.log_likelihood.max() - _LOWEST_PEAK]]


def _climb_by_spr(
    state: State, climber: Climber, tries: int, lowest: float
) -> list[tuple[float, NDArray[np.float64]]]:
    """Climbs from the most promising SPRs until none gains. Returns the other peaks that it met."""
    prospector, met = Prospector(state), []
    for _ in range(_MOST_SPR_ROUNDS):
        best, before = state.log_likelihood(), state.save()
        for prospect in sorted(prospector.prospects(_DEEPEST_VALLEY), reverse=True)[:tries]:
            reached = climber.settle(prospector.move(*prospect[1:]))
            if reached > best + _LEAST_GAIN:
                met.append((best, before))
                break
            if reached > best - lowest:
                met.append((reached, state.save()))
            state.load(before)
        else:
            break
    return met
