"""What a sampler has to say beyond its samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hpcphylo.samplers.evidence import Evidence

NOT_YET = Evidence(reason="the run has not finished")


@dataclass(frozen=True)
class Findings:
    evidence: Evidence = NOT_YET
    ess_by_step: tuple[float, ...] = ()
    rates: Mapping[str, float] = field(default_factory=dict)
    objections: tuple[str, ...] = ()
    smc_ess: float | None = None


def ess_by_step(statistics: NDArray[np.float64]) -> tuple[float, ...]:
    """From `Sweep.statistics`."""
    visited = statistics[statistics[:, 0] > 0]
    return tuple((visited[:, 1] / visited[:, 0]).tolist())
