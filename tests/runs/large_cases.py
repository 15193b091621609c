"""Small runs that are made as those of a large tree are. As a script: ALIGNMENT FOLDER."""

import json
import signal
import sys
from collections import Counter
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import sampler_cases
import site_cases

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.parallel.world import world
from hpcphylo.runs import run, session
from hpcphylo.runs.progress import Progress

CASES = {
    "pg": {"model": "HKY+I+G", "partitions": "codon", "walkers": 1, "iterations": 70},
    "dated": {"model": "K2P+G", "sampler": "pgas", "tree": "clock", "iterations": 10},
    "stepwise": {"model": "JC+G", "sampler": "ipmcmc", "nodes": 3, "tree_moves": False},
    "outbreak": {"model": "HKY+G", "likelihood": "sparse", "walkers": 2, "iterations": 40}
    | {"tree_prior": "birth-death-skyline", "epochs": 2, "fix": {"removal_rate": 1}},
}


def settings(case, alignment):
    shared = {"seed": 5, "warm_up": 0.1, "chains": 1, "particles": 5, "iterations": 6}
    if case == "outbreak":
        taxa = enumerate(hpcphylo.read(alignment).taxa)
        shared["dates"] = {name: (tip / 4, tip / 4 + tip % 2) for tip, name in taxa}
    return hpcphylo.Settings(**shared | CASES[case])


@contextmanager
def as_if_large():
    """Categories are drawn, sites shared, islands bred, and rare splits searched for locally."""
    with (
        site_cases.short_pieces(),
        sampler_cases.narrow_windows(),
        patch("hpcphylo.samplers.recipe.FEWEST_DRAWING_TAXA", 0),
        patch("hpcphylo.samplers.recipe.MOST_HANDICAP", 100),
        patch("hpcphylo.model.posterior.OUTBREAK_TAXA", 3),
        patch("hpcphylo.model.posterior.OUTBREAK_CHANGES", 1000),
        patch("hpcphylo.warm_up.plan.MOST_DOUBLINGS", 1),
        patch("hpcphylo.warm_up.plan.LARGE_TREE", 3),
        patch("hpcphylo.warm_up.islands.RUGGED_MISSES", 0),
        patch("hpcphylo.warm_up.plan.ISLANDERS", 2),
        patch("hpcphylo.warm_up.plan.ISLAND_KEPT", 6),
        patch("hpcphylo.warm_up.plan.GENERATIONS", 2),
        patch("hpcphylo.warm_up.plan.LOCAL_STAGES", 2),
        patch("hpcphylo.warm_up.proposals.UNGUIDED_EVERY", 2),
        patch("hpcphylo.warm_up.finds.MATTERS", 0.01),
        patch("hpcphylo.warm_up.finds.FIRM_SUBSTITUTIONS", 0),
        patch("hpcphylo.runs.sampling.reviewing.REVIEWS", (30, 40, 60)),
    ):
        yield


def interrupt(alignment, folder, groups):
    """Stops a run now and then, and resumes it on the next of `groups`. Returns the phases."""
    steps, stops = Counter(), []

    def count(_, status):
        steps[phase := "further" if "goes on" in status else status.split()[0]] += 1
        if steps[phase] in (3, 9, 20):
            stops.append(phase)
            signal.raise_signal(signal.SIGUSR1)

    def plan():
        return Analysis.plan(hpcphylo.read(alignment), "", settings(folder.name, alignment))

    Progress.show, job = count, run.JobOptions(3600, None, quiet=True)
    for turn, group in enumerate(cycle(groups)):
        stopped = False
        try:
            if group and turn:
                session.take_up(folder, group, job)
            elif group:
                session.start(plan, folder, group, job)
        except hpcphylo.Stopped:
            stopped = True
        if not world().broadcast(stopped):
            break
    return stops


if __name__ == "__main__":
    run.SLICE_SECONDS = 0  # the ranks meet after every step
    everyone, groups = world(), []
    for size in (3, 1, 2):
        group = everyone.split(0 if everyone.rank < size else None)
        groups.append(group if everyone.rank < size else None)
    with as_if_large():
        stops = {case: interrupt(sys.argv[1], Path(sys.argv[2], case), groups) for case in CASES}
    if everyone.rank == 0:
        print(json.dumps(stops))
