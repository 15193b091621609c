"""Time whole runs on many ranks, count what sweeps communicate, and run across network hosts.

    python tools/scaling.py [runs --data DIR] [counts] [tcp]

`runs` and `counts` need no more cores than you have, and each ends with a model of more ranks.
`tcp` needs root, iproute2 and the mpich extra. docs/scaling.md has the method.
"""

import argparse
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.bench import own_launcher
from benchmarks.cases import CASES
from benchmarks.processes import MeasurementError
from benchmarks.table import say
from benchmarks.whole_run import WholeRun
from traffic import counts, model, over_tcp, whole_model, whole_runs

PARTS = ("runs", "counts", "tcp")
RUN_RANKS, COUNTED_RANKS = (1, 2, 16, 64), (2, 4, 8, 16, 32)
# Debian's Open MPI, which is far quicker than MPICH when ranks share cores.
OPEN_MPI = (
    "mpirun.openmpi --oversubscribe --allow-run-as-root --bind-to none "
    "-x MPI4PY_LIBMPI=libmpi.so.40 -x MPI4PY_MPIABI=openmpi"
)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: the last two")
    add("--ranks", type=int, nargs="+", help=f"default: {RUN_RANKS} and {COUNTED_RANKS}")
    add("--data", type=Path, help="holds real/")
    add("--cases", nargs="+", choices=CASES, default=["d150", "d59", "turtle248"], help="of runs")
    add("--keep", type=Path, help="a folder in which whole runs stay, and are found again")
    launcher = OPEN_MPI if shutil.which("mpirun.openmpi") else own_launcher()
    add("--mpiexec", default=launcher, help="not for tcp; default: %(default)s")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    if "runs" in options.parts and not options.data:
        parser.error("runs needs --data")
    if "counts" in (options.parts or PARTS) and len({*(options.ranks or COUNTED_RANKS)} - {1}) < 2:
        parser.error("--ranks needs two different numbers above 1, to fit the model")
    return options


def report_runs(options: argparse.Namespace, kept: Path) -> None:
    launcher = shlex.split(options.mpiexec)
    for name in options.cases:
        runs = {
            ranks: WholeRun.of(name, options.data, kept, ranks, launcher)
            for ranks in sorted(options.ranks or RUN_RANKS)
        }
        say(f"### {name}, at precision {CASES[name].precision}")
        whole_runs.report(runs)
        whole_model.report(CASES[name].plan(options.data), runs)


def main() -> int:
    options = parse_arguments()
    parts = options.parts or PARTS[1:]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the ranks, as the command line does
    with tempfile.TemporaryDirectory(prefix="hpcphylo-scaling-") as scratch:
        if "runs" in parts:
            say("## Whole runs")
            report_runs(options, options.keep or Path(scratch))
        if "counts" in parts:
            ranks = sorted({1, *(options.ranks or COUNTED_RANKS)})
            accounts = counts.count(shlex.split(options.mpiexec), ranks, Path(scratch))
            counted = list(zip(counts.CASES, accounts, strict=True))
            say("## Counts")
            for case, each in counted:
                counts.report(case, each)
            say("## Model")
            model.report(counted)
        if "tcp" in parts:
            say("## Over TCP")
            if not over_tcp.report([own_launcher()], Path(scratch)):
                raise MeasurementError("a run across hosts went wrong; see the table")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except MeasurementError as error:
        sys.exit(f"error: {error}")
