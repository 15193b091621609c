"""The sampling phase of smc: independent sweeps over the whole tree, pooled by their weights.

Sweeps are repeated until they have the ESS wanted, and then one equally weighted resample of all
their particles is written as a single chain. All ranks call the methods together.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.sweep import Sweep
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.convergence.limits import Limits, smc_limits
from hpcphylo.errors import RunError
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.slices import is_over, soon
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

# Without --iterations, sweeps end at the ESS wanted, or after this many particles in all.
MOST_PARTICLES = {"guided": 200_000, "prior": 4_000_000}
# On the prior base, a sweep with a smaller ESS has collapsed, and repeating it would not help.
HOPELESS_ESS = 4
LEAST_COVERAGE = 0.97  # of the posterior, by the trees that the guide can draw
_ESS_FOR_ANNEALING = 100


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
        posterior, settings = space.posterior, analysis.settings
        self._place = analysis.layout(world.size).join(world)
        self._team = self._place.team
        training = warm_up.trainings(self._place.chains).get(0)
        self._guided = training if settings.base == "guided" else None
        self._limit = settings.iterations
        self._limits = smc_limits(settings.precision)
        if settings.until == "parameters":
            self._limits = self._limits._replace(target_ess=self._limits.least_ess)
        self.iterations = stored["iterations"].tolist() if stored else [0]
        writer.rewind()  # the resample is written afresh, since more sweeps change all of it
        self.finished = False
        self._sampler = None
        self._resample: Samples | None = None  # on rank 0, once finished
        if not self._place.chains:  # an idle rank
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
            particles=settings.particles,
            group=self._team.ranks,
            rdoup=settings.proposal == "rdoup",
            threshold=settings.ess_threshold,
            parameter_density=parameters.density(space) if parameters else None,
        )
        self._sampler = SmcSampler(posterior, base, sweep, self._team.ranks, key)
        if stored:
            # Finished sweeps stay valid under a new fit, which can draw the same set of trees.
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
        sampler = self._sampler
        while sampler and not self._enough(sampler):
            sampler.advance(soon(deadline))
            if self._team.ranks.maxima(is_over(deadline))[0]:
                break
        samples = sampler.samples() if sampler and self._enough(sampler) else None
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
        """Writes the resample, if there is one. Returns the sweeps done, and whether it did."""
        assert self._sampler
        if samples is not None:
            if not len(samples):
                raise RunError("every particle has weight zero. Use more, or another sampler.")
            self._resample = samples
            self._writer.append(0, self._writer.format(np.arange(len(samples)), samples))
        return [self._sampler.sweeps], samples is not None

    def sequences(self) -> list[Samples]:
        """On rank 0: the resample, unless too few particles carry it."""
        is_sound = self._sampler and self._sampler.ess >= _ESS_FOR_ANNEALING
        return [self._resample] if self._resample and is_sound else []

    def own_evidence(self, *, judged: bool) -> Evidence:
        return self.findings().evidence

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
    """Corrects log Z for the share of the posterior that the guide cannot draw."""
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
