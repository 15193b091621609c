"""Takes passes along ever longer paths, until log Z has the error that is wanted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.focal_reference import FocalReference
from hpcphylo.samplers.annealing.one_pass import Pass
from hpcphylo.samplers.annealing.outcome import Outcome
from hpcphylo.samplers.annealing.particle import Mover
from hpcphylo.samplers.annealing.path import LEGS, UP, Path
from hpcphylo.samplers.annealing.peaks import MissedPeak, missed_peak
from hpcphylo.samplers.evidence import failing_gently
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.store.records import from_arrays, to_arrays


@dataclass(frozen=True)
class AnnealingPlan:
    """Particles that go down would seldom reach rival peaks, so only those that go up get them."""

    reference: FocalReference
    with_rivals: FocalReference | None
    moves: MoveRecipe
    firm_share: float  # see `missed_peak`


@dataclass(frozen=True)
class Annealed:
    """What the finished passes have found, and how many iterations they took."""

    passes: int = 0
    iterations: int = 0
    outcome: Outcome | None = None
    peak: MissedPeak | None = None


class Passes:
    """Its methods are collective."""

    def __init__(self, space: Coordinates, plan: AnnealingPlan, key: int, ranks: Group) -> None:
        self._space, self._plan, self._key, self._ranks = space, plan, key, ranks
        self._movers: tuple[Mover, ...] = ()
        self._pass: Pass | None = None
        self.found = Annealed()

    @classmethod
    def restored(cls, space: Coordinates, arrays: Arrays, key: int, ranks: Group) -> "Passes":
        passes = cls(space, from_arrays(AnnealingPlan, Section(arrays, "plan")), key, ranks)
        passes.found = from_arrays(Annealed, Section(arrays, "found"))
        if begun := Section(arrays, "pass"):
            passes._begin(from_arrays(Path, Section(begun, "path"))).restore(begun)
        return passes

    def status(self) -> str:
        outcome, text = self.found.outcome, f"annealing, pass {self.found.passes + 1}"
        if self._pass:
            text += f" of {self._pass.path.steps} steps, {self._pass.weights.leg / LEGS:.0%} done"
        return text + (f"; error so far {outcome.evidence.error:.2g}" if outcome else "")

    def advance(
        self, starts: Samples, wanted_error: float, allowed_iterations: float, deadline: float
    ) -> bool:
        """`starts` are samples of the posterior. Returns whether the work is at its end."""
        path = self._ranks.on_root(lambda: self._next_path(wanted_error, allowed_iterations))
        if not path:
            self._movers = ()
            return True
        self._movers = self._movers or self._new_movers()
        present = self._pass or self._begin(path)
        present.advance(self._movers, starts, deadline)
        if present.finished:
            arrivals = present.arrivals(self._movers[UP])
            self.found = self._ranks.on_root(lambda: self._after(present, *arrivals, starts))
            self._pass = None
        return False

    def _new_movers(self) -> tuple[Mover, Mover]:
        plan, state = self._plan, self._space.posterior.new_state()
        down = Mover(self._space, state, plan.reference, plan.moves)
        up = Mover(self._space, state, plan.with_rivals, plan.moves) if plan.with_rivals else down
        return up, down

    def _begin(self, path: Path) -> Pass:
        self._pass = Pass(path, derive(self._key, self.found.passes), self._ranks)
        return self._pass

    @failing_gently()
    def _next_path(self, wanted_error: float, allowed_iterations: float) -> Path | None:
        outcome = self.found.outcome
        if outcome and outcome.evidence.error <= wanted_error:
            return None
        if outcome and self.found.peak and outcome.scatter <= wanted_error:
            return None  # no longer path would close the gap that the peak leaves
        if self._pass or not outcome:
            return self._pass.path if self._pass else Path()
        path = outcome.next_path(wanted_error)
        return path if self.found.iterations + path.iterations <= allowed_iterations else None

    @failing_gently()
    def _after(
        self, done: Pass, states: list[Samples], draws: list[tuple[int, float]], starts: Samples
    ) -> Annealed:
        outcome = Outcome.of_pass(done.path, done.weights, draws)
        if earlier := self.found.outcome:
            outcome = outcome.pooled_with(earlier)
        logs = done.weights.logs[..., UP] + outcome.log_admitted[UP] - max(outcome.bounds)
        shares = np.exp(logs) / done.path.particles
        peak = missed_peak(Samples.joined(states), shares, starts, self._plan.firm_share)
        iterations = self.found.iterations + done.path.iterations
        return Annealed(self.found.passes + 1, iterations, outcome, peak or self.found.peak)

    def save(self) -> dict[str, NDArray]:
        arrays = under("pass", self._pass.save()) if self._pass else {}
        if self._ranks.rank == 0:
            arrays |= under("plan", to_arrays(self._plan)) | under("found", to_arrays(self.found))
        return arrays
