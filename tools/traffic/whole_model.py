"""A cost model of whole runs, fitted to those measured. Its figures are not measurements."""

import math
from dataclasses import dataclass

import numpy as np
from benchmarks import table
from benchmarks.whole_run import WholeRun

from hpcphylo.runs.analysis import Analysis
from hpcphylo.warm_up.plan import stages
from traffic.model import ASSUMED_NETWORKS, Network

RANKS = (16, 64, 256, 1024)
MOST_FITTED = 16  # so that a run on more ranks tests the model


def usable_ranks(analysis: Analysis, phase: str, ranks: int) -> int:
    teams = analysis.site_teams(ranks)
    if phase == "warm_up":
        jobs = max(stage.jobs for stage in stages(analysis.posterior, analysis.settings))
        return sum(teams[: jobs * analysis.settings.chains])
    return sum(teams[: analysis.layout(1).useful_ranks] if phase == "sampling" else teams)


@dataclass(frozen=True)
class PhaseCost:
    serial: float
    shared: float

    @classmethod
    def fit(cls, analysis: Analysis, phase: str, runs: dict[int, WholeRun]) -> "PhaseCost":
        """Least squares of the relative error, with neither term below 0."""
        shares = np.array([1 / usable_ranks(analysis, phase, ranks) for ranks in runs])
        paths = np.array([run.path(phase) for run in runs.values()]) + 1e-9
        shared, serial = np.polyfit(shares, paths, 1, w=1 / paths)
        if shared < 0:
            return cls(float(paths.max()), 0)
        return cls(serial, shared) if serial > 0 else cls(0, float((paths / shares).mean()))

    def on(self, usable: int) -> float:
        return self.serial + self.shared / usable


def _network_seconds(run: WholeRun, ranks: int, network: Network) -> float:
    """Every exchange is charged as if all ranks took part; what is written crosses once."""
    size = sum(path.stat().st_size for path in run.folder.iterdir())
    return (
        run.exchanges * math.ceil(math.log2(ranks)) * network.latency
        + size / network.bytes_per_second
    )


def report(analysis: Analysis, runs: dict[int, WholeRun]) -> None:
    fitted = {ranks: run for ranks, run in runs.items() if ranks <= MOST_FITTED}
    if len(fitted) < 2:
        return
    most = fitted[max(fitted)]
    costs = {phase: PhaseCost.fit(analysis, phase, fitted) for phase in most.timing["phases"]}
    alone = sum(cost.on(1) for cost in costs.values())
    table.say(f"Modelled from the runs on {', '.join(map(str, fitted))} ranks.")
    table.begin(
        *("ranks", "of which sample", "path s", "speed-up"),
        *(f"with {network.name}" for network in ASSUMED_NETWORKS),
        "longest phases, s",
    )
    for ranks in RANKS:
        paths = {p: cost.on(usable_ranks(analysis, p, ranks)) for p, cost in costs.items()}
        path, longest = sum(paths.values()), sorted(paths, key=lambda phase: -paths[phase])[:3]
        table.row(
            *(ranks, usable_ranks(analysis, "sampling", ranks), path, alone / path),
            *(alone / (path + _network_seconds(most, ranks, net)) for net in ASSUMED_NETWORKS),
            ", ".join(f"{phase} {paths[phase]:.1f}" for phase in longest),
        )
