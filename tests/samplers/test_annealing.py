"""Log Z by annealing against exact values, its error, and the peaks that its particles find."""

from dataclasses import replace

import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import SEED, alignment_of, assert_close, chain_of, options_of, run_chain, target_of
from test_many_peaks import put_on_peak, two_peaks

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.resampling import systematic
from hpcphylo.model.samples import Samples
from hpcphylo.runs.sampling import annealing
from hpcphylo.samplers.annealing.outcome import Outcome
from hpcphylo.samplers.annealing.path import LEGS, POPULATIONS, Path
from hpcphylo.samplers.annealing.weights import Weights

QUICK = {"seed": SEED, "chains": 1, "iterations": 400, "warm_up": 0.2, "log_z": "anneal"}


def annealed(folder, alignment, **options):
    settings = hpcphylo.Settings(**QUICK | options)
    summary = hpcphylo.run(alignment, folder, settings, quiet=True).summary
    evidence = summary["log_marginal_likelihood"]
    assert summary["annealing"]
    assert evidence["se"] <= settings.log_z_error
    # An error from sixteen populations may itself be too low by chance.
    return evidence["estimate"], max(evidence["se"], settings.log_z_error / 2)


@pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)
def test_five_taxa(tmp_path, tree_prior):
    target = target_of(tree_prior)
    options = options_of(target.case) | {"log_z_error": 0.04}
    estimate, error = annealed(tmp_path, alignment_of(target.case.sequences), **options)
    truth = target.exact
    assert_close(
        {"log Z": (estimate - truth.log_evidence, np.hypot(error, truth.log_evidence_error))}
    )


@pytest.mark.parametrize(
    "options",
    [
        {"model": "HKY+I+G", "partitions": "codon"},
        {"tree": "clock", "model": "JC"},
        {"model": "JC", "sampler": "smc", "iterations": 2},
        {"model": "JC", "base": "prior", "warm_up": 0, "particles": 4},
        {"model": "JC", "iterations": 2},
    ],
    ids=["partitions", "clock", "smc", "no warm-up", "two iterations"],
)
def test_no_data_have_a_marginal_likelihood_of_one(tmp_path, options):
    """On so many taxa that nearly every tree is new, and the polytomies are large."""
    alignment = alignment_of(["ACGTAC"] * 14)
    estimate, error = annealed(tmp_path, alignment, prior_only=True, log_z_error=0.15, **options)
    assert_close({"log Z": (estimate, error)})


def outcome_of(up, down):
    return Outcome(
        up,
        down,
        np.ones(POPULATIONS),
        np.full(2, 64),
        np.zeros((64, 2)),
        Path(),
        np.ones(LEGS),
        1.0,
    )


@pytest.mark.parametrize(
    ("up_variance", "down_variance", "lost"),
    [(0.2, 0.2, 0), (1.5, 1.5, 0), (4, 1, 0), (0.3, 0.3, 1.5)],
)
def test_the_error_covers_scatter_and_bias(up_variance, down_variance, lost):
    """Log Z is 0. Unbiased estimates are lognormal; those that go up may lose a peak besides."""
    generator, scores = np.random.default_rng(SEED), []
    for _ in range(2000):
        up = generator.normal(-up_variance / 2 - lost, up_variance**0.5, POPULATIONS)
        down = generator.normal(down_variance / 2, down_variance**0.5, POPULATIONS)
        evidence = outcome_of(up, down).evidence
        scores.append(evidence.estimate / evidence.error)
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.25


@given(
    st.lists(st.floats(0, 1e3), min_size=1, max_size=30).filter(lambda w: max(w) > 1e-9),
    st.floats(0, 1),
)
def test_resampling_gives_each_particle_its_share(weights, start):
    weights = np.array(weights)
    copies = np.bincount(systematic(weights, start), minlength=len(weights))
    assert (np.abs(copies - len(weights) * weights / weights.sum()) <= 1 + 1e-9).all()
    assert not copies[weights == 0].any()


@given(st.integers(0, 2**32))
def test_resampling_keeps_each_population_and_its_estimate(seed):
    logs = 3 * np.random.default_rng(seed).normal(size=(POPULATIONS, 8, 2))
    before = Weights(logs, np.empty((0, 2, 2)))
    after, ancestors = before.resampled(seed)
    np.testing.assert_allclose(after.log_means, before.log_means, atol=1e-9)
    own, theirs = (np.unravel_index(each, logs.shape) for each in (np.arange(logs.size), ancestors))
    assert np.array_equal(own[0], theirs[0])
    assert np.array_equal(own[2], theirs[2])
    assert (ancestors != np.arange(logs.size)).any()


@given(st.lists(st.floats(0, 1e6), min_size=LEGS, max_size=LEGS), st.floats(1, 1e3))
def test_a_path_rises_from_the_reference_to_the_posterior(variances, factor):
    path = Path().evened(np.array(variances)).lengthened(factor)
    powers = path.powers()
    assert (powers[0], powers[-1], len(powers)) == (0, 1, path.steps + 1)
    assert (np.diff(powers) >= 0).all()
    assert path.iterations >= factor * Path().iterations * (1 - 1e-12)


def samples_on_peak(posterior, peak):
    chain = chain_of(posterior, tours=1)
    put_on_peak(chain.slots[0].state, peak)
    return run_chain(posterior, chain, 250)[50:]


@pytest.mark.parametrize("peaks", [(0,), (0, 1)], ids=["one", "both"])
def test_a_peak_that_the_chains_lack_is_an_objection(tmp_path, monkeypatch, peaks):
    """The two peaks are equal, so chains on one of them have half of Z."""
    settings = hpcphylo.Settings(**QUICK | {"model": "JC", "log_z_error": 0.2})
    posterior = Analysis.plan(two_peaks(), "", settings).posterior
    on_peak = [samples_on_peak(posterior, peak) for peak in (0, 1)]
    fit = annealing.Annealing._fit

    def as_if_sampled(self, _, trainings):
        met = replace(trainings[0], samples=Samples.joined(on_peak))
        return fit(self, [on_peak[peak] for peak in peaks], [met])

    monkeypatch.setattr(annealing.Annealing, "_fit", as_if_sampled)
    summary = hpcphylo.run(two_peaks(), tmp_path, settings, quiet=True).summary
    objections = [phrase for phrase in summary["missing"] if "annealed particles" in phrase]
    assert len(objections) == 2 - len(peaks)
    if objections:
        assert not summary["converged"]
        assert "--warm-up" in summary["advice"][0]
