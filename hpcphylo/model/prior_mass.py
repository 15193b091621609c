"""The total mass of a prior that clades have cut down and calibrations have multiplied.

Samplers do not need it. A marginal likelihood does, to be that of a normalised prior.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clades import Nesting, members
from hpcphylo.model.model import Model
from hpcphylo.model.states import clades_maker
from hpcphylo.model.time.draws import draw_heights, draw_values

_PARTICLES, _FEWEST_ROUNDS = 2000, 12
_WANTED_ERROR = 0.03
# Of rounds times merges: a few seconds.
_MOST_STEPS = 10_000


def log_prior_mass(model: Model, taxa: Sequence[str]) -> tuple[float, float]:
    """With its standard error, which is infinite if no draw met the clades."""
    if all(clade.mrca and not clade.age for clade in model.clades):
        return 0, 0
    nesting = Nesting(model.clades, taxa, rooted=model.clock)
    children = np.array([nesting.children(group) for group in range(len(nesting.above))])
    if not model.clock:
        return sum(map(_log_rooted_trees, children)) - _log_rooted_trees(len(taxa) - 1), 0
    generator, logs = np.random.default_rng(0), []
    while True:
        logs.append(_one_round(model, taxa, nesting, children, generator))
        mean, error = -math.inf, math.inf
        if len(logs) >= _FEWEST_ROUNDS and max(logs) > -math.inf:
            masses = np.exp(np.array(logs) - max(logs))
            mean = max(logs) + math.log(masses.mean())
            error = float(masses.std(ddof=1) / masses.mean()) / math.sqrt(len(logs))
        if error <= _WANTED_ERROR or len(logs) >= max(_FEWEST_ROUNDS, _MOST_STEPS / len(taxa)):
            return mean, error


def _log_rooted_trees(tips: int) -> float:
    return sum(math.log(odd) for odd in range(1, 2 * tips - 2, 2))


def _one_round(
    model: Model,
    taxa: Sequence[str],
    nesting: Nesting,
    children: NDArray[np.intp],
    generator: np.random.Generator,
) -> float:
    """Sequential Monte Carlo up the tree. Ages come from the prior; each merge is among the pairs
    that the clades allow, and weighs their share of all pairs."""
    values = draw_values(model, _PARTICLES, generator)
    tips, heights = draw_heights(model, values, taxa, _PARTICLES, generator)
    clades, serial = clades_maker(model, taxa)(), tips.any()
    rows = np.flatnonzero(np.isfinite(heights[:, -1]))
    if not len(rows):
        return -math.inf
    membership = np.eye(len(children))[nesting.group_of_tip]
    merged, joined = np.zeros((2, len(rows), len(children)))
    ancestors, total = _Ancestors(model, taxa, nesting, len(rows)), 0.0
    for step in range(len(taxa) - 1):
        ages = heights[rows, step]
        sampled = (tips[rows] < ages[:, None]) @ membership if serial else membership.sum(axis=0)
        alive = sampled + joined - merged
        finished = merged == children - 1
        pairs = np.cumsum(alive * (alive - 1), axis=1)
        lineages = (alive - finished).sum(axis=1)
        weights = pairs[:, -1] / np.maximum(lineages * (lineages - 1), 1)
        chosen = (pairs <= generator.random((len(rows), 1)) * pairs[:, -1:])[:, :-1].sum(axis=1)
        each = np.arange(len(rows))
        merged[each, chosen] += 1
        closing = merged[each, chosen] == children[chosen] - 1
        with np.errstate(divide="ignore"):
            logs = np.log(weights)
        born = tips[rows[:, None], ancestors.tips] < ages[:, None]
        lineages_there = np.broadcast_to(alive, merged.shape)[each, chosen]
        for clade, which in ancestors.merge(chosen, lineages_there, born, generator):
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
        grid = (each + generator.random()) * weights.mean()
        kept = np.searchsorted(np.cumsum(weights), grid).clip(max=len(rows) - 1)
        rows, merged, joined = rows[kept], merged[kept], joined[kept]
        ancestors.keep(kept)
    return total


class _Ancestors:
    """The lineages that lead to the taxa of calibrated mrca() clades. All others are only counted.

    In each particle, each of those `tips` has the group in which its lineage now is, and the first
    of the tips on that lineage, which stands for it.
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
        with the particles in which that makes its common ancestor."""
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
