"""Repeat the experiments of Wang & Wang on the prior base, with the guided base beside each.

    python tools/experiments.py --data DIR --results DIR [--size SIZE] [NAME ...]

Prints Markdown tables and draws figures. Each finished trial is kept in the results folder, so the
same command continues after an interruption. docs/experiments.md has the method.
"""

import os

# As the command line does; before numpy loads, or its threads would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import random
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.table import say
from paper import degeneracy, real_data, simulated
from paper.sizes import SIZES
from paper.trials import Results

from hpcphylo import InputError

EXPERIMENTS = {
    "real-data": (real_data.trials, real_data.report),
    "gibbs": (simulated.gibbs_trials, simulated.report_gibbs),
    "sweep-ess": (degeneracy.trials, degeneracy.report),
    "equal-cost": (simulated.equal_cost_trials, simulated.report_equal_cost),
    "csmc": (simulated.smc_trials, simulated.report_smc),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(EXPERIMENTS)}; default: all")
    add("--data", type=Path, required=True, help="holds primates9.fasta and cichlids.fasta")
    add("--results", type=Path, required=True, help="keeps the finished trials")
    add("--figures", type=Path, help="default: the results folder")
    add("--size", choices=SIZES, default="quick", help="full is for a cluster; default: quick")
    add("--replicates", type=int, help="in place of the size's own number")
    add("--minutes", type=float, default=math.inf, help="then begin no trial, and report")
    add("--share", type=int, nargs=2, metavar=("I", "N"), help="run share I of N; no report")
    options = parser.parse_args()
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"no experiment {', '.join(unknown)}; choose from {', '.join(EXPERIMENTS)}")
    if options.share and not 1 <= options.share[0] <= options.share[1]:
        parser.error("--share I N needs I from 1 to N")
    return options


def main() -> int:
    options = parse_arguments()
    size, deadline = SIZES[options.size], time.monotonic() + 60 * options.minutes
    replicates = range(1, 1 + (options.replicates or size.replicates))
    trials = {
        name: [trial for replicate in replicates for trial in EXPERIMENTS[name][0](size, replicate)]
        for name in options.names or EXPERIMENTS
    }
    everything = list(dict.fromkeys(trial for some in trials.values() for trial in some))
    # Cheap and dear trials alternate, which would leave some shares all the dear ones.
    random.Random(0).shuffle(everything)
    share, shares = options.share or (1, 1)
    # Replicate by replicate, so that a run cut short has something of everything.
    mine = sorted(everything, key=lambda trial: trial.replicate)[share - 1 :: shares]
    with tempfile.TemporaryDirectory(prefix="hpcphylo-experiments-") as scratch:
        results = Results(options.results / "trials", options.data, Path(scratch))
        for number, trial in enumerate(mine, 1):
            if not results.has(trial) and time.monotonic() < deadline:
                print(f"{number} of {len(mine)}: {trial}", file=sys.stderr, flush=True)
                results.add(trial)
    if options.share:
        return 0
    figures = options.figures or options.results
    figures.mkdir(parents=True, exist_ok=True)
    for name, planned in trials.items():
        cells = results.of(planned)
        done = [each["cpu"] for cell in cells.values() for each in cell]
        say(f"## {name}: {len(done)} of {len(planned)} trials, {sum(done):.0f} CPU seconds")
        if cells:
            EXPERIMENTS[name][1](cells, figures / f"{name}.png")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"error: {error}")
