"""Turns an unrooted parsimony tree into a starting tree that the model allows.

The tree is rooted by root-to-tip regression if it has a clock, rearranged to meet the
constraints, and given node heights that the tips' dates and the calibrations permit.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hpcphylo._native.state import State
from hpcphylo.errors import InputError
from hpcphylo.model.clades import Clade, Nesting, members
from hpcphylo.model.forbidden import without_clades
from hpcphylo.model.model import Model
from hpcphylo.model.time.bounds import highest_tree, tip_ceilings
from hpcphylo.model.time.parameters import GrowthRate, Origin
from hpcphylo.model.time.polytomies import resolved_by_date
from hpcphylo.model.time.root_to_tip import Rootings
from hpcphylo.model.tree_walks import Floats, Parents, bit_set, bit_sets_below

# A start with a log prior below this, per taxon, is too poor for the moves to leave.
_HOPELESS = -200
_RESCUE_STEPS = [sign * 2.0**power for power in range(-1, 7) for sign in (-1, 1)]
_MOST_RESCUE_ROUNDS = 40


class Resolution(NamedTuple):
    """Asks that polytomies be resolved by date. The tree's lengths count changes in `sites`."""

    sites: float
    generator: np.random.Generator


class Starts:
    """`position` holds the unconstrained parameters with which every state begins."""

    def __init__(self, model: Model, taxa: Sequence[str], position: Floats) -> None:
        self._model, self._taxa, self._first_position = model, taxa, position
        self._nesting = Nesting(model.clades, taxa, rooted=model.rooted)
        self._required = [bit_set(tips) for tips in self._nesting.members]
        self._forbidden = {bit_set(members(c, taxa, rooted=model.rooted)) for c in model.forbidden}
        self._aged = [(bit_set(members(c, taxa, rooted=True)), c) for c in model.clades if c.age]
        self._parameters = {parameter.name: parameter for parameter in model.parameters}
        self._origin = next((p for p in model.tree_parameters if isinstance(p, Origin)), None)
        self._highest_root = self._origin.greatest if self._origin else math.inf

    def __call__(
        self, state: State, parents: Parents, lengths: Floats, resolution: Resolution | None = None
    ) -> None:
        """Gives the state the nearest allowed tree; if it is new, also a clock rate to match."""
        if not self._model.rooted:
            tree = self._with_clades(parents, lengths, self._nesting.members)
            state.set_tree(*self._without_forbidden(state, *tree))
            return
        is_new = bool(self._model.dating) and np.array_equal(state.position, self._first_position)
        if is_new:
            self._lower_tips(state)
        tips = state.tip_heights
        rootings = Rootings(parents, lengths, tips)
        # Of the roots that break the fewest clades, the one that fits the dates best is taken.
        node = int(np.lexsort([rootings.misfit, np.array(self._clades_broken(parents))])[0])
        (parents, lengths), slope = rootings.rooted(node), rootings.regression(node).rate
        if resolution:
            rate = slope if is_new and slope > 0 else state.clock_rate
            changes, change_time = lengths * resolution.sites, 1 / (rate * resolution.sites)
            parents, times = resolved_by_date(
                parents, changes, tips, change_time, resolution.generator
            )
            lengths = times * rate
        parents, lengths = self._with_clades(parents, lengths, self._nesting.members)
        if self._limits(parents, tips) is None:  # only the bounds of an mrca() can do this
            groups = [group.tips for group in highest_tree(self._model.clades, self._taxa)]
            parents, lengths = self._with_clades(parents, lengths, groups)
        parents, lengths = self._without_forbidden(state, parents, lengths)
        if is_new:
            self._guess_scale(state, parents, lengths, slope)
        times = lengths / state.clock_rate
        self.place(state, parents, times)
        if self._model.dating:
            self._rescue(state, parents, times)

    def with_root(self, state: State, parents: Parents, times: Floats) -> bool:
        """As `place`, for a tree that may break constraints, but is to keep its root."""
        parents, times = self._with_clades(parents, times, self._nesting.members)
        if self._model.rooted and self._limits(parents, state.tip_heights) is None:
            return False
        return self.place(state, *self._without_forbidden(state, parents, times))

    def _without_forbidden(
        self, state: State, parents: Parents, lengths: Floats
    ) -> tuple[Parents, Floats]:
        def has_ages(parents: Parents) -> bool:
            return not self._aged or self._limits(parents, state.tip_heights) is not None

        return without_clades(parents, lengths, self._forbidden, self._required, has_ages)

    def place(self, state: State, parents: Parents, times: Floats) -> bool:
        """Gives the state this tree, with ages that the calibrations allow; False if none do."""
        if not self._model.rooted:
            state.set_tree(parents, times)
            return state.log_prior() > -math.inf
        if (heights := self._heights(parents, times, state.tip_heights)) is None:
            return False
        state.set_tree(parents, heights[parents] - heights)
        if self._origin and state.log_prior() == -math.inf:
            above = min(self._origin.guess_for(heights[-1]), (heights[-1] + self._highest_root) / 2)
            self._set(state, self._origin.name, above, anywhere=True)
        return state.log_prior() > -math.inf

    def _rescue(self, state: State, parents: Parents, times: Floats) -> None:
        """Climbs out of a start whose prior density is hopeless, as under fast growth over years.

        It is a coordinate search over the parameters of the clock and the tree prior, and over the
        log of a factor on all times, which is the last entry of `point`.
        """
        floor, best = _HOPELESS * len(self._taxa), state.log_prior()
        if best > floor:
            return
        free = [parameter for parameter in self._model.tree_parameters if not parameter.implied]
        point = np.append(state.position, 0)
        axes = np.arange(len(point))
        directions = [axes == axis for axis in [*self._model.coordinates(free), axes[-1]]]

        def density(point: Floats) -> float:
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
            trials = [point + step * along for along in directions for step in _RESCUE_STEPS]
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

    def _clades_broken(self, parents: Parents) -> list[int]:
        """For each branch, how many required clades a root on it would lie inside."""
        *below, everyone = self._tips_below(parents)
        return [
            sum(
                any(side != clade and side & clade == side for side in (tips, everyone ^ tips))
                for clade in self._required[:-1]
            )
            for tips in below
        ]

    def _tips_below(self, parents: Parents) -> list[int]:
        return bit_sets_below(parents, range(len(self._taxa)))

    def _with_clades(
        self, parents: Parents, lengths: Floats, groups: Sequence[Collection[int]]
    ) -> tuple[Parents, Floats]:
        """The tree, rearranged so that these nested groups, smallest first, are clades.

        A group's members are joined as the tree joins them. The group then takes the place of its
        first tip within the larger groups.
        """
        if set(map(bit_set, groups)) <= set(self._tips_below(parents)):
            return parents, lengths
        taxa = unused = len(self._taxa)
        new_parents, new_lengths = np.full_like(parents, -1), lengths.copy()
        at_tip = {tip: tip for tip in range(taxa)}  # the new subtree that stands in a tip's place
        for group in (*groups, range(taxa)):
            at_node = {tip: at_tip.pop(tip) for tip in group if tip in at_tip}
            for node, parent in enumerate(parents[:-1].tolist()):
                if node in at_node and parent in at_node:
                    new_parents[[at_node[node], at_node[parent]]] = unused
                    at_node[parent], new_lengths[unused] = unused, lengths[parent]
                    unused += 1
                elif node in at_node:
                    at_node[parent] = at_node[node]
            at_tip[min(group)] = at_node[len(parents) - 1]
        return new_parents, new_lengths

    def _set(self, state: State, name: str, value: float, *, anywhere: bool = False) -> None:
        """Sets a parameter as near to the value as its prior allows, if it exists and is free."""
        if parameter := self._parameters.get(name):
            position = state.position
            position[self._model.coordinates([parameter])] = parameter.start(
                [value], anywhere=anywhere
            )
            state.set_position(position)

    def _lower_tips(self, state: State) -> None:
        """Moves tips of uncertain date below the greatest ages of their clades."""
        dating = self._model.dating
        assert dating
        ranges = dating.tip_heights(self._taxa)
        ceilings = tip_ceilings(self._model.clades, self._taxa, ranges[:, 0])
        for name, (least, most), ceiling in zip(self._taxa, ranges, ceilings, strict=True):
            if ceiling <= most:
                self._set(state, dating.date_columns[name], dating.origin - (least + ceiling) / 2)

    def _guess_scale(self, state: State, parents: Parents, lengths: Floats, slope: float) -> None:
        """Guesses the clock rate, from calibrations or else the `slope`, then the tree prior."""
        depths = _mean_heights(parents, lengths, np.zeros(len(self._taxa)))
        if aged := self._calibrated(parents):
            slope = sum(depths[node] for node, _ in aged) / sum(c.typical_height for _, c in aged)
        if slope > 0:
            self._set(state, "clock_rate", slope)
        age = depths[-1] / state.clock_rate
        for parameter in self._model.tree_parameters:
            if not parameter.implied and (guess := parameter.guess_for(age)):
                self._set(state, parameter.name, guess)

    def _calibrated(self, parents: Parents) -> list[tuple[int, Clade]]:
        """The node that is the MRCA of each calibrated clade, with the clade."""
        below = self._tips_below(parents)
        return [
            (next(node for node, tips in enumerate(below) if tips & own == own), clade)
            for own, clade in self._aged
        ]

    def _limits(self, parents: Parents, tips: Floats) -> tuple[Floats, Floats] | None:
        """Each node's least height, and its own calibrations' greatest; None if they conflict."""
        floors, ceilings = np.append(tips, np.zeros(len(tips) - 1)), np.full(len(parents), math.inf)
        ceilings[-1] = self._highest_root
        for node, clade in self._calibrated(parents):
            least, most = clade.heights
            floors[node], ceilings[node] = max(floors[node], least), min(ceilings[node], most)
        for node, parent in enumerate(parents[:-1].tolist()):
            floors[parent] = max(floors[parent], floors[node])
        return (floors, ceilings) if (floors < ceilings).all() else None

    def _heights(self, parents: Parents, times: Floats, tips: Floats) -> Floats | None:
        """Node heights as near to what the `times` suggest as the calibrations allow, if any."""
        if (limits := self._limits(parents, tips)) is None:
            return None
        floors, ceilings = limits
        known, levels = [0.0] * len(parents), np.zeros(len(parents))
        for node, clade in self._calibrated(parents):
            known[node] = max(known[node], clade.typical_height)
        for node, parent in enumerate(parents[:-1].tolist()):
            levels[parent] = max(levels[parent], levels[node] + 1)
        # The extra height, at index -1, stands for the root's parent.
        heights = np.append(_mean_heights(parents, times, tips, known), math.inf)
        for node in range(len(parents) - 1, len(tips) - 1, -1):
            floor, ceiling = floors[node], min(heights[parents[node]], ceilings[node])
            if heights[node] >= ceiling:  # leave equal room for each level of nodes below it
                heights[node] = floor + (ceiling - floor) * levels[node] / (levels[node] + 1)
        return heights[:-1]


def _mean_heights(
    parents: Parents, lengths: Floats, tips: Floats, known: Sequence[float] = ()
) -> Floats:
    """Each node's `known` height, or the mean that its children suggest; always above both."""
    heights, spans = tips.tolist(), (lengths + 1e-3 * lengths.mean()).tolist()
    pairs = np.argsort(parents[:-1], kind="stable").reshape(-1, 2).tolist()
    for node, (first, second) in enumerate(pairs, len(tips)):
        mean = (heights[first] + spans[first] + heights[second] + spans[second]) / 2
        older = max(heights[first], heights[second])
        # The second bound holds where a short branch would be lost in rounding.
        least = max(older + 0.2 * min(spans[first], spans[second]), older * (1 + 1e-9))
        heights.append(max(least, (known[node] if known else 0) or mean))
    return np.array(heights)
