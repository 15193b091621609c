"""Far peaks that turn up late: on which one walker has just arrived, or which a late round found.

Such a peak has several clades on firm branches that no other walker ever had. The verdict cannot
see it, since it holds hardly a sample. So the run does not end while a walker is alone on one, and
a walker is put on each that refiners have found. If the peak is minor the walker soon leaves it;
if it stays, reviews and the verdict take over. All functions are collective.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.samplers.review import FAR_CLADES, Name
from hpcphylo.warm_up.rivals import STAY, best_rivals
from hpcphylo.warm_up.training import Training

_FEWEST_WALKERS = 4  # with fewer, each holds enough of the samples for the verdict to see
# A refiner's peak is tried if its mean log density is within so many standard deviations.
_DEVIATIONS = 0.5
_MOST_SENT = 2  # walkers of a chain, at one time
Keys = NDArray[np.uint64]


class _Visits(NamedTuple):
    """Of one walker: all clades that it had, those on which it stays now, and its log densities."""

    seen: Keys
    staying: Keys
    densities: NDArray[np.float64]


def has_lone_walker(sampled: Mapping[Name, Samples], firm_share: float, world: Group) -> bool:
    walkers = _gathered(sampled, firm_share, world)

    def judge() -> bool:
        if len(walkers) < _FEWEST_WALKERS:
            return False
        keys, counts = np.unique(
            np.concatenate([each.seen for each in walkers]), return_counts=True
        )
        return any(np.isin(each.staying, keys[counts == 1]).sum() >= FAR_CLADES for each in walkers)

    return world.on_root(judge)


def starts_on_new_peaks(
    sampled: Mapping[Name, Samples],
    trainings: Mapping[int, Training],
    firm_share: float,
    world: Group,
) -> dict[int, Samples]:
    """For each chain, a tree on each of the highest far peaks of its refiners. Only rank 0 needs
    the `trainings`."""
    walkers = _gathered(sampled, firm_share, world)

    def choose() -> dict[int, Samples]:
        if len(walkers) < _FEWEST_WALKERS:
            return {}
        seen = np.unique(np.concatenate([each.seen for each in walkers]))
        densities = np.concatenate([each.densities for each in walkers])
        floor = densities.mean() - _DEVIATIONS * densities.std()
        return {
            chain: best_rivals(
                each.samples, _of_refiners(each, floor), seen, firm_share, _MOST_SENT
            )
            for chain, each in trainings.items()
        }

    return world.on_root(choose)


def _of_refiners(training: Training, floor: float) -> NDArray[np.float64]:
    """For the last tree of each high refiner, its late mean log density. A walker would stick on
    the poor places of any other tree."""
    heights = np.full(len(training.samples), -np.inf)
    for job in np.unique(training.jobs[training.jobs >= 0]):
        rows = np.flatnonzero(training.jobs == job)
        heights[rows[-1]] = training.samples.log_density[rows[len(rows) // 2 :]].mean()
    return np.where(heights >= floor, heights, -np.inf)


def _gathered(sampled: Mapping[Name, Samples], firm_share: float, world: Group) -> list[_Visits]:
    mine = {
        name: _Visits(
            np.unique(clade_keys(each.parents)), _staying(each, firm_share), each.log_density
        )
        for name, each in sampled.items()
    }
    found = {name: each for part in world.gather(mine) for name, each in part.items()}
    return [found[name] for name in sorted(found)]


def _staying(samples: Samples, firm_share: float) -> Keys:
    """The clades that are in each of the last samples, and on average on a firm branch."""
    keys, counts, shares = samples[-STAY:].clades()
    return keys[(counts == STAY) & (shares >= firm_share)]
