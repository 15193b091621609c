"""Outbreaks under HKY, a strict clock and growth: ESS per CPU second, beside Delphy's."""

import gzip
import signal
from pathlib import Path

import numpy as np

import hpcphylo
from benchmarks import table
from benchmarks.bench import Bench, run_command
from benchmarks.efficiency import marked
from benchmarks.processes import MeasurementError, complete, measure
from hpcphylo.convergence.statistics import effective_sample_size

# The tips of each simulated outbreak, and how many times the cap Delphy gets for it.
OUTBREAKS = {"exp_100": (100, 0.5), "exp_1000": (1000, 2), "exp_10000": (10_000, 10)}
DELPHY_COLUMNS = {
    "clock_rate": "clock.rate",
    "tree_height": "rootHeight",
    "pop_size": "exponential.popSize",
    "growth_rate": "exponential.growthRate",
}
OPTIONS = ("--dates=names", "--model=HKY", "--tree-prior=growth")
GOAL = ("--until=parameters", "--precision=0.02")
LIMIT_SECONDS, BURN_IN, STEPS_PER_TIP = 3600, 0.2, 100


def run(bench: Bench) -> None:
    if not bench.delphy:
        raise MeasurementError("give the path of Delphy's program with --delphy")
    table.say(
        f"The least ESS of {', '.join(DELPHY_COLUMNS)}. hpcphylo pays for its whole run, with "
        f"{' '.join(GOAL)}. Delphy has one thread, and its first {BURN_IN:.0%} are left out."
    )
    table.begin(
        *("data", "converged", "CPU s", "MB", "least ESS", "per s"),
        *("Delphy: least ESS", "per s", "MB", "ratio"),
    )
    means = []
    for name in bench.chosen(OUTBREAKS):
        path, folder = bench.data / "outbreak" / f"{name}.maple.gz", bench.new_folder()
        usage = complete(run_command(path, folder / "out", *OPTIONS, *GOAL), LIMIT_SECONDS)
        summary = hpcphylo.load(folder / "out").summary
        ours = {column: summary["parameters"][column] for column in DELPHY_COLUMNS}
        tips, caps = OUTBREAKS[name]
        theirs, cpu, megabytes = _delphy(bench.delphy, path, folder, tips, caps * bench.cap)
        ess = min(entry["ess"] for entry in ours.values())
        peer_ess = min(map(effective_sample_size, theirs.values()))
        table.row(
            *(name, summary["verdicts"]["parameters"], usage.cpu, usage.peak_megabytes),
            *(marked(ess), ess / usage.cpu, marked(peer_ess), peer_ess / cpu, megabytes),
            ess / usage.cpu / (peer_ess / cpu),
        )
        means += [(name, column, ours[column], theirs[column]) for column in DELPHY_COLUMNS]
    table.begin("data", "mean (sd) of", "hpcphylo", "Delphy")
    for name, column, entry, draws in means:
        both = (entry["mean"], entry["sd"]), (draws.mean(), draws.std())
        table.row(name, column, *(f"{mean:.4g} ({sd:.2g})" for mean, sd in both))


def _delphy(
    program: Path, maple: Path, folder: Path, tips: int, seconds: float
) -> tuple[dict[str, np.ndarray], float, float]:
    """Its samples after burn-in, their CPU time, and its megabytes."""
    plain, log = folder / "input.maple", folder / "delphy.log"
    plain.write_bytes(gzip.decompress(maple.read_bytes()))
    options = {"in-maple": plain, "threads": 1, "seed": 1, "steps": 2_000_000_000}
    options |= {"log-every": STEPS_PER_TIP * tips, "out-log-file": log}
    command = [program, *(f"--v0-{name}={value}" for name, value in options.items())]
    usage = measure(command, seconds, stop_with=signal.SIGKILL)
    lines = log.read_text().splitlines()[:-1] if log.exists() else []
    if len(lines) < 10:
        raise MeasurementError(f"Delphy logged too little:\n{usage.output[-1500:]}")
    names, *rows = (line.split() for line in lines if not line.startswith("#"))
    kept = np.array(rows[int(BURN_IN * len(rows)) :], float)
    columns = {ours: kept[:, names.index(theirs)] for ours, theirs in DELPHY_COLUMNS.items()}
    return columns, usage.cpu * (1 - BURN_IN), usage.peak_megabytes
