"""What a sampler has to say beyond its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hpcphylo.samplers.evidence import Evidence

NOT_YET = Evidence(reason="the run has not finished")


@dataclass(frozen=True)
class Findings:
    evidence: Evidence = NOT_YET
    ess_by_step: tuple[float, ...] = ()
    rates: Mapping[str, float] = field(default_factory=dict)
    objections: tuple[str, ...] = ()
    smc_ess: float | None = None
    rotated_rows: int = 0
    first_row: int = 0
    lent: Sequence[Sequence[int]] = ()
    freed: Sequence[Sequence[int]] = ()
