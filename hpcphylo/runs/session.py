"""Starting a run or taking one up again, from the checks beforehand to the summary."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section
from hpcphylo.errors import InputError, Stopped
from hpcphylo.parallel.agreement import place, require_same
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.signals import noting_signals
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.stopwatch import stopwatch
from hpcphylo.parallel.world import ending_all_on_failure
from hpcphylo.runs.introduction import introduce, remark_on_resuming
from hpcphylo.runs.memory import require_memory
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.run import Run, Timing
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.folder import claimed, locked
from hpcphylo.summary.result import Result
from hpcphylo.summary.results import summarize_folder


def start(
    plan: Callable[[], Analysis],
    folder: Path,
    world: Group,
    timing: Timing,
    *,
    force: bool,
    quiet: bool,
    request: Mapping[str, object] | None = None,
) -> Result:
    """Collective. `plan` runs on rank 0 alone, so only that rank needs the input files.

    `request` describes what it will plan, and must be the same on all.
    """
    stopwatch.begin_run()
    progress = Progress(silent=quiet or world.rank > 0)
    with ending_all_on_failure(world), noting_signals():
        call = {"call": "run", "directory": place(folder), "force": bool(force)}
        require_same(world, {**call, **(request or {})})
        analysis = world.on_root(plan)
        _check_fit(analysis, world)
        with _held_by_root(world, lambda: claimed(folder, force=force)):
            introduce(analysis, world, progress)
            sharing = SiteSharing(analysis.posterior, analysis.site_plan, world)
            return _finish(Run(analysis, folder, sharing, progress), folder, sharing, timing)


def take_up(
    folder: Path,
    iterations: int | None,
    world: Group,
    timing: Timing,
    *,
    quiet: bool,
    until: str | None = None,
) -> Result:
    """Collective."""
    stopwatch.begin_run()
    progress = Progress(silent=quiet or world.rank > 0)
    with ending_all_on_failure(world), noting_signals():
        request = {"call": "resume", "directory": place(folder), "iterations": iterations}
        require_same(world, request | {"until": until})
        world.on_root(lambda: _verify(folder))
        with _held_by_root(world, lambda: locked(folder)), ExitStack() as stack:
            checkpoint = _open_everywhere(folder, world, stack)
            analysis = world.on_each(lambda: _extended(checkpoint, iterations, until))
            _check_fit(analysis, world)
            sharing = SiteSharing(analysis.posterior, analysis.site_plan, world)
            run = Run(analysis, folder, sharing, progress)
            run.restore(checkpoint)
            introduce(analysis, world, progress)
            remark_on_resuming(analysis, checkpoint, iterations, progress, has_new_goal=bool(until))
            return _finish(run, folder, sharing, timing, restored=stack.close)


@contextmanager
def _held_by_root(world: Group, hold: Callable[[], AbstractContextManager[None]]) -> Iterator[None]:
    with ExitStack() as stack:
        world.on_root(lambda: stack.enter_context(hold()))
        yield


def _open_everywhere(folder: Path, world: Group, stack: ExitStack) -> Arrays:
    """A rank reads just its own parts. If any rank cannot see the file, rank 0 sends it whole."""
    mine, fingerprint = None, None
    with suppress(InputError):
        mine = stack.enter_context(open_checkpoint(folder))
        fingerprint = [mine[name].tobytes() for name in ("record", "timing") if name in mine]
    fingerprints = world.gather_everywhere(fingerprint)
    if mine and all(each == fingerprint for each in fingerprints):
        return mine
    return world.on_root(lambda: dict(stack.enter_context(open_checkpoint(folder))))


def _verify(folder: Path) -> None:
    with open_checkpoint(folder) as checkpoint:
        checkpoint.verify()


def _check_fit(analysis: Analysis, world: Group) -> None:
    """Whatever can still be refused is refused here, before the folder is touched."""
    ranks_here = world.ranks_on_this_machine()
    world.on_each(lambda: require_memory(analysis, world.size, ranks_here))
    world.on_each(analysis.posterior.new_state)
    paths = set(world.gather_everywhere(analysis.posterior.patterns.path))
    world.on_root(lambda: _require_one_path(paths))


def _require_one_path(paths: set[str]) -> None:
    """Ranks that share a chain must round alike, whatever their processors."""
    if len(paths) > 1:
        raise InputError(
            f"the ranks' processors have different vector paths ({', '.join(sorted(paths))}). "
            "Set HPCPHYLO_VECTOR_PATH to one that all of them have: avx2 or portable."
        )


def _extended(checkpoint: Arrays, iterations: int | None, until: str | None) -> Analysis:
    """A verdict to wait for takes the place of a given length."""
    analysis = Analysis.from_arrays(Section(checkpoint, "study"))
    if until:
        settings = replace(analysis.settings, until=until, iterations=None)
        analysis = replace(analysis, settings=settings)
    if iterations is None:
        return analysis
    settings = replace(analysis.settings, iterations=iterations)
    done = checkpoint["sampling/iterations"].max() if "sampling/iterations" in checkpoint else 0
    if iterations < done:
        raise InputError(f"--iterations is the new total, and this run has already done {done}.")
    return replace(analysis, settings=settings)


def _finish(
    run: Run,
    folder: Path,
    sharing: SiteSharing,
    timing: Timing,
    restored: Callable[[], None] = lambda: None,
) -> Result:
    """`restored` is called once the run needs no more of its checkpoint."""

    def on_leaders(leaders: Group) -> Result:
        run.take_over(leaders)
        restored()
        return _conclude(run, folder, leaders, run.sample(timing))

    with closing(sharing):
        if not run.warmed_up:
            restored()
            if reason := run.warm_up(timing):
                return _conclude(run, folder, sharing.world, reason)
        return sharing.finish_on_leaders(on_leaders)


def _conclude(run: Run, folder: Path, world: Group, reason: str | None) -> Result:
    run.close()
    if reason:
        run.write_timings()
        path = "./" * str(folder).startswith("-") + str(folder)
        raise Stopped(
            f"stopped by {reason}, with a checkpoint. To continue:\n"
            f"  hpcphylo resume {shlex.quote(path)}"
        )
    stopwatch.enter("summary")
    result = world.on_root(lambda: summarize_folder(folder))
    run.write_timings()
    return result
