"""Two ranks against one, and the memory of a large sweep."""

import math
from pathlib import Path

from benchmarks import table
from benchmarks.bench import (
    CLOCK_MODEL,
    ONE_PRIOR_SWEEP,
    Bench,
    run_command,
    same_chain_files,
    simulate,
)
from benchmarks.processes import complete
from benchmarks.table import Target

# Commands shorter than this are repeated, and the fastest counts.
SHORT_SECONDS = 4


def run(bench: Bench) -> None:
    ds1, simulated = bench.alignment("DS1"), simulate(bench.scratch, 40, 5000, *CLOCK_MODEL)
    one_sweep = (*CLOCK_MODEL, *ONE_PRIOR_SWEEP)
    interacting = ("--model=JC", "--sampler=ipmcmc")
    one_chain = (*interacting, "--chains=1", "--iterations=2000")
    cases = [
        ("default", "DS1, JC", ds1, ("--model=JC",)),
        ("smc", "DS1, JC, defaults", ds1, ("--model=JC", "--sampler=smc")),
        ("smc", "40 x 5,000, K = 10,000", simulated, (*one_sweep, "--particles=10000")),
        ("smc", "40 x 5,000, K = 100,000", simulated, (*one_sweep, "--particles=100000")),
        ("smc", "40 x 5,000, K = 500,000", simulated, (*one_sweep, "--particles=500000")),
        ("ipmcmc", "DS1, JC, defaults", ds1, interacting),
        ("ipmcmc", "DS1, JC, one chain of 2,000 iterations", ds1, one_chain),
    ]
    table.say("Wall seconds of the whole command. One rank runs without a launcher.")
    table.begin("run", "on", "1 rank", "2 ranks", "same chain files", "ratio", "target", "")
    for name, description, alignment, options in cases:
        if bench.chosen([name]):
            one, first = _fastest(bench, [], alignment, options)
            two, second = _fastest(bench, [*bench.mpiexec, "-n", "2"], alignment, options)
            same = same_chain_files(first, second)
            table.row(name, description, one, two, same, *Target(least=1.8).judge(one / two))

    if bench.chosen(["memory"]):
        alignment = simulate(bench.scratch, 100, 5000, *CLOCK_MODEL)
        command = run_command(alignment, bench.new_folder(), *one_sweep, "--particles=30000")
        usage = complete(command, 3 * bench.cap)
        table.begin("one rank", "CPU seconds", "peak MB", "target", "")
        verdict = Target(most=1000).judge(usage.peak_megabytes)
        table.row("smc, 100 x 5,000, K = 30,000", usage.cpu, *verdict)


def _fastest(
    bench: Bench, launcher: list[str], alignment: Path, options: tuple[str, ...]
) -> tuple[float, Path]:
    wall = math.inf
    for _ in range(3):
        folder = bench.new_folder()
        command = [*launcher, *run_command(alignment, folder, *options)]
        wall = min(wall, complete(command, 3 * bench.cap).wall)
        if wall > SHORT_SECONDS:
            break
    return wall, folder
