"""Which of warm-up's samples are trusted, and how its plan follows --warm-up."""

from dataclasses import replace

import numpy as np
import pytest
from rig import posterior_of

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.settings import Settings
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.learning import fewest_finds
from hpcphylo.warm_up.plan import stages
from hpcphylo.warm_up.training import Training


@pytest.fixture
def posterior():
    return posterior_of(["AAC", "ACC", "CCA", "CAA", "GAA"], model="JC")


@pytest.fixture
def training(posterior):
    samples = Samples.blank(posterior, 3, values=False)
    samples.log_likelihood[:] = 0, 1, 2
    weights, is_trusted = np.array([0.5, 1, 1]), np.array([True, False, True])
    jobs, none = np.arange(3), np.empty(0)
    return Training(samples, weights, jobs, none, 1.0, none, (), is_trusted=is_trusted)


def test_trust_is_stored_and_does_not_follow_from_weight(training):
    assert from_arrays(Training, to_arrays(training)).trusted.log_likelihood.tolist() == [0, 2]


def test_an_older_checkpoint_trusts_its_heaviest_samples(training):
    stored = to_arrays(training)
    del stored["is_trusted"]
    assert from_arrays(Training, stored).trusted.log_likelihood.tolist() == [1, 2]


def test_a_chains_own_samples_replace_the_trusted_ones_if_there_are_any(training):
    assert training.with_samples(training.samples[1:2]).trusted.log_likelihood.tolist() == [1]
    assert training.with_samples(training.samples[:0]).trusted.log_likelihood.tolist() == [0, 2]


def test_further_searches_follow_the_effort_but_not_the_precision(posterior):
    def hopping(settings):
        return sum(
            each.jobs * each.burn_in
            for each in stages(posterior, settings)
            if each.searches_further
        )

    usual = Settings()
    assert hopping(replace(usual, precision=0.1)) == hopping(usual)
    assert hopping(replace(usual, warm_up=0.01)) <= 0.01 * hopping(usual)
    assert 0 < hopping(replace(usual, warm_up=0.25)) <= 0.25 * hopping(usual)


@pytest.mark.parametrize(("whole", "expected"), [(True, 2), (False, 7)])
def test_a_peak_that_was_found_only_in_parts_counts_as_seldom_found(whole, expected):
    """Two searches found both of its splits, and ten others one each."""
    both, first, second = (
        np.array([parents], np.int32)
        for parents in (
            [8, 5, 5, 6, 6, 7, 7, 8, -1],
            [8, 5, 5, 6, 7, 6, 7, 8, -1],
            [8, 6, 7, 5, 5, 6, 7, 8, -1],
        )
    )
    searches = [both] * 2 + [first, second] * 5
    finds = Finds.pooled(
        [Finds.of_search(clade_keys(each), 1000, whole=whole) for each in searches]
    )
    ones = np.ones(1)
    peak = Samples(both, np.full((1, 9), 0.1), np.empty((1, 0)), np.empty((1, 0)), *[ones] * 4)
    assert fewest_finds(finds, [peak]) == expected
