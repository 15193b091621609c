"""From a parsimony tree to a first tree that the model allows."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.errors import InputError
from hpcphylo.model.clades import Clade, Nesting, members
from hpcphylo.model.model import Model
from hpcphylo.model.time.bounds import highest_tree, tip_ceilings
from hpcphylo.model.time.parameters import GrowthRate
from hpcphylo.model.time.root_to_tip import Rootings

Topology = tuple[NDArray[np.int32], NDArray[np.float64]]

# A start with a log prior below this, per taxon, is too poor for the moves to leave.
_HOPELESS = -200
_RESCUE_STEPS = [sign * 2.0**power for power in range(-1, 7) for sign in (-1, 1)]
_MOST_RESCUE_ROUNDS = 40


class Starts:
    """`position` is the one that states have before anything has been learnt."""

    def __init__(self, model: Model, taxa: Sequence[str], position: NDArray[np.float64]) -> None:
        self._model, self._taxa, self._first_position = model, taxa, position
        self._nesting = Nesting(model.clades, taxa, rooted=model.clock)
        self._masks = [_mask(tips) for tips in self._nesting.members]
        self._aged = [(_mask(members(c, taxa, rooted=True)), c) for c in model.clades if c.age]
        self._parameters = {parameter.name: parameter for parameter in model.parameters}

    def __call__(
        self, state: State, parents: NDArray[np.int32], lengths: NDArray[np.float64]
    ) -> None:
        if not self._model.clock:
            state.set_tree(*self._constrained(parents, lengths, self._nesting.members))
            return
        is_first = bool(self._model.dating) and np.array_equal(state.position, self._first_position)
        if is_first:
            self._lower_tips(state)
        tips = state.tip_heights
        rootings = Rootings(parents, lengths, tips)
        node = int(np.lexsort([rootings.misfit, np.array(self._clades_broken(parents))])[0])
        parents, lengths = self._constrained(*rootings.rooted(node), self._nesting.members)
        if self._limits(parents, tips) is None:  # only the bounds of an mrca() can do this
            groups = [group.tips for group in highest_tree(self._model.clades, self._taxa)]
            parents, lengths = self._constrained(parents, lengths, groups)
        if is_first:
            self._guess_scale(state, parents, lengths, rootings.regression(node).rate)
        times = lengths / state.clock_rate
        self.place(state, parents, times)
        if self._model.dating:
            self._rescue(state, parents, times)

    def place(self, state: State, parents: NDArray[np.int32], times: NDArray[np.float64]) -> bool:
        """Gives the state this tree, with ages that the calibrations allow; False if none do."""
        if self._model.clock:
            if (heights := self._heights(parents, times, state.tip_heights)) is None:
                return False
            times = heights[parents] - heights
        state.set_tree(parents, times)
        return state.log_prior() > -math.inf

    def _rescue(self, state: State, parents: NDArray[np.int32], times: NDArray[np.float64]) -> None:
        """The bulk of a prior may make the tree impossible, as fast growth over many years does.

        Then the clock's and the tree prior's parameters, and the log of a factor on all times, take
        the best of many steps, one at a time.
        """
        floor, best = _HOPELESS * len(self._taxa), state.log_prior()
        if best > floor:
            return
        free = [parameter for parameter in self._model.tree_parameters if not parameter.implied]
        point = np.append(state.position, 0)
        steps = [
            (at, step) for at in [*self._model.coordinates(free), -1] for step in _RESCUE_STEPS
        ]

        def density(point: NDArray[np.float64]) -> float:
            try:
                state.set_position(point[:-1])
            except ValueError:  # too extreme to represent
                return -math.inf
            placed = self.place(state, parents, times * math.exp(point[-1]))
            return state.log_prior() if placed else -math.inf

        # The steps may never hit the narrow range of slow growth.
        for growth in (parameter for parameter in free if isinstance(parameter, GrowthRate)):
            slow = point.copy()
            rate = 1 / (times.sum() + state.tip_heights.max())
            least, most = growth.prior.support
            rate = min(max(rate, least + rate), most - rate)
            slow[self._model.coordinates([growth])] = growth.start([rate], anywhere=True)
            if (found := density(slow)) >= best:
                best, point = found, slow
        for _ in range(_MOST_RESCUE_ROUNDS):
            trials = [
                point + step * (np.arange(len(point)) == at % len(point)) for at, step in steps
            ]
            densities = list(map(density, trials))
            if not best + 10 < max(densities) or best > floor:
                break
            best, point = max(densities), trials[int(np.argmax(densities))]
        if density(point) == -math.inf:
            names = ", ".join(f"{parameter.name} {parameter.prior}" for parameter in free)
            raise InputError(
                "no tree with these dates and clades has a density that a computer can hold, "
                f"under {names}. Check that --prior and --fix are in the unit of the dates."
            )

    def _clades_broken(self, parents: NDArray[np.int32]) -> list[int]:
        """By a root on each branch: the clades that have one whole side of it within them."""
        masks = masks_of(parents)
        return [
            sum(
                any(side != clade == side | clade for side in (mask, masks[-1] ^ mask))
                for clade in self._masks[:-1]
            )
            for mask in masks[:-1]
        ]

    def _constrained(
        self,
        parents: NDArray[np.int32],
        lengths: NDArray[np.float64],
        groups: Sequence[Collection[int]],
    ) -> Topology:
        """Joins the members of each group as the tree joins them, a group standing at one tip."""
        taxa = len(self._taxa)
        if set(map(_mask, groups)) <= set(masks_of(parents)):
            return parents, lengths
        new_parents, new_lengths = np.full_like(parents, -1), lengths.copy()
        standing, fresh = dict(zip(range(taxa), range(taxa), strict=True)), taxa
        for group in (*groups, range(taxa)):
            carried = {tip: standing.pop(tip) for tip in group if tip in standing}
            for node, parent in enumerate(parents[:-1].tolist()):
                if node in carried and parent in carried:
                    new_parents[[carried[node], carried[parent]]] = fresh
                    carried[parent], new_lengths[fresh] = fresh, lengths[parent]
                    fresh += 1
                elif node in carried:
                    carried[parent] = carried[node]
            standing[min(group)] = carried[len(parents) - 1]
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
        if aged := self._calibrated(parents):
            slope = sum(depths[node] for node, _ in aged) / sum(c.typical_height for _, c in aged)
        if slope > 0:
            self._set(state, "clock_rate", slope)
        age = depths[-1] / state.clock_rate
        for parameter in self._model.tree_parameters:
            if not parameter.implied and (guess := parameter.guess_for(age)):
                self._set(state, parameter.name, guess)

    def _calibrated(self, parents: NDArray[np.int32]) -> list[tuple[int, Clade]]:
        """Each clade that has an age, after the node of its common ancestor."""
        masks = masks_of(parents)
        return [
            (next(node for node, mask in enumerate(masks) if mask & own == own), clade)
            for own, clade in self._aged
        ]

    def _limits(
        self, parents: NDArray[np.int32], tips: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """The least height that each node can have, and the greatest that its own calibrations
        allow; None if some node has no room."""
        floors, ceilings = np.append(tips, np.zeros(len(tips) - 1)), np.full(len(parents), math.inf)
        for node, clade in self._calibrated(parents):
            least, most = clade.heights
            floors[node], ceilings[node] = max(floors[node], least), min(ceilings[node], most)
        for node, parent in enumerate(parents[:-1].tolist()):
            floors[parent] = max(floors[parent], floors[node])
        return (floors, ceilings) if (floors < ceilings).all() else None

    def _heights(
        self, parents: NDArray[np.int32], times: NDArray[np.float64], tips: NDArray[np.float64]
    ) -> NDArray[np.float64] | None:
        """As near to what the `times` suggest as the calibrations allow."""
        if (limits := self._limits(parents, tips)) is None:
            return None
        (floors, ceilings), known, levels = limits, [0.0] * len(parents), np.zeros(len(parents))
        for node, clade in self._calibrated(parents):
            known[node] = max(known[node], clade.typical_height)
        for node, parent in enumerate(parents[:-1].tolist()):
            levels[parent] = max(levels[parent], levels[node] + 1)
        # The last stands for the root's parent.
        heights = np.append(_mean_heights(parents, times, tips, known), math.inf)
        for node in range(len(parents) - 1, len(tips) - 1, -1):
            floor, ceiling = floors[node], min(heights[parents[node]], ceilings[node])
            if heights[node] >= ceiling:
                heights[node] = floor + (ceiling - floor) * levels[node] / (levels[node] + 1)
        return heights[:-1]


def _mask(tips: Collection[int]) -> int:
    return sum(1 << tip for tip in tips)


def masks_of(parents: NDArray[np.int32]) -> list[int]:
    taxa = (len(parents) + 1) // 2
    masks = [1 << tip for tip in range(taxa)] + [0] * (taxa - 1)
    for node, parent in enumerate(parents[:-1].tolist()):
        masks[parent] |= masks[node]
    return masks


def _mean_heights(
    parents: NDArray[np.int32],
    lengths: NDArray[np.float64],
    tips: NDArray[np.float64],
    known: Sequence[float] = (),
) -> NDArray[np.float64]:
    """Each node at its `known` height or the mean that its children suggest, and above both."""
    heights, spans = tips.tolist(), (lengths + 1e-3 * lengths.mean()).tolist()
    pairs = np.argsort(parents[:-1], kind="stable").reshape(-1, 2).tolist()
    for node, (first, second) in enumerate(pairs, len(tips)):
        mean = (heights[first] + spans[first] + heights[second] + spans[second]) / 2
        least = max(heights[first], heights[second]) + 0.2 * min(spans[first], spans[second])
        least = max(least, max(heights[first], heights[second]) * (1 + 1e-9))  # despite rounding
        heights.append(max(least, (known[node] if known else 0) or mean))
    return np.array(heights)
