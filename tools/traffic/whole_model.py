"""A cost model of whole runs, fitted to one that was measured. Its figures are not measurements."""

import math
from dataclasses import dataclass

from benchmarks import table
from benchmarks.whole_run import WholeRun

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.warm_up.plan import stages
from traffic.model import ASSUMED_NETWORKS, Network

RANKS = (16, 64, 256, 1024)
FITTED = 16  # ranks; a run on more then tests the model
SPREAD = ("warm_up", "sampling", "marginal_likelihood")


def usable_ranks(analysis: Analysis, phase: str, ranks: int) -> int:
    if phase == "warm_up":
        plan = stages(analysis.posterior, analysis.settings)
        jobs = max(stage.jobs for stage in plan if not stage.is_late) * analysis.settings.chains
        return sum(analysis.site_plan.for_jobs(jobs, ranks)[:jobs])
    teams = analysis.site_plan.for_sampling(ranks)
    return sum(teams[: analysis.layout(1).useful_ranks] if phase == "sampling" else teams)


@dataclass(frozen=True)
class PhaseCost:
    serial: float
    shared: float

    @classmethod
    def fit(cls, analysis: Analysis, phase: str, run: WholeRun) -> "PhaseCost":
        """Amdahl's law, through the phase's busy time on one rank and its path on FITTED."""
        path, usable = run.path(phase), usable_ranks(analysis, phase, FITTED)
        if phase not in SPREAD or usable == 1:
            return cls(path, 0)
        shared = max(0, run.cpu(phase) - path) / (1 - 1 / usable)
        return cls(max(0, path - shared / usable), shared)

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
    if not (run := runs.get(FITTED)):
        return
    costs = {phase: PhaseCost.fit(analysis, phase, run) for phase in run.timing["phases"]}
    alone = sum(cost.on(1) for cost in costs.values())
    table.say(f"Modelled from the run on {FITTED} ranks.")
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
            *(alone / (path + _network_seconds(run, ranks, net)) for net in ASSUMED_NETWORKS),
            ", ".join(f"{phase} {paths[phase]:.1f}" for phase in longest),
        )
