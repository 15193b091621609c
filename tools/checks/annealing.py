#!/usr/bin/env python3
"""What annealing costs, and whether its stated errors are honest.

    tools/checks/annealing.py cost DIR...
    tools/checks/annealing.py spread SEEDS ALIGNMENT [OPTION...]

`cost` resumes a copy of each finished run with --log-z always. `spread` makes whole runs with
--log-z anneal and the options given, and compares the spread of log Z with its stated errors. The
exit status is 1 if an error is over 0.5, or if the two differ by more than a factor of 1.5.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

PROGRAM = [sys.executable, "-m", "hpcphylo"]
LARGEST_ERROR, LARGEST_FACTOR = 0.5, 1.5


def read(folder: Path) -> tuple[dict[str, Any], float]:
    """A run's summary and CPU seconds."""
    summary, timing = (
        json.loads((folder / f"{n}.json").read_text()) for n in ("summary", "timing")
    )
    return summary, timing["busy_seconds"]


def cost(folders: list[Path]) -> bool:
    print(f"{'run':20}{'CPU s':>8}{'added':>8}{'ratio':>7}{'log Z':>13}{'se':>6}  work, forecast")
    errors = []
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(shutil.copytree(folder, Path(scratch, "run")))
            command = [*PROGRAM, "resume", str(copy), "--log-z", "always"]
            subprocess.run(command, check=True, capture_output=True)
            (earlier, before), (summary, after) = read(folder), read(copy)
        evidence = summary["log_marginal_likelihood"] or {"estimate": np.nan, "se": np.inf}
        work = summary["annealing"]["iterations"] if summary["annealing"] else "bridge"
        print(
            f"{folder.name:20}{before:8.0f}{after - before:8.0f}{after / before - 1:7.1f}"
            f"{evidence['estimate']:13.2f}{evidence['se']:6.2f}  "
            f"{work}, {earlier.get('annealing_forecast')}",
            *summary["missing"],
            flush=True,
        )
        errors.append(evidence["se"])
    return max(errors) <= LARGEST_ERROR


def spread(seeds: int, arguments: list[str]) -> bool:
    estimates, errors = np.empty((2, seeds))
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            command = [*PROGRAM, "run", *arguments, "-o", folder, "--log-z", "anneal"]
            subprocess.run([*command, "--seed", str(seed + 1)], check=True, capture_output=True)
            summary, seconds = read(Path(folder))
        estimates[seed], errors[seed] = (
            summary["log_marginal_likelihood"][k] for k in ("estimate", "se")
        )
        line = (
            f"seed {seed + 1}: {estimates[seed]:.2f} +- {errors[seed]:.2f} in {seconds:.0f} CPU s"
        )
        print(line, *summary["missing"], flush=True)
    stated, found = np.sqrt(np.mean(errors**2)), estimates.std(ddof=1)
    print(
        f"mean {estimates.mean():.2f}; spread {found:.2f} against stated errors of {stated:.2f} "
        f"in root mean square: a ratio of {found / stated:.2f}"
    )
    return 1 / LARGEST_FACTOR <= found / stated <= LARGEST_FACTOR


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("cost").add_argument("folders", nargs="+", type=Path, metavar="DIR")
    over_seeds = commands.add_parser("spread")
    over_seeds.add_argument("seeds", type=int, metavar="SEEDS")
    over_seeds.add_argument("arguments", nargs=argparse.REMAINDER, metavar="ALIGNMENT OPTION")
    options = parser.parse_args()
    if options.command == "cost":
        return int(not cost(options.folders))
    return int(not spread(options.seeds, options.arguments))


if __name__ == "__main__":
    sys.exit(main())
