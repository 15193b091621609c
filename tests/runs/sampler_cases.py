"""Small runs of every sampler. As a script, under any launcher: ACTION ALIGNMENT FOLDER."""

import json
import signal
import sys
from collections import Counter
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.parallel.world import world
from hpcphylo.runs import run, session
from hpcphylo.runs.progress import Progress
from hpcphylo.samplers.recipe import SweepRecipe
from hpcphylo.store.checkpoint import open_checkpoint

# No number of particles divides by 2, 3 or 8.
CASES = {
    "smc-prior": {"sampler": "smc", "base": "prior", "particles": 101, "iterations": 2},
    "smc-guided": {"sampler": "smc", "proposal": "rdoup", "particles": 101, "iterations": 2},
    "pg-prior": {"base": "prior", "proposal": "rdoup", "tree": "clock", "iterations": 4},
    "pg": {"model": "HKY+G", "partitions": "codon", "iterations": 34, "walkers": 1},
    "walkers": {"chains": 2, "walkers": 2, "particles": 5, "iterations": 72, "sample_every": 3},
    "pgas": {"sampler": "pgas", "tree": "clock", "ess_threshold": 1, "sample_every": 2},
    "ipmcmc": {"sampler": "ipmcmc", "nodes": 3, "proposal": "rdoup", "tree_moves": False},
    "ipmcmc-one-node": {"sampler": "ipmcmc", "nodes": 1, "conditional_nodes": 1, "chains": 3},
}


def settings(case):
    shared = {"seed": 5, "warm_up": 0.1, "chains": 1, "particles": 19, "iterations": 6}
    return hpcphylo.Settings(**shared | CASES[case])


@contextmanager
def early_refits():
    with (
        patch("hpcphylo.runs.sampling.reviewing.REFITS", (30,)),
        patch("hpcphylo.runs.sampling.reviewing.REVIEWS", (30, 60)),
        patch("hpcphylo.runs.sampling.refitting.FEWEST_FOR_REFIT", 30),
    ):
        yield


def run_all(alignment, folder):
    with early_refits():
        for case in CASES:
            hpcphylo.run(alignment, folder / case, settings(case))


def narrow_windows():
    """Whatever warm-up would choose, so that a small tree takes several sweeps an iteration."""

    def recipe(*arguments, **options):
        return SweepRecipe(*arguments, **options | {"widths": (5,)})

    return patch("hpcphylo.warm_up.proposals.SweepRecipe", recipe)


def phase_of(folder):
    with open_checkpoint(folder) as checkpoint:
        if "sampling/iterations" not in checkpoint:
            return "warm-up"
        windows = [checkpoint[name] for name in checkpoint if name.endswith("/window")]
        if any(windows):
            return "later window"
        if windows or any("/population/" in name for name in checkpoint):
            return "mid-sweep"
        if "sampling/schedule" not in checkpoint:
            return "between sweeps"
        if not checkpoint["sampling/schedule"][1]:
            return "marginal likelihood"
        return "between sweeps"


def interrupt(alignment, folder, groups):
    """Signals a run a few steps into each phase, and resumes it on the next of `groups`."""
    steps, phases = Counter(), []

    def count(_, status):
        phase = status.split(" of ")[0] if status.startswith("warm-up") else status.split()[0]
        steps[phase] += 1
        if steps[phase] in ((3,) if phase.startswith("warm-up") else (2, 7, 11, 20, 33, 47, 250)):
            signal.raise_signal(signal.SIGUSR1)

    def work(group):
        job = run.JobOptions(3600, None, quiet=True)
        if phases:
            return session.take_up(folder, group, job)
        analysis = Analysis.plan(hpcphylo.read(alignment), "", settings(folder.name))
        return session.start(lambda: analysis, folder, group, job)

    Progress.show = count
    for group in cycle(groups):
        stopped = False
        try:
            if group:
                work(group)
        except hpcphylo.Stopped:
            stopped = True
        if not world().broadcast(stopped):
            break
        phases.append(phase_of(folder))
    return phases


def interrupt_all(alignment, folder):
    run.SLICE_SECONDS = 0  # the ranks meet after every step
    everyone, groups = world(), []
    for size in (3, 1, 2):
        group = everyone.split(0 if everyone.rank < size else None)
        groups.append(group if everyone.rank < size else None)
    with narrow_windows(), early_refits():
        phases = {case: interrupt(alignment, folder / case, groups) for case in CASES}
    if everyone.rank == 0:
        print(json.dumps(phases))


if __name__ == "__main__":
    {"run": run_all, "interrupt": interrupt_all}[sys.argv[1]](sys.argv[2], Path(sys.argv[3]))
