"""From a parsimony tree to a first tree that the model allows."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.model.clades import Nesting
from hpcphylo.model.model import Model
from hpcphylo.model.time.bounds import tip_ceilings
from hpcphylo.model.time.root_to_tip import Rootings

Topology = tuple[NDArray[np.int32], NDArray[np.float64]]


class Starts:
    """`position` is the one that states have before anything has been learnt."""

    def __init__(self, model: Model, taxa: Sequence[str], position: NDArray[np.float64]) -> None:
        self._model, self._taxa, self._first_position = model, taxa, position
        self._nesting = Nesting(model.clades, taxa, rooted=model.clock)
        self._masks = [sum(1 << tip for tip in members) for members in self._nesting.members]
        self._ages = {
            mask: age
            for mask, clade in zip(self._masks, self._nesting.clade, strict=True)
            if clade >= 0 and (age := model.clades[clade].age)
        }
        self._parameters = {parameter.name: parameter for parameter in model.parameters}

    def __call__(
        self, state: State, parents: NDArray[np.int32], lengths: NDArray[np.float64]
    ) -> None:
        if not self._model.clock:
            state.set_tree(*self._constrained(parents, lengths))
            return
        is_first = np.array_equal(state.position, self._first_position)
        if is_first and self._model.dating:
            self._lower_tips(state)
        tips = state.tip_heights
        rootings = Rootings(parents, lengths, tips)
        node = int(np.lexsort([rootings.misfit, np.array(self._clades_broken(parents))])[0])
        parents, lengths = self._constrained(*rootings.rooted(node))
        if is_first and self._model.dating:
            self._guess_scale(state, parents, lengths, rootings.regression(node).rate)
        heights = self._heights(parents, lengths / state.clock_rate, tips)
        state.set_tree(parents, heights[parents] - heights)

    def _clades_broken(self, parents: NDArray[np.int32]) -> list[int]:
        """By a root on each branch: the clades that have one whole side of it within them."""
        masks = _masks_of(parents)
        return [
            sum(
                any(side != clade == side | clade for side in (mask, masks[-1] ^ mask))
                for clade in self._masks[:-1]
            )
            for mask in masks[:-1]
        ]

    def _constrained(self, parents: NDArray[np.int32], lengths: NDArray[np.float64]) -> Topology:
        """Joins the members of each group as the tree joins them, a group standing at one tip."""
        taxa = len(self._taxa)
        if set(self._masks) <= set(_masks_of(parents)):
            return parents, lengths
        new_parents, new_lengths = np.full_like(parents, -1), lengths.copy()
        standing, fresh = dict(zip(range(taxa), range(taxa), strict=True)), taxa
        for members in (*self._nesting.members, range(taxa)):
            carried = {tip: standing.pop(tip) for tip in members if tip in standing}
            for node, parent in enumerate(parents[:-1].tolist()):
                if node in carried and parent in carried:
                    new_parents[[carried[node], carried[parent]]] = fresh
                    carried[parent], new_lengths[fresh] = fresh, lengths[parent]
                    fresh += 1
                elif node in carried:
                    carried[parent] = carried[node]
            standing[min(members)] = carried[len(parents) - 1]
        return new_parents, new_lengths

    def _set(self, state: State, name: str, value: float) -> None:
        """As nearly as its prior allows, if the model has it and it is free."""
        if parameter := self._parameters.get(name):
            position = state.position
            position[self._model.coordinates([parameter])] = parameter.start([value])
            state.set_position(position)

    def _lower_tips(self, state: State) -> None:
        dating = self._model.dating
        assert dating
        ranges = dating.tip_heights(self._taxa)
        ceilings = tip_ceilings(self._model.clades, self._taxa, ranges[:, 0])
        for name, (least, most), ceiling in zip(self._taxa, ranges, ceilings, strict=True):
            if ceiling <= most:
                self._set(state, dating.date_columns[name], dating.origin - (least + ceiling) / 2)

    def _guess_scale(
        self, state: State, parents: NDArray[np.int32], lengths: NDArray[np.float64], slope: float
    ) -> None:
        depths = _mean_heights(parents, lengths, np.zeros(len(self._taxa)))
        aged = [(d, m) for d, m in zip(depths, _masks_of(parents), strict=True) if m in self._ages]
        if aged:
            slope = sum(depth for depth, _ in aged) / sum(self._ages[m].centre for _, m in aged)
        if slope > 0:
            self._set(state, "clock_rate", slope)
        age = depths[-1] / state.clock_rate
        self._set(state, "pop_size", age)
        self._set(state, "birth_rate", 2 / age)

    def _heights(
        self, parents: NDArray[np.int32], times: NDArray[np.float64], tips: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """As near to what the `times` suggest as the calibrations allow."""
        taxa, ages = len(tips), [self._ages.get(mask) for mask in _masks_of(parents)]
        wanted = _mean_heights(parents, times, tips, [age.centre if age else None for age in ages])
        floors, levels = np.append(tips, np.zeros(taxa - 1)), np.zeros(len(parents))
        for node, parent in enumerate(parents.tolist()):
            if age := ages[node]:
                floors[node] = max(floors[node], age.support[0])
            if parent >= 0:
                floors[parent] = max(floors[parent], floors[node])
                levels[parent] = max(levels[parent], levels[node] + 1)
        heights = np.append(wanted, math.inf)  # the last stands for the root's parent
        for node in range(len(parents) - 1, taxa - 1, -1):
            age, floor = ages[node], floors[node]
            ceiling = min(heights[parents[node]], age.support[1] if age else math.inf)
            if heights[node] >= ceiling:
                heights[node] = floor + (ceiling - floor) * levels[node] / (levels[node] + 1)
        return heights[:-1]


def _masks_of(parents: NDArray[np.int32]) -> list[int]:
    taxa = (len(parents) + 1) // 2
    masks = [1 << tip for tip in range(taxa)] + [0] * (taxa - 1)
    for node, parent in enumerate(parents[:-1].tolist()):
        masks[parent] |= masks[node]
    return masks


def _mean_heights(
    parents: NDArray[np.int32],
    lengths: NDArray[np.float64],
    tips: NDArray[np.float64],
    known: Sequence[float | None] = (),
) -> NDArray[np.float64]:
    """Each node at its `known` height or the mean that its children suggest, and above both."""
    heights, spans = tips.tolist(), (lengths + 1e-3 * lengths.mean()).tolist()
    pairs = np.argsort(parents[:-1], kind="stable").reshape(-1, 2).tolist()
    for node, (first, second) in enumerate(pairs, len(tips)):
        mean = (heights[first] + spans[first] + heights[second] + spans[second]) / 2
        least = max(heights[first], heights[second]) + 0.2 * min(spans[first], spans[second])
        heights.append(max(least, (known[node] if known else None) or mean))
    return np.array(heights)
