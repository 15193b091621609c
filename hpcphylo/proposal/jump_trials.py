"""Plans trials of a dispute's jumps on a chain's samples, and picks the best jump by their results.

A jump's yield is the sum of its chances to cross from either side: the rate at which its attempts
make a walker forget its peak. Its cost is counted in the merges of the windows swept, which no
clock or machine affects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.disputes import Dispute, Jump

# Each jump is tried on so many trees of each side, of at most so many trees in all.
_TRIALS_PER_SIDE, _MOST_TRIED = 8, 48
FIXED_MERGES = 3  # what an attempt costs besides its windows
_LEAST_YIELD = 1e-15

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
    """A dispute with the best of its jumps, and what each attempt of that yields and costs."""

    dispute: Dispute
    jump: Jump
    yields: float
    cost: float


def best_jumps(disputes: Sequence[Dispute], trials: Trials, results: Floats) -> list[Tried]:
    """`results` has the chance and the merges of each trial, as [trees, jumps, 2]."""

    def mean(values: Floats, among: NDArray[np.bool_]) -> Floats:
        return (values * among).sum(axis=0) / np.maximum(among.sum(axis=0), 1)

    chances, merges = results[..., 0], results[..., 1]
    sides = trials.is_wanted & trials.has_marker, trials.is_wanted & ~trials.has_marker
    yields = np.maximum(mean(chances, sides[0]) + mean(chances, sides[1]), _LEAST_YIELD)
    figures = zip(
        yields.tolist(), (FIXED_MERGES + mean(merges, trials.is_wanted)).tolist(), strict=True
    )
    choices = ([Tried(each, jump, *next(figures)) for jump in each.jumps] for each in disputes)
    return [max(tried, key=lambda each: each.yields / each.cost) for tried in choices]
