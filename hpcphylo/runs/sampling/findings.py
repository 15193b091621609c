"""What a sampler has found beyond its samples, and the record of it that the summary reads."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.parallel.world import mpi_library
from hpcphylo.samplers.evidence import Evidence
from hpcphylo.summary.record import RunRecord
from hpcphylo.version import VERSION

NOT_YET = Evidence(reason="the run has not finished")
NOT_WANTED = Evidence(reason="it was not asked for")
_APART = {
    "kind": "warm-ups-apart",
    "text": "the chains' warm-ups ended on different peaks. "
    "Their later agreement does not show that no peak was missed; a second seed would.",
}


@dataclass(frozen=True)
class Findings:
    """The marginal likelihood, and the fields of a RunRecord that depend on the sampler."""

    evidence: Evidence = NOT_YET
    ess_by_step: tuple[float, ...] = ()
    rates: Mapping[str, float] = field(default_factory=dict)
    objections: tuple[str, ...] = ()
    smc_ess: float | None = None
    rotated_rows: int = 0
    first_row: int = 0
    lent: Sequence[Sequence[int]] = ()
    freed: Sequence[Sequence[int]] = ()
    annealing: Mapping[str, float] | None = None
    annealing_forecast: int = 0


def run_record(analysis: Analysis, findings: Findings, finished: bool, apart: bool) -> RunRecord:
    """`apart` says whether the chains' warm-ups ended on different peaks."""
    settings, found = analysis.settings, dict(vars(findings))
    evidence = analysis.normalised(found.pop("evidence"))
    asked = ("sampler", "proposal", "base", "particles", "seed", "walkers", "sample_every", "until")
    return RunRecord(
        taxa=analysis.alignment.taxa,
        rooted=analysis.posterior.rooted,
        sites=analysis.alignment.cells.shape[1],
        alignment_name=analysis.alignment_name,
        chain_count=settings.chains,
        tree_moves=bool(settings.tree_moves),
        precision=float(settings.precision),
        slots=analysis.slots,
        start=analysis.describe_start(),
        model_lines=analysis.model_lines,
        warnings=(*analysis.warnings, _APART) if apart else analysis.warnings,
        versions={
            "hpcphylo": VERSION,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "mpi": mpi_library(),
            "vector path": analysis.posterior.patterns.path,
        },
        finished=finished,
        log_z=settings.log_z,
        log_marginal_likelihood=None if evidence.reason else (evidence.estimate, evidence.error),
        no_evidence_reason=evidence.reason,
        **{name: getattr(settings, name) for name in asked},
        **found,
    )
