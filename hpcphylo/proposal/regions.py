"""Tight windows about the places where two peaks differ.

A window that is cut at random rarely holds all of such a place, and then holds much else that
must be drawn well too. Regions are fixed without a look at the present tree, like other anchors.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.proposal.far_peaks import FAR, FarPeaks, examples
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.tree_table import TreeTable

WIDEST = 28
# With more inner nodes than this beyond the backbone's, the guide lacks most of a window's trees.
MOST_UNRESOLVED = 6
SWEEPS_PER_EXCESS, MOST_SWEEPS = 1.2, 3.0
# Leaves swept per iteration and taxon: in regions that proved slow, and in those of possible peaks.
SLOW_EFFORT, PEAK_EFFORT = 0.5, 0.2
# Far peaks get a region of any width: so many leaves per iteration and taxon for each unit of the
# worst excess, up to the second figure.
WIDE_EFFORT_PER_EXCESS, MOST_WIDE_EFFORT = 0.3, 2.0
MOST_PEAKS, MOST_PEAK_SWEEPS = 24, 0.5
# A possible peak is a rare clade that a job of warm-up kept for most of so many samples.
_STAY, _STAY_SHARE, _RARE = 10, 0.7, 0.25
_MOST_CANDIDATES, _EXAMPLES = 400, 5
_SURE, _SAME = 0.75, 0.7
# Far peaks whose window has more than the first share of the taxa get jumps of the whole tree,
# which are sure to hold the crossing. Beyond the second share, the window adds nothing to those.
_SMALL_PART, _NEARLY_WHOLE = 0.25, 0.5

Span = frozenset[int]  # places in the backbone; the last is the top


@dataclass(frozen=True)
class Region:
    """A window below the backbone's clade `top`. It ends at each other one that is not `inside`."""

    inside: NDArray[np.uint8]
    top: int
    rate: float  # sweeps per iteration
    phase: float

    def sweeps(self, iteration: int) -> int:
        before = iteration * self.rate + self.phase
        return math.floor(before + self.rate) - math.floor(before)


def choose_regions(
    table: TreeTable,
    guide: GuideTables,
    slowness: Slowness | None,
    peaks: NDArray[np.intp],
    far: list[FarPeaks],
    trusted: int,
) -> tuple[tuple[Region, ...], NDArray[np.bool_], list[FarPeaks]]:
    """The regions, which slow clades they serve, and the far peaks that need jumps.

    `table` has the guide's trees, of which the first few are `trusted`; `peaks` are clades of it.
    """
    places, taxa = _Places(table, guide, trusted), int(guide.backbone.tips.sum())
    slow: dict[Span, float] = {}
    wide: dict[Span, float] = {}
    served, jumped, beyond_reach, worst = [], [], set[int](), 0.0
    for pair in far:
        span, narrow = places.between(pair), places.about(pair.slowest)[0]
        if span <= narrow:
            continue
        window = places.with_neighbours(span)
        if (share := places.leaves(window) / taxa) > _SMALL_PART:
            jumped.append(pair)
        if narrow and not pair.are_weighty:
            continue
        beyond_reach.update(pair.following.tolist())
        if share < _NEARLY_WHOLE:
            wide[window] = max(SWEEPS_PER_EXCESS * pair.excess / share, wide.get(window, 0))
            worst = max(worst, pair.excess)
    for clade, excess in (
        zip(table.find(slowness.keys), slowness.excess, strict=True) if slowness else ()
    ):
        span = frozenset() if clade in beyond_reach else places.about(clade)[0]
        served.append(bool(span) or clade in beyond_reach)
        if span:
            _add(slow, span, min(MOST_SWEEPS, SWEEPS_PER_EXCESS * excess), places)
    possible: dict[Span, float] = {}
    for clade in peaks[:_MOST_CANDIDATES]:
        if len(possible) == MOST_PEAKS:
            break
        span, lacking = places.about(clade)
        if lacking >= FAR:
            _add(possible, span, MOST_PEAK_SWEEPS, places)
    rates: dict[Span, float] = {}
    wide_effort = min(MOST_WIDE_EFFORT, WIDE_EFFORT_PER_EXCESS * worst)
    for wanted, effort in ((slow, SLOW_EFFORT), (possible, PEAK_EFFORT), (wide, wide_effort)):
        cost = sum(rate * places.leaves(span) for span, rate in wanted.items()) / taxa
        for span, rate in wanted.items():
            rates[span] = rates.get(span, 0) + rate * effort / max(effort, cost)
    everywhere = np.arange(len(guide.backbone.clade))
    regions = tuple(
        Region(
            np.isin(everywhere, sorted(span)[:-1]).view(np.uint8), max(span), rate, at / len(rates)
        )
        for at, (span, rate) in enumerate(rates.items())
    )
    return regions, np.array(served, bool), jumped


def _add(rates: dict[Span, float], span: Span, rate: float, places: "_Places") -> None:
    """Spans that are nearly the same become one."""
    for other in rates:
        union = span | other
        if span <= other or (len(span & other) >= _SAME * len(union) and places.suits(union)):
            rates[union] = rates.pop(other)
            return
    rates[span] = rate


def possible_peaks(table: TreeTable, first: int, weights: NDArray[np.float64]) -> NDArray[np.intp]:
    """Warm-up's trees begin at `first`, in the order of their drawing. The likeliest come first."""
    clades, count = table.of_node[first:], len(table.keys)
    stays = np.arange(len(clades))[:, None] // _STAY
    cells, _, cell = distinct(stays * count + clades)
    stayed = np.unique(cells[np.bincount(cell.ravel()) >= _STAY_SHARE * _STAY] % count)
    mass = np.bincount(table.kind_clade, table.kind_weights(weights)) / weights.sum()
    stayed = stayed[mass[stayed] < _RARE]
    seen = np.bincount(clades.ravel(), minlength=count)
    return stayed[np.argsort(-seen[stayed] * mass[stayed], kind="stable")]


class _Places:
    def __init__(self, table: TreeTable, guide: GuideTables, trusted: int) -> None:
        self._table, self._backbone, self._trusted = table, guide.backbone, trusted
        self._members = table.find(guide.clade_key[guide.backbone.clade])
        self._place_of = {clade: place for place, clade in enumerate(self._members.tolist())}
        self._children: list[list[int]] = [[] for _ in self._members]
        for place, above in enumerate(guide.backbone.parent[:-1].tolist()):
            self._children[above].append(place)
        self._present = table.presence(self._members)
        is_other = table.size > 1
        is_other[self._members] = False
        cells = np.flatnonzero(is_other[table.of_node])
        clades = table.of_node.take(cells)
        self._cells = cells[np.argsort(clades, kind="stable")]
        self._first = np.append(0, np.cumsum(np.bincount(clades, minlength=len(is_other))))

    def leaves(self, span: Span) -> int:
        return sum(len(self._children[at]) + int(self._backbone.tips[at]) - 1 for at in span) + 1

    def suits(self, span: Span) -> bool:
        return self.leaves(span) <= min(WIDEST, len(span) + 1 + MOST_UNRESOLVED)

    def about(self, clade: int) -> tuple[Span, int]:
        """The window in which trees with and without the clade differ, and how many of the
        backbone's clades the rarer kind lacks there. Nothing, if no such window suits a sweep."""
        if clade < 0:
            return frozenset(), 0
        if clade in self._place_of:
            place = self._place_of[clade]
            found = [
                self._lacking(tree, self._held_above(tree, place))
                for tree in examples(
                    np.flatnonzero(~self._present[place]), self._trusted, _EXAMPLES
                )
            ]
        else:
            cells = self._cells[self._first[clade] : self._first[clade + 1]]
            cells = examples(cells, self._trusted * self._table.of_node.shape[1], _EXAMPLES)
            found = [
                self._lacking(tree, self._home(tree, node))
                for tree, node in zip(*np.divmod(cells, self._table.of_node.shape[1]), strict=True)
            ]
        span = sorted(found, key=len)[len(found) // 2] if found else []
        lacking = len(span) - 1
        window = self._window_over(span)
        return (window, lacking) if window and self.suits(window) else (frozenset(), 0)

    def between(self, peaks: FarPeaks) -> Span:
        """The window, however wide, that holds all in which they differ."""
        places = []
        for clade in peaks.clades.tolist():
            if (place := self._place_of.get(clade)) is not None:
                places += [place, int(self._backbone.parent[place])]
            else:
                cell = self._cells[self._first[clade]]
                places.append(self._home(*divmod(cell, self._table.of_node.shape[1])))
        return self._window_over(places)

    def with_neighbours(self, span: Span) -> Span:
        """The lengths next to a crossing change with it."""
        near = [below for place in span for below in self._children[place]]
        near += [int(self._backbone.parent[max(span)])] * (max(span) < len(self._members) - 1)
        return self._window_over([*span, *near])

    def _window_over(self, places: list[int]) -> Span:
        """The places and the paths between them, up to a clade that most trees have."""
        span, tops = set(places), set(places)
        while len(tops) > 1 or (tops and self._backbone.probability[min(tops)] < _SURE):
            lowest = min(tops)
            tops = tops - {lowest} | {int(self._backbone.parent[lowest])}
            span |= tops
        return frozenset(span)

    def _held_above(self, tree: int, place: int) -> int:
        while not self._present[place, tree]:
            place = int(self._backbone.parent[place])
        return place

    def _home(self, tree: int, node: int) -> int:
        while self._table.of_node[tree, node] not in self._place_of:
            node = self._table.parents[tree, node]
        return self._place_of[self._table.of_node[tree, node]]

    def _lacking(self, tree: int, top: int) -> list[int]:
        span = [top]
        for place in span:
            span += [below for below in self._children[place] if not self._present[below, tree]]
        return span
