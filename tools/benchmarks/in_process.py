"""Parts of a run on their own, for timings that start-up and warm-up would blur."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.bench import CLOCK_VALUES
from benchmarks.traces import Trace, read_run
from hpcphylo import Settings, read
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.sweep import Sweep, now
from hpcphylo._native.window import Window
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.site_teams import SitePlan
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.look_ahead import fit_look_ahead
from hpcphylo.runs.run import SLICE_SECONDS
from hpcphylo.runs.sampling.markov_sampling import MarkovSampling
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.store.sample_writer import SampleWriter
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.plan import stages
from hpcphylo.warm_up.proposals import SmcProposal
from hpcphylo.warm_up.training import Training

CLOCK_SETTINGS: dict[str, Any] = {"tree": "clock", "fix": CLOCK_VALUES}
ENDLESS = 10**9


def plan(alignment: Path, seed: int = 1, **settings: Any) -> Analysis:
    return Analysis.plan(read(alignment), alignment.name, Settings(seed=seed, **settings))


def warm_up(analysis: Analysis) -> WarmUp:
    settings = analysis.settings
    phase = WarmUp(
        Coordinates(analysis.posterior),
        stages(analysis.posterior, settings),
        chains=settings.chains,
        key=analysis.settings.seed,
        sharing=SiteSharing(analysis.posterior, SitePlan(), Group()),
    )
    while not phase.finished:
        phase.advance(now() + SLICE_SECONDS)
    return phase


def first_training(warmed: WarmUp) -> Training:
    return warmed.trainings([0])[0]


def new_base(analysis: Analysis, training: Training | None) -> GuidedBase | PriorBase:
    """For whole trees; guided if there is a training."""
    posterior = analysis.posterior
    if training:
        space = Coordinates(posterior)
        guide = training.guide(space)
        return SmcProposal(guide, fit_look_ahead(space, guide, training.trusted), None).base(
            posterior
        )
    return PriorBase(Window(posterior.new_state()))


def new_sweep(
    analysis: Analysis, base: GuidedBase | PriorBase, particles: int, *, rdoup: bool
) -> Sweep:
    threshold = analysis.settings.ess_threshold
    return Sweep(
        base.window.state, particles=particles, group=Group(), rdoup=rdoup, threshold=threshold
    )


def sweep_seconds(
    analysis: Analysis, particles: int, *, rdoup: bool = False, training: Training | None = None
) -> float:
    """CPU time of a free sweep, allocation included: the least of three."""
    base, times = new_base(analysis, training), []
    for _ in range(3):
        start = time.process_time()
        sweep = new_sweep(analysis, base, particles, rdoup=rdoup)
        base.frame_whole()
        sweep.begin(base, analysis.settings.seed, False)
        sweep.advance()
        times.append(time.process_time() - start)
    return min(times)


@dataclass(frozen=True)
class Sampling:
    cpu: float
    iterations: int
    trace: Trace
    rates: Mapping[str, float]


def sample(
    analysis: Analysis,
    warmed: WarmUp,
    folder: Path,
    seconds: float,
    *,
    sweeps: bool = True,
) -> Sampling:
    """The sampling phase of a run for about `seconds` of CPU time, chain files included."""
    posterior = analysis.posterior
    writer = SampleWriter(folder, analysis.settings.chains, analysis.alignment.taxa, posterior)
    with ExitStack() as stack:
        if not sweeps:  # no option does this
            stack.enter_context(
                patch("hpcphylo.runs.sampling.walking.ParticleGibbs", _WithoutSweeps)
            )
        phase = MarkovSampling(
            analysis,
            Coordinates(posterior),
            warmed,
            key=analysis.settings.seed,
            world=Group(),
            writer=writer,
        )
        start = time.process_time()
        while time.process_time() - start < seconds:
            phase.advance(now() + SLICE_SECONDS)
    cpu = time.process_time() - start
    writer.close_off()
    trace = read_run(folder, posterior.taxa, posterior.rooted, analysis.settings.walkers)
    return Sampling(cpu, sum(phase.iterations), trace, phase.findings().rates)


class _WithoutSweeps(ParticleGibbs):
    def _shapes(self) -> tuple[()]:
        return ()
