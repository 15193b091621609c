"""One run in one folder: warm-up, sampling, and checkpoints in between."""

import json
import math
import platform
import signal
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from time import monotonic

import numpy as np

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now, use_cpu_time
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, text_array, under
from hpcphylo.errors import InputError
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.signals import stop_signal
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.stopwatch import stopwatch
from hpcphylo.parallel.world import mpi_library
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.sampling.findings import Findings
from hpcphylo.runs.sampling.markov_sampling import MarkovSampling
from hpcphylo.runs.sampling.smc_sampling import SmcSampling
from hpcphylo.runs.timing_file import TIMING_FILE, Timings, gather_timings, stored_timings
from hpcphylo.settings import CHECKPOINT_SECONDS
from hpcphylo.store.checkpoint import write_checkpoint
from hpcphylo.store.disk import write_atomically
from hpcphylo.store.records import to_object
from hpcphylo.store.sample_writer import SampleWriter
from hpcphylo.summary.record import RunRecord
from hpcphylo.version import VERSION
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.plan import stages

# Ranks meet at least this often, to deal jobs, write samples and agree on stopping. Each time, all
# wait for the one that is in the longest step.
SLICE_SECONDS = 2.0
# Keeps a large population or a slow file system from taking more than this share of the time.
CHECKPOINT_SHARE = 0.015
_WARMING_UP, _SAMPLING = range(2)
_Phase = WarmUp | MarkovSampling | SmcSampling
_POOLED = {
    "kind": "warm-ups-apart",
    "text": "the chains' warm-ups ended on different peaks, so each was given the others' trees. "
    "Their agreement does not show that no peak was missed; a second seed would.",
}


@dataclass(frozen=True)
class Timing:
    checkpoint_every: float
    stop_at: float = math.inf  # on the clock of `monotonic`

    @classmethod
    def from_now(cls, checkpoint_every: float, max_time: float | None) -> "Timing":
        if not checkpoint_every > 0 or not (max_time is None or max_time > 0):
            raise InputError("--checkpoint-every and --max-time must be above 0 seconds.")
        return cls(checkpoint_every, monotonic() + (max_time or math.inf))

    def interval(self, cost: float) -> float:
        """After a checkpoint that took `cost`. Asking for less than the default gets just that."""
        if self.checkpoint_every < CHECKPOINT_SECONDS:
            return self.checkpoint_every
        return max(self.checkpoint_every, cost / CHECKPOINT_SHARE)


class Run:
    """Its methods are collective: over all ranks, and after `take_over` over those that sample."""

    def __init__(
        self, analysis: Analysis, folder: Path, sharing: SiteSharing, progress: Progress
    ) -> None:
        self._analysis, self._folder, self._progress = analysis, folder, progress
        self._world, self._ranks = sharing.world, sharing.world.size
        self._due: float | None = None  # the next checkpoint
        settings, posterior = analysis.settings, analysis.posterior
        self._writer = SampleWriter(
            folder,
            chains=settings.chains,
            taxa=analysis.alignment.taxa,
            columns=posterior.columns,
            rooted=posterior.clock,
            relaxed=posterior.relaxed,
        )
        self._space = Coordinates(posterior)
        self._warm_up = WarmUp(
            self._space,
            stages(posterior, settings),
            chains=settings.chains,
            key=derive(analysis.settings.seed, _WARMING_UP),
            sharing=sharing,
        )
        self._stored: Arrays | None = None
        self._earlier_timings: Timings = {}
        self._sampling: MarkovSampling | SmcSampling | None = None

    @property
    def warmed_up(self) -> bool:
        return self._warm_up.finished

    @property
    def finished(self) -> bool:
        return bool(self._sampling and self._sampling.finished)

    def restore(self, arrays: Arrays) -> None:
        self._world.on_root(lambda: self._writer.restore(arrays["chain_files"]))
        self._earlier_timings = stored_timings(arrays)
        self._warm_up.restore(Section(arrays, "warm_up"))
        self._stored = Section(arrays, "sampling") or None

    def warm_up(self, timing: Timing) -> str | None:
        """Works to the end of warm-up and returns None, or stops early and returns why."""
        return self._work(timing, lambda: None if self.warmed_up else self._warm_up)

    def take_over(self, leaders: Group) -> None:
        """After this, a checkpoint that was restored may be closed."""
        self._world = leaders
        if self._stored:
            self._start_sampling(self._stored)
        self._stored = None

    def _start_sampling(self, stored: Arrays | None = None) -> MarkovSampling | SmcSampling:
        kind = SmcSampling if self._analysis.settings.sampler == "smc" else MarkovSampling
        self._sampling = kind(
            self._analysis,
            self._space,
            self._warm_up,
            stored,
            key=derive(self._analysis.settings.seed, _SAMPLING),
            world=self._world,
            writer=self._writer,
        )
        return self._sampling

    def sample(self, timing: Timing) -> str | None:
        """Works to the end and returns None, or stops early and returns why."""
        return self._work(
            timing, lambda: None if self.finished else self._sampling or self._start_sampling()
        )

    def _work(self, timing: Timing, unfinished: Callable[[], _Phase | None]) -> str | None:
        use_cpu_time(self._world.crowded)
        if self._due is None:
            self._checkpoint()
            self._due = monotonic() + timing.checkpoint_every
        stopwatch.enter(WarmUp.name)  # the first fit ends warm-up
        while phase := unfinished():
            stopwatch.enter(phase.name)
            left = (min(self._due, timing.stop_at) - monotonic()) / self._world.crowding
            phase.advance(now() + min(SLICE_SECONDS, left))
            if self._world.rank == 0 and not phase.finished:
                self._progress.show(phase.status())
            number, late, save = self._world.maxima(
                stop_signal(), monotonic() > timing.stop_at, monotonic() > self._due
            )
            if (number or late) and not self.finished:
                return signal.Signals(int(number)).name if number else "the time limit"
            if save and not self.finished:
                began = monotonic()
                self._checkpoint()
                self._due = monotonic() + timing.interval(monotonic() - began)
        return None

    def close(self) -> None:
        """With a checkpoint."""
        self._progress.clear()
        self._checkpoint()
        self._world.on_root(self._writer.close_off)
        if self._sampling:
            self._sampling.close()
        self._analysis.posterior.patterns.free_unused()

    def write_timings(self) -> None:
        text = (
            json.dumps(gather_timings(self._world, self._ranks, self._earlier_timings), indent=1)
            + "\n"
        )
        self._world.on_root(lambda: write_atomically(self._folder / TIMING_FILE, text))

    def _checkpoint(self) -> None:
        stopwatch.enter("checkpoints")
        timings = gather_timings(self._world, self._ranks, self._earlier_timings)
        findings = self._sampling.findings() if self._sampling else Findings()
        mine = under("warm_up", self._warm_up.save())
        if self._sampling:
            mine |= under("sampling", self._sampling.save())
        parts = self._world.gather_in_turn(mine)

        def write() -> None:
            try:
                head: Arrays = under("study", self._analysis.arrays()) | {
                    "chain_files": self._writer.sync(),
                    "timing": text_array(json.dumps(timings)),
                    "record": text_array(json.dumps(to_object(self._record(findings)))),
                }
                write_checkpoint(self._folder, chain([head], parts))
            finally:
                deque(parts, maxlen=0)  # the other ranks wait until theirs is taken

        if self._world.rank:
            deque(parts, maxlen=0)
        self._world.on_root(write)

    def _record(self, findings: Findings) -> RunRecord:
        analysis, settings = self._analysis, self._analysis.settings
        evidence = analysis.normalised(findings.evidence)
        return RunRecord(
            taxa=analysis.alignment.taxa,
            rooted=analysis.posterior.clock,
            sites=analysis.alignment.cells.shape[1],
            alignment_name=analysis.alignment_name,
            chain_count=int(settings.chains),
            sampler=settings.sampler,
            proposal=settings.proposal,
            base=settings.base,
            particles=analysis.settings.particles,
            tree_moves=bool(settings.tree_moves),
            seed=analysis.settings.seed,
            model_lines=analysis.model_lines,
            versions={
                "hpcphylo": VERSION,
                "python": platform.python_version(),
                "numpy": np.__version__,
                "mpi": mpi_library(),
                "vector path": analysis.posterior.patterns.path,
            },
            finished=self.finished,
            log_marginal_likelihood=None
            if evidence.reason
            else (evidence.estimate, evidence.error),
            no_evidence_reason=evidence.reason,
            ess_by_step=findings.ess_by_step,
            rates=findings.rates,
            objections=findings.objections,
            smc_ess=findings.smc_ess,
            precision=float(settings.precision),
            warnings=analysis.warnings + (_POOLED,) * self._warm_up.pooled,
            rotated_rows=findings.rotated_rows,
            slots=analysis.nodes[1],
            walkers=settings.walkers,
            sample_every=settings.sample_every,
            until=settings.until,
            first_row=findings.first_row,
            lent=findings.lent,
            freed=findings.freed,
        )
