"""The ways in which a job of warm-up searches for peaks, from a start of its own.

A search divides the log-likelihood ratio of a change of topology by its heat, so that it crosses
valleys and meets rare topologies sooner.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.warm_up.climbs import climb, explore, is_climbed

SEARCH_HEAT = 2.2
RANDOM_TREE = -1


class Search:
    """Unheated, which is what the jobs that do not search are too."""

    sprs_per_taxon = 0.5  # in each iteration
    # Jobs take these in turn: a parsimony tree by stepwise addition, after so many rounds of SPR.
    starts: tuple[int, ...] = (0, 1, 1, RANDOM_TREE)
    finds_whole_peaks = True  # or only the best peak in each of some places
    is_local = False  # see places.py

    def __init__(self, posterior: Posterior, state: State, burn_in: int, key: int) -> None:
        self._posterior, self._state, self._burn_in, self._key = posterior, state, burn_in, key
        self.peaks = Samples.blank(posterior, 0, values=False)  # that a climb met, the best first

    def begin_iteration(self, iteration: int) -> float:
        """May move the state. Returns the iteration's heat."""
        return 1

    def save(self) -> dict[str, NDArray]:
        return {}

    def restore(self, arrays: Arrays) -> None:
        pass


class Plain(Search):
    """For an outbreak, where parsimony comes near to the posterior by itself."""

    sprs_per_taxon = 0.1
    starts = (0,)
    finds_whole_peaks = False


class Heated(Search):
    """At one heat throughout. On a narrow posterior it climbs too, after some SPRs."""

    climbs_by_spr = False

    def begin_iteration(self, iteration: int) -> float:
        if iteration == self._burn_in // 2 and is_climbed(self._posterior):
            self.peaks = explore(self._posterior, self._state, by_spr=self.climbs_by_spr)
        return SEARCH_HEAT


class FirstHeated(Heated):
    climbs_by_spr = True


class Hopping(Search):
    """Basin hopping: heats and cools again and again, and then samples the best peak so far.

    Slow cooling alone ends on the widest peak. Judging each peak at its top also finds narrow ones.
    """

    sprs_per_taxon = 1
    # At the first heat, a chain crosses valleys that are a hundred log units deep.
    FIRST_HEAT, LAST_HEAT = 20, 2
    # Iterations of one hop. Some landscapes yield to many short hops and others to a few long ones,
    # so each search takes one of these.
    HOP_LENGTHS = (4, 4, 10)

    def __init__(self, posterior: Posterior, state: State, burn_in: int, key: int) -> None:
        super().__init__(posterior, state, burn_in, key)
        length = self.HOP_LENGTHS[key % len(self.HOP_LENGTHS)]
        self._heats = np.geomspace(self.FIRST_HEAT, self.LAST_HEAT, length)
        self._best, self._log_likelihood = state.save(), -math.inf

    def begin_iteration(self, iteration: int) -> float:
        step = iteration % len(self._heats)
        if not step and iteration <= self._burn_in:
            self._return_to_the_best()
        if iteration == self._burn_in and not self._posterior.rooted:
            self.peaks = explore(self._posterior, self._state)
        return self._heats[step] if iteration < self._burn_in else 1

    def _return_to_the_best(self) -> None:
        if not self._posterior.rooted:
            climb(self._posterior, self._state)
        if (reached := self._state.log_likelihood()) > self._log_likelihood:
            self._best, self._log_likelihood = self._state.save(), reached
        self._state.load(self._best)

    def save(self) -> dict[str, NDArray]:
        return {"best": self._best, "height": np.array(self._log_likelihood)}

    def restore(self, arrays: Arrays) -> None:
        self._best, self._log_likelihood = arrays["best"], float(arrays["height"])


class Cooling(Search):
    """Simulated annealing, for a large tree. Each part of it settles by itself, whereas a hop would
    be judged by the sum over all parts. A large random tree would never settle."""

    sprs_per_taxon = 1.5
    starts = (0, 1, 1)
    finds_whole_peaks = False
    FIRST_HEAT = 3.0

    def begin_iteration(self, iteration: int) -> float:
        return self.FIRST_HEAT ** max(0, 1 - iteration / self._burn_in)


class LocalCooling(Cooling):
    """An iteration has a cost over the whole tree too, so it makes more moves."""

    sprs_per_taxon = 3
    is_local = True
