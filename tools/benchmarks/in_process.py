"""Parts of a run on their own, for timings that start-up and warm-up would blur."""

import time
from collections.abc import Mapping, Sequence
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
from hpcphylo.driver.analysis import SLICE_SECONDS
from hpcphylo.driver.markov_sampling import MarkovSampling
from hpcphylo.driver.study import Study
from hpcphylo.gibbs.chain import Chain
from hpcphylo.gibbs.training import Training
from hpcphylo.gibbs.warm_up import WarmUp
from hpcphylo.parallel.group import Group
from hpcphylo.smc.look_ahead import whole_tree_base
from hpcphylo.store.sample_writer import SampleWriter

CLOCK_SETTINGS: dict[str, Any] = {"tree": "clock", "fix": CLOCK_VALUES}
ENDLESS = 10**9


def plan(alignment: Path, seed: int = 1, **settings: Any) -> Study:
    return Study.plan(read(alignment), alignment.name, Settings(seed=seed, **settings))


def warm_up(study: Study) -> list[Training]:
    settings = study.settings
    phase = WarmUp(
        study.problem,
        chains=settings.chains,
        effort=settings.warm_up,
        key=study.seed,
        world=Group(),
    )
    while not phase.finished:
        phase.advance(now() + SLICE_SECONDS)
    return phase.trainings


def new_base(study: Study, training: Training | None) -> GuidedBase | PriorBase:
    """For whole trees; guided if there is a training."""
    problem = study.problem
    if training:
        return whole_tree_base(problem, training.guide(problem))
    return PriorBase(Window(problem.new_state()))


def new_sweep(study: Study, base: GuidedBase | PriorBase, particles: int, *, rdoup: bool) -> Sweep:
    threshold = study.threshold
    return Sweep(
        base.window.state, particles=particles, group=Group(), rdoup=rdoup, threshold=threshold
    )


def sweep_seconds(
    study: Study, particles: int, *, rdoup: bool = False, training: Training | None = None
) -> float:
    """CPU time of a free sweep, allocation included: the least of three."""
    base, times = new_base(study, training), []
    for _ in range(3):
        start = time.process_time()
        sweep = new_sweep(study, base, particles, rdoup=rdoup)
        base.frame_whole()
        sweep.begin(base, study.seed, False)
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
    study: Study,
    trainings: Sequence[Training],
    folder: Path,
    seconds: float,
    *,
    sweeps: bool = True,
) -> Sampling:
    """The sampling phase of a run for about `seconds` of CPU time, chain files included."""
    problem = study.problem
    writer = SampleWriter(
        folder,
        chains=study.settings.chains,
        taxa=study.alignment.taxa,
        columns=problem.columns,
        rooted=problem.clock,
    )
    with ExitStack() as stack:
        if not sweeps:  # no option does this
            stack.enter_context(patch("hpcphylo.driver.sampled_chain.Chain", _without_sweeps))
        phase = MarkovSampling(study, trainings, key=study.seed, world=Group(), writer=writer)
    start = time.process_time()
    while time.process_time() - start < seconds:
        phase.advance(now() + SLICE_SECONDS)
    cpu = time.process_time() - start
    writer.close_off()
    trace = read_run(folder, problem.taxa, problem.clock)
    return Sampling(cpu, sum(phase.iterations), trace, phase.findings().rates)


def _without_sweeps(problem: Any, moves: Any, _sweeps: Any, *rest: Any) -> Chain:
    return Chain(problem, moves, None, *rest)
