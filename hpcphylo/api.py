"""The Python interface, which the command line uses too. Under mpiexec, call it on every rank."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.exclusions import separate_names
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import ALPHABETS, FIRST_POLYMORPHISM, SYMBOLS, Alignment
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.parallel.agreement import full_path, require_same
from hpcphylo.parallel.world import ending_all_on_failure, world
from hpcphylo.runs import session
from hpcphylo.runs.run import Timing
from hpcphylo.settings import CHECKPOINT_SECONDS, Settings
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.summary.result import Result
from hpcphylo.summary.results import read_record, summarize_folder
from hpcphylo.summary.trees.layout import check_outgroup

AnyPath = str | PathLike[str]
_LETTERS = {
    "dna": b"ACGTRYSWKMBDHVN-?",
    "protein": b"ABCDEFGHIJKLMNOPQRSTUVWXYZ-?",
    "standard": SYMBOLS.encode() + b"-?",
}


def read(path: AnyPath) -> Alignment:
    """Read an alignment in any format, or a folder of them. Warnings are in its `warnings`."""
    return read_alignment(Path(path))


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
    timing = Timing.from_now(checkpoint_every, max_time)

    def plan() -> Analysis:
        if isinstance(alignment, Alignment):
            analysis = Analysis.plan(_checked(alignment), "alignment", settings or Settings())
        else:
            analysis = Analysis.plan(read(alignment), Path(alignment).name, settings or Settings())
        check_outgroup(analysis.alignment.taxa, analysis.settings.outgroup)
        return analysis

    request = {"alignment": _identity(alignment), **vars(settings or Settings())}
    return session.start(
        plan, Path(directory), world(), timing, force=force, quiet=quiet, request=request
    )


def resume(
    directory: AnyPath,
    *,
    iterations: int | None = None,
    until: str | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    max_time: float | None = None,
    quiet: bool = False,
) -> Result:
    """Continue a run, or with `iterations` extend it to that total. `until` replaces its own."""
    timing = Timing.from_now(checkpoint_every, max_time)
    goal = {} if until is None else {"until": until}
    return session.take_up(Path(directory), iterations, world(), timing, quiet=quiet, **goal)


def load(directory: AnyPath) -> Result:
    """The result of a run, finished or not. Nothing in `directory` is changed."""
    request = {"call": "load", "directory": full_path(directory)}
    return _on_root(request, lambda: summarize_folder(Path(directory), write=False))


def summarize(
    directory: AnyPath, *, burn_in: float = 0.0, outgroup: Sequence[str] | None = None
) -> Result:
    """Write the summary, consensus and report of a run, finished or not."""
    folder, typed = Path(directory), [outgroup] if isinstance(outgroup, str) else outgroup
    return _on_root(
        {
            "call": "summarize",
            "directory": full_path(folder),
            "burn_in": burn_in,
            "outgroup": typed,
        },
        lambda: summarize_folder(folder, burn_in=burn_in, outgroup=outgroup_in(folder, typed)),
    )


def outgroup_in(folder: Path, typed: Sequence[str] | None) -> Sequence[str] | None:
    """Only the run's taxa can tell whether `A,B` is one name or two."""
    if not typed:
        return typed
    with open_checkpoint(folder) as checkpoint:
        return separate_names(typed, read_record(checkpoint).taxa)


def _identity(alignment: Alignment | AnyPath) -> str:
    if isinstance(alignment, Alignment):
        return f"{zlib.crc32(np.asarray(alignment.cells).tobytes()):x}, of {alignment.taxa}"
    return full_path(alignment)


def _on_root(request: Mapping[str, object], action: Callable[[], Result]) -> Result:
    with ending_all_on_failure(world()):
        require_same(world(), request)
        return world().on_root(action)


def _checked(alignment: Alignment) -> Alignment:
    """One made by hand has been through no reader."""
    if alignment.alphabet not in (*ALPHABETS, "mixed"):
        raise InputError(
            "an Alignment's alphabet is dna, protein, standard or mixed, not "
            f"{alignment.alphabet!r}."
        )
    taxa, cells = tuple(alignment.taxa), np.asarray(alignment.cells)
    if cells.dtype != np.uint8 or cells.ndim != 2 or len(cells) != len(taxa) or not cells.size:
        raise InputError("an Alignment's cells are a uint8 array of ASCII, with a row per taxon.")
    named = all(isinstance(name, str) and name.strip() and name.isprintable() for name in taxa)
    if not named or len(set(taxa)) < max(3, len(taxa)):
        raise InputError("an Alignment needs 3 or more taxa, with distinct, printable names.")
    places, ordered = alignment.site_alphabets, alignment.ordered
    if (
        (places is None) == (alignment.alphabet == "mixed")
        or any(np.shape(each) != cells.shape[1:] for each in (places, ordered) if each is not None)
        or not (places is None or np.isin(places, range(len(ALPHABETS))).all())
        or len(alignment.polymorphisms) > 256 - FIRST_POLYMORPHISM
        or not all(0 < members < 1 << len(SYMBOLS) for members in alignment.polymorphisms)
    ):
        raise InputError(
            "an Alignment's site_alphabets, ordered or polymorphisms do not fit its cells. Let "
            "`read` make mixed data, from a NEXUS file or a folder."
        )
    alignment = replace(
        alignment,
        taxa=tuple(map(str, taxa)),
        cells=np.ascontiguousarray(cells),
        site_alphabets=None if places is None else np.asarray(places, np.uint8),
        ordered=None if ordered is None else np.asarray(ordered, bool),
    )
    sets = bytes(range(FIRST_POLYMORPHISM, FIRST_POLYMORPHISM + len(alignment.polymorphisms)))
    for alphabet, sites in alignment.by_alphabet().items():
        letters = _LETTERS[alphabet]
        own = alignment.cells if places is None else alignment.cells[:, sites]
        if stray := own.tobytes().translate(None, letters + sets * (alphabet == "standard")):
            raise InputError(
                f"an Alignment's cells must be among {letters.decode()}, not {chr(stray[0])!r}."
            )
    return alignment
