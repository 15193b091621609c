"""One run in one folder: warm-up, sampling and annealing, with checkpoints in between; the summary.

A phase works for a slice of time and returns. Between slices the ranks agree on whether to write a
checkpoint or to stop. Where the slices fall never changes a sample.
"""

import json
import math
import signal
from collections import deque
from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path
from time import monotonic

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now, use_cpu_time
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, array_text, text_array, under
from hpcphylo.errors import InputError, Stopped
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.signals import stop_signal
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.stopwatch import stopwatch
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.cost import annealing_seconds
from hpcphylo.runs.introduction import opening_lines, resuming_lines
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.sampling.annealing import Annealing
from hpcphylo.runs.sampling.findings import Findings, run_record
from hpcphylo.runs.sampling.forecast import format_seconds
from hpcphylo.runs.sampling.markov_sampling import MarkovSampling
from hpcphylo.runs.sampling.smc_sampling import SmcSampling
from hpcphylo.runs.timing_file import gather_timings
from hpcphylo.settings import CHECKPOINT_SECONDS
from hpcphylo.store.checkpoint import write_checkpoint
from hpcphylo.store.disk import write_atomically
from hpcphylo.store.records import to_object
from hpcphylo.store.sample_writer import SampleWriter
from hpcphylo.summary.result import Result
from hpcphylo.summary.run_folder import read_record, summarize_folder
from hpcphylo.summary.verdict.advice import resume_command
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.plan import stages

# The ranks meet at least this often. Each meeting makes all of them wait for the slowest step.
SLICE_SECONDS = 2.0
# A large population or a slow file system may not spend more of the time on checkpoints than this.
CHECKPOINT_SHARE = 0.015
_WARMING_UP, _SAMPLING, _ANNEALING = range(3)  # the streams of random numbers


class JobOptions:
    """The options that change no sample. The time limit counts from when they are made."""

    def __init__(self, checkpoint_every: float, max_time: float | None, quiet: bool) -> None:
        if not checkpoint_every > 0 or not (max_time is None or max_time > 0):
            raise InputError("--checkpoint-every and --max-time must be above 0 seconds.")
        self.checkpoint_every, self.quiet = checkpoint_every, quiet
        self.stop_at = monotonic() + (max_time or math.inf)

    def interval(self, cost: float) -> float:
        """The seconds until the next checkpoint, if the last one took `cost`."""
        if self.checkpoint_every < CHECKPOINT_SECONDS:  # asked for on purpose, so never stretched
            return self.checkpoint_every
        return max(self.checkpoint_every, cost / CHECKPOINT_SHARE)


class Run:
    """All ranks call its methods together. After warm-up, only leaders of site teams go on."""

    def __init__(self, analysis: Analysis, folder: Path, world: Group, job: JobOptions) -> None:
        settings, posterior = analysis.settings, analysis.posterior
        self._analysis, self._folder, self._world = analysis, folder, world
        self._job, self._progress = job, Progress(silent=job.quiet or world.rank > 0)
        self._sharing = SiteSharing(posterior, analysis.site_plan, world)
        self._writer = SampleWriter(folder, settings.chains, analysis.alignment.taxa, posterior)
        self._warm_up = WarmUp(
            Coordinates(posterior),
            stages(posterior, settings),
            chains=settings.chains,
            key=derive(settings.seed, _WARMING_UP),
            sharing=self._sharing,
            start=analysis.start,
        )
        self._sampling: MarkovSampling | SmcSampling | None = None
        self._annealing: Annealing | None = None
        self._stored: Arrays | None = None  # the checkpoint, until the later phases have read it
        self._opening = opening_lines(analysis, world.size)
        self._earlier_timings: dict = {}
        self._next_checkpoint = 0.0  # a time, once the first has been written

    def restore(self, checkpoint: Arrays, *, has_new_goal: bool) -> None:
        self._world.on_root(lambda: self._writer.restore(checkpoint["chain_files"]))
        if "timing" in checkpoint:
            self._earlier_timings = json.loads(array_text(checkpoint["timing"]))
        self._warm_up.restore(Section(checkpoint, "warm_up"))
        self._stored = checkpoint if Section(checkpoint, "sampling") else None
        self._opening += resuming_lines(self._analysis, checkpoint, has_new_goal=has_new_goal)

    def finish(self, close_checkpoint: Callable[[], None] = lambda: None) -> Result:
        """Works to the end, or raises Stopped. Closes a restored checkpoint as soon as it can."""
        self._progress.say(*self._opening)

        def sample(leaders: Group) -> Result:
            self._world = leaders
            self._warm_up.hand_over(leaders)
            self._sampling = self._new_sampling() if self._stored else None
            self._annealing, self._stored = self._new_annealing(), None
            close_checkpoint()
            if not self._next_checkpoint:
                self._checkpoint()
            stopwatch.enter(WarmUp.name)  # fitting the first proposals counts as warm-up
            self._sampling = self._sampling or self._new_sampling()
            self._work_on(self._sampling)
            self._annealing.follow(self._sampling)
            self._work_on(self._annealing)
            self._close()
            self._offer_annealing(self._annealing.forecast)
            stopwatch.enter("summary")
            result = leaders.on_root(lambda: summarize_folder(self._folder))
            self._write_timings()
            return result

        with closing(self._sharing):
            if not self._warm_up.finished:
                close_checkpoint()
                self._checkpoint()
                self._work_on(self._warm_up)
            return self._sharing.finish_on_leaders(sample)

    def _new_sampling(self) -> MarkovSampling | SmcSampling:
        kind = SmcSampling if self._analysis.settings.sampler == "smc" else MarkovSampling
        return kind(
            self._analysis,
            Coordinates(self._sharing.posterior),
            self._warm_up,
            Section(self._stored, "sampling") if self._stored else None,
            key=derive(self._analysis.settings.seed, _SAMPLING),
            world=self._world,
            writer=self._writer,
        )

    def _new_annealing(self) -> Annealing:
        settings, space = self._analysis.settings, Coordinates(self._sharing.posterior)
        key = derive(settings.seed, _ANNEALING)
        annealing = Annealing(self._analysis, space, self._warm_up, key=key, world=self._world)
        if self._stored and (stored := Section(self._stored, "annealing")):
            annealing.restore(stored)
        elif self._stored and settings.log_z == "auto" and read_record(self._stored).finished:
            annealing.take_as_finished(self._stored["sampling/iterations"].tolist())
        return annealing

    @property
    def _finished(self) -> bool:
        sampling, annealing = self._sampling, self._annealing
        return bool(
            sampling and annealing and annealing.belongs_to(sampling) and annealing.finished
        )

    def _offer_annealing(self, iterations: int) -> None:
        if iterations and not self._job.quiet and self._world.rank == 0:
            seconds = annealing_seconds(self._analysis, iterations)
            self._progress.say(
                f"Annealing would take about {format_seconds(seconds)} of CPU time, over all ranks,"
                " to give the marginal likelihood:",
                f"  {resume_command(self._folder)} --log-z always",
            )

    def _work_on(self, phase: WarmUp | MarkovSampling | SmcSampling | Annealing) -> None:
        world, stop_at = self._world, self._job.stop_at
        use_cpu_time(world.crowded)
        while not phase.finished:
            stopwatch.enter(phase.name)
            left = (min(self._next_checkpoint, stop_at) - monotonic()) / world.crowding
            phase.advance(now() + min(SLICE_SECONDS, left))
            while isinstance(phase, MarkovSampling) and phase.events:
                self._progress.announce(phase.events.pop(0))
            if world.rank == 0 and not phase.finished:
                self._progress.show(phase.status())
            signalled, late, due = world.maxima(
                stop_signal(), monotonic() > stop_at, monotonic() > self._next_checkpoint
            )
            if phase.finished and phase is not self._warm_up:
                return
            if signalled or late:
                self._stop(signal.Signals(int(signalled)).name if signalled else "the time limit")
            if due:
                self._checkpoint()

    def _stop(self, cause: str) -> None:
        self._close()
        self._write_timings()
        raise Stopped(
            f"stopped by {cause}, with a checkpoint. To continue:\n  {resume_command(self._folder)}"
        )

    def _close(self) -> None:
        """Writes the last checkpoint, ends the chain files, and frees memory for the summary."""
        self._progress.clear()
        self._checkpoint()
        self._world.on_root(self._writer.close_off)
        if self._sampling:
            self._sampling.close()
        self._sharing.posterior.patterns.free_unused()

    def _timings(self) -> dict:
        return gather_timings(self._world, self._sharing.world.size, self._earlier_timings)

    def _write_timings(self) -> None:
        text = json.dumps(self._timings(), indent=1) + "\n"
        self._world.on_root(lambda: write_atomically(self._folder / "timing.json", text))

    def _checkpoint(self) -> None:
        stopwatch.enter("checkpoints")
        began, timings = monotonic(), self._timings()
        findings, mine = Findings(), under("warm_up", self._warm_up.save())
        if self._sampling:
            findings = self._sampling.findings()
            mine |= under("sampling", self._sampling.save())
        if self._sampling and self._annealing:
            mine |= under("annealing", self._annealing.save())
            if self._world.rank == 0 and self._annealing.belongs_to(self._sampling):
                findings = self._annealing.amended(findings)
        parts = self._world.gather_in_turn(mine)

        def write() -> None:
            try:
                record = run_record(self._analysis, findings, self._finished, self._warm_up.apart)
                head: Arrays = under("study", self._analysis.arrays()) | {
                    "chain_files": self._writer.sync(),
                    "timing": text_array(json.dumps(timings)),
                    "record": text_array(json.dumps(to_object(record))),
                }
                write_checkpoint(self._folder, chain([head], parts))
            finally:
                deque(parts, maxlen=0)  # even after an error, since the other ranks wait to send

        if self._world.rank:
            deque(parts, maxlen=0)  # sends this rank's part
        self._world.on_root(write)
        self._next_checkpoint = monotonic() + self._job.interval(monotonic() - began)
