"""Chooses regions: windows that hold one dispute each, and get extra sweeps.

A window that is cut at random rarely holds all in which two peaks differ, and then holds much else
that must be drawn well too. A region is a set of clades that sweeps may make and break. It is
chosen without a look at the present tree, so it needs no Hastings correction.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.disputes import WIDEST, Dispute

# Sweeps of one region per iteration: for each unit of its excess of slowness, and at most.
SWEEPS_PER_EXCESS, MOST_SWEEPS = 1.2, 12.0
# The leaves that all regions may sweep per iteration and taxon: at least, for each unit of the
# worst excess, and at most. Possible peaks have the last figure to themselves.
LEAST_EFFORT, EFFORT_PER_EXCESS, MOST_EFFORT, PEAK_EFFORT = 0.5, 0.3, 2.5, 0.2
RECOMBINING_EFFORT = 1.0  # the same, for the refiners of a large tree
MOST_PEAKS, PEAK_SWEEPS = 24, 0.5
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
    slow: Sequence[Dispute], peaks: Sequence[Dispute], taxa: int
) -> tuple[Region, ...]:
    """For the disputes of slow clades, the slowest first, and those of possible `peaks`."""
    slow = _worth_sweeping(slow)
    peaks = [each for each in peaks if each.is_far and each.leaves <= WIDEST]
    peaks = _worth_sweeping(peaks)[:MOST_PEAKS]
    wanted = [min(MOST_SWEEPS, SWEEPS_PER_EXCESS * each.excess) for each in slow]
    worst = max((each.excess for each in slow), default=0)
    effort = min(MOST_EFFORT, LEAST_EFFORT + EFFORT_PER_EXCESS * max(worst - 1, 0))
    rates = _afforded(slow, wanted, effort * taxa)
    rates += _afforded(peaks, [PEAK_SWEEPS] * len(peaks), PEAK_EFFORT * taxa)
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
    """Leaves out the diffuse ones, and those that have nearly the same clades as an earlier one."""
    kept: list[tuple[Dispute, set[int]]] = []
    for dispute in disputes:
        own = set(dispute.clades.tolist())
        is_new = all(len(own & theirs) < _SAME * len(own | theirs) for _, theirs in kept)
        if is_new and dispute.suits_a_sweep:
            kept.append((dispute, own))
    return [dispute for dispute, _ in kept]


def _afforded(disputes: Sequence[Dispute], rates: list[float], leaves: float) -> list[float]:
    cost = sum(rate * each.leaves for each, rate in zip(disputes, rates, strict=True))
    return [rate * leaves / max(leaves, cost) for rate in rates]
