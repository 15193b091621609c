"""What RDouP costs beside merge."""

from benchmarks import table
from benchmarks.bench import CLOCK_MODEL, Bench, simulate
from benchmarks.in_process import (
    CLOCK_SETTINGS,
    ENDLESS,
    first_training,
    plan,
    sample,
    sweep_seconds,
    warm_up,
)
from benchmarks.table import Target


def run(bench: Bench) -> None:
    table.say("ms of CPU time, without start-up and warm-up.")
    table.begin("base", "work", "K", "merge", "RDouP", "ratio", "target", "")

    def report(base: str, work: str, particles: int, seconds: list[float]) -> None:
        verdict = Target(most=1.4).judge(seconds[1] / seconds[0])
        table.row(base, work, particles, *(1e3 * each for each in seconds), *verdict)

    simulated = plan(simulate(bench.scratch, 40, 5000, *CLOCK_MODEL), **CLOCK_SETTINGS)
    seconds = [sweep_seconds(simulated, 10_000, rdoup=rdoup) for rdoup in (False, True)]
    report("prior", "a free sweep, 40 taxa x 5,000 sites", 10_000, seconds)

    merging, reverting = (
        plan(bench.alignment("DS1"), model="JC", proposal=proposal, chains=1, iterations=ENDLESS)
        for proposal in ("merge", "rdoup")
    )
    warmed = warm_up(merging)
    seconds = [
        sweep_seconds(merging, 2000, rdoup=rdoup, training=first_training(warmed))
        for rdoup in (False, True)
    ]
    report("guided", "a free sweep, DS1", 2000, seconds)
    runs = [sample(analysis, warmed, bench.new_folder(), 2) for analysis in (merging, reverting)]
    seconds = [each.cpu / each.iterations for each in runs]
    report(
        "guided", "an iteration of the default sampler, DS1", merging.settings.particles, seconds
    )
