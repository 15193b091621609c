"""The total mass of a prior that clades have cut down and calibrations have multiplied.

Samplers do not need it. A marginal likelihood does, to be that of a normalised prior.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clades import Nesting
from hpcphylo.model.model import Model
from hpcphylo.model.time.compiled import clades_maker
from hpcphylo.model.time.draws import draw_values, merge_heights, tip_heights

_PARTICLES, _FEWEST_ROUNDS = 2000, 12
_WANTED_ERROR = 0.03
# Of rounds times merges: a few seconds.
_MOST_STEPS = 10_000


def log_prior_mass(model: Model, taxa: Sequence[str]) -> tuple[float, float]:
    """With its standard error, which is infinite if no draw met the clades."""
    if not model.clades:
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
    tips = np.zeros((_PARTICLES, len(taxa)))
    heights = tips[:, 1:] + 1
    if dating := model.dating:
        values = draw_values(dating, model.parameters, _PARTICLES, generator)
        tips = tip_heights(dating, values, taxa)
        heights = merge_heights(dating, values, tips, generator)
    clades, serial = clades_maker(model, taxa)(), tips.any()
    rows = np.flatnonzero(np.isfinite(heights[:, -1]))
    if not len(rows):
        return -math.inf
    membership = np.eye(len(children))[nesting.group_of_tip]
    merged, joined = np.zeros((2, len(rows), len(children)))
    total = 0.0
    for step in range(len(taxa) - 1):
        ages = heights[rows, step]
        sampled = (tips[rows] < ages[:, None]) @ membership if serial else membership.sum(axis=0)
        alive = sampled + joined - merged
        finished = merged == children - 1
        pairs = np.cumsum(alive * (alive - 1), axis=1)
        lineages = (alive - finished).sum(axis=1)
        weights = pairs[:, -1] / np.maximum(lineages * (lineages - 1), 1)
        chosen = (pairs <= generator.random((len(rows), 1)) * pairs[:, -1:])[:, :-1].sum(axis=1)
        merged[np.arange(len(rows)), chosen] += 1
        closing = merged[np.arange(len(rows)), chosen] == children[chosen] - 1
        for group in np.unique(chosen[closing]).tolist():
            which = closing & (chosen == group)
            if nesting.above[group] >= 0:
                joined[which, nesting.above[group]] += 1
            if nesting.clade[group] >= 0:
                weights[which] *= np.exp(clades.log_densities(nesting.clade[group], ages[which]))
        if not weights.sum() > 0:
            return -math.inf
        total += math.log(weights.mean())
        grid = (np.arange(len(rows)) + generator.random()) * weights.mean()
        kept = np.searchsorted(np.cumsum(weights), grid).clip(max=len(rows) - 1)
        rows, merged, joined = rows[kept], merged[kept], joined[kept]
    return total
