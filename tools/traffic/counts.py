"""Runs analyses on several numbers of ranks, and tabulates each phase's work and messages."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks import table
from benchmarks.bench import CLOCK_MODEL, simulate
from benchmarks.in_process import CLOCK_SETTINGS
from benchmarks.processes import complete

from traffic.ledger import Account

LAUNCH_SECONDS = 60
SHORT_WARM_UP = {"warm_up": 0.1, "chains": 1}


@dataclass(frozen=True)
class Case:
    """The setting named by `grown` is `share` times the ranks, so each rank's work is constant."""

    title: str
    shape: tuple[int, int]
    settings: dict[str, Any]
    grown: str | None = None
    share: int = 0

    def on(self, ranks: int) -> dict[str, Any]:
        return self.settings | ({self.grown: self.share * ranks} if self.grown else {})

    def describe(self) -> str:
        each = f", {self.grown}: {self.share} per rank" if self.grown else ""
        taxa, sites = self.shape
        return f"{self.title}, {taxa} taxa x {sites:,} sites{each}"


_SMC = CLOCK_SETTINGS | {"sampler": "smc", "iterations": 1}
_INTERACTING = {"sampler": "ipmcmc", "conditional_nodes": 1, "iterations": 20}
CASES = (
    Case("smc, prior base", (40, 5000), _SMC | {"base": "prior"}, "particles", 500),
    Case("smc, guided base", (12, 2000), _SMC | SHORT_WARM_UP, "particles", 500),
    Case("pg, guided base", (12, 2000), SHORT_WARM_UP | {"iterations": 10}, "particles", 64),
    Case("ipmcmc, guided base", (12, 2000), SHORT_WARM_UP | _INTERACTING, "nodes", 1),
    Case("default, 1,000 iterations", (12, 2000), {"iterations": 1000}),
)

# For one case: by number of ranks, then by phase.
Accounts = dict[int, dict[str, Account]]


def count(launcher: Sequence[str], rank_counts: Sequence[int], scratch: Path) -> list[Accounts]:
    """For each of CASES: rank 0's clock, and the largest of every other figure over the ranks."""
    shapes = {case.shape for case in CASES}
    alignments = {shape: simulate(scratch, *shape, *CLOCK_MODEL) for shape in shapes}
    jobs, output = scratch / "jobs.json", scratch / "accounts.json"
    counted: list[Accounts] = [{} for _ in CASES]
    for ranks in rank_counts:
        print(f"counting on {ranks} ranks", file=sys.stderr, flush=True)
        runs = [(str(alignments[c.shape]), str(scratch / "run"), c.on(ranks)) for c in CASES]
        jobs.write_text(json.dumps(runs))
        program = [sys.executable, "-m", "traffic.counted_runs", jobs, output]
        complete([*launcher, "-n", ranks, *program], LAUNCH_SECONDS, Path(__file__).parents[1])
        for accounts, by_rank in zip(counted, json.loads(output.read_text()), strict=True):
            accounts[ranks] = {
                phase: Account(
                    **{
                        name: max(rank.get(phase, first)[name] for rank in by_rank)
                        for name in first
                    }
                    | {"clock": first["clock"]}
                )
                for phase, first in by_rank[0].items()
            }
    return counted


def report(case: Case, accounts: Accounts) -> None:
    table.say(f"### {case.describe()}")
    table.begin("phase", "ranks:", *map(str, accounts))
    for phase in accounts[max(accounts)]:
        columns = [each.get(phase, Account()) for each in accounts.values()]
        table.row(phase, "collectives", *(account.collectives for account in columns))
        table.row("", "kB, busiest rank", *(account.traffic / 1e3 for account in columns))
        table.row("", "CPU ms, busiest rank", *(account.work * 1e3 for account in columns))
        table.row("", "critical path, ms", *(account.clock * 1e3 for account in columns))
    totals = (1e3 * sum(account.clock for account in each.values()) for each in accounts.values())
    table.row("whole run", "critical path, ms", *totals)
