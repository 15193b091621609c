"""Measures the marginal likelihood after sampling: chooses how many paths, of how many steps.

It begins with plain ratios of posterior to reference, and anneals in more steps (paths.py) only if
the two overlap too little. evidence.py turns the paths' works into log Z. All of it is a function
of the kept samples, so it may be dropped from a checkpoint and done again.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.slices import is_over
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.evidence import (
    FEWEST_SAMPLES,
    Evidence,
    bridge,
    failing_gently,
    over_all_trees,
)
from hpcphylo.samplers.paths import Paths, Reference
from hpcphylo.store.records import from_arrays, to_arrays

# Paths in each direction of a first trial, which shows whether there are steps enough.
FIRST_PATHS = FEWEST_SAMPLES // 2
# Without steps: the posterior samples, and the draws of the reference.
MOST_SAMPLES, MOST_DRAWS, FEWEST_DRAWS = 2048, 4096, 1024
# The gap between the two directions' works is about their variance. Up to the first figure no steps
# are needed; up to the second, plain ratios are still worth a try if steps cannot be afforded.
PLAIN_GAP, HOPELESS_GAP = 12.0, 45.0
# With steps: the gap that their number aims at, and the largest that is accepted.
WANTED_GAP, LARGEST_GAP = 2.5, 6.0
# If fewer steps can be afforded, for each unit of the gap, the paths would overlap too little.
FEWEST_STEPS_PER_GAP = 0.5
WANTED_ERROR = 0.25
_NEAR = 3.0  # log units, between the best draw and the median sample
_FORWARD, _BACKWARD = range(2)
UNCOVERED = Evidence(reason="the posterior has too many trees for the guide to cover")


@dataclass(frozen=True)
class Works:
    """The work of each path that is wanted so far, or NaN for one that is still to be taken."""

    steps: int
    forward: NDArray[np.float64]
    backward: NDArray[np.float64]
    spent: int = 0  # steps of earlier trials, whose paths were too short

    @property
    def gap(self) -> float:
        return float(np.median(self.backward) - np.median(self.forward))

    @property
    def meet(self) -> bool:
        """Whether some plain draw is nearly as good as a usual sample. A guide to several peaks
        also draws hopeless mixtures of them, which widen the gap but do no harm."""
        return not self.steps and self.forward.max() > np.median(self.backward) - _NEAR

    def cost(self, steps: int, paths: int) -> int:
        """The steps taken in all, if so many further paths are taken in each direction."""
        return self.spent + self.steps * 2 * len(self.forward) + steps * 2 * paths

    def extended(self, forward: int, backward: int) -> "Works":
        """With room for at least so many paths in each direction."""

        def padded(works: NDArray[np.float64], count: int) -> NDArray[np.float64]:
            return np.append(works, np.full(max(count - len(works), 0), np.nan))

        return Works(
            self.steps, padded(self.forward, forward), padded(self.backward, backward), self.spent
        )

    def restarted(self, steps: int) -> "Works":
        """A new first trial, with paths of so many steps."""
        return Works(
            steps, np.full(FIRST_PATHS, np.nan), np.full(FIRST_PATHS, np.nan), self.cost(0, 0)
        )


class Bridging:
    """Its methods are collective over `ranks`, which share the paths."""

    def __init__(
        self,
        space: Coordinates,
        reference: Reference,
        samples: Samples,
        *,
        iterations: int,
        allowed_steps: float,
        key: int,
        ranks: Group,
    ) -> None:
        self.reference, self._key, self._ranks = reference, key, ranks
        self._paths = Paths(space, reference)
        mine = np.array_split(np.arange(len(samples)), ranks.size)[ranks.rank]
        self._covered = np.concatenate(ranks.gather_everywhere(self._paths.covers(samples[mine])))
        self._samples = samples[np.flatnonzero(self._covered)]
        # In this order, the first few samples are spread evenly over the run, however few.
        self._order = np.argsort([_reversed_bits(row) for row in range(len(self._samples))])
        self._draws = min(MOST_DRAWS, max(FEWEST_DRAWS, iterations))
        self._allowed = allowed_steps
        self._works = Works(0, np.empty(0), np.empty(0)).restarted(0)

    def advance(self, deadline: float) -> Evidence | None:
        """Takes paths until the deadline. Returns the result once there is one."""
        if len(self._covered) < FEWEST_SAMPLES:
            return Evidence(reason="the chains have too few samples")
        if len(self._samples) < FEWEST_SAMPLES:
            return UNCOVERED
        self._take_paths(deadline)
        if np.isnan(self._works.forward).any() or np.isnan(self._works.backward).any():
            return None
        outcome = self._ranks.on_root(self._decide)
        if isinstance(outcome, Evidence):
            return outcome
        self._works = outcome
        return None

    def _take_paths(self, deadline: float) -> None:
        works = self._works.forward, self._works.backward
        mine = self._ranks.on_each(lambda: self._take_own_paths(deadline))
        for part in self._ranks.gather_everywhere(mine):
            for (way, number), work in part.items():
                works[way][number] = work

    @failing_gently()
    def _take_own_paths(self, deadline: float) -> dict[tuple[int, int], float]:
        works, found = (self._works.forward, self._works.backward), {}
        missing = [(way, int(n)) for way in range(2) for n in np.flatnonzero(np.isnan(works[way]))]
        for way, number in missing[self._ranks.rank :: self._ranks.size]:
            steps = self._works.steps
            key = derive(self._key, steps, way, number)
            if way == _FORWARD:
                work = self._paths.forward(key, steps)
            else:
                work = self._paths.backward(self._samples, self._order[number], key, steps)
            # Only a sample with a length of exactly 0 gives NaN: the guide cannot draw it.
            found[way, number] = math.inf if math.isnan(work) else work
            if is_over(deadline):
                break
        return found

    @failing_gently()
    def _decide(self) -> Works | Evidence:
        """Once all wanted paths are taken: the paths to take next, or the result."""
        works, count = self._works, len(self._works.forward)
        is_wide = works.gap > (LARGEST_GAP if works.steps else PLAIN_GAP) and not works.meet
        if count == FIRST_PATHS and is_wide:
            gap = min(works.gap, 1e6)
            steps = math.ceil(works.steps * gap / WANTED_GAP or gap)
            steps = min(steps, int(self._allowed - works.cost(0, 0)) // (2 * FEWEST_SAMPLES))
            if steps >= max(2 * works.steps, FEWEST_STEPS_PER_GAP * gap):
                return works.restarted(steps)
            if works.gap > (2 * LARGEST_GAP if works.steps else HOPELESS_GAP):
                return Evidence(
                    reason="the guide is too far from the posterior to bridge in so short a run"
                )
        if count == FIRST_PATHS and not works.steps:
            return works.extended(self._draws, min(MOST_SAMPLES, len(self._samples)))
        if count == FIRST_PATHS:
            return works.extended(FEWEST_SAMPLES, FEWEST_SAMPLES)
        in_order = np.argsort(self._order[: len(works.backward)])
        evidence = bridge(works.backward[in_order], works.forward)
        enough = not evidence.reason and evidence.error <= WANTED_ERROR
        if works.steps and not enough and works.cost(works.steps, FIRST_PATHS) <= self._allowed:
            count += FIRST_PATHS
            return works.extended(count, min(count, len(self._samples)))
        return over_all_trees(evidence, self._covered)

    def save(self) -> dict[str, NDArray]:
        return under("reference", to_arrays(self.reference)) | to_arrays(self._works)

    def restore(self, arrays: Arrays) -> None:
        self._works = from_arrays(Works, arrays)


def stored_reference(arrays: Arrays) -> Reference:
    return from_arrays(Reference, Section(arrays, "reference"))


def _reversed_bits(number: int) -> int:
    return int(f"{number:032b}"[::-1], 2)
