"""Starts a run or resumes one: the checks beforehand, and the folder's lock.

All ranks call these functions together. run.py does the work itself.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section
from hpcphylo.errors import InputError
from hpcphylo.parallel.agreement import full_path, require_same
from hpcphylo.parallel.group import Group, agreed
from hpcphylo.parallel.signals import noting_signals
from hpcphylo.parallel.stopwatch import stopwatch
from hpcphylo.parallel.world import ending_all_on_failure
from hpcphylo.runs.memory import require_memory
from hpcphylo.runs.run import JobOptions, Run
from hpcphylo.store.checkpoint import open_checkpoint, verify_checkpoint
from hpcphylo.store.folder import claimed, locked
from hpcphylo.summary.result import Result


def start(
    plan: Callable[[], Analysis],
    folder: Path,
    world: Group,
    job: JobOptions,
    *,
    force: bool = False,
    request: Mapping[str, object] | None = None,
) -> Result:
    """`plan` is called on rank 0 alone, so only that rank needs the input files.

    `request` describes what it will plan, and must be the same on all ranks.
    """
    call = {"call": "run", "directory": full_path(folder), "force": bool(force)}
    with _together(world, {**call, **(request or {})}) as held:
        analysis = world.on_root(plan)
        _require_fit(analysis, world)
        claim = claimed(folder, force=force, start=analysis.settings.start)
        world.on_root(lambda: held.enter_context(claim))
        return Run(analysis, folder, world, job).finish()


def take_up(folder: Path, world: Group, job: JobOptions, **goal: object) -> Result:
    """Resumes the run in `folder`. The `goal` has new values of settings, or None for the old."""
    call = {"call": "resume", "directory": full_path(folder), **goal}
    goal = {name: value for name, value in goal.items() if value is not None}
    with _together(world, call) as held, ExitStack() as reading:
        world.on_root(lambda: verify_checkpoint(folder))
        world.on_root(lambda: held.enter_context(locked(folder)))
        checkpoint = _open_everywhere(folder, world, reading)
        analysis = world.on_each(lambda: _with_goal(checkpoint, goal))
        _require_fit(analysis, world)
        run = Run(analysis, folder, world, job)
        run.restore(checkpoint, has_new_goal=bool(goal))
        return run.finish(reading.close)


@contextmanager
def _together(world: Group, request: Mapping[str, object]) -> Iterator[ExitStack]:
    """Checks that all ranks were asked for the same. Yields a stack to hold the folder's lock."""
    stopwatch.begin_run()
    with ending_all_on_failure(world), noting_signals(), ExitStack() as held:
        require_same(world, request)
        yield held


def _open_everywhere(folder: Path, world: Group, stack: ExitStack) -> Arrays:
    """Each rank reads just its own parts. If any cannot see the file, rank 0 sends it whole."""
    mine, fingerprint = None, None
    with suppress(InputError):
        mine = stack.enter_context(open_checkpoint(folder))
        fingerprint = [mine[name].tobytes() for name in ("record", "timing") if name in mine]
    fingerprints = world.gather_everywhere(fingerprint)
    if mine and all(each == fingerprint for each in fingerprints):
        return mine
    return world.on_root(lambda: dict(stack.enter_context(open_checkpoint(folder))))


def _require_fit(analysis: Analysis, world: Group) -> None:
    """Refuses a run that does not fit the machines, before the folder is touched."""
    ranks_here = world.ranks_on_this_machine()
    world.on_each(lambda: require_memory(analysis, world.size, ranks_here))
    world.on_each(analysis.posterior.new_state)
    paths = sorted(set(world.gather_everywhere(analysis.posterior.patterns.path)))
    if len(paths) > 1:  # ranks that share a chain must round alike, whatever their processors
        remedy = "Set HPCPHYLO_VECTOR_PATH to one that all of them have: avx2 or portable."
        fault = f"the ranks' processors have different vector paths ({', '.join(paths)})."
        raise agreed(InputError(f"{fault} {remedy}"))


def _with_goal(checkpoint: Arrays, goal: Mapping[str, Any]) -> Analysis:
    """The stored analysis with its new goal. `until` alone cancels a stored `iterations`."""
    analysis = Analysis.from_arrays(Section(checkpoint, "study"))
    if not goal:
        return analysis
    cancelled: dict[str, Any] = {"iterations": None} if "until" in goal else {}
    settings = replace(analysis.settings, **cancelled | dict(goal))
    iterations = goal.get("iterations")
    done = checkpoint["sampling/iterations"].max() if "sampling/iterations" in checkpoint else 0
    if iterations and iterations < done:
        raise InputError(f"--iterations is the new total, and this run has already done {done}.")
    return replace(analysis, settings=settings)
