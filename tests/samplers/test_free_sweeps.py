"""Plain SMC, and marginal likelihoods from sweeps and from the bridge."""

import exact
import numpy as np
import pytest
from rig import (
    EFFORT,
    SEED,
    assert_close,
    chain_of,
    guide_of,
    mean_and_error,
    sweep_of,
    target_of,
)
from scipy import stats

from hpcphylo._native.streams import derive
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.parameter_density import fit_parameter_density
from hpcphylo.samplers.evidence import GuideRatios, bridge

NEARLY_FLAT = ("A-", "AC", "-C", "R-", "-Y")
each_tree = pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])


def assert_properly_weighted(target, *, sweeps=1500, **options):
    """Z-hat is unbiased, and a sweep's draw has the posterior's law when weighted by it."""
    fitted_to = target.examples if target.case.free_kappa else None
    sweep, base = sweep_of(target.posterior, fitted_to=fitted_to, **options)
    samples, state = Samples.blank(target.posterior, EFFORT * sweeps), target.posterior.new_state()
    ratios = np.empty(len(samples))
    for row in range(len(samples)):
        assert sweep.begin(base, derive(SEED, row, 0), False)
        sweep.advance()
        ratios[row] = np.exp(sweep.log_evidence - target.exact.log_evidence)
        state.load(sweep.choose(derive(SEED, row, 1)))
        samples.record(row, state)
    mean, error = mean_and_error(ratios)
    assert error < 0.05
    assert_close({"Z": (mean - 1, np.hypot(error, target.exact.log_evidence_error))})
    found = target.features(target.as_draws(samples))
    target.assert_matches({name: mean_and_error(found[name], ratios) for name in found})


def guide_to_every_tree(target):
    """Sweeps measure only the trees that their guide knows, so add all others, lightly."""
    draws = target.exact.examples
    others = target.as_samples(target.every_topology())
    weights = np.append(np.ones(len(draws)), np.full(len(others), 30 / len(others)).clip(0, 0.9))
    return guide_of(target.posterior, Samples.joined([target.examples, others]), weights)


@each_tree
@pytest.mark.parametrize("free_kappa", [False, True], ids=["fixed", "integrated"])
@pytest.mark.parametrize("threshold", [0.5, 1])
def test_merge_on_the_prior_base(tree_prior, free_kappa, threshold):
    target = target_of(tree_prior, sequences=exact.THREE_SITES, free_kappa=free_kappa)
    assert_properly_weighted(target, particles=30, threshold=threshold)


@each_tree
@pytest.mark.parametrize("free_kappa", [False, True], ids=["fixed", "integrated"])
@pytest.mark.parametrize("rdoup", [False, True], ids=["merge", "rdoup"])
def test_the_guided_base(tree_prior, free_kappa, rdoup):
    target = target_of(tree_prior, free_kappa=free_kappa)
    guide = guide_to_every_tree(target)
    assert guide.look_ahead_count
    assert_properly_weighted(target, guide=guide, rdoup=rdoup, particles=30, threshold=0.9)


@each_tree
def test_rdoup_without_resampling(tree_prior):
    target = target_of(tree_prior, free_kappa=False)
    assert_properly_weighted(target, rdoup=True, particles=80, threshold=0)


@pytest.mark.parametrize("tree_prior", ["exponential", "gamma-dirichlet", "coalescent", "yule"])
def test_rdoup_resampling_on_nearly_flat_data(tree_prior):
    target = target_of(tree_prior, sequences=NEARLY_FLAT, free_kappa=False)
    assert_properly_weighted(target, rdoup=True, particles=20, threshold=1)


@each_tree
@pytest.mark.parametrize("examples", [400, 8], ids=["good guide", "guide that lacks trees"])
def test_the_bridge(tree_prior, examples):
    target = target_of(tree_prior)
    posterior, guide = target.posterior, guide_of(target.posterior, target.examples[:examples])
    density = fit_parameter_density(posterior.positions(target.examples.figures))
    ratios = GuideRatios(posterior, guide, density)
    chain = chain_of(posterior, blocks="scaling", tours=2, regrafts=3)
    at_samples = []
    for _ in range(8200 * EFFORT):
        chain.advance()
        at_samples.append(ratios.at(chain.slots[0].state.save()))
    draws = np.concatenate([ratios.draw(derive(SEED, batch)) for batch in range(100 * EFFORT)])
    evidence = bridge(np.array(at_samples[200:]), draws)
    assert examples == 400 or np.isinf(at_samples).mean() > 0.05
    assert evidence.error < 0.06
    error = np.hypot(evidence.error, target.exact.log_evidence_error)
    assert_close({"log Z": (evidence.estimate - target.exact.log_evidence, error)})


def test_the_bridge_states_its_own_error():
    # Log ratios that are N(-2, 4) under the guide are N(2, 4) under the posterior, with Z = 1.
    generator = np.random.default_rng(SEED)
    repeats = [
        bridge(np.repeat(generator.normal(2, 2, 200), 3), generator.normal(-2, 2, 500))
        for _ in range(250)
    ]
    scores = [evidence.estimate / evidence.error for evidence in repeats]
    assert stats.kstest(scores, "norm").pvalue > 1e-6
    assert_close({"variance": mean_and_error(np.square(scores) - 1)})


def test_the_bridge_declines_without_overlap():
    assert bridge(np.linspace(50, 60, 100), np.linspace(-60, -50, 100)).reason
    assert bridge(np.full(100, np.inf), np.full(100, -np.inf)).reason


@each_tree
@pytest.mark.parametrize("rdoup", [False, True], ids=["merge", "rdoup"])
@pytest.mark.parametrize("guided", [False, True], ids=["prior", "guided"])
def test_the_memory_budget_changes_nothing(tree_prior, rdoup, guided):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    options = {"guide": target.guide if guided else None, "rdoup": rdoup, "threshold": 0.8}
    saved = []
    for memory in (0, 3000, 1 << 28):
        sweep, base = sweep_of(target.posterior, particles=200, memory=memory, **options)
        sweep.begin(base, SEED, False)
        sweep.advance()
        saved.append(sweep.save())
    np.testing.assert_array_equal(saved[0], saved[2])
    np.testing.assert_array_equal(saved[1], saved[2])
