"""The Python interface, which the command line uses too. Under mpiexec, call it on every rank."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.exclusions import separate_names
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.in_memory import checked
from hpcphylo.formats.alignments.read import read_alignment, written_out
from hpcphylo.parallel.agreement import full_path, require_same
from hpcphylo.parallel.world import ending_all_on_failure, world
from hpcphylo.runs import session
from hpcphylo.runs.run import JobOptions
from hpcphylo.settings import CHECKPOINT_SECONDS, Settings
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.summary.result import Result
from hpcphylo.summary.run_folder import read_record, summarize_folder

AnyPath = str | PathLike[str]


def read(path: AnyPath) -> Alignment:
    """Read an alignment in any format, or a folder of them. Warnings are in its `warnings`."""
    return written_out(read_alignment(Path(path)))


def run(
    alignment: Alignment | AnyPath,
    directory: AnyPath,
    settings: Settings | None = None,
    *,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    max_time: float | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Result:
    """Sample the posterior into `directory`. Raises `Stopped` at a signal or after `max_time` s."""
    job, asked = JobOptions(checkpoint_every, max_time, quiet), settings or Settings()

    def plan() -> Analysis:
        if isinstance(alignment, Alignment):
            return Analysis.plan(checked(alignment), "alignment", asked)
        return Analysis.plan(read_alignment(Path(alignment)), Path(alignment).name, asked)

    request = {"alignment": _identity(alignment), **vars(asked)}
    return session.start(plan, Path(directory), world(), job, force=force, request=request)


def resume(
    directory: AnyPath,
    *,
    iterations: int | None = None,
    until: str | None = None,
    log_z: str | None = None,
    log_z_error: float | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    max_time: float | None = None,
    quiet: bool = False,
) -> Result:
    """Continue a run, or with `iterations` extend it to that total.

    `until`, `log_z` and `log_z_error` replace those settings of the run.
    """
    job = JobOptions(checkpoint_every, max_time, quiet)
    goal = {"iterations": iterations, "until": until, "log_z": log_z, "log_z_error": log_z_error}
    return session.take_up(Path(directory), world(), job, **goal)


def load(directory: AnyPath) -> Result:
    """The result of a run, finished or not. Nothing in `directory` is changed."""
    request = {"call": "load", "directory": full_path(directory)}
    return _on_root(request, lambda: summarize_folder(Path(directory), write=False))


def summarize(
    directory: AnyPath, *, burn_in: float = 0.0, outgroup: Sequence[str] | None = None
) -> Result:
    """Write the summary, consensus and report of a run, finished or not."""
    folder, typed = Path(directory), [outgroup] if isinstance(outgroup, str) else outgroup

    def write() -> Result:
        names = typed
        if typed:  # only the run's taxa can tell whether `A,B` is one name or two
            with open_checkpoint(folder) as checkpoint:
                names = separate_names(typed, read_record(checkpoint).taxa)
        return summarize_folder(folder, burn_in=burn_in, outgroup=names)

    request = {"call": "summarize", "directory": full_path(folder)}
    return _on_root(request | {"burn_in": burn_in, "outgroup": typed}, write)


def _identity(alignment: Alignment | AnyPath) -> str:
    """A short text by which the ranks can tell that they were given the same alignment."""
    if isinstance(alignment, Alignment):
        return f"{zlib.crc32(np.asarray(alignment.cells).tobytes()):x}, of {alignment.taxa}"
    return full_path(alignment)


def _on_root(request: Mapping[str, object], action: Callable[[], Result]) -> Result:
    with ending_all_on_failure(world()):
        require_same(world(), request)
        return world().on_root(action)
