"""Chooses regions: windows that hold one dispute each, and get extra sweeps.

A window that is cut at random rarely holds all in which two peaks differ, and then holds much else
that must be drawn well too. A region is a set of clades that sweeps may make and break. It is
chosen without a look at the present tree, so it needs no Hastings correction.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.disputes import WIDEST, Dispute

# Sweeps of one region per iteration: for each unit of its excess of slowness, and at most.
SWEEPS_PER_EXCESS, MOST_SWEEPS = 1.2, 12.0
# The leaves that all regions may sweep per iteration and taxon: at least, for each unit of the
# worst excess, and at most.
LEAST_EFFORT, EFFORT_PER_EXCESS, MOST_EFFORT = 0.5, 0.3, 2.5
RECOMBINING_EFFORT = 1.0  # the same, for the refiners of a large tree
# The same for possible peaks. One that is entered late makes burn-in of all that came before, so
# they get the first figure for so many iterations of a chain, and then ever less, down to the last.
FIRST_PEAK_EFFORT, EAGER_ITERATIONS, LAST_PEAK_EFFORT = 1.0, 700, 0.2
PEAK_SWEEPS = 0.5  # of one of them, at most
# Two disputes that have this share of their clades in common get one region.
_SAME = 0.7


@dataclass(frozen=True)
class Region:
    clades: NDArray[np.uint64]
    rate: float  # sweeps per iteration
    phase: float  # so that regions with low rates take turns

    def sweeps(self, iteration: int) -> int:
        before, after = (math.floor(n * self.rate + self.phase) for n in (iteration, iteration + 1))
        return after - before


def choose_regions(
    slow: Sequence[Dispute], peaks: Sequence[Dispute], *, taxa: int, iterations: int
) -> tuple[Region, ...]:
    """For the disputes of slow clades, the slowest first, and those of possible `peaks`."""
    slow = _worth_sweeping(slow)
    peaks = _worth_sweeping([each for each in peaks if each.is_far and each.leaves <= WIDEST])
    wanted = [min(MOST_SWEEPS, SWEEPS_PER_EXCESS * each.excess) for each in slow]
    worst = max((each.excess for each in slow), default=0)
    effort = min(MOST_EFFORT, LEAST_EFFORT + EFFORT_PER_EXCESS * max(worst - 1, 0))
    rates = _afforded(slow, wanted, effort * taxa)
    effort = max(LAST_PEAK_EFFORT, FIRST_PEAK_EFFORT * min(1, EAGER_ITERATIONS / iterations))
    rates += _afforded(peaks, [PEAK_SWEEPS] * len(peaks), effort * taxa)
    return _regions([*slow, *peaks], rates)


def recombining_regions(disputes: Sequence[Dispute], taxa: int) -> tuple[Region, ...]:
    disputes = _worth_sweeping(disputes)
    return _regions(disputes, _afforded(disputes, [1.0] * len(disputes), RECOMBINING_EFFORT * taxa))


def _regions(disputes: Sequence[Dispute], rates: list[float]) -> tuple[Region, ...]:
    return tuple(
        Region(each.clades, rate, place / len(rates))
        for place, (each, rate) in enumerate(zip(disputes, rates, strict=True))
    )


def _worth_sweeping(disputes: Sequence[Dispute]) -> list[Dispute]:
    """Leaves out the diffuse ones. One with nearly the same clades as an earlier one joins it,
    since a region that lacks a single clade of a peak can never enter or leave that peak."""
    kept: list[tuple[Dispute, set[int]]] = []
    for dispute in (each for each in disputes if each.suits_a_sweep):
        own = set(dispute.clades.tolist())
        for _, theirs in kept:
            if len(own & theirs) >= _SAME * len(own | theirs):
                theirs |= own
                break
        else:
            kept.append((dispute, own))
    return [replace(first, clades=np.array(sorted(keys), np.uint64)) for first, keys in kept]


def _afforded(disputes: Sequence[Dispute], rates: list[float], leaves: float) -> list[float]:
    cost = sum(rate * each.leaves for each, rate in zip(disputes, rates, strict=True))
    return [rate * leaves / max(leaves, cost) for rate in rates]
