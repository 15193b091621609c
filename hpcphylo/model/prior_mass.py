"""The normalising constant of a tree prior under topological constraints and calibrations.

Constraints cut the prior down, and calibrations multiply it. Samplers need not know by how much,
but a marginal likelihood must be that of a normalised prior. For unrooted trees the constant is a
count of topologies; for rooted ones it is estimated by sequential Monte Carlo.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.clades import Clade, Nesting, members
from hpcphylo.model.model import Model
from hpcphylo.model.resampling import systematic
from hpcphylo.model.states import clades_maker
from hpcphylo.model.time.draws import draw_heights, draw_values

_PARTICLES, _FEWEST_ROUNDS = 2000, 12
_WANTED_ERROR = 0.03
_MOST_STEPS = 10_000  # rounds times merges, which take a few seconds
# A term with so small a share of the mass is not refined by further forbidden clades.
_NEGLIGIBLE_ESTIMATE, _NEGLIGIBLE_COUNT = 2e-3, 1e-12


def log_prior_mass(model: Model, taxa: Sequence[str]) -> tuple[float, float]:
    """The log of the constant, and its standard error, which is infinite if every draw failed.

    Trees with forbidden clades are taken out by inclusion and exclusion. Each term is the mass of
    the trees that have some of those clades, so that it is one of required clades alone.
    """
    if (
        model.weighs_dates
    ):  # the dates then tilt the parameters, which are drawn here from their prior
        return -math.inf, math.inf
    whole, error = _log_mass_with(model, taxa)
    if whole == -math.inf or not model.forbidden:
        return whole, error
    total, variance = 1.0, error**2
    waiting: list[tuple[tuple[Clade, ...], int]] = [((), 0)]
    for chosen, first in waiting:  # the list grows as it is read
        for index in range(first, len(model.forbidden)):
            having = (*chosen, model.forbidden[index])
            try:
                log_mass, error = _log_mass_with(replace(model, clades=model.clades + having), taxa)
            except InputError:  # no tree has them all
                continue
            if share := math.exp(log_mass - whole):
                total, variance = (
                    total + (-1) ** len(having) * share,
                    variance + (share * error) ** 2,
                )
            if share > (_NEGLIGIBLE_ESTIMATE if model.rooted else _NEGLIGIBLE_COUNT):
                waiting.append((having, index + 1))
    if not total > _NEGLIGIBLE_COUNT:
        return -math.inf, math.inf
    return whole + math.log(total), math.sqrt(variance) / total


def _log_mass_with(model: Model, taxa: Sequence[str]) -> tuple[float, float]:
    """As `log_prior_mass`, but heedless of the forbidden clades."""
    if all(clade.mrca and not clade.age for clade in model.clades):
        return 0, 0
    nesting = Nesting(model.clades, taxa, rooted=model.rooted)
    if not model.rooted:
        return sum(map(_log_rooted_trees, nesting.children)) - _log_rooted_trees(len(taxa) - 1), 0
    generator, logs = np.random.default_rng(0), []
    while True:
        logs.append(_one_round(model, taxa, nesting, generator))
        mean, error = -math.inf, math.inf
        if len(logs) >= _FEWEST_ROUNDS and max(logs) > -math.inf:
            masses = np.exp(np.array(logs) - max(logs))
            mean = max(logs) + math.log(masses.mean())
            error = float(masses.std(ddof=1) / masses.mean()) / math.sqrt(len(logs))
        if error <= _WANTED_ERROR or len(logs) >= max(_FEWEST_ROUNDS, _MOST_STEPS / len(taxa)):
            return mean, error


def _log_rooted_trees(tips: int) -> float:
    """The log of the number of rooted topologies, (2 tips - 3)!!."""
    return sum(math.log(odd) for odd in range(1, 2 * tips - 2, 2))


def _one_round(
    model: Model, taxa: Sequence[str], nesting: Nesting, generator: np.random.Generator
) -> float:
    """The log of one unbiased estimate, from particles that build the tree from the tips up.

    Node heights come from the prior. A merge joins two lineages of one group of the `nesting`, and
    weighs the share of all pairs that are so allowed, times the calibrations that it completes.
    """
    values = draw_values(model, _PARTICLES, generator)
    tips, heights = draw_heights(model, values, taxa, _PARTICLES, generator)
    clades, children = clades_maker(model, taxa)(), nesting.children
    rows = np.flatnonzero(np.isfinite(heights[:, -1]))  # each particle's draw of the heights
    if not len(rows):
        return -math.inf
    membership, serial = np.eye(len(children))[nesting.group_of_tip], tips.any()
    # As [particles, groups]: the merges made in a group, and the finished groups that joined it.
    merged, joined = np.zeros((2, len(rows), len(children)))
    ancestors, each, total = _Ancestors(model, taxa, nesting, len(rows)), np.arange(len(rows)), 0.0
    for step in range(len(taxa) - 1):
        ages = heights[rows, step]
        sampled = (tips[rows] < ages[:, None]) @ membership if serial else membership.sum(axis=0)
        alive = sampled + joined - merged
        finished = merged == children - 1
        pairs = np.cumsum(alive * (alive - 1), axis=1)
        lineages = (alive - finished).sum(axis=1)
        weights = pairs[:, -1] / np.maximum(lineages * (lineages - 1), 1)
        chosen = (pairs <= generator.random((len(rows), 1)) * pairs[:, -1:])[:, :-1].sum(axis=1)
        merged[each, chosen] += 1
        closing = merged[each, chosen] == children[chosen] - 1
        with np.errstate(divide="ignore"):
            logs = np.log(weights)
        born = tips[rows[:, None], ancestors.tips] < ages[:, None]
        for clade, which in ancestors.merge(chosen, alive[each, chosen], born, generator):
            logs[which] += clades.log_densities(clade, ages[which])
        for group in np.unique(chosen[closing]).tolist():
            which = closing & (chosen == group)
            if nesting.above[group] >= 0:
                joined[which, nesting.above[group]] += 1
                ancestors.leave(which, group, nesting.above[group])
            if nesting.clade[group] >= 0:
                logs[which] += clades.log_densities(nesting.clade[group], ages[which])
        if not logs.max() > -math.inf:
            return -math.inf
        weights = np.exp(logs - logs.max())
        total += logs.max() + math.log(weights.mean())
        kept = systematic(weights, generator.random())
        rows, merged, joined = rows[kept], merged[kept], joined[kept]
        ancestors.keep(kept)
    return total


class _Ancestors:
    """Follows the lineages of the `tips` of calibrated mrca() clades. Others are only counted.

    For each particle and tip, `_group` is the group that its lineage is now in, and `_first` is the
    first tip on that lineage, which stands for it.
    """

    def __init__(self, model: Model, taxa: Sequence[str], nesting: Nesting, particles: int) -> None:
        sets = {
            index: members(clade, taxa, rooted=True)
            for index, clade in enumerate(model.clades)
            if clade.mrca and clade.age
        }
        self.tips = np.array(sorted(set().union(*sets.values())), np.intp)
        self._places = {index: np.searchsorted(self.tips, sorted(s)) for index, s in sets.items()}
        self._group = np.tile(np.array(nesting.group_of_tip)[self.tips], (particles, 1))
        self._first = np.tile(np.arange(len(self.tips)), (particles, 1))

    def merge(
        self,
        group: NDArray[np.intp],
        lineages: NDArray[np.float64],
        born: NDArray[np.bool_],
        generator: np.random.Generator,
    ) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """Joins two of the `lineages` of each particle's `group`, at random. Yields each clade,
        with the particles in which this merge is its MRCA."""
        if not self._places:
            return
        there = born & (self._group == group[:, None]) & (self._first == np.arange(len(self.tips)))
        # The lineages that are followed are the first in their group's list.
        numbers, count = np.cumsum(there, axis=1), np.maximum(lineages, 2).astype(np.intp)
        one = generator.integers(count)
        other = (one + 1 + generator.integers(count - 1)) % count
        low, high = (
            (numbers <= pick[:, None]).sum(axis=1) for pick in np.sort([one, other], axis=0)
        )
        before = self._first
        self._first = np.where(before == high[:, None], low[:, None], before)
        for clade, places in self._places.items():
            was_apart = np.ptp(before[:, places], axis=1) > 0
            yield clade, was_apart & (np.ptp(self._first[:, places], axis=1) == 0)

    def leave(self, particles: NDArray[np.bool_], group: int, above: int) -> None:
        self._group[particles[:, None] & (self._group == group)] = above

    def keep(self, particles: NDArray[np.intp]) -> None:
        self._group, self._first = self._group[particles], self._first[particles]
