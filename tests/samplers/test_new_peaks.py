"""Far peaks that turn up late in a run."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from rig import posterior_of
from test_many_peaks import mirrored, run

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.sampling.new_peaks import has_lone_walker, starts_on_new_peaks
from hpcphylo.samplers.review import Stretches, review
from hpcphylo.warm_up.job import Job, set_up_jobs
from hpcphylo.warm_up.plan import Purpose, Stage
from hpcphylo.warm_up.training import Training

TAXA, FIRM = 20, 1e-9
POSTERIOR = posterior_of(["ACGT"] * TAXA, model="JC")


def staying_on(peak, count=12, density=0.0):
    """Samples of one random tree for each `peak`, with log densities about this one."""
    state, samples = POSTERIOR.new_state(), Samples.blank(POSTERIOR, count, values=False)
    POSTERIOR.parsimony.start(state, peak, -1)
    for row in range(count):
        samples.record(row, state)
    densities = density + np.resize([-1.0, 1.0], count)
    return replace(samples, log_likelihood=densities, log_prior=np.zeros(count))


def walkers(*last):
    """Eight on one peak, of which the first few go on with these samples."""
    found = {(chain, number): staying_on(0) for chain in range(2) for number in range(4)}
    for number, more in enumerate(last):
        found[0, number] = Samples.joined([found[0, number], *more])
    return found


@pytest.mark.parametrize(
    ("last", "is_lone"),
    [
        ([], False),
        ([[staying_on(1, 3)]], True),
        ([[staying_on(1, 3), staying_on(0, 1)]], False),
        ([[staying_on(1, 3)], [staying_on(1, 1), staying_on(0, 3)]], False),
    ],
    ids=["none", "just arrived", "left again", "another was there"],
)
def test_a_walker_that_is_alone_on_a_far_peak_is_seen(last, is_lone):
    assert has_lone_walker(walkers(*last), FIRM, Group()) == is_lone
    assert not has_lone_walker(walkers(*last), 0.5, Group()), "no branch is firm"


def test_walkers_are_sent_once_to_each_high_peak_that_none_has_seen():
    jobs = [staying_on(0), staying_on(1), staying_on(1, density=0.2), staying_on(2, density=-3)]
    samples, numbers = Samples.joined(jobs), np.repeat(np.arange(4), 12)
    training = Training(samples, np.ones(48), numbers, np.empty(0), 1, np.empty(0), ())
    starts = starts_on_new_peaks(walkers(), {1: training}, FIRM, Group())[1]
    assert np.array_equal(starts.parents, jobs[1].parents[:1])


def test_a_refiner_starts_on_a_high_peak_that_the_last_stage_has_lost():
    """Even if its trees are few, and the lightest in the guide."""
    jobs = [staying_on(0), staying_on(1, density=-40), staying_on(2, 3, -2), staying_on(3, 2)]
    samples, state = Samples.joined(jobs), POSTERIOR.new_state()
    samples.load(0, state)
    weights, numbers = np.repeat([1, 0.1, 0.01], [12, 12, 5]), np.repeat([0, -1], [12, 17])
    training = Training(samples, weights, numbers, state.save()[None], 1, np.empty(0), ())
    stage, space = Stage(Purpose.REFINE, 2, 0, 1, rivals=1), Coordinates(POSTERIOR)
    with patch("hpcphylo.warm_up.job.firm_share", return_value=FIRM):
        setup = set_up_jobs(space, stage, training)
    for number, peak in enumerate([0, 2]):
        job, start = Job(space, setup, 0, number), Samples.blank(POSTERIOR, 1, values=False)
        job.start()
        start.record(0, job._state)
        assert set(clade_keys(start.parents).flat) == set(clade_keys(jobs[peak].parents).flat)


@pytest.mark.parametrize(("density", "freed"), [(-20, [(0, 0)]), (0, [])])
def test_a_review_frees_a_walker_that_came_lately_to_a_far_lower_peak(density, freed):
    stretches = {name: Stretches(each, each) for name, each in walkers().items()}
    stretches[0, 0] = Stretches(staying_on(0), staying_on(1, density=density))
    assert list(review(stretches, iterations=200, precision=0.02, rooted=False).freed) == freed


def test_a_run_does_not_end_while_a_walker_is_alone_on_a_peak(tmp_path, monkeypatch):
    alignment, answers = mirrored(taxa=8, pairs=1, sites=100)[0], [False, True, True]
    plain = run(alignment, tmp_path / "plain")["samples"]["per_chain"]
    monkeypatch.setattr(
        "hpcphylo.runs.sampling.markov_sampling.has_lone_walker", lambda *_: answers.pop()
    )
    assert run(alignment, tmp_path / "held")["samples"]["per_chain"] > plain
    assert not answers
