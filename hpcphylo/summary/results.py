"""Summaries of a folder, whether its run is finished, running or killed."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.screening.prior_conflicts import after_run
from hpcphylo.arrays import Arrays, Section, array_text
from hpcphylo.convergence.finds import Finds
from hpcphylo.errors import InputError
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.model import specify
from hpcphylo.model.scoring import log_likelihood
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.records import from_arrays
from hpcphylo.summary.dated_figures import timescale_of
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.rejected_clades import rejected_clades
from hpcphylo.summary.result import Result
from hpcphylo.summary.summarize import summarize_run


def read_record(checkpoint: Arrays) -> RunRecord:
    fields = json.loads(array_text(checkpoint["record"]))
    fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    if "slots" not in fields and fields["sampler"] == "ipmcmc":  # by 0.1.0, all rows in rotation
        settings = json.loads(array_text(checkpoint["study/description"]))["settings"]
        fields |= {"slots": settings["conditional_nodes"], "rotated_rows": sys.maxsize}
    return RunRecord(**fields)


def read_finds(checkpoint: Arrays, chains: int) -> Finds | None:
    """Of all chains' searches. Warm-ups before format 4 kept no count."""
    stored = [Section(checkpoint, f"warm_up/chain{c + 1}/training/finds") for c in range(chains)]
    return Finds.pooled([from_arrays(Finds, each) for each in stored]) if all(stored) else None


def summarize_folder(
    folder: Path, *, burn_in: float = 0.0, outgroup: Sequence[str] | None = None, write: bool = True
) -> Result:
    with open_checkpoint(folder) as checkpoint:
        record, analysis = (
            read_record(checkpoint),
            Analysis.from_arrays(Section(checkpoint, "study")),
        )
        finds = read_finds(checkpoint, record.chain_count)

    def score(tree: Tree, means: Mapping[str, float]) -> float:
        model = specify(analysis.settings, analysis.partitions)
        try:
            return log_likelihood(analysis.alignment, model.fixed_at(means), tree)
        except InputError:  # under a wild prior, a mean may be too extreme to fix
            return math.nan

    def review(summary: Mapping[str, Any]) -> list[dict[str, str]]:
        model = specify(analysis.settings, analysis.partitions)
        found = rejected_clades(analysis, model, summary) + after_run(model, summary["parameters"])
        return [{"kind": kind, "text": text} for kind, text in found]

    summary = summarize_run(
        folder,
        record,
        burn_in=burn_in,
        outgroup=analysis.settings.outgroup if outgroup is None else outgroup,
        score=None
        if analysis.settings.prior_only or analysis.settings.clock == "lognormal"
        else score,
        timescale=timescale_of(analysis),
        review=review,
        finds=finds,
        write=write,
    )
    return Result(folder, record, summary)
