"""Chooses the subtrees whose SPR moves make and break the slow clades, for extra moves.

They are chosen from earlier samples, without a look at the present tree, and an SPR keeps the clade
that it moves, so the choice needs no Hastings correction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.tree_table import TreeTable

# Extra SPRs per taxon: for each unit of the worst excess beyond the first, and at most. The most
# cost about as much as the rest of an iteration.
SPRS_PER_EXCESS, MOST_SPRS = 0.2, 0.6
# The least probabilities of a subtree to move, and of the clade that it leaves or joins.
_LEAST_CANDIDATE, _LEAST_REST = 0.15, 0.02


@dataclass(frozen=True)
class SprTargets:
    """Clades to prune and regraft in turn, by their keys in the tree that hangs from `root_tip`."""

    clades: NDArray[np.uint64]
    root_tip: int


def choose_spr_targets(
    table: TreeTable, slowness: Slowness, *, rooted: bool
) -> tuple[SprTargets, ...]:
    """An SPR of X makes or breaks the clade S only if S without X, or with it, is a clade too.

    An unrooted tree can also move all that lies outside X, which roots X at another place.
    """
    candidates = np.flatnonzero(table.probability >= _LEAST_CANDIDATE)
    present, keys = table.presence(candidates), table.keys[candidates]
    wanted = np.zeros((2, len(candidates)))  # of moving each clade, and of moving all outside it
    found = table.find(slowness.keys)
    known = found[found >= 0]
    for clade, has, excess in zip(
        known, table.presence(known), slowness.excess[found >= 0], strict=True
    ):
        if has.all():
            continue
        key = table.keys[clade : clade + 1]
        ways = [  # keys add and subtract as disjoint and nested sets of taxa do
            table.probability_of(key - keys) + table.probability_of(key + keys),
            table.probability_of(keys - key) * (not rooted),
        ]
        rests = np.array([rest * (rest >= _LEAST_REST) for rest in ways]).clip(max=1)
        places = np.flatnonzero(rests.any(axis=0))
        either_way = np.minimum(*(present[places][:, side].mean(axis=1) for side in (has, ~has)))
        wanted[:, places] += excess**1.5 * either_way * rests[:, places]
    share = min(MOST_SPRS, SPRS_PER_EXCESS * (slowness.excess.max(initial=1) - 1))
    total = share * (table.parents.shape[1] + 1) / 2
    attempts = _apportion(wanted.ravel(), round(total)).reshape(wanted.shape)

    groups: dict[int, list[tuple[int, int]]] = {}
    for outside, place in np.argwhere(attempts).tolist():
        moved, tip = int(keys[place]), int(table.taxon[candidates[place]]) * outside
        moved = (int(table.all_taxa) - moved) % 2**64 if outside else moved
        groups.setdefault(tip, []).extend((turn, moved) for turn in range(attempts[outside, place]))
    return tuple(
        SprTargets(np.array([key for _, key in sorted(turns)], np.uint64), tip)
        for tip, turns in sorted(groups.items())
    )


def _apportion(weights: NDArray[np.float64], total: int) -> NDArray[np.intp]:
    """Whole numbers with this sum, by largest remainders."""
    if not weights.any():
        return np.zeros(len(weights), np.intp)
    exact = weights * total / weights.sum()
    shares = exact.astype(np.intp)
    shares[np.argsort(shares - exact, kind="stable")[: total - shares.sum()]] += 1
    return shares
