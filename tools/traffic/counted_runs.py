"""The program that each rank runs: python -m traffic.counted_runs JOBS.json ACCOUNTS.json"""

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.in_process import ENDLESS, plan

from hpcphylo.parallel.world import world
from hpcphylo.runs import run, session
from hpcphylo.runs.sampling.markov_sampling import MarkovSampling
from hpcphylo.runs.sampling.smc_sampling import SmcSampling
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.smc import SmcSampler
from hpcphylo.warm_up.phase import WarmUp
from traffic.ledger import WARM_UP, Ledger, counted

SWEEPS = "sweeps and moves"
RECORDING = "samples and evidence"
PHASES = (
    (WarmUp, "advance", WARM_UP),
    (ParticleGibbs, "advance", SWEEPS),
    (SmcSampler, "advance", SWEEPS),
    (SmcSampler, "_collect", "pooling draws"),
    (MarkovSampling, "advance", RECORDING),
    (SmcSampling, "advance", RECORDING),
    (run.Run, "_checkpoint", "checkpoints"),
)


def _within(ledger: Ledger, phase: str, method: Callable[..., Any]) -> Callable[..., Any]:
    def accounted(*arguments: Any, **keywords: Any) -> Any:
        with ledger.phase(phase):
            return method(*arguments, **keywords)

    return accounted


def account_for(alignment: str, folder: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Collective. This rank's accounts of one whole run."""
    ledger = Ledger()
    with ExitStack() as stack:
        # Meetings by the wall clock would only show how crowded this machine is.
        stack.enter_context(patch.object(run, "SLICE_SECONDS", ENDLESS))
        for owner, name, phase in PHASES:
            method = _within(ledger, phase, getattr(owner, name))
            stack.enter_context(patch.object(owner, name, method))
        session.start(
            lambda: plan(Path(alignment), **settings),
            Path(folder),
            counted(world(), ledger),
            run.JobOptions(ENDLESS, None, quiet=True),
            force=True,
        )
    ledger.charge_work()
    return {phase: asdict(account) for phase, account in ledger.accounts.items()}


if __name__ == "__main__":
    jobs, output = map(Path, sys.argv[1:])
    accounts = [world().gather(account_for(*job)) for job in json.loads(jobs.read_text())]
    if world().rank == 0:
        output.write_text(json.dumps(accounts))
