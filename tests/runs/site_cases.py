"""Runs whose few sites are shared as a long alignment's would be. As a script: ALIGNMENT FOLDER."""

import signal
import sys
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

import sampler_cases

import hpcphylo
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.world import world
from hpcphylo.runs import run, session
from hpcphylo.runs.progress import Progress

CASES = ("smc-guided", "pg", "walkers", "pgas", "ipmcmc")


@contextmanager
def short_pieces():
    with (
        patch("hpcphylo.model.sites.patterns.LONGEST_PIECE", 8),
        patch("hpcphylo.parallel.site_teams.LEAST_WORK", 1),
        patch("hpcphylo.parallel.site_teams.SMALL_MEMORY", 1),
        sampler_cases.early_refits(),
    ):
        yield


@contextmanager
def helpers_kept_busy():
    """A leader that made a state from the whole posterior would be right, but no faster."""
    lead = SiteSharing.lead

    def checking(sharing, work):
        new_state = Posterior.new_state

        def from_the_share(posterior):
            assert posterior is sharing.posterior or posterior is not sharing._whole
            return new_state(posterior)

        with patch.object(Posterior, "new_state", from_the_share):
            lead(sharing, work)

    with patch.object(SiteSharing, "lead", checking):
        yield


def run_all(alignment, folder):
    with short_pieces(), helpers_kept_busy():
        for case in CASES:
            hpcphylo.run(alignment, folder / case, sampler_cases.settings(case))


def stop_and_resume_on_two(alignment, folder):
    slices = count()

    def stop_soon(*_):
        if next(slices) == 20:
            signal.raise_signal(signal.SIGUSR1)

    with short_pieces():
        with (
            patch.object(Progress, "show", stop_soon),
            patch.object(run, "SLICE_SECONDS", 0),
            suppress(hpcphylo.Stopped),
        ):
            hpcphylo.run(alignment, folder, sampler_cases.settings("pg"))
            sys.exit("every rank should have been told of the stop")
        pair = world().split(0 if world().rank < 2 else None)
        if world().rank < 2:
            session.take_up(folder, pair, run.JobOptions(60, None, quiet=True))


if __name__ == "__main__":
    run_all(sys.argv[1], Path(sys.argv[2]))
    stop_and_resume_on_two(sys.argv[1], Path(sys.argv[2], "stopped"))
