"""One job of warm-up, and what a stage learns from all of its jobs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.block_laws import BlockLaw, fitted_laws
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.regions import WIDEST
from hpcphylo.proposal.windows import all_widths
from hpcphylo.records import from_arrays, to_arrays
from hpcphylo.samplers.pg import Chain
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe, regrafts_per_iteration
from hpcphylo.warm_up.focus import fit_focus
from hpcphylo.warm_up.pilot import first_laws, pilot_step, settle
from hpcphylo.warm_up.plan import SEARCH_HEAT, Purpose, Stage
from hpcphylo.warm_up.training import Training

PARTICLES = 4
# A job is fully trusted within so many standard deviations of the best job's mean log density.
# Below that it is on a minor peak or still climbing, and its log weight falls to this floor.
_TRUSTED_DEVIATIONS, _LEAST_LOG_TRUST = 1.5, -4
_ITERATING, _STARTING, _SETTLING = range(3)

Recipes = tuple[MoveRecipe, SweepRecipe | None]


@dataclass(frozen=True)
class Yield:
    """What a job has found so far."""

    samples: Samples
    state: NDArray[np.float64]
    length_step: float
    windows: NDArray[np.int64]  # swept, per width
    changes: NDArray[np.int64]
    pilot: tuple[BlockLaw, ...]


def stage_recipes(space: Coordinates, stage: Stage, training: Training | None) -> Recipes:
    taxa, moves = space.posterior.taxa, MoveRecipe(tours=1)
    if stage.purpose is not Purpose.PILOT and training:
        laws = fitted_laws(space, training.trusted, training.pilot, scale_tree=True)
        draws = int(stage.purpose is Purpose.REFINE or len(training.samples) == 1)
        blocks = tuple(replace(law, draws=draws) for law in laws)
        moves = replace(moves, blocks=blocks, length_step=training.length_step)
    if stage.purpose is Purpose.REFINE and training:
        focus = fit_focus(space, training, seek_peaks=taxa > WIDEST)
        sweeps = SweepRecipe(
            PARTICLES,
            guide=Guide(training.guide(space)),
            widths=all_widths(taxa),
            regions=focus.regions,
            region_guide=Guide(focus.guide) if focus.guide else None,
        )
        return replace(moves, regrafts=regrafts_per_iteration(taxa)), sweeps
    heat = SEARCH_HEAT if stage.purpose is Purpose.SEARCH else 1
    return replace(moves, regrafts=2 + taxa // 2, heat=heat), None


class Job:
    def __init__(self, space: Coordinates, stage: Stage, recipes: Recipes, key: int) -> None:
        self._space, self._stage, self._key = space, stage, key
        self._widths = recipes[1].widths if recipes[1] else ()
        self._chain = Chain(space, *recipes, derive(key, _ITERATING), Team())
        self._state = self._chain.slots[0].state
        self._samples = Samples.blank(space.posterior, stage.kept, values=False)
        self._pilot = first_laws(space) if stage.purpose is Purpose.PILOT else ()

    def start(self, number: int, training: Training | None) -> None:
        posterior = self._space.posterior
        if training and self._stage.purpose is Purpose.REFINE:
            self._state.load(training.starts[number % len(training.starts)])
            return
        row = number * len(training.trusted) // self._stage.jobs if training else 0
        if training:
            self._state.set_position(training.trusted.positions[row])
        posterior.parsimony.start(self._state, derive(self._key, _STARTING), number % 2)
        if training:
            self._state.set_length(training.trusted.tree_length[row])
        settle(posterior, self._state, derive(self._key, _SETTLING))

    def advance(self, deadline: float) -> None:
        stage = self._stage
        for iteration in range(self._chain.iteration, stage.discarded + stage.kept):
            if self._pilot and iteration < stage.discarded:
                key = derive(self._key, _SETTLING, iteration)
                self._pilot = pilot_step(self._space, self._state, self._pilot, iteration, key)
            self._chain.advance(adaptation=_adaptation(iteration))
            if iteration >= stage.discarded:
                self._samples.record(iteration - stage.discarded, self._state)
            if now() > deadline:
                break

    def save(self) -> dict[str, NDArray]:
        counts = [self._chain.width_tallies.counts(width) for width in self._widths]
        windows, changes = np.reshape(counts, (-1, 2)).astype(np.int64).T
        step = self._chain.moves[0].length_step
        found = Yield(self._samples, self._state.save(), step, windows, changes, self._pilot)
        own = {"steps": self._chain.moves[0].block_steps, "widths": self._chain.width_tallies.table}
        return self._chain.save_states() | own | under("yield", to_arrays(found))

    def restore(self, arrays: Arrays) -> None:
        found, moves = yield_of(arrays), self._chain.moves[0]
        self._chain.take_up(derive(self._key, _ITERATING), arrays)
        self._chain.width_tallies.table[:] = arrays["widths"]
        moves.length_step, moves.block_steps[:] = found.length_step, arrays["steps"]
        self._samples, self._pilot = found.samples, found.pilot


def _adaptation(iteration: int) -> float:
    """Robbins and Monro's falling gain."""
    return 3 / (3 + iteration) ** 0.7


def yield_of(saved: Arrays) -> Yield:
    return from_arrays(Yield, Section(saved, "yield"))


def learn(
    space: Coordinates, stage: Stage, earlier: Training | None, yields: Sequence[Yield]
) -> Training:
    """Pools the finished jobs of one stage of one chain."""
    parts = [found.samples for found in yields]
    heights = np.array([(part.log_likelihood + part.log_prior).mean() for part in parts])
    deviations = (heights - heights.max()) / math.sqrt(space.posterior.taxa + space.dimension)
    trust = np.exp(np.clip(deviations + _TRUSTED_DEVIATIONS, _LEAST_LOG_TRUST, 0))
    sizes = [len(part) for part in parts]
    weights, jobs = np.repeat(trust, sizes), np.repeat(np.arange(len(parts)), sizes)
    if earlier:
        parts.append(earlier.samples)
        weights = np.append(weights, earlier.weights * stage.carried)
        jobs = np.append(jobs, np.full(len(earlier.samples), -1))
    windows = np.sum([found.windows for found in yields], axis=0)
    return Training(
        Samples.joined(parts),
        weights,
        jobs,
        np.array([yields[job].state for job in np.argsort(-heights, kind="stable")]),
        float(np.median([found.length_step for found in yields])),
        np.sum([found.changes for found in yields], axis=0) / np.maximum(windows, 1),
        earlier.pilot if earlier else yields[0].pilot,
    )
