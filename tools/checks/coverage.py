#!/usr/bin/env python3
"""Is "Converged" honest? Repeats each sampler over many seeds, each until its stop rule ends it.

    tools/checks/coverage.py [--seeds 100] [--jobs 2] [--samplers smc pg] [--alignment FILE]
    tools/checks/coverage.py --mirror FILE... [--mirrors 20]

A ratio is a figure's standard deviation over seeds, divided by the root mean square of its stated
error. The exit status is 1 if that of any mean, doubtful split or log Z is off by a factor of 1.5.
A bias is the mean over seeds less the figure of one far longer run, in the same unit; it is shown
as a root mean square over the figures, beside what chance alone would give.

With --mirror, each alignment is given far peaks of known weight. The exit status is then 1 if a
run is wrongly converged, if too few converge in time, or if their log Z disagree.
"""

import argparse
import math
import sys
import tempfile
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from mirrors import check_mirrors

import hpcphylo

FACTOR = 1.5
DOUBTFUL = 0.05
# So few sites of the example leave several of its splits in doubt.
EXAMPLE, SITES = Path(__file__).parents[2] / "examples" / "mtprim9.nuc", 120
COMMON = hpcphylo.Settings(model="K2P", precision=0.02)
SAMPLERS = {
    "smc": replace(COMMON, sampler="smc"),
    "pg": COMMON,
    "pg-coarse": replace(COMMON, precision=0.05),
    "pgas": replace(COMMON, sampler="pgas"),
    "ipmcmc": replace(COMMON, sampler="ipmcmc"),
    "ipmcmc-4x2": replace(COMMON, sampler="ipmcmc", conditional_nodes=4, particles=2),
}
LONG_RUN = replace(COMMON, precision=0.0025)

Figures = dict[tuple[str, str], tuple[float, float]]


def stated_figures(path: Path | None, settings: hpcphylo.Settings, seed: int) -> Figures:
    """Each estimate and its error, by kind and name; nothing if the run has not converged."""
    alignment = hpcphylo.read(path or EXAMPLE)
    if not path:
        alignment = hpcphylo.Alignment(alignment.taxa, alignment.cells[:, :SITES])
    with tempfile.TemporaryDirectory() as folder:
        summary = hpcphylo.run(alignment, folder, replace(settings, seed=seed), quiet=True).summary
    if not summary["converged"]:
        return {}
    figures = {
        ("means", name): (entry["mean"], entry["sd"] / math.sqrt(entry["ess"]))
        for name, entry in summary["parameters"].items()
    }
    for split in summary["splits"]:
        figures["splits", "+".join(split["taxa"])] = split["probability"], split["se"]
    if evidence := summary["log_marginal_likelihood"]:
        figures["log Z", ""] = evidence["estimate"], evidence["se"]
    return figures


def compared(runs: list[Figures], long_run: Figures, kind: str) -> list[tuple[float, float, float]]:
    """For each figure: its spread, its bias, and the error of that, all in stated errors."""
    found = []
    for key, (truth, doubt) in long_run.items():
        if key[0] != kind or (kind == "splits" and not DOUBTFUL < truth < 1 - DOUBTFUL):
            continue
        # A split that a run does not list has probability 0 there; a withheld log Z says nothing.
        pairs = [run.get(key, (0, 0)) for run in runs if key in run or kind == "splits"]
        if len(pairs) > 1:
            estimates, errors = np.array(pairs).T
            spread, unit = estimates.std(ddof=1), math.sqrt((errors**2).mean())
            chance = math.hypot(spread / math.sqrt(len(pairs)), doubt)
            found.append((spread / unit, (estimates.mean() - truth) / unit, chance / unit))
    return found


def check_errors(path: Path | None, samplers: list[str], seeds: int, pool: Executor) -> bool:
    noise = 1 / math.sqrt(2 * (seeds - 1))
    print(f"Spread over {seeds} seeds / stated error; each is uncertain by {noise:.0%}.")
    headings = "figures", "least", "median", "most", "bias", "chance"
    print(f"{'sampler':12}{'kind':8}" + "".join(f"{heading:>8}" for heading in headings))
    long_run, all_honest = pool.submit(stated_figures, path, LONG_RUN, seeds), True
    for name in samplers:
        run_with = partial(stated_figures, path, SAMPLERS[name])
        runs = [run for run in pool.map(run_with, range(seeds)) if run]
        for kind in ("means", "splits", "log Z"):
            found = compared(runs, long_run.result(), kind)
            table = np.array(found or [(math.nan,) * 3])
            least, median, most = np.quantile(table[:, 0], [0, 0.5, 1])
            bias, chance = np.sqrt((table[:, 1:] ** 2).mean(axis=0))
            all_honest &= (honest := least >= 1 / FACTOR and most <= FACTOR)
            cells = "".join(f"{each:8.2f}" for each in (least, median, most, bias, chance))
            print(f"{name:12}{kind:8}{len(found):8}{cells}{'' if honest else '  OFF'}", flush=True)
        if unconverged := seeds - len(runs):
            print(f"{name:12}{unconverged} runs did not converge")
        if withheld := sum(("log Z", "") not in run for run in runs):
            print(f"{name:12}log Z was withheld in {withheld} runs")
    return all_honest


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100, help="default 100")
    parser.add_argument("--jobs", type=int, default=2, help="default 2")
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--alignment", type=Path, help="of DNA; default a part of the example")
    parser.add_argument("--mirror", type=Path, nargs="+", metavar="FILE", help="DNA alignments")
    parser.add_argument("--mirrors", type=int, default=20, help="made of them; default 20")
    options = parser.parse_args()
    if options.seeds < 2 or options.jobs < 1 or options.mirrors < 1:
        parser.error("a spread needs 2 or more seeds, and 1 or more jobs and mirrors")
    with ProcessPoolExecutor(options.jobs) as pool:
        if options.mirror:
            return int(not check_mirrors(options.mirror, options.mirrors, pool))
        return int(not check_errors(options.alignment, options.samplers, options.seeds, pool))


if __name__ == "__main__":
    sys.exit(main())
