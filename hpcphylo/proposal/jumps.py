"""Decides how often a chain attempts each jump, from the yields and costs of jump_trials.py.

A clade of variance v that is forgotten at the rate r in each iteration has a slowness of about
2 v / r. So a jump needs attempts in inverse proportion to its yield.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.disputes import Dispute, Jump
from hpcphylo.proposal.jump_trials import FIXED_MERGES, Tried

# Jumps are to bring a clade's slowness down to the first figure. One with a large excess gets up to
# twice the attempts for that, and a rare one is taken to have the last variance.
_AIMED_SLOWNESS, _AMPLE_EXCESS, _LEAST_VARIANCE = 0.2, 4, 0.05
# A clade that stays slow though its own peaks are near only follows a slower dispute, so it gets
# this share of the attempts.
_FOLLOWER_SHARE = 0.15
_MOST_RATE = 24  # further attempts would only meet the same surroundings again
# The merges that all jumps may take per iteration and taxon: at least, for each unit of the worst
# excess, and at most.
_LEAST_EFFORT, _EFFORT_PER_EXCESS, _MOST_EFFORT = 1.0, 0.6, 5.0
# A jump is dropped unless it adds this share to what other moves do. Its dispute is served if it
# can have the second share of its attempts.
_LEAST_GAIN, _SERVING_SHARE = 0.3, 0.2
# The same effort for peaks of unknown weight. One that is entered late makes burn-in of all that
# came before, so they get the first figure for so many iterations of a chain, and then ever less,
# down to the last.
_FIRST_PEAK_EFFORT, _EAGER_ITERATIONS, _LAST_PEAK_EFFORT = 1.5, 700, 0.3
# Such a peak gets up to so many attempts: a quarter of them if its log yield is minus the second
# figure. They fall only slowly with the yield, since a few trials can be far too low.
_PEAK_RATE, _QUARTERING_LOSS = 2.0, 5
# The refiners of a large tree have this effort, for disputes of up to so many leaves.
_RECOMBINING_EFFORT, _WIDEST_RECOMBINED = 2.0, 40
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Floats = NDArray[np.float64]


class Allotment(NamedTuple):
    jumps: list[Jump]
    served: list[Dispute]  # those that need few SPRs besides
    hopeless: list[Tried]  # those that have got no jump


def allot(slow: Sequence[Tried], stubborn: NDArray[np.uint64], taxa: int) -> Allotment:
    """The rates of the jumps for slow clades, of which the `stubborn` were slow before too."""
    disputes = [each.dispute for each in slow]
    yields, costs = np.reshape([(each.yields, each.cost) for each in slow], (-1, 2)).T
    excess, share = np.reshape([(each.excess, each.rarer_share) for each in disputes], (-1, 2)).T
    variance, still_slow = np.maximum(share * (1 - share), _LEAST_VARIANCE), set(stubborn.tolist())
    wanted = 2 * variance / _AIMED_SLOWNESS * np.minimum(excess, _AMPLE_EXCESS) ** 0.5 / yields
    wanted *= [_FOLLOWER_SHARE if d.slowest in still_slow and not d.is_far else 1 for d in disputes]
    least = np.minimum(_LEAST_GAIN * 2 * variance / (1 + excess) / yields, wanted)
    wanted = np.minimum(wanted, _MOST_RATE)
    effort = _LEAST_EFFORT + _EFFORT_PER_EXCESS * max(excess.max(initial=0) - 1, 0)
    budget, rates = min(effort, _MOST_EFFORT) * taxa, np.zeros(len(disputes))
    is_kept = (least <= _MOST_RATE) & (least * costs <= budget)
    while is_kept.any():  # each jump that is dropped leaves more for the rest
        rates = shared_out(wanted * costs * is_kept, excess * variance, budget) / costs
        shortfall = np.where(is_kept, rates / least, np.inf)
        if shortfall.min() >= 1 - 1e-9:
            break
        is_kept[np.argmin(shortfall)] = False
    kept = np.flatnonzero(is_kept).tolist()
    return Allotment(
        [replace(slow[at].jump, rate=float(rates[at])) for at in kept],
        [disputes[at] for at in kept if rates[at] >= _SERVING_SHARE * wanted[at]],
        [slow[at] for at in np.flatnonzero(~is_kept).tolist()],
    )


def shared_out(wanted: Floats, priority: Floats, budget: float) -> Floats:
    """Each gets what it wants, up to a limit in proportion to its priority that the budget sets."""
    order = np.argsort(wanted / priority, kind="stable")
    before = np.cumsum(wanted[order]) - wanted[order]
    limits = (budget - before) / np.cumsum(priority[order][::-1])[::-1]
    return np.minimum(wanted, limits.max() * priority)


def jumps_to_peaks(peaks: Sequence[Tried], *, taxa: int, iterations: int) -> list[Jump]:
    """For far peaks of unknown weight, in a chain that has made so many `iterations`."""
    effort = max(_LAST_PEAK_EFFORT, _FIRST_PEAK_EFFORT * min(1, _EAGER_ITERATIONS / iterations))
    rates = [
        _PEAK_RATE / (1 - min(math.log(each.yields), 0) / _QUARTERING_LOSS) ** 2 for each in peaks
    ]
    cost = sum(rate * each.cost for each, rate in zip(peaks, rates, strict=True))
    share = min(1, effort * taxa / max(cost, 1))
    return [replace(each.jump, rate=share * rate) for each, rate in zip(peaks, rates, strict=True)]


def recombining_jumps(disputes: Sequence[Dispute], taxa: int) -> list[Jump]:
    """Up to one attempt at each in an iteration, without trials."""
    disputes = [each for each in disputes if each.leaves <= _WIDEST_RECOMBINED]
    cost = sum(FIXED_MERGES + each.leaves for each in disputes)
    rate = min(1, _RECOMBINING_EFFORT * taxa / max(cost, 1))
    return [replace(each.jumps[0], rate=rate) for each in disputes]


def attempts_at(rates: Floats, iteration: int) -> NDArray[np.intp]:
    """How often each jump is attempted in this iteration. Those with low rates take turns."""
    phases = np.arange(len(rates)) * _GOLDEN_RATIO % 1
    before, after = (np.floor(n * rates + phases) for n in (iteration, iteration + 1))
    return (after - before).astype(np.intp)
