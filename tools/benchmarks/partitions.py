"""The same sites in ever more partitions."""

import hpcphylo
from benchmarks import table
from benchmarks.bench import Bench, run_command, simulate
from benchmarks.processes import measure

TAXA, SITES = 8, 20_000
COUNTS = ("20", "200", "2000")
MODEL = ("--model=GTR+G", "--fix=alpha=0.5", "--fix=rates=1,4,1,1,4,1", "--fix=freqs=.3,.2,.2,.3")


def run(bench: Bench) -> None:
    alignment, before = simulate(bench.scratch, TAXA, SITES, *MODEL), None
    table.say(f"Default runs on {TAXA} taxa x {SITES:,} sites, each partition with its own GTR+G.")
    table.begin("partitions", "CPU s", "over the row before", "samples", "least ESS", "converged")
    for count in map(int, bench.chosen(COUNTS)):
        scheme, size, folder = bench.scratch / f"{count}.part", SITES // count, bench.new_folder()
        lines = (f"DNA, p{at} = {at * size + 1}-{(at + 1) * size}\n" for at in range(count))
        scheme.write_text("".join(lines))
        command = run_command(alignment, folder, MODEL[0], f"--partitions={scheme}")
        cpu, summary = measure(command, 8 * bench.cap).cpu, hpcphylo.load(folder).summary
        samples, ess = summary["samples"]["per_chain"], summary["convergence"]["lowest_ess"]
        table.row(count, cpu, before and cpu / before, 2 * samples, ess, summary["converged"])
        before = cpu
