"""One job of warm-up: a short Markov chain, which can be saved between any two iterations.

A pilot job optimises the parameters, a search makes heated Metropolis moves from a new tree, and a
refiner also sweeps with the guide so far. plan.py says how many of each there are.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.spr import SprMoves
from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Team
from hpcphylo.parallel.slices import is_over
from hpcphylo.proposal.block_proposal import BlockProposal, fitted_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Jump
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.proposal.windows import all_widths
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import (
    MoveRecipe,
    SweepRecipe,
    can_draw,
    is_worth_drawing,
    sprs_per_iteration,
)
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.warm_up.climbs import climb_if_narrow
from hpcphylo.warm_up.finds import firm_share
from hpcphylo.warm_up.focus import jumps_between_jobs
from hpcphylo.warm_up.given import GivenStart
from hpcphylo.warm_up.islands import founded, training_on
from hpcphylo.warm_up.pilot import first_proposals, pilot_step
from hpcphylo.warm_up.places import Clades, LocalStart
from hpcphylo.warm_up.plan import Purpose, Stage
from hpcphylo.warm_up.rivals import best_rivals, running_heights
from hpcphylo.warm_up.searches import RANDOM_TREE
from hpcphylo.warm_up.training import Training

PARTICLES = 4
_UNTANGLING = 5  # SPR moves per taxon, which take a random tree to where moves of lengths pay
_ITERATING, _STARTING, _PILOTING, _UNTANGLED = range(4)


@dataclass(frozen=True)
class JobResult:
    """What a job has found so far."""

    samples: Samples
    state: NDArray[np.float64]
    length_step: float
    windows: NDArray[np.int64]  # those swept, for each width, counted by their merges
    changes: NDArray[np.int64]  # those that a sweep changed
    pilot: tuple[BlockProposal, ...]
    peaks: Samples  # that its climb met, the best first
    known: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))  # if local


@dataclass(frozen=True)
class JobSetup:
    """What the jobs of one chain's stage are given. Without a `guide` they have no sweeps."""

    stage: Stage
    training: Training | None
    moves: MoveRecipe
    guide: GuideTables | None = None
    jumps: tuple[Jump, ...] = ()
    local_starts: tuple[LocalStart, ...] = ()
    rivals: Samples | None = None  # the starts of the stage's last jobs
    islands: tuple["JobSetup", ...] = ()  # which then stand in for this one

    def of_job(self, number: int) -> tuple["JobSetup", int]:
        """The set-up that a job follows, and its number within that."""
        if not self.islands:
            return self, number
        island, number = divmod(number, self.islands[0].stage.jobs)
        return self.islands[island], number


def set_up_jobs(
    space: Coordinates, stage: Stage, training: Training | None, sought: Clades | None = None
) -> JobSetup:
    taxa, stage = space.posterior.taxa, stage.sized_for(training)
    # A search is heated, so the draw does not hold it back as it would a refiner.
    draws = can_draw if stage.purpose is Purpose.SEARCH else is_worth_drawing
    moves = MoveRecipe(tours=stage.tours, draws_categories=draws(space.posterior))
    if not stage.jobs:
        return JobSetup(stage, None, moves)
    if stage.islands and training:
        islands = training.islands or [
            founded(space.posterior, training, number) for number in range(stage.islands)
        ]
        own = (set_up_jobs(space, stage.on_an_island, training_on(i, training)) for i in islands)
        return JobSetup(stage, training, moves, islands=tuple(own))
    sprs = 2 + round(taxa * stage.search.sprs_per_taxon)
    if stage.search.is_local:
        assert training and sought is not None
        starts = training.search_ends.local_starts(sought) if training.search_ends else ()
        moves = replace(moves, length_step=training.length_step, tours=2, sprs=sprs)
        return JobSetup(
            stage if starts else replace(stage, jobs=0), training, moves, local_starts=starts
        )
    if training:
        fitted = fitted_blocks(space, training.trusted, training.pilot, scale_tree=True)
        # Once the first searches have brought the parameters near, cheap random walks will do.
        count = int(stage.continues or not training.finds)
        blocks = tuple(replace(block, draws=count) for block in fitted)
        moves = replace(moves, blocks=blocks, length_step=training.length_step)
    if stage.purpose is Purpose.REFINE and training:
        moves = replace(moves, sprs=sprs_per_iteration(taxa))
        rooted = space.posterior.rooted
        table = TreeTable(training.samples.parents, rooted=rooted)
        jumps = jumps_between_jobs(training, table, rooted=rooted) if stage.recombines else ()
        setup = JobSetup(stage, training, moves, training.guide(space, table), jumps)
        return _with_rivals(setup, training, space.posterior) if stage.rivals else setup
    if stage.purpose is Purpose.MIX:
        sprs = sprs_per_iteration(taxa)
    return JobSetup(stage, training, replace(moves, sprs=sprs))


def _with_rivals(setup: JobSetup, training: Training, posterior: Posterior) -> JobSetup:
    """They are rivals of the trees from which the other refiners start."""
    stage, state = setup.stage, posterior.new_state()
    starts = training.starts[: stage.jobs - stage.rivals]
    usual = Samples.blank(posterior, len(starts), values=False)
    for row, saved in enumerate(starts):
        state.load(saved)
        usual.record(row, state)
    seen, firm = clade_keys(usual.parents), firm_share(posterior.changes)
    rivals = best_rivals(
        training.samples, running_heights(training.samples), seen, firm, stage.rivals
    )
    stage = replace(stage, jobs=stage.jobs - stage.rivals + len(rivals), rivals=len(rivals))
    return replace(setup, stage=stage, rivals=rivals)


class Job:
    def __init__(self, space: Coordinates, setup: JobSetup, key: int, number: int = 0) -> None:
        setup, number = setup.of_job(number)
        posterior, stage = space.posterior, setup.stage
        self._space, self._setup, self._key, self._number = space, setup, key, number
        self._widths, sweeps = all_widths(posterior.taxa) if setup.guide else (), None
        if setup.guide:
            guide = Guide(setup.guide)
            sweeps = SweepRecipe(PARTICLES, guide=guide, widths=self._widths, jumps=setup.jumps)
        self._chain = ParticleGibbs(space, setup.moves, sweeps, derive(key, _ITERATING), Team())
        self._state = self._chain.slots[0].state
        self._samples = Samples.blank(posterior, stage.kept, values=False)
        self._pilot = first_proposals(space) if stage.purpose is Purpose.PILOT else ()
        self._search = stage.search(posterior, self._state, stage.burn_in, key)
        starts = setup.local_starts
        self._local = starts[number % len(starts)] if starts else None
        self._chain.moves[0].moving = self._local.moving if self._local else None

    def start(self) -> None:
        posterior, training, number = self._space.posterior, self._setup.training, self._number
        if self._local:
            self._local.tree.load(0, self._state)
            return
        rivals, usual = self._setup.rivals, self._setup.stage.jobs - self._setup.stage.rivals
        if rivals and number >= usual:
            rivals.load(number - usual, self._state)
            return
        if training and self._setup.stage.continues:
            self._state.load(training.starts[number % len(training.starts)])
            return
        row = number * len(training.trusted) // self._setup.stage.jobs if training else 0
        if training:
            self._state.set_position(training.trusted.positions[row])
        rounds = self._search.starts[number % len(self._search.starts)]
        posterior.start_tree(self._state, derive(self._key, _STARTING), rounds)
        if training:
            self._state.set_length(training.trusted.tree_length[row])
        if rounds == RANDOM_TREE:
            sprs = SprMoves(self._state, posterior.parsimony)
            sprs.attempt(derive(self._key, _UNTANGLED), _UNTANGLING * posterior.taxa)
        climb_if_narrow(posterior, self._state)

    def start_from(self, given: GivenStart) -> None:
        assert self._setup.training
        usual, key = self._setup.training.trusted, derive(self._key, _STARTING)
        given.load(self._number, self._space.posterior, self._state, usual, key)

    def advance(self, deadline: float) -> None:
        stage = self._setup.stage
        for iteration in range(self._chain.iteration, stage.burn_in + stage.kept):
            if self._pilot and iteration < stage.burn_in:
                key = derive(self._key, _PILOTING, iteration)
                self._pilot = pilot_step(self._space, self._state, self._pilot, iteration, key)
            self._chain.moves[0].heat = self._search.begin_iteration(iteration)
            self._chain.advance(adaptation=_adaptation(iteration))
            if iteration >= stage.burn_in:
                self._samples.record(iteration - stage.burn_in, self._state)
            if is_over(deadline):
                break

    def save(self) -> dict[str, NDArray]:
        counts = [self._chain.width_tallies.counts(width) for width in self._widths]
        windows, changes = np.reshape(counts, (-1, 2)).astype(np.int64).T
        step = float(self._chain.moves[0].length_step)
        found = JobResult(
            self._samples,
            self._state.save(),
            step,
            windows,
            changes,
            self._pilot,
            self._search.peaks,
            self._local.known if self._local else np.empty(0, np.uint64),
        )
        own = {"steps": self._chain.moves[0].block_steps, "widths": self._chain.width_tallies.table}
        own |= under("hopping", self._search.save())
        return self._chain.save_states() | own | under("yield", to_arrays(found))

    def restore(self, arrays: Arrays) -> None:
        found, moves = result_of(arrays), self._chain.moves[0]
        self._chain.take_up(derive(self._key, _ITERATING), arrays)
        self._chain.width_tallies.table[:] = arrays["widths"]
        self._search.restore(Section(arrays, "hopping"))
        moves.length_step, moves.block_steps[:] = found.length_step, arrays["steps"]
        self._samples, self._pilot, self._search.peaks = found.samples, found.pilot, found.peaks


def _adaptation(iteration: int) -> float:
    """The falling gain with which step sizes adapt (Robbins-Monro)."""
    return 3 / (3 + iteration) ** 0.7


def result_of(saved: Arrays) -> JobResult:
    return from_arrays(JobResult, Section(saved, "yield"))
