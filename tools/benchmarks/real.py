"""Published analyses run to convergence, beside what MrBayes does in that time."""

from benchmarks import mrbayes, table
from benchmarks.bench import Bench
from benchmarks.cases import CASES, Case
from benchmarks.whole_run import WholeRun

NAMES = ("turtle29", "d59", "d150", "d354", "d500", "turtle248", "d128", "p140")
PACED_SECONDS = 8


def run(bench: Bench) -> None:
    table.say(
        "GTR+G or LG+G for each partition, gamma-Dirichlet lengths. Generations are "
        f"those of MrBayes's default analysis, at its pace over {PACED_SECONDS} s or more."
    )
    table.begin(
        *("data", "precision", "CPU s", "as generations", "budget", "in warm-up", "peak MB"),
        *("verdict", "log Z"),
    )
    for name in bench.chosen(NAMES):
        case, ours = CASES[name], WholeRun.on(bench, name)
        evidence = ours.summary["log_marginal_likelihood"]
        table.row(
            *(name, case.precision, ours.cpu(), ours.cpu() / peer_pace(bench, case), case.budget),
            *(ours.cpu("warm_up") / ours.cpu(), ours.megabytes, ours.verdict),
            evidence and f"{evidence['estimate']:.2f} ± {evidence['se']:.2f}",
        )


def peer_pace(bench: Bench, case: Case) -> float:
    """CPU seconds per generation."""

    def enough(cpu: float, generations: int) -> bool:
        return cpu > PACED_SECONDS and generations >= 200

    analysis, folder = case.plan(bench.data), bench.new_folder()
    peer = mrbayes.repeat(analysis, folder, mrbayes.DEFAULT_ANALYSIS, 600, every=20, enough=enough)
    return peer.seconds_per_generation
