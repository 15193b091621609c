"""Finds the dispute that a slow clade is part of: the clades that come and go with it.

Two peaks are far apart if they differ in many clades at once, so that local moves rarely cross.
A large tree has many disputes, and with few walkers distant ones seem to change together by chance.
So a dispute has only the clades that conflict with its own or touch them. Whether it also depends
on other places is left to trials of its jumps, with those places and without.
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
# With less excess of slowness than this, a slow clade's dispute has only its narrowest jump.
_LEAST_WIDE_EXCESS = 1
# Two peaks differ in a clade if its frequencies differ by this much, in so many trees of each.
_DIFFERENT, _COMPARED = 0.3, 100
# A peak lacks such a clade if the other has it so many times as often. If the frequencies also
# differ by the second figure, the clade may depend on the peak even from afar.
_LACKING, _COUPLED = 4, 0.5
# A clade that is rarer than this on both peaks is left as it is found.
_RARE = 0.02
# With more clades for each leaf, most trees have a split there that the guide has not seen.
_MOST_CLADES_PER_LEAF = 8
_WIDEST_JUMP = 100  # no draw of more leaves will cross
_NEAR = 3  # branches; a place so close to a dispute is the likeliest to depend on it
_MOST_TREES, _MOST_OTHERS = 300, 600
# A peak that no trusted tree is on is known by so many of its highest trees. Lower ones also differ
# in places where they are merely poor.
SHOWING_TREES = 12
# Only so many of their commonest clades are looked at. A diffuse posterior has far more.
_CLADES_OF_ANY_TREE, _CLADES_PER_TAXON = 2000, 8

Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]  # over those clades


@dataclass(frozen=True)
class Jump:
    """A move between the trees with a marker clade and those without; see jumping.pyx.

    It is chosen without a look at the present tree, so the choice needs no Hastings correction.
    """

    clades: Keys  # those that it may make and break, the marker first
    barred_with: Keys  # no tree on the marker's side has any of these
    barred_without: Keys
    rate: float = 0  # attempts per iteration


@dataclass(frozen=True)
class Dispute:
    """Between the trees with the clade `slowest`, and those without it."""

    slowest: int
    excess: float  # of slowness; see slowness.py
    rarer_share: float  # of the trusted trees
    is_far: bool
    is_diffuse: bool  # so that a jump may change its marker, but seldom leaves the peak
    leaves: float  # of the window that holds its clades, in an average tree
    following: Keys  # the clades that nearly always come and go with the slowest
    jumps: tuple[Jump, ...]  # the narrowest first


class Disputes:
    def __init__(self, trusted: NDArray[np.int32], others: NDArray[np.int32], *, rooted: bool):
        """Both are the parents of trees. The `others` may be heated, or on peaks of no weight, and
        the highest come first."""
        trusted, others = _evenly(trusted, _MOST_TREES), others[:_MOST_OTHERS]
        table = TreeTable(np.vstack([trusted, others]), rooted=rooted)
        self._trusted, taxa = len(trusted), (trusted.shape[1] + 1) // 2
        most = _CLADES_OF_ANY_TREE + _CLADES_PER_TAXON * taxa
        common = np.argsort(-table.probability, kind="stable")[:most]
        common = common[np.argsort(table.size[common], kind="stable")]
        self._keys, self._size = table.keys[common], table.size[common]
        self._graph, self._present = CladeGraph(table, common), table.presence(common).T.copy()

    def about(self, keys: Keys, excesses: Iterable[float] = (), widened: int = 0) -> list[Dispute]:
        """Each dispute once, under the first of its clades. So many far ones are `widened`, and
        get a choice of jumps even without an excess."""
        numbers = {key: clade for clade, key in enumerate(self._keys.tolist())}
        found, explained = [], set(self._keys[self._present.all(axis=0)].tolist())
        for key, excess in zip_longest(keys.tolist(), excesses, fillvalue=0):
            if key in numbers and key not in explained:
                is_wide = excess >= _LEAST_WIDE_EXCESS or widened > 0
                found.append(self._about(numbers[key], float(excess), is_wide))
                explained.update(found[-1].following.tolist())
                widened -= found[-1].is_far
        return found

    def _about(self, clade: int, excess: float, is_wide: bool) -> Dispute:
        has = self._present[:, clade]
        with_it, without = self._frequencies(has), self._frequencies(~has)
        gap, larger = with_it - without, np.maximum(with_it, without)
        is_common, differs = larger >= _RARE, abs(gap) > _DIFFERENT
        is_lacked = differs & (_LACKING * np.minimum(with_it, without) < larger)
        barred_with = (is_lacked & (gap < 0)) | (self._graph.overlaps([clade])[0] > 0)
        barred_without = is_lacked & (gap > 0)
        if not has[: self._trusted].any():  # the guide would rather draw warm-up's poorer trees
            barred_with |= with_it == 0

        def leaves(is_open: Mask) -> float:
            return 2 + float((with_it + without)[is_open].sum()) / 2

        def jump(is_open: Mask) -> Jump:
            others = np.flatnonzero(is_open)
            clades = self._keys[np.append(clade, others[others != clade])]
            return Jump(
                clades, self._keys[is_open & barred_with], self._keys[is_open & barred_without]
            )

        core, is_open = self._connected(self._keys == self._keys[clade], differs, is_common)
        choices = [is_open]
        # Only a slow clade has samples enough to be far by places that it is not linked to.
        if is_wide and _is_far(gap[differs if excess else core]):
            partners = is_lacked & (abs(gap) > _COUPLED)
            near = self._connected(partners & self._near(is_open, larger), differs, is_common)
            every = self._connected(partners, differs, is_common)
            spanned = every if leaves(every[1]) <= _WIDEST_JUMP / 2 else near
            for wider in near[1], every[1], self._spanning(spanned[0], is_common):
                choices += [wider] * bool((wider != choices[-1]).any())
        share = float(has[: self._trusted].mean())
        return Dispute(
            slowest=int(self._keys[clade]),
            excess=excess,
            rarer_share=min(share, 1 - share),
            is_far=_is_far(gap[core]),
            is_diffuse=bool(is_open.sum() > _MOST_CLADES_PER_LEAF * leaves(is_open)),
            leaves=leaves(is_open),
            following=self._keys[core & (abs(gap) > 1 - _DIFFERENT)],
            jumps=tuple(jump(each) for each in choices if leaves(each) <= _WIDEST_JUMP),
        )

    def _connected(self, seeds: Mask, differs: Mask, is_common: Mask) -> tuple[Mask, Mask]:
        """The differing clades that are linked to these, without and with all they exclude."""
        core, is_open = np.zeros_like(differs), np.zeros_like(differs)
        waiting = np.flatnonzero(seeds).tolist()
        while waiting:
            core[waiting] = is_open[waiting] = True
            excluded = np.flatnonzero((self._graph.overlaps(waiting)[0] > 0) & is_common)
            is_open[excluded] = True
            near = np.append(excluded, self._graph.neighbours(waiting))
            waiting = list(set(near[differs[near] & ~core[near]].tolist()))
        return core, is_open

    def _near(self, clades: Mask, frequencies: NDArray[np.float64]) -> Mask:
        is_near = clades.copy()
        for _ in range(_NEAR):
            usual = np.flatnonzero(is_near & (frequencies > _DIFFERENT))
            is_near[self._graph.neighbours(usual.tolist())] = True
        return is_near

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
        trees = _evenly(np.flatnonzero(side[: self._trusted]), _COMPARED)
        trees = trees if len(trees) else np.flatnonzero(side)[:SHOWING_TREES]
        return self._present[trees].sum(axis=0, dtype=np.uint8) / len(trees)


def _is_far(gaps: NDArray[np.float64]) -> bool:
    return bool(min((gaps > 0).sum(), (gaps < 0).sum()) >= FAR)


def _evenly(rows: NDArray, most: int) -> NDArray:
    count = min(most, len(rows))
    return rows[(2 * np.arange(count) + 1) * len(rows) // (2 * max(count, 1))]
