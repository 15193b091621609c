"""Measure hpcphylo beside MrBayes, BEAST 2, Delphy and libpll, and print Markdown tables.

    python tools/benchmark.py --data DIR --references DIR [NAME ...]

With no NAME it prints the headline table. Needs Linux, `mb` and `beast2-mcmc`; `kernel` needs a C
compiler and libpll, and `ranks` an MPI launcher. Use a quiet machine with two cores.
Exits 1 if a benchmark could not be measured; a missed target is a result, not an error.
"""

import os

# As the command line does; before numpy loads, or its threads would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import re
import shlex
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks import (
    ablation,
    accuracy,
    efficiency,
    growth,
    headline,
    kernel,
    outbreaks,
    partitions,
    proposals,
    ranks,
    real,
    taxa,
)
from benchmarks.bench import Bench, own_launcher
from benchmarks.table import say

import hpcphylo


class Benchmark(NamedTuple):
    """Expect it to take `fixed_seconds`, and `caps` times the cap."""

    run: Callable[[Bench], None]
    title: str
    fixed_seconds: float
    caps: float = 0


BENCHMARKS = {
    "headline": Benchmark(headline.run, "Beside the best peer", 2500, 10),
    "kernel": Benchmark(kernel.run, "The kernel against libpll", 90),
    "proposals": Benchmark(proposals.run, "RDouP against merge", 20),
    "ranks": Benchmark(ranks.run, "Two ranks against one", 240),
    "growth": Benchmark(growth.run, "Growth and start-up", 45),
    "accuracy": Benchmark(accuracy.run, "Time to the right splits", 300, 9),
    "efficiency": Benchmark(efficiency.run_jc, "Effective samples under JC", 20, 5.4),
    "gtr": Benchmark(efficiency.run_gtr, "Effective samples under GTR+G", 10, 2),
    "ablation": Benchmark(ablation.run, "What each part contributes", 20, 1.2),
    "partitions": Benchmark(partitions.run, "More partitions", 100, 8),
    "real": Benchmark(real.run, "Analyses of real size", 2500),
    "taxa": Benchmark(taxa.run, "More taxa", 300),
    "outbreaks": Benchmark(outbreaks.run, "Outbreaks, beside Delphy", 2500, 12.5),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)}")
    add(
        "--data",
        type=Path,
        required=True,
        help="holds primates9.fasta, DS1.fasta to DS8, real/, dated/ and outbreak/",
    )
    add("--references", type=Path, required=True, help="holds DS1.JC.unrooted.json to DS4's")
    add("--cap", type=float, default=60, help="CPU seconds of a long run; all limits follow it")
    add("--seeds", type=int, default=5, help="of accuracy; default: 5")
    add("--exhaustive", action="store_true", help="accuracy runs every MrBayes seed to the cap")
    add("--cases", default="", help="only these rows, such as DS1,d150,smc,memory")
    add("--keep", type=Path, help="a folder in which whole runs stay, and are found again")
    add("--ranks", type=int, default=1, help="of whole runs, whose busy time then counts")
    add("--delphy", type=Path, help="its program, for outbreaks")
    add("--mpiexec", default=own_launcher(), help="the launcher; default: %(default)s")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    if options.cap <= 0 or options.seeds < 1:
        parser.error("--cap and --seeds must be above 0")
    for folder in (options.data, options.references):
        if not folder.is_dir():
            parser.error(f"{folder} is no folder")
    return options


def main() -> int:
    options = parse_arguments()
    minutes = {
        name: (BENCHMARKS[name].fixed_seconds + BENCHMARKS[name].caps * options.cap) / 60
        for name in options.names or ["headline"]
    }
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"hpcphylo {hpcphylo.__version__} on {processor[1] if processor else os.uname().machine}, "
        f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; cap {options.cap:g} s."
    )
    plan = ", ".join(f"{name} {expected:.1f}" for name, expected in minutes.items())
    say(f"Expected minutes, with all cases: {plan}; {sum(minutes.values()):.0f} in all.")
    failed = []
    for name in minutes:
        say(f"## {BENCHMARKS[name].title} (`{name}`)")
        start = time.perf_counter()
        with tempfile.TemporaryDirectory(prefix="hpcphylo-benchmark-") as scratch:
            bench = Bench(
                data=options.data,
                references=options.references,
                scratch=Path(scratch),
                cap=options.cap,
                seeds=options.seeds,
                exhaustive=options.exhaustive,
                cases=options.cases.replace(",", " ").split(),
                keep=options.keep or Path(scratch),
                ranks=options.ranks,
                delphy=options.delphy,
                mpiexec=shlex.split(options.mpiexec),
            )
            try:
                BENCHMARKS[name].run(bench)
            except Exception:  # the remaining benchmarks are still worth their time
                traceback.print_exc()
                failed.append(name)
        say(f"Took {time.perf_counter() - start:.0f} s.")
    if failed:
        say(f"Could not be measured: {', '.join(failed)}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
