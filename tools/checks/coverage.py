#!/usr/bin/env python3
"""Are the stated Monte Carlo errors honest? Repeats each sampler over many seeds.

    tools/checks/coverage.py [--seeds 100] [--jobs 2] [--samplers smc pg]

A ratio is a figure's standard deviation over seeds, divided by the root mean square of its stated
error. The exit status is 1 if that of any mean, doubtful split or log Z is off by a factor of 1.5.
"""

import argparse
import math
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import hpcphylo

FACTOR = 1.5
DOUBTFUL = 0.05
# So few sites of the example leave several of its splits in doubt.
EXAMPLE, SITES = Path(__file__).parents[2] / "examples" / "mtprim9.nuc", 120
COMMON = hpcphylo.Settings(model="K2P", warm_up=0.1, iterations=512)
SAMPLERS = {
    "smc": replace(COMMON, sampler="smc", iterations=8),
    "pg": COMMON,
    "pgas": replace(COMMON, sampler="pgas"),
    "ipmcmc": replace(COMMON, sampler="ipmcmc", iterations=256),
    "ipmcmc-4x2": replace(COMMON, model="HKY", sampler="ipmcmc", conditional_nodes=4, particles=2),
}

Figures = dict[tuple[str, str], tuple[float, float]]


def stated_figures(settings: hpcphylo.Settings, seed: int) -> Figures:
    """Each estimate and its error, by kind and name."""
    alignment = hpcphylo.read(EXAMPLE)
    alignment = hpcphylo.Alignment(alignment.taxa, alignment.cells[:, :SITES])
    with tempfile.TemporaryDirectory() as folder:
        summary = hpcphylo.run(alignment, folder, replace(settings, seed=seed), quiet=True).summary
    figures = {
        ("means", name): (entry["mean"], entry["sd"] / math.sqrt(entry["ess"]))
        for name, entry in summary["parameters"].items()
    }
    for split in summary["splits"]:
        figures["splits", "+".join(split["taxa"])] = split["probability"], split["se"]
    if evidence := summary["log_marginal_likelihood"]:
        figures["log Z", ""] = evidence["estimate"], evidence["se"]
    return figures


def ratios(runs: list[Figures], kind: str) -> list[float]:
    found = []
    for key in {key for run in runs for key in run if key[0] == kind}:
        # A split that a run does not list has probability 0 there; a withheld log Z says nothing.
        pairs = [run.get(key, (0, 0)) for run in runs if key in run or kind == "splits"]
        estimates, errors = np.array(pairs).T
        if len(pairs) > 1 and (kind != "splits" or DOUBTFUL < estimates.mean() < 1 - DOUBTFUL):
            found.append(estimates.std(ddof=1) / math.sqrt((errors**2).mean()))
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100, help="default 100")
    parser.add_argument("--jobs", type=int, default=2, help="default 2")
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    options = parser.parse_args()
    if options.seeds < 2 or options.jobs < 1:
        parser.error("a spread needs 2 or more seeds, and 1 or more jobs")
    noise = 1 / math.sqrt(2 * (options.seeds - 1))
    print(f"Spread over {options.seeds} seeds / stated error; each is uncertain by {noise:.0%}.")
    print(f"{'sampler':12}{'kind':8}{'figures':>8}{'least':>8}{'median':>8}{'most':>8}")
    failed = False
    with ProcessPoolExecutor(options.jobs) as pool:
        for name in options.samplers:
            runs = list(pool.map(partial(stated_figures, SAMPLERS[name]), range(options.seeds)))
            for kind in ("means", "splits", "log Z"):
                found = ratios(runs, kind)
                least, median, most = np.quantile(found or [math.nan], [0, 0.5, 1])
                honest = least >= 1 / FACTOR and most <= FACTOR
                failed |= not honest
                cells = f"{len(found):8}{least:8.2f}{median:8.2f}{most:8.2f}"
                print(f"{name:12}{kind:8}{cells}{'' if honest else '  OFF'}", flush=True)
            if withheld := sum(("log Z", "") not in run for run in runs):
                print(f"{name:12}log Z was withheld in {withheld} runs")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
