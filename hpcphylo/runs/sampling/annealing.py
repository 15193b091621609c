"""The last phase of a run: log Z by annealing, if --log-z asks for more than sampling has given.

All ranks call the methods together.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, array_text, text_array, under
from hpcphylo.formats.text.faults import listed_names
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.slices import long_turns
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.sampling import annealing_cost
from hpcphylo.runs.sampling.findings import NOT_WANTED, NOT_YET, Findings
from hpcphylo.runs.sampling.marginal_likelihood import halves
from hpcphylo.samplers.annealing.passes import AnnealingPlan, Passes
from hpcphylo.samplers.annealing.peaks import MissedPeak
from hpcphylo.samplers.evidence import FEWEST_SAMPLES, Evidence, EvidenceError, failing_gently
from hpcphylo.summary.verdict.advice import MISSED_PEAK
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.proposals import fit_annealing
from hpcphylo.warm_up.training import Training

_MOST_STARTS = 512


class Sampled(Protocol):
    """What annealing needs of a sampling phase that has finished."""

    iterations: list[int]

    @property
    def finished(self) -> bool: ...

    def sequences(self) -> list[Samples]:
        """Collective. On rank 0: samples of the posterior, in a few independent sequences."""

    def own_evidence(self, *, judged: bool) -> Evidence:
        """Collective. On rank 0: its log Z; if `judged`, only where the verdict allows it."""


class Annealing:
    name = "marginal_likelihood"

    def __init__(
        self, analysis: Analysis, space: Coordinates, warm_up: WarmUp, *, key: int, world: Group
    ) -> None:
        self._warm_up = warm_up
        self._analysis, self._space, self._key, self._world = analysis, space, key, world
        self._sampled: Sampled | None = None
        self._iterations: list[int] = []  # of the sampling that all the rest belongs to
        self._met_goal = ""
        self._passes: Passes | None = None
        self._starts: Samples | None = None
        self._failure = ""
        self.forecast = 0  # the iterations that it would take, if it was left out for its cost

    @property
    def _goal(self) -> str:
        return f"{self._analysis.settings.log_z} {float(self._analysis.settings.log_z_error)}"

    @property
    def finished(self) -> bool:
        return self._met_goal == self._goal

    def belongs_to(self, sampled: Sampled) -> bool:
        return sampled.finished and self._iterations == sampled.iterations

    def follow(self, sampled: Sampled) -> None:
        """Once sampling has finished. What was found after fewer iterations is dropped."""
        self._sampled = sampled
        if not self.belongs_to(sampled):
            self._iterations, self._passes = list(sampled.iterations), None
            self._met_goal, self._failure, self.forecast = "", "", 0

    def status(self) -> str:
        return self._passes.status() if self._passes else "marginal likelihood"

    def advance(self, deadline: float) -> None:
        try:
            if self._starts is None and not self._begin():
                self._met_goal = self._goal
                return
            assert self._passes
            assert self._starts
            allowed = annealing_cost.allowed_iterations(self._analysis, sum(self._iterations))
            with long_turns(self._world, self._space.posterior):
                wanted = self._world.on_root(self._wanted_error)
                if self._passes.advance(self._starts, wanted, allowed, deadline):
                    self._met_goal = self._goal
        except EvidenceError as error:
            self._met_goal, self._failure, self._passes = self._goal, str(error), None

    def _wanted_error(self) -> float:
        """What the error of the prior's own normalising constant leaves of the goal."""
        wanted = self._analysis.settings.log_z_error
        of_prior = self._analysis.log_prior_mass[1]
        return max(wanted**2 - of_prior**2, wanted**2 / 4) ** 0.5

    def _begin(self) -> bool:
        """Returns whether there is anything to anneal."""
        sampled, settings = self._sampled, self._analysis.settings
        assert sampled
        self._failure, self.forecast = "", 0
        if settings.log_z == "never" or not (self._passes or self._is_called_for(sampled)):
            return False
        sequences = sampled.sequences()
        found = self._warm_up.trainings(() if self._world.rank else range(settings.chains))
        trainings = [found[chain] for chain in sorted(found)]
        plan, self._starts = self._world.on_root(lambda: self._fit(sequences, trainings))
        if plan:
            self._passes = Passes(self._space, plan, self._key, self._world)
        return True

    def _is_called_for(self, sampled: Sampled) -> bool:
        asked = self._analysis.settings.log_z
        if asked == "anneal":
            return True
        own = sampled.own_evidence(judged=asked == "always")
        if asked == "always":
            return self._world.on_root(lambda: bool(own.reason) or own.error > self._wanted_error())
        if not self._world.broadcast(own.reason):
            return False
        sequences, done = sampled.sequences(), sum(self._iterations)
        needed = self._world.on_root(
            lambda: annealing_cost.needed_iterations(self._analysis, sequences, done)
        )
        if needed and annealing_cost.is_cheap(self._analysis, needed, done):
            return True
        self.forecast = needed
        return False

    @failing_gently()
    def _fit(
        self, sequences: Sequence[Samples], trainings: Sequence[Training]
    ) -> tuple[AnnealingPlan | None, Samples]:
        """The plan, unless there is one already, and the samples from which particles go down."""
        if sum(map(len, sequences)) < 2 * FEWEST_SAMPLES:
            sequences = [*(each.trusted for each in trainings), *sequences]
        if sum(map(len, sequences)) < FEWEST_SAMPLES:
            raise EvidenceError("there are too few good samples to anneal from")
        if reason := self._analysis.normalised(Evidence(0, 0)).reason:
            raise EvidenceError(reason)
        early, late = halves(sequences, self._space.posterior.taxa, _MOST_STARTS)
        return None if self._passes else fit_annealing(self._space, trainings, early), late

    def amended(self, findings: Findings) -> Findings:
        """The findings of a sampling phase that has finished, with this phase's."""
        settings = self._analysis.settings
        if settings.log_z == "never":
            return replace(findings, evidence=NOT_WANTED)
        if self._failure and (findings.evidence.reason or settings.log_z == "anneal"):
            return replace(findings, evidence=Evidence(reason=self._failure))
        if not self._passes or not (outcome := self._passes.found.outcome):
            if findings.evidence.reason and not self.finished:
                return replace(findings, evidence=NOT_YET)
            return replace(findings, annealing_forecast=self.forecast)
        found, evidence = self._passes.found, outcome.evidence
        low, high = (self._analysis.normalised(Evidence(b, 0)).estimate for b in outcome.bounds)
        details = {
            "from_reference": low,
            "from_posterior": high,
            "populations": 2 * len(outcome.up),
            "particles": outcome.path.particles,
            "steps": outcome.path.steps,
            "iterations": found.iterations,
        }
        objections = findings.objections + ((self._objection(found.peak),) if found.peak else ())
        if settings.log_z == "auto" and evidence.error > settings.log_z_error:
            evidence = Evidence(reason=f"its standard error would be {evidence.error:.1f}")
        return replace(findings, evidence=evidence, annealing=details, objections=objections)

    def _objection(self, peak: MissedPeak) -> str:
        taxa = self._analysis.alignment.taxa
        inside = np.isin(np.arange(len(taxa)), peak.tips)
        if not self._space.posterior.rooted and 2 * inside.sum() > len(taxa):
            inside = ~inside
        names = listed_names([taxa[tip] for tip in np.flatnonzero(inside)])
        return (
            f"{MISSED_PEAK}, with about {peak.share:.0%} of the posterior and the clade of {names}"
        )

    def save(self) -> dict[str, NDArray]:
        arrays = under("passes", self._passes.save()) if self._passes else {}
        if self._world.rank == 0 and self._iterations:
            arrays["iterations"] = np.array(self._iterations)
            arrays["met_goal"] = text_array(self._met_goal)
            arrays["failure"] = text_array(self._failure)
            arrays["forecast"] = np.array(self.forecast)
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._iterations, self.forecast = arrays["iterations"].tolist(), int(arrays["forecast"])
        self._met_goal, self._failure = (array_text(arrays[n]) for n in ("met_goal", "failure"))
        if passes := Section(arrays, "passes"):
            self._passes = Passes.restored(self._space, passes, self._key, self._world)

    def take_as_finished(self, iterations: list[int]) -> None:
        """For a run that a version without annealing finished, and of which no more is asked."""
        self._iterations, self._met_goal = iterations, self._goal
