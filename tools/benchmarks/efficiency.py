"""Effective samples per CPU second, against a single MrBayes chain."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from benchmarks import mrbayes, table
from benchmarks.bench import Bench, run_command
from benchmarks.in_process import ENDLESS
from benchmarks.processes import measure
from benchmarks.table import Target
from benchmarks.traces import TRUSTED_ESS, read_run
from hpcphylo import read

SHARE_OF_CAP = 1 / 3
GOALS = {"log_likelihood": 70, "topology": 40}
# A short MrBayes run may still be climbing after the customary burn-in; it gets the better one.
BURN_INS = (mrbayes.BURN_IN, 0.5)


def run_jc(bench: Bench) -> None:
    names = bench.chosen(f"DS{number}" for number in range(1, 9))
    quantities, ratios = tuple(GOALS), defaultdict(list)
    for quantity, ratio in _compare(bench, names, "JC", quantities, least=3):
        ratios[quantity].append(ratio)
    table.begin(f"geometric mean of {len(names)} data sets", "ratio", "target", "")
    for quantity, values in ratios.items():
        table.row(quantity, *Target(least=GOALS[quantity]).judge(table.geometric_mean(values)))


def run_gtr(bench: Bench) -> None:
    names = bench.chosen(["primates9", "DS1", "DS4"])
    list(_compare(bench, names, "GTR+G", ["lowest"], least=5))


def _compare(
    bench: Bench,
    names: Sequence[str],
    model: str,
    quantities: Sequence[str],
    *,
    least: float,
) -> Iterator[tuple[str, float]]:
    """Prints a table, and yields each row's quantity and ratio."""
    seconds = SHARE_OF_CAP * bench.cap
    table.say(
        f"{model}, the same priors, {seconds:g} CPU seconds for each program, and one estimator: "
        "bulk ESS; for topology, that of the distance to a sampled tree, the median over 8 such "
        "trees. hpcphylo's time includes start-up and warm-up. MrBayes's leaves out its burn-in, "
        f"25% or 50%, whichever serves it better. * marks an ESS below {TRUSTED_ESS}: too rough "
        "to lean on."
    )
    table.begin(
        *("data", "of", "hpcphylo ESS", "per s", "MrBayes ESS", "per s", "ratio", "target", "")
    )
    for name in names:
        path, folder = bench.alignment(name), bench.new_folder()
        alignment = read(path)
        command = run_command(path, folder, f"--model={model}", f"--iterations={ENDLESS}")
        cpu = measure(command, seconds).cpu
        trace = read_run(folder, len(alignment.taxa))
        peer = mrbayes.run(alignment, bench.new_folder(), model, mrbayes.SINGLE_CHAIN, seconds)
        for quantity in quantities:
            ours = trace.ess(quantity)
            peer_rate, peer_ess = best_rate(peer, quantity)
            ratio = ours / cpu / peer_rate
            cells = (name, quantity, marked(ours), ours / cpu, marked(peer_ess), peer_rate)
            table.row(*cells, *Target(least=least).judge(ratio))
            yield quantity, ratio


def best_rate(peer: mrbayes.Outcome, quantity: str) -> tuple[float, float]:
    """ESS per CPU second after the burn-in that serves MrBayes better, and that ESS."""
    choices = [(peer.trace.after(cut).ess(quantity), 1 - cut) for cut in BURN_INS]
    rates = ((ess / (kept * peer.usage.cpu), ess) for ess, kept in choices if ess > 0)
    return max(rates, default=(math.nan, math.nan))


def marked(ess: float) -> str:
    return table.figure(ess) + "*" * (ess < TRUSTED_ESS)
