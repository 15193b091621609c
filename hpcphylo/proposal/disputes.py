"""Finds the dispute that a slow clade is part of: the clades that come and go with it.

Two peaks are far apart if they differ in many clades at once, so that local moves rarely cross.
Those clades may lie anywhere in a small tree. But a large tree has many disputes, each between a
few local peaks, and with few walkers distant ones seem to change together by chance. So where all
would not fit one window, a dispute has only the clades that conflict with its own or touch them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.clade_graph import CladeGraph
from hpcphylo.proposal.tree_table import TreeTable

# Ordinary moves reach a tree that lacks fewer of a peak's clades than this.
FAR = 3
# With less excess of slowness than this, far peaks need neither a wide region nor a jump.
LEAST_FAR_EXCESS = 1
_STUCK_EXCESS = 3
# A far peak with less than this share needs few crossings, and gets no wide region.
WEIGHTY = 0.15
# Two peaks differ in a clade if its frequencies differ by this much, in so many trees of each.
_DIFFERENT, _COMPARED = 0.3, 100
# A clade that is rarer than this on both peaks is left as it is found.
_RARE = 0.03
# No draw of more leaves than this will cross between far peaks; nor of more than the second, unless
# it is of the whole tree.
_WIDEST_JUMP, _WIDEST_FAR = 100, 50
# Sweeps seldom cross another dispute that has more leaves, nor any with more clades for each leaf.
WIDEST, _MOST_CLADES_PER_LEAF = 28, 5
_MOST_TREES = 300  # of each kind
# Only so many of their commonest clades are looked at. A diffuse posterior has far more.
_CLADES_OF_ANY_TREE, _CLADES_PER_TAXON = 2000, 8

Mask = NDArray[np.bool_]  # over those clades


@dataclass(frozen=True)
class Dispute:
    """Between the trees with the clade `slowest`, and those without it. Clades are keys."""

    slowest: int
    excess: float  # of slowness; see slowness.py
    rarer_share: float  # of the trusted trees
    is_far: bool
    clades: NDArray[np.uint64]  # all that a sweep must be free to make and break
    leaves: float  # of the window that holds those, in an average tree
    following: NDArray[np.uint64]  # the clades that nearly always come and go with the slowest

    @property
    def is_diffuse(self) -> bool:
        return not self._is_narrow or len(self.clades) > _MOST_CLADES_PER_LEAF * self.leaves

    @property
    def suits_a_sweep(self) -> bool:
        """A diffuse one is left to SPR moves, unless those have all but failed on its far peaks."""
        is_stuck = self.is_far and self.excess >= _STUCK_EXCESS
        return self._is_narrow and (is_stuck or not self.is_diffuse)

    @property
    def _is_narrow(self) -> bool:
        return self.leaves <= (_WIDEST_FAR if self.is_far else WIDEST)

    def holds(self, clades: NDArray[np.uint64]) -> bool:
        return bool(np.isin(clades, self.clades).all())

    def suits_a_jump(self, taxa: int) -> bool:
        """A window with half of the taxa gains nothing over a draw of the whole tree."""
        return self.is_far and taxa <= min(2 * self.leaves, _WIDEST_JUMP)


class Disputes:
    def __init__(self, trusted: NDArray[np.int32], others: NDArray[np.int32], *, rooted: bool):
        """Both are the parents of trees. The `others` may be heated, or on peaks of no weight."""
        trusted, others = (_evenly(trees, _MOST_TREES) for trees in (trusted, others))
        table = TreeTable(np.vstack([trusted, others]), rooted=rooted)
        self._trusted, self._taxa = len(trusted), (trusted.shape[1] + 1) // 2
        most = _CLADES_OF_ANY_TREE + _CLADES_PER_TAXON * self._taxa
        common = np.argsort(-table.probability, kind="stable")[:most]
        common = common[np.argsort(table.size[common], kind="stable")]
        self._keys, self._size = table.keys[common], table.size[common]
        self._graph, self._present = CladeGraph(table, common), table.presence(common).T.copy()

    def about(self, keys: NDArray[np.uint64], excesses: Iterable[float] = ()) -> list[Dispute]:
        """Each dispute once, under the first of its clades."""
        numbers = {key: clade for clade, key in enumerate(self._keys.tolist())}
        found, explained = [], set(self._keys[self._present.all(axis=0)].tolist())
        for key, excess in zip_longest(keys.tolist(), excesses, fillvalue=0):
            if key in numbers and key not in explained:
                found.append(self._about(numbers[key], float(excess)))
                explained.update(found[-1].following.tolist())
        return found

    def _about(self, clade: int, excess: float) -> Dispute:
        has = self._present[:, clade]
        with_it, without = self._frequencies(has), self._frequencies(~has)
        gap, is_common = with_it - without, np.maximum(with_it, without) >= _RARE
        share, differs = float(has[: self._trusted].mean()), abs(gap) > _DIFFERENT

        def dispute(core: Mask, is_open: Mask) -> Dispute:
            return Dispute(
                slowest=int(self._keys[clade]),
                excess=excess,
                rarer_share=min(share, 1 - share),
                is_far=_is_far(gap[core]),
                clades=self._keys[is_open],
                leaves=2 + float((with_it + without)[is_open].sum()) / 2,
                following=self._keys[core & (abs(gap) > 1 - _DIFFERENT)],
            )

        connected = dispute(*self._connected(clade, differs, is_common))
        is_worth_joining = excess >= LEAST_FAR_EXCESS and differs.sum() <= 2 * _WIDEST_JUMP
        if is_worth_joining and _is_far(gap[differs]):
            whole = dispute(differs, self._spanning(differs, is_common))
            is_weighty = whole.rarer_share >= WEIGHTY and not whole.is_diffuse
            # In a large tree, distant clades that follow only loosely are disputes of their own.
            is_local = self._taxa > _WIDEST_JUMP and connected.holds(whole.following)
            if whole.suits_a_jump(self._taxa) or (is_weighty and not is_local):
                return whole
        return connected

    def _connected(self, clade: int, differs: Mask, is_common: Mask) -> tuple[Mask, Mask]:
        """The differing clades that are linked to this one, without and with all they exclude."""
        core, is_open, waiting = np.zeros_like(differs), np.zeros_like(differs), [clade]
        while waiting:
            core[waiting] = is_open[waiting] = True
            excluded = np.flatnonzero((self._graph.overlaps(waiting)[0] > 0) & is_common)
            is_open[excluded] = True
            near = np.append(excluded, self._graph.neighbours(waiting))
            waiting = list(set(near[differs[near] & ~core[near]].tolist()))
        return core, is_open

    def _spanning(self, core: Mask, is_common: Mask) -> Mask:
        """These clades, all that they exclude, and the paths between them. It is one clade wider
        all round, since the lengths next to a change of topology change too."""
        conflicts, held = self._graph.overlaps(np.flatnonzero(core).tolist())
        is_open = (core | (conflicts > 0) | ((held > 0) & (held < core.sum()))) & is_common
        is_inner = (self._size > 1) & (self._size < self._size.max())
        is_open[self._graph.neighbours(np.flatnonzero(is_open).tolist())] = True
        return is_open & is_common & is_inner

    def _frequencies(self, side: NDArray[np.bool_]) -> NDArray[np.float64]:
        """From trusted trees if there are any, since a heated one differs in much else."""
        trees = np.flatnonzero(side[: self._trusted] if side[: self._trusted].any() else side)
        trees = _evenly(trees, _COMPARED)
        return self._present[trees].sum(axis=0, dtype=np.uint8) / len(trees)


def _is_far(gaps: NDArray[np.float64]) -> bool:
    return bool(min((gaps > 0).sum(), (gaps < 0).sum()) >= FAR)


def _evenly(rows: NDArray, most: int) -> NDArray:
    count = min(most, len(rows))
    return rows[(2 * np.arange(count) + 1) * len(rows) // (2 * max(count, 1))]
