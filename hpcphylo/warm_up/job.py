"""One job of warm-up."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.spr import SprMoves
from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Team
from hpcphylo.parallel.slices import is_over
from hpcphylo.proposal.block_proposal import BlockProposal, fitted_laws
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.regions import WIDEST
from hpcphylo.proposal.windows import all_widths
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import JumpRecipe, MoveRecipe, SweepRecipe, sprs_per_iteration
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.warm_up.climbs import explore, is_climbed, settle
from hpcphylo.warm_up.focus import Focus, fit_focus
from hpcphylo.warm_up.hopping import Hopping
from hpcphylo.warm_up.pilot import first_laws, pilot_step
from hpcphylo.warm_up.plan import SEARCH_HEAT, Purpose, Stage
from hpcphylo.warm_up.training import Training

PARTICLES = 4
# Per taxon and iteration of a search.
_FIRST_REGRAFTS, _FURTHER_REGRAFTS = 0.5, 1
# Searches take these starts in turn: rounds of regrafting by parsimony, or -1 for a random tree.
_STARTS = (0, 1, 1, -1)
_UNTANGLING = 5  # regrafts per taxon, which take a random tree to where moves of lengths pay
_ITERATING, _STARTING, _SETTLING, _UNTANGLED = range(4)


@dataclass(frozen=True)
class Yield:
    """What a job has found so far."""

    samples: Samples
    state: NDArray[np.float64]
    length_step: float
    windows: NDArray[np.int64]  # swept, per width
    changes: NDArray[np.int64]
    pilot: tuple[BlockProposal, ...]
    peaks: Samples  # the best first


@dataclass(frozen=True)
class Brief:
    """What the jobs of one chain's stage are given. Without a `guide` they have no sweeps."""

    stage: Stage
    training: Training | None
    moves: MoveRecipe
    guide: GuideTables | None = None
    focus: Focus | None = None

    def sweeps(self, taxa: int) -> SweepRecipe | None:
        if not (self.guide and self.focus):
            return None
        return SweepRecipe(
            PARTICLES,
            guide=Guide(self.guide),
            widths=all_widths(taxa),
            regions=self.focus.regions,
            region_guide=Guide(self.focus.guide) if self.focus.guide else None,
            jumps=tuple(map(JumpRecipe.of, self.focus.jumps)),
        )


def fit_brief(space: Coordinates, stage: Stage, training: Training | None) -> Brief:
    taxa, moves, stage = space.posterior.taxa, MoveRecipe(tours=1), stage.sized_for(training)
    if not stage.jobs:
        return Brief(stage, None, moves)
    refines = stage.purpose in (Purpose.REFINE, Purpose.RECONCILE)
    if training:
        laws = fitted_laws(space, training.trusted, training.pilot, scale_tree=True)
        draws = int(refines or len(training.samples) == 1)
        blocks = tuple(replace(law, draws=draws) for law in laws)
        moves = replace(moves, blocks=blocks, length_step=training.length_step)
    if refines and training:
        moves = replace(moves, regrafts=sprs_per_iteration(taxa))
        focus = fit_focus(space, training, seek_peaks=taxa > WIDEST)
        return Brief(stage, training, moves, training.guide(space), focus)
    regrafts = 2 + round(taxa * (_FURTHER_REGRAFTS if stage.hops else _FIRST_REGRAFTS))
    return Brief(stage, training, replace(moves, regrafts=regrafts))


class Job:
    def __init__(self, space: Coordinates, brief: Brief, key: int) -> None:
        posterior, stage, sweeps = space.posterior, brief.stage, brief.sweeps(space.posterior.taxa)
        self._space, self._brief, self._key = space, brief, key
        self._widths = sweeps.widths if sweeps else ()
        self._chain = ParticleGibbs(space, brief.moves, sweeps, derive(key, _ITERATING), Team())
        self._state = self._chain.slots[0].state
        self._samples = Samples.blank(posterior, stage.kept, values=False)
        self._peaks = self._samples[:0]
        self._pilot = first_laws(space) if stage.purpose is Purpose.PILOT else ()
        self._hopping = (
            Hopping(posterior, self._state, stage.discarded, key) if stage.hops else None
        )
        self._exploring: int | None = None  # the iteration; regrafts go further first
        if stage.purpose is Purpose.SEARCH:
            self._chain.moves[0].heat = SEARCH_HEAT
            if stage.hops and not posterior.clock:
                self._exploring = stage.discarded
            elif is_climbed(posterior):
                self._exploring = stage.discarded // 2

    def start(self, number: int) -> None:
        posterior, training = self._space.posterior, self._brief.training
        if training and self._widths:
            self._state.load(training.starts[number % len(training.starts)])
            return
        row = number * len(training.trusted) // self._brief.stage.jobs if training else 0
        if training:
            self._state.set_position(training.trusted.positions[row])
        rounds = _STARTS[number % len(_STARTS)]
        posterior.parsimony.start(self._state, derive(self._key, _STARTING), rounds)
        if training:
            self._state.set_length(training.trusted.tree_length[row])
        if rounds < 0:
            regrafts = SprMoves(self._state, posterior.parsimony)
            regrafts.attempt(derive(self._key, _UNTANGLED), _UNTANGLING * posterior.taxa)
        settle(posterior, self._state, derive(self._key, _SETTLING))

    def advance(self, deadline: float) -> None:
        stage = self._brief.stage
        for iteration in range(self._chain.iteration, stage.discarded + stage.kept):
            if self._pilot and iteration < stage.discarded:
                key = derive(self._key, _SETTLING, iteration)
                self._pilot = pilot_step(self._space, self._state, self._pilot, iteration, key)
            if self._hopping:
                self._hopping.judge(iteration)
                self._chain.moves[0].heat = self._hopping.heat(iteration)
            if iteration == self._exploring:
                self._peaks = explore(self._space.posterior, self._state, far=stage.far)
            self._chain.advance(adaptation=_adaptation(iteration))
            if iteration >= stage.discarded:
                self._samples.record(iteration - stage.discarded, self._state)
            if is_over(deadline):
                break

    def save(self) -> dict[str, NDArray]:
        counts = [self._chain.width_tallies.counts(width) for width in self._widths]
        windows, changes = np.reshape(counts, (-1, 2)).astype(np.int64).T
        step = self._chain.moves[0].length_step
        found = Yield(
            self._samples, self._state.save(), step, windows, changes, self._pilot, self._peaks
        )
        own = {"steps": self._chain.moves[0].block_steps, "widths": self._chain.width_tallies.table}
        own |= under("hopping", self._hopping.save() if self._hopping else {})
        return self._chain.save_states() | own | under("yield", to_arrays(found))

    def restore(self, arrays: Arrays) -> None:
        found, moves = yield_of(arrays), self._chain.moves[0]
        self._chain.take_up(derive(self._key, _ITERATING), arrays)
        self._chain.width_tallies.table[:] = arrays["widths"]
        if self._hopping:
            self._hopping.restore(Section(arrays, "hopping"))
        moves.length_step, moves.block_steps[:] = found.length_step, arrays["steps"]
        self._samples, self._pilot, self._peaks = found.samples, found.pilot, found.peaks


def _adaptation(iteration: int) -> float:
    """Robbins and Monro's falling gain."""
    return 3 / (3 + iteration) ** 0.7


def yield_of(saved: Arrays) -> Yield:
    return from_arrays(Yield, Section(saved, "yield"))
