"""Published analyses run to convergence, beside what MrBayes does in that time."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import hpcphylo
from benchmarks import mrbayes, table
from benchmarks.bench import Bench, run_command
from benchmarks.efficiency import best_rate, marked
from benchmarks.in_process import plan
from benchmarks.processes import measure
from hpcphylo.settings import DEFAULT_PRECISION

TREE_PRIOR = "gamma-dirichlet"
PACED_SECONDS = 8
MOST_BUDGETS = 2.5


class Case(NamedTuple):
    """`budget` is in generations of MrBayes's default analysis."""

    alignment: str
    partitions: str | None
    budget: int
    precision: float = DEFAULT_PRECISION

    def settings(self, data: Path) -> dict[str, Any]:
        partitions = {"partitions": str(data / "real" / self.partitions)} if self.partitions else {}
        return {
            "model": "GTR+G",
            "tree_prior": TREE_PRIOR,
            "precision": self.precision,
        } | partitions

    def options(self, data: Path) -> list[str]:
        return [
            f"--{name.replace('_', '-')}={value}" for name, value in self.settings(data).items()
        ]


CASES = {
    "turtle29": Case("turtle29.fa", "turtle29.part.nex", 30_000),
    "d59": Case("d59.phy", "d59.part", 50_000),
    "d150": Case("d150.phy", None, 100_000),
    "d354": Case("d354.phy", None, 50_000, 0.02),
    "d500": Case("d500.phy", None, 50_000, 0.02),
    "turtle248": Case("turtle248.phy", "turtle248.part.nex", 10_000, 0.02),
    "d128": Case("d128.phy", "d128.part", 10_000, 0.02),
}


def run(bench: Bench) -> None:
    table.say(
        "GTR+G for each partition, gamma-Dirichlet lengths, one core. A budget is the CPU time of "
        f"so many generations of MrBayes's default analysis, at its pace over {PACED_SECONDS} s or "
        "more. Its least ESS is that of one chain in the cap's time; * marks a rough one."
    )
    table.begin(
        *("data", "precision", "generations", "budget s", "CPU s", "of budget", "in warm-up"),
        *("peak MB", "verdict", "log Z", "least ESS per s", "MrBayes's", "its ESS", "ratio"),
    )
    for name in bench.chosen(CASES):
        case, folder = CASES[name], bench.keep / name if bench.keep else bench.new_folder()
        budget = case.budget * peer_pace(bench, case)
        command = run_command(
            bench.data / "real" / case.alignment, folder, *case.options(bench.data)
        )
        usage = measure(command, MOST_BUDGETS * budget)
        summary = hpcphylo.load(folder).summary
        timing = json.loads((folder / "timing.json").read_text())
        evidence = summary["log_marginal_likelihood"]
        rate = summary["convergence"]["lowest_ess"] / usage.cpu
        beside: tuple[object, ...] = (None, None, None)
        if case.precision == DEFAULT_PRECISION:
            peer_rate, ess = best_rate(
                _peer(bench, case, mrbayes.SINGLE_CHAIN, bench.cap), "lowest"
            )
            beside = (peer_rate, marked(ess), rate / peer_rate)
        table.row(
            *(name, case.precision, case.budget, budget, usage.cpu, usage.cpu / budget),
            timing["phases"]["warm_up"]["busy_seconds"] / usage.cpu,
            usage.peak_megabytes,
            "converged" if summary["converged"] else "; ".join(summary["missing"]),
            evidence and f"{evidence['estimate']:.2f} ± {evidence['se']:.2f}",
            *(rate, *beside),
        )


def peer_pace(bench: Bench, case: Case) -> float:
    """CPU seconds per generation."""

    def enough(cpu: float, generations: int) -> bool:
        return cpu > PACED_SECONDS and generations >= 200

    peer = _peer(bench, case, mrbayes.DEFAULT_ANALYSIS, 600, every=20, enough=enough)
    return peer.seconds_per_generation


def _peer(bench: Bench, case: Case, analysis: str, limit: float, **options: Any) -> mrbayes.Outcome:
    ours = plan(bench.data / "real" / case.alignment, **case.settings(bench.data))
    options |= {"partitions": ours.partitions, "tree_prior": TREE_PRIOR}
    return mrbayes.run(ours.alignment, bench.new_folder(), "GTR+G", analysis, limit, **options)
