"""Chooses the subtrees whose SPR moves make and break the slow clades, for extra moves.

They are chosen from earlier samples, without a look at the present tree, and an SPR keeps the clade
that it moves, so the choice needs no Hastings correction.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import taxon_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.tree_table import TreeTable

# Extra SPRs per taxon: for each unit of the worst excess beyond the least, and at most. Two for
# each taxon cost about as much as the rest of an iteration.
SPRS_PER_EXCESS, LEAST_EXCESS, MOST_SPRS = 0.6, 0.5, 4.5
# Parsimony guides the SPRs of long branches badly, so beyond so many changes there are fewer.
_MANY_CHANGES = 10
# The least probability of a subtree to move.
_LEAST_CANDIDATE = 0.05
# A slow clade that its subtrees explain less well than this gets fewer SPRs in proportion.
_WELL_EXPLAINED = 0.3
# The moves of one subtree are spread among those of its neighbours, up to so many tips away.
_SPREAD = 30


@dataclass(frozen=True)
class SprTargets:
    """Clades to prune and regraft in turn. An unrooted tree first hangs from a tip near each."""

    clades: NDArray[np.uint64]
    root_tips: NDArray[np.intc]


def choose_spr_targets(
    samples: Samples, slowness: Slowness, *, changes: float, rooted: bool
) -> SprTargets | None:
    """`changes` is the number of substitutions on a tree."""
    taxa = (samples.parents.shape[1] + 1) // 2
    share = min(MOST_SPRS, SPRS_PER_EXCESS * (slowness.excess.max(initial=0) - LEAST_EXCESS))
    share /= math.sqrt(1 + changes / (2 * taxa) / _MANY_CHANGES)
    if share * taxa < 1:
        return None
    table = TreeTable(samples.parents, rooted=rooted)
    candidates = np.flatnonzero(table.probability >= _LEAST_CANDIDATE)
    urgency = np.ones(len(candidates)) if rooted else _urgency(table, samples)[candidates]
    wanted = _wanted_moves(table, slowness, candidates, urgency, rooted=rooted).ravel()
    attempts = _apportion(wanted, round(share * taxa))
    if not attempts.any():
        return None
    inside, beside = _near_tips(table)
    keys = table.keys[candidates]
    keys = np.append(keys, taxon_keys(taxa).sum() - keys).repeat(attempts)
    tips = np.append(beside[candidates], inside[candidates]).repeat(attempts)
    # In the order of a tree, successive moves share the partials above them.
    turns = np.concatenate([np.arange(count) / count for count in attempts[attempts > 0]])
    order = np.argsort(table.tip_places()[tips] + _SPREAD * turns, kind="stable")
    return SprTargets(keys[order], tips[order].astype(np.intc))


def _urgency(table: TreeTable, samples: Samples) -> NDArray[np.float64]:
    """For each clade. Most crossings of a slow dispute are moves of its longest branches."""
    lengths = samples.lengths[:, : table.of_node.shape[1]]
    totals = np.bincount(table.of_node.ravel(), lengths.ravel(), len(table.keys))
    return np.sqrt(1 + totals / (table.probability * table.trees) / lengths.mean())


def _wanted_moves(
    table: TreeTable,
    slowness: Slowness,
    candidates: NDArray[np.intp],
    urgency: NDArray[np.float64],
    *,
    rooted: bool,
) -> NDArray[np.float64]:
    """The weights of moving each candidate, and of moving all that lies outside it.

    An SPR of X makes or breaks the clade S only if S without X, or with it, is a clade too. To move
    all outside X is to root X at another place, which only an unrooted tree can do.
    """
    present, keys = table.presence(candidates), table.keys[candidates]
    wanted, found = np.zeros((2, len(candidates))), table.find(slowness.keys)
    known = found[found >= 0]
    for clade, has, excess in zip(
        known, table.presence(known), slowness.excess[found >= 0], strict=True
    ):
        if has.all():
            continue
        key = table.keys[clade : clade + 1]
        rests = np.array(  # keys add and subtract as disjoint and nested sets of taxa do
            [
                table.probability_of(key - keys) + table.probability_of(key + keys),
                table.probability_of(keys - key) * (not rooted),
            ]
        ).clip(max=1)
        places = np.flatnonzero(rests.any(axis=0))
        either_way = np.minimum(*(present[places][:, side].mean(axis=1) for side in (has, ~has)))
        fits = either_way * rests[:, places]
        wanted[:, places] += excess * fits * urgency[places] / max(fits.sum(), _WELL_EXPLAINED)
    return wanted


def _near_tips(table: TreeTable) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each clade, a tip within it and one beside it that are usually few nodes away."""
    splits = table.kind_split[table.kind]
    commonest_last = np.argsort(np.bincount(splits[splits >= 0]), kind="stable")
    children, smaller = table.split_child[commonest_last], np.arange(len(table.keys))
    smaller[table.split_clade[commonest_last]] = children[:, 1]
    while (table.size[smaller] > 1).any():
        smaller = smaller[smaller]
    inside, beside = table.taxon[smaller], np.zeros(len(smaller), np.intp)
    beside[children.ravel()] = inside[children[:, ::-1].ravel()]
    return inside, beside


def _apportion(weights: NDArray[np.float64], total: int) -> NDArray[np.intp]:
    """Whole numbers with this sum, by largest remainders."""
    if not weights.any():
        return np.zeros(len(weights), np.intp)
    exact = weights * total / weights.sum()
    shares = exact.astype(np.intp)
    shares[np.argsort(shares - exact, kind="stable")[: total - shares.sum()]] += 1
    return shares
