"""What each part of the sampler contributes."""

import math
from typing import Any

from benchmarks import table
from benchmarks.bench import Bench
from benchmarks.in_process import ENDLESS, plan, sample, warm_up
from benchmarks.traces import TRUSTED_ESS

SHARE_OF_CAP = 1 / 25
# Parameter moves stir the log-likelihood even of a tree that is stuck; its length shows that.
QUANTITIES = ("log_likelihood", "tree_length", "topology")
DATA: dict[str, dict[str, Any]] = {
    # Unrooted, its topology hardly ever changes.
    "primates9": {"tree": "clock", "fix": {"coalescent_rate": 10}},
    "DS1": {"model": "JC"},
    "DS5": {"model": "JC"},
}
# What moves the tree, the sampler, the proposal and the base.
VARIANTS = (
    ("tree moves", "pg", "merge", "guided"),
    ("both", "pg", "merge", "guided"),
    ("both", "pg", "rdoup", "guided"),
    ("both", "pg", "merge", "prior"),
    ("sweeps", "pg", "merge", "guided"),
    ("sweeps", "pg", "rdoup", "guided"),
    ("sweeps", "pg", "merge", "prior"),
    ("sweeps", "pg", "rdoup", "prior"),
    ("sweeps", "pgas", "merge", "guided"),
    ("sweeps", "ipmcmc", "merge", "guided"),
)


def run(bench: Bench) -> None:
    seconds = SHARE_OF_CAP * bench.cap
    table.say(
        f"Effective samples per CPU second of sampling: {seconds:g} s for two chains, from "
        f"warm-ups that all rows share. Below {TRUSTED_ESS} effective samples, only that bound "
        "is given. primates9 is under K2P and a clock; the others under JC."
    )
    table.begin(
        *("data", "tree moved by", "sampler", "proposal", "base", "K", "iterations per s"),
        *("log-likelihood", "tree length", "topology", "ancestor rate", "switch rate"),
    )
    for name in bench.chosen(DATA):
        path, common = bench.alignment(name), DATA[name] | {"iterations": ENDLESS}
        warmed = warm_up(plan(path, **common))
        for mover, sampler, proposal, base in VARIANTS:
            choices: dict[str, Any] = {"sampler": sampler, "proposal": proposal, "base": base}
            analysis = plan(path, tree_moves=mover != "sweeps", **choices, **common)
            sweeps = mover != "tree moves"
            result = sample(analysis, warmed, bench.new_folder(), seconds, sweeps=sweeps)
            table.row(
                *(
                    name,
                    mover,
                    *((*choices.values(), analysis.settings.particles) if sweeps else [None] * 4),
                ),
                result.iterations / result.cpu,
                *(_rate(result.trace.ess(of), result.cpu) for of in QUANTITIES),
                *map(result.rates.get, ("ancestor_change", "node_switch")),
            )


def _rate(ess: float, cpu: float) -> str:
    if math.isnan(ess):
        return "never moved"
    return table.span(0, TRUSTED_ESS / cpu) if ess < TRUSTED_ESS else table.figure(ess / cpu)
