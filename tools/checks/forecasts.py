"""Hold the forecasts of a run's time against finished runs, which were made on this machine.

`check`: its forecast, the run's CPU seconds, and their ratio. Then what three things in
hpcphylo/runs/cost.py would have had to be: WARM_UP_COST, the factor on an iteration's cost, and
that on the iterations that PARAMETER_TIME and SPLIT_TIME give, beside the doubtful splits.

Live: the chain files are replayed, and time is counted in iterations. Over the second half of
sampling, it gives the range of the forecast length over the true one, and the share of that time in
which the time left was right within a factor of two. Only the last review's burn-in is replayed.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Section
from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.runs import cost
from hpcphylo.runs.sampling.forecast import Forecast
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.sample_writer import SampleWriter
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.run_folder import read_record
from hpcphylo.summary.stored_samples import FEWEST_SINCE_REVIEW

HEADINGS = (
    *("check s", "true s", "ratio", "warm-up", "iteration", "length", "doubtful"),
    *("live low", "live high", "left right"),
)
MOMENTS = 50


def before(analysis: Analysis, iterations: int, seconds: dict[str, float]) -> list[float]:
    if not (found := cost.forecast_cost(analysis)):
        return [math.nan] * 7
    total, iterations = sum(seconds.values()), iterations * analysis.settings.chains
    warm_up = seconds.get("warm_up", 0) / found.plain_seconds / (found.warm_up or math.nan)
    return [
        *(found.seconds, total, found.seconds / total, warm_up),
        seconds["sampling"] / iterations / found.plain_seconds / found.each,
        iterations / found.iterations,
        cost.doubtful_splits(analysis.posterior),
    ]


def live(
    analysis: Analysis, record: RunRecord, writer: SampleWriter, end: int, afterwards: float
) -> list[float]:
    """`afterwards` is the time after sampling, as a share of that of sampling."""
    settings, rounds, posterior = analysis.settings, analysis.rounds, analysis.posterior
    if settings.iterations or settings.sampler == "smc":
        return [math.nan] * 3
    chains = [
        [np.concatenate(part) for part in zip(*writer.read(chain, 0), strict=True)]
        for chain in range(settings.chains)
    ]
    forecast, moments = Forecast(settings, rounds), np.linspace(end / 2, end, MOMENTS, False)
    left, first = [], None
    for number in range(rounds.round_of(end - 1) + 1):
        passed = rounds.iterations(number)
        rows = range(passed.start // rounds.every, passed.stop // rounds.every)
        if first != (burn_in := record.first_row * (rows.start >= record.first_row)):
            forecast.note_burn_in(first := burn_in)
            monitor = ConvergenceMonitor(
                *(posterior.columns, settings.chains, posterior.taxa, posterior.rooted),
                precision=settings.precision,
                logged_slots=record.logged_slots,
                rounds=rounds,
                first_row=first,
            )
        for moment in moments[(passed.start <= moments) & (moments < passed.stop)]:
            forecast.note_progress(moment)
            left.append(forecast.iterations_left())
        for chain, (values, parents) in enumerate(chains):
            monitor.add(chain, values[rows.start : rows.stop], parents[rows.start : rows.stop])
        if stop_rule.is_due(rows, settings) and monitor.samples >= FEWEST_SINCE_REVIEW:
            brief = not forecast.wants_full_verdict(monitor.samples)
            verdict = monitor.verdict(brief=brief, topology=settings.until == "all")
            forecast.note_verdict(verdict, monitor.samples)
    whole = end * (1 + afterwards)
    lengths, ratios = (moments + left) / whole, left / (whole - moments)
    return [lengths.min(), lengths.max(), float(np.mean((ratios >= 1 / 2) & (ratios <= 2)))]


def figures(folder: Path) -> list[float] | None:
    with open_checkpoint(folder) as checkpoint:
        record = read_record(checkpoint)
        if not record.finished:
            return None
        analysis = Analysis.from_arrays(Section(checkpoint, "study"))
        writer = SampleWriter(folder, record.chain_count, record.taxa, analysis.posterior)
        writer.restore(checkpoint["chain_files"])
        end = int(checkpoint["sampling/iterations"].min())
    phases = json.loads((folder / "timing.json").read_text())["phases"]
    seconds = {name: phase["busy_seconds"] for name, phase in phases.items()}
    afterwards = (seconds.get("marginal_likelihood", 0) + seconds["summary"]) / seconds["sampling"]
    return before(analysis, end, seconds) + live(analysis, record, writer, end, afterwards)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    folders = parser.parse_args().folders
    width = max(len(folder.name) for folder in folders)
    print(" " * width + "".join(f"{heading:>11}" for heading in HEADINGS))
    for folder in folders:
        row = figures(folder)
        cells = "".join(f"{each:11.2f}" for each in row) if row else "  has not finished"
        print(f"{folder.name:{width}}{cells}", flush=True)


if __name__ == "__main__":
    main()
