"""Summarises a run's folder, taking from its checkpoint all that the chain files do not say."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, array_text
from hpcphylo.errors import InputError
from hpcphylo.model.samples import Samples
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.records import from_arrays, from_object
from hpcphylo.summary.provisional import summarize_warm_up
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.result import Result
from hpcphylo.summary.stored_samples import NoSamplesError
from hpcphylo.summary.summarize import summarize_run
from hpcphylo.summary.warm_up_trees import best_trees
from hpcphylo.warm_up.finds import Finds


def read_record(checkpoint: Arrays) -> RunRecord:
    fields = json.loads(array_text(checkpoint["record"]))
    fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    if "slots" not in fields and fields["sampler"] == "ipmcmc":  # 0.1.0 logged them in rotation
        settings = json.loads(array_text(checkpoint["study/description"]))["settings"]
        fields |= {"slots": settings["conditional_nodes"], "rotated_rows": sys.maxsize}
    return from_object(RunRecord, fields)


def read_finds(checkpoint: Arrays, chains: int) -> Finds | None:
    """The finds of all chains' searches. Warm-ups before format 4 kept no count."""
    stored = [Section(checkpoint, f"warm_up/chain{c + 1}/training/finds") for c in range(chains)]
    return Finds.pooled([from_arrays(Finds, each) for each in stored]) if all(stored) else None


def summarize_folder(
    folder: Path, *, burn_in: float = 0.0, outgroup: Sequence[str] | None = None, write: bool = True
) -> Result:
    with open_checkpoint(folder) as checkpoint:
        record = read_record(checkpoint)
        analysis = Analysis.from_arrays(Section(checkpoint, "study"))
        finds = read_finds(checkpoint, record.chain_count)
        has_written = checkpoint["chain_files"].any()
    outgroup = analysis.settings.outgroup if outgroup is None else outgroup
    options: dict[str, Any] = {"burn_in": burn_in, "outgroup": outgroup, "write": write}
    try:
        summary = summarize_run(folder, record, analysis, finds, **options)
    except NoSamplesError:
        if has_written:  # the chain files are lost, and an earlier summary must not be too
            raise
        summary = summarize_warm_up(folder, record, analysis, _trees(folder, analysis), **options)
    return Result(folder, record, summary)


def _trees(folder: Path, analysis: Analysis) -> Samples:
    with open_checkpoint(folder) as checkpoint:
        trees = best_trees(Section(checkpoint, "warm_up"), analysis.posterior)
    if not len(trees):
        raise InputError(
            f"no samples yet in {folder}, and no tree in its checkpoint. If the analysis is "
            "running, wait for its next checkpoint; otherwise continue it with `hpcphylo resume`."
        )
    return trees
