"""The sampling phase of smc."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.sweep import Sweep, now
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.convergence.limits import Limits, smc_limits
from hpcphylo.errors import RunError
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.slices import soon
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.sampling.findings import Findings
from hpcphylo.samplers.evidence import LARGEST_ERROR, Evidence
from hpcphylo.samplers.smc import SmcSampler
from hpcphylo.samplers.tallies import StepStatistics
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.store.sample_writer import SampleWriter
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.proposals import (
    PROPOSAL_VERSION,
    SmcProposal,
    fit_smc_proposal,
    has_proposals,
)

# Without --iterations, sweeps are repeated to the ESS wanted, or to so many particles in all.
MOST_PARTICLES = {"guided": 200_000, "prior": 4_000_000}
# A prior-base sweep that leaves no more than this is stuck, and repeating it would not help.
HOPELESS_ESS = 4
LEAST_COVERAGE = 0.97


class SmcSampling:
    name = "sampling"

    def __init__(
        self,
        analysis: Analysis,
        space: Coordinates,
        warm_up: WarmUp,
        stored: Arrays | None = None,
        *,
        key: int,
        world: Group,
        writer: SampleWriter,
    ) -> None:
        self._analysis, self._world, self._writer = analysis, world, writer
        posterior, settings = analysis.posterior, analysis.settings
        self._place = analysis.layout(world.size).join(world)
        self._team = self._place.team
        training = warm_up.trainings(self._place.chains, world).get(0)
        self._guided = training if settings.base == "guided" else None
        self._limit = settings.iterations
        self._limits = smc_limits(settings.precision)
        if settings.until == "parameters":
            self._limits = self._limits._replace(target_ess=self._limits.least_ess)
        self.iterations = stored["iterations"].tolist() if stored else [0]
        writer.rewind()  # the resample is written afresh, since more sweeps change all of it
        self.finished = False
        self._sampler = None
        if not self._place.chains:
            return
        if stored and has_proposals(stored):
            self._proposal = from_arrays(SmcProposal, Section(stored, "proposal"))
        else:
            self._proposal = self._team.ranks.on_root(
                lambda: fit_smc_proposal(space, settings, training)
            )
        base, parameters = self._proposal.base(posterior), self._proposal.parameters
        sweep = Sweep(
            base.window.state,
            particles=analysis.settings.particles,
            group=self._team.ranks,
            rdoup=settings.proposal == "rdoup",
            threshold=analysis.settings.ess_threshold,
            parameter_density=parameters.density(space) if parameters else None,
        )
        self._sampler = SmcSampler(posterior, base, sweep, self._team.ranks, key)
        if stored:
            # Finished sweeps hold under any fit: a guide can draw just its training's trees.
            self._sampler.restore(stored, with_population=has_proposals(stored))

    def close(self) -> None:
        self._place.close()

    def status(self) -> str:
        assert self._sampler
        sweeps, sweep = self._sampler.sweeps, self._sampler.sweep
        text = f"sweep {sweeps + 1}" + (f" of {self._limit}" if self._limit else "")
        text += f", merge {sweep.step} of {sweep.steps}"
        if sweeps and not self._limit:
            text += f"; ESS {self._sampler.ess:.0f} (want {self._limits.target_ess:.0f})"
        return text

    def advance(self, deadline: float) -> None:
        """Collective."""
        deadline = soon(deadline)
        while self._sampler and not self._enough(self._sampler) and self._sampler.advance(deadline):
            if self._team.ranks.maxima(now() > deadline)[0]:
                break
        samples = self._sampler.samples() if self._sampler and self._enough(self._sampler) else None
        self.iterations, self.finished = self._world.on_root(lambda: self._write(samples))

    def _enough(self, sampler: SmcSampler) -> bool:
        if self._limit or not sampler.sweeps:
            return sampler.sweeps >= (self._limit or 1)
        most = MOST_PARTICLES[self._analysis.settings.base] * self._limits.patience
        return self._team.ranks.broadcast(  # another rank's ESS may be rounded otherwise
            sampler.ess >= self._limits.target_ess
            or sampler.sweeps * self._analysis.settings.particles >= most
            or (not self._guided and sampler.ess < HOPELESS_ESS)
        )

    def _write(self, samples: Samples | None) -> tuple[list[int], bool]:
        assert self._sampler
        if samples is not None:
            if not len(samples):
                raise RunError("every particle has weight zero. Use more, or another sampler.")
            values = samples.logged(self._analysis.posterior)
            states = np.arange(len(samples))
            self._writer.append(
                0, self._writer.format(states, values, *samples.trees(self._analysis.posterior))
            )
        return [self._sampler.sweeps], samples is not None

    def findings(self) -> Findings:
        if self._world.rank or not self._sampler or not self.finished:
            return Findings(objections=("the sweeps have not finished",))
        settings, ess = self._analysis.settings, self._sampler.ess
        evidence = self._sampler.evidence()
        least = self._limits.least_ess
        objections = [f"particle ESS {ess:.0f} (want {least:.0f})"] if ess < least else []
        if self._guided:
            covered, error = self._guided.coverage()
            evidence = _over_all_trees(evidence, covered, error)
            if covered < max(LEAST_COVERAGE, 1 - Limits.at(settings.precision).split_difference):
                objections.append(f"the guide reaches only about {covered:.0%} of the posterior")
        elif settings.proposal == "rdoup" and settings.ess_threshold:
            objections.append("RDouP's weights on the prior base are too heavy-tailed to judge")
            reason = f"{objections[-1]}; their raw estimate is {evidence.estimate:.2f}"
            evidence = Evidence(evidence.estimate, math.nan, reason)
        statistics = StepStatistics(self._sampler.sweep.statistics)
        return Findings(evidence, statistics.ess_by_step, {}, tuple(objections), ess)

    def save(self) -> dict[str, NDArray]:
        arrays = self._sampler.save() if self._sampler else {}
        if self._world.rank == 0:
            arrays["iterations"] = np.array(self.iterations)
            arrays["proposal_version"] = np.array(PROPOSAL_VERSION)
            arrays |= under("proposal", to_arrays(self._proposal))
        return arrays


def _over_all_trees(evidence: Evidence, covered: float, error: float) -> Evidence:
    """Sweeps measure only the trees that the guide can draw."""
    if evidence.reason:
        return evidence
    if covered < 0.2:
        return Evidence(
            evidence.estimate, math.nan, "the guide reaches too little of the posterior"
        )
    total_error = math.hypot(evidence.error, error / covered)
    reason = (
        f"its standard error would be {total_error:.1f}" if total_error > LARGEST_ERROR else None
    )
    return Evidence(evidence.estimate - math.log(covered), total_error, reason)
