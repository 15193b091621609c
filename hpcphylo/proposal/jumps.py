"""Decides which jumps a chain attempts, and how often, from trials of them on its samples.

A jump's yield is the sum of its chances to cross from either side. Two peaks are forgotten at that
rate, so an iteration needs attempts in inverse proportion. Work is counted in the merges of the
windows swept, which no clock or machine affects.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.disputes import Dispute, Jump

# Each jump is tried on so many trees of each side, of at most so many trees in all.
_TRIALS_PER_SIDE, _MOST_TRIED = 8, 48
_FIXED_MERGES = 3  # what an attempt costs besides its windows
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
_PEAK_RATE, _HALVING_LOSS = 2.0, 5
_LEAST_YIELD = 1e-15
# The refiners of a large tree have this effort, for disputes of up to so many leaves.
_RECOMBINING_EFFORT, _WIDEST_RECOMBINED = 2.0, 40
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Trials:
    """Each of the `jumps` is to be tried on some of the `trees`."""

    jumps: tuple[Jump, ...]
    trees: Samples
    is_wanted: NDArray[np.bool_]  # as [trees, jumps]
    has_marker: NDArray[np.bool_]


def plan_trials(disputes: Sequence[Dispute], fresh: Samples, fitted: Samples) -> Trials:
    """The guide has seen the `fitted` trees, which flatter it, so they only fill the gaps."""
    jumps = tuple(jump for each in disputes for jump in each.jumps)
    markers = np.array([jump.clades[0] for jump in jumps], np.uint64)
    trees = Samples.joined([fresh, fitted])
    has_marker = np.array([np.isin(markers, keys) for keys in clade_keys(trees.parents)])
    sides = np.hstack([has_marker, ~has_marker])
    lacking, chosen = np.full(sides.shape[1], _TRIALS_PER_SIDE), dict[int, NDArray[np.bool_]]()
    for _ in range(_MOST_TRIED):
        # The sides that lack most count most, so that rare ones get their turn.
        gains = (sides * lacking**2).sum(axis=1)
        gains[list(chosen)] = 0
        if not gains.any():
            break
        is_early = len(chosen) < 2 * _TRIALS_PER_SIDE and gains[: len(fresh)].any()
        row = int(np.argmax(gains[: len(fresh)] if is_early else gains))
        serves = sides[row] & (lacking > 0)
        chosen[row], lacking = serves.reshape(2, -1).any(axis=0), lacking - serves
    rows = np.array(list(chosen), np.intp)
    is_wanted = np.reshape(list(chosen.values()), (len(rows), len(jumps))).astype(bool)
    return Trials(jumps, trees[rows], is_wanted, has_marker[rows])


class Tried(NamedTuple):
    """A dispute with the best of its jumps, and that jump's yield and cost for each attempt."""

    dispute: Dispute
    jump: Jump
    gain: float
    cost: float


def best_jumps(disputes: Sequence[Dispute], trials: Trials, results: Floats) -> list[Tried]:
    """`results` has the chance and the merges of each trial, as [trees, jumps, 2]."""

    def mean(values: Floats, among: NDArray[np.bool_]) -> Floats:
        return (values * among).sum(axis=0) / np.maximum(among.sum(axis=0), 1)

    chances, merges = results[..., 0], results[..., 1]
    sides = trials.is_wanted & trials.has_marker, trials.is_wanted & ~trials.has_marker
    yields = np.maximum(mean(chances, sides[0]) + mean(chances, sides[1]), _LEAST_YIELD)
    figures = zip(
        yields.tolist(), (_FIXED_MERGES + mean(merges, trials.is_wanted)).tolist(), strict=True
    )
    choices = ([Tried(each, jump, *next(figures)) for jump in each.jumps] for each in disputes)
    return [max(tried, key=lambda each: each.gain / each.cost) for tried in choices]


class Allotment(NamedTuple):
    jumps: list[Jump]
    served: list[Dispute]  # those that need few SPRs besides
    hopeless: list[Tried]  # those that have got no jump


def allot(slow: Sequence[Tried], stubborn: NDArray[np.uint64], taxa: int) -> Allotment:
    """The rates of the jumps for slow clades, of which the `stubborn` were slow before too."""
    disputes = [each.dispute for each in slow]
    yields, costs = np.reshape([each[2:] for each in slow], (-1, 2)).T
    excess = np.array([each.excess for each in disputes])
    share = np.array([each.rarer_share for each in disputes])
    variance = np.maximum(share * (1 - share), _LEAST_VARIANCE)
    wanted = 2 * variance / _AIMED_SLOWNESS * np.minimum(excess, _AMPLE_EXCESS) ** 0.5 / yields
    follows = np.isin(np.array([each.slowest for each in disputes], np.uint64), stubborn)
    wanted[follows & np.array([not each.is_far for each in disputes], bool)] *= _FOLLOWER_SHARE
    least = np.minimum(_LEAST_GAIN * 2 * variance / (1 + excess) / yields, wanted)
    wanted, affordable = np.minimum(wanted, _MOST_RATE), least <= _MOST_RATE
    effort = _LEAST_EFFORT + _EFFORT_PER_EXCESS * max(excess.max(initial=0) - 1, 0)
    budget, rates = min(effort, _MOST_EFFORT) * taxa, np.zeros(len(disputes))
    is_kept = affordable & (least * costs <= budget)
    while is_kept.any():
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
    rates = [_PEAK_RATE / (1 - min(math.log(each.gain), 0) / _HALVING_LOSS) ** 2 for each in peaks]
    cost = sum(rate * each.cost for each, rate in zip(peaks, rates, strict=True))
    share = min(1, effort * taxa / max(cost, 1))
    return [replace(each.jump, rate=share * rate) for each, rate in zip(peaks, rates, strict=True)]


def recombining_jumps(disputes: Sequence[Dispute], taxa: int) -> list[Jump]:
    """Up to one attempt at each in an iteration, without trials."""
    disputes = [each for each in disputes if each.leaves <= _WIDEST_RECOMBINED]
    cost = sum(_FIXED_MERGES + each.leaves for each in disputes)
    rate = min(1, _RECOMBINING_EFFORT * taxa / max(cost, 1))
    return [replace(each.jumps[0], rate=rate) for each in disputes]


def attempts_at(rates: Floats, iteration: int) -> NDArray[np.intp]:
    """How often each jump is attempted in this iteration. Those with low rates take turns."""
    phases = np.arange(len(rates)) * _GOLDEN_RATIO % 1
    before, after = (np.floor(n * rates + phases) for n in (iteration, iteration + 1))
    return (after - before).astype(np.intp)
