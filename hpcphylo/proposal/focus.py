"""Extra effort where a chain is slow: regrafts of the clades that matter, and tight windows.

Both are chosen from earlier samples and without a look at the present tree, so each is exact.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.slowness import CladeTable, Slowness

# A regraft costs about as much as a sweep spends on one taxon, and all are limited alike.
REGRAFTS_PER_EXCESS = 6
MOST_REGRAFTS_PER_TAXON = 0.35
SWEEPS_PER_EXCESS = 1.0
MOST_LEAVES_PER_TAXON = 0.8
WIDEST_REGION = 24
# A mover must often be there to move, and so must the clade that it leaves or joins.
_LEAST_MOVER, _LEAST_REST = 0.15, 0.02
_TIED = 0.3  # the correlation at which two clades come and go together
_SURE = 0.9


@dataclass(frozen=True)
class Movers:
    """Clades to regraft in turn, by their keys in the tree that hangs from `root_tip`."""

    clades: NDArray[np.uint64]
    root_tip: int


@dataclass(frozen=True)
class Region:
    """A window below the backbone's clade `top`, which ends at all its clades but those `inside`."""

    inside: NDArray[np.uint8]
    top: int
    sweeps: int


def slow_movers(table: CladeTable, slowness: Slowness, *, rooted: bool) -> tuple[Movers, ...]:
    """A regraft of X makes or breaks the clade S only if S without X, or with it, is a clade too.

    An unrooted tree can also move all that lies outside X, which roots X at another place.
    """
    movers = np.flatnonzero(table.probability >= _LEAST_MOVER)
    present, keys = table.presence(movers), table.keys[movers]
    wanted = np.zeros((2, len(movers)))
    found = table.find(slowness.keys)
    known = found[found >= 0]
    for clade, has, excess in zip(
        known, table.presence(known), slowness.excess[found >= 0], strict=True
    ):
        if has.all():
            continue
        key = table.keys[clade : clade + 1]
        rests = [
            _probability(table, key - keys) + _probability(table, key + keys),
            _probability(table, keys - key) * (not rooted),
        ]
        rests = np.array([rest * (rest >= _LEAST_REST) for rest in rests]).clip(max=1)
        places = np.flatnonzero(rests.any(axis=0))
        either_way = np.minimum(*(present[places][:, side].mean(axis=1) for side in (has, ~has)))
        wanted[:, places] += excess * either_way * rests[:, places]
    most = MOST_REGRAFTS_PER_TAXON * (table.parents.shape[1] + 1) / 2
    total = min(most, REGRAFTS_PER_EXCESS * slowness.excess.max(initial=0))
    attempts = _apportion(wanted.ravel(), round(total)).reshape(wanted.shape)

    groups: dict[int, list[tuple[int, int]]] = {}
    for outside, place in np.argwhere(attempts).tolist():
        key, tip = int(keys[place]), int(table.taxon[movers[place]]) * outside
        key = (int(table.all_taxa) - key) % 2**64 if outside else key
        groups.setdefault(tip, []).extend((turn, key) for turn in range(attempts[outside, place]))
    return tuple(
        Movers(np.array([key for _, key in sorted(turns)], np.uint64), tip)
        for tip, turns in sorted(groups.items())
    )


def slow_regions(table: CladeTable, slowness: Slowness, guide: GuideTables) -> tuple[Region, ...]:
    backbone = guide.backbone
    members = table.find(guide.clade_key[backbone.clade])
    place_of = {clade: place for place, clade in enumerate(members.tolist())}
    doubtful = np.flatnonzero((members >= 0) & (table.probability[members] < 1))
    scores = _standardised(table.presence(members[doubtful]))
    found = table.find(slowness.keys)
    known = found[found >= 0]
    children = np.bincount(backbone.parent[:-1], minlength=len(members)) + backbone.tips

    regions: list[tuple[set[int], float]] = []  # each with its top, which is the last in post-order
    for clade, score, excess in zip(
        known, _standardised(table.presence(known)), slowness.excess[found >= 0], strict=True
    ):
        tree, node = table.example[clade]
        while table.of_node[tree, node] not in place_of:
            node = table.parents[tree, node]
        tied = doubtful[np.abs(np.einsum("ct,t->c", scores, score)) > _TIED]
        span = _joined({place_of[table.of_node[tree, node]], *tied.tolist()}, guide)
        if _leaves(span, children) <= WIDEST_REGION and not any(span <= old for old, _ in regions):
            regions.append((span, excess))

    widths = np.array([_leaves(span, children) for span, _ in regions])
    wanted = SWEEPS_PER_EXCESS * np.array([excess for _, excess in regions])
    most = MOST_LEAVES_PER_TAXON * backbone.tips.sum()
    wanted *= most / max(most, (wanted * widths).sum())
    return tuple(
        Region(
            np.isin(np.arange(len(members)), list(span - {max(span)})).view(np.uint8), max(span), n
        )
        for (span, _), n in zip(
            regions, _apportion(wanted, math.ceil(wanted.sum())).tolist(), strict=True
        )
        if n
    )


def _probability(table: CladeTable, keys: NDArray[np.uint64]) -> NDArray[np.float64]:
    found = table.find(keys)
    return table.probability[found] * (found >= 0)


def _standardised(present: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Products of rows are then correlations."""
    centred = present - present.mean(axis=1, keepdims=True)
    return centred / np.sqrt((centred**2).sum(axis=1, keepdims=True) + 1e-12)


def _joined(places: set[int], guide: GuideTables) -> set[int]:
    """With all clades of the backbone on the way to a sure one that holds them."""
    backbone, span, open_ends = guide.backbone, set(places), set(places)
    while len(open_ends) > 1 or backbone.probability[min(open_ends)] < _SURE:
        above = int(backbone.parent[lowest := min(open_ends)])
        open_ends = open_ends - {lowest} | {above}
        span.add(above)
    return span


def _leaves(span: set[int], children: NDArray[np.intp]) -> int:
    return int(children[list(span)].sum()) - len(span) + 1


def _apportion(weights: NDArray[np.float64], total: int) -> NDArray[np.intp]:
    """Whole numbers with this sum, by largest remainders."""
    if not weights.any():
        return np.zeros(len(weights), np.intp)
    exact = weights * total / weights.sum()
    shares = exact.astype(np.intp)
    shares[np.argsort(shares - exact, kind="stable")[: total - shares.sum()]] += 1
    return shares
