"""Plain SMC, and marginal likelihoods from sweeps and from the bridge."""

from dataclasses import replace

import exact
import numpy as np
import pytest
from rig import (
    EFFORT,
    SEED,
    assert_close,
    guide_of,
    mean_and_error,
    sweep_of,
    target_of,
)
from scipy import stats

from hpcphylo._native.streams import derive
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import fit_guide
from hpcphylo.proposal.parameter_density import fit_parameters
from hpcphylo.samplers.evidence import bridge, over_all_trees
from hpcphylo.samplers.paths import Paths, Reference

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
    assert guide.look_ahead
    assert_properly_weighted(target, guide=guide, rdoup=rdoup, particles=30, threshold=0.9)


@each_tree
def test_rdoup_without_resampling(tree_prior):
    target = target_of(tree_prior, free_kappa=False)
    assert_properly_weighted(target, rdoup=True, particles=80, threshold=0)


@pytest.mark.parametrize("tree_prior", ["exponential", "gamma-dirichlet", "coalescent", "yule"])
def test_rdoup_resampling_on_nearly_flat_data(tree_prior):
    target = target_of(tree_prior, sequences=NEARLY_FLAT, free_kappa=False)
    assert_properly_weighted(target, rdoup=True, particles=20, threshold=1)


def reference_of(target, examples, stretch=1, lacks_trees=False):
    """With a `stretch`, a poor one: its lengths and kappas are too large."""
    draws, space = target.exact.examples, Coordinates(target.posterior)
    poor = target.as_samples(
        replace(draws, lengths=draws.lengths * stretch, kappas=draws.kappas * stretch**2)
    )
    trees = poor[:examples]
    if lacks_trees:  # those with the clade whose probability is nearest to a third
        masks = exact.clade_masks(trees.parents)[:, target.case.taxa :]
        clade = np.abs(np.bincount(masks.ravel()) / examples - 1 / 3).argmin()
        trees = trees[np.flatnonzero((masks != clade).all(axis=1))]
    weights = np.ones(len(trees))
    guide = fit_guide(space, trees, weights, weights, scaled_by_own=False)
    return Paths(space, Reference(guide, fit_parameters(space, poor)))


def assert_bridged(target, paths, steps, count, largest_error):
    """From exact draws of the posterior. Returns the works and which draws the guide covers."""
    generator, weights = np.random.default_rng(SEED), target.exact.weights
    rows = np.flatnonzero(generator.random(len(weights)) < weights / np.quantile(weights, 0.999))
    samples = target.as_samples(target.exact.draws[rows[:count]])
    covered = paths.covers(samples)
    backward = [
        paths.backward(samples, row, derive(SEED, 0, row), steps) for row in np.flatnonzero(covered)
    ]
    forward = [paths.forward(derive(SEED, 1, row), steps) for row in range(count)]
    evidence = over_all_trees(bridge(np.array(backward), np.array(forward)), covered)
    assert evidence.error < largest_error
    error = np.hypot(evidence.error, target.exact.log_evidence_error)
    assert_close({"log Z": (evidence.estimate - target.exact.log_evidence, error)})
    return np.array(forward), np.array(backward), covered


@each_tree
@pytest.mark.parametrize("lacks_trees", [False, True], ids=["good guide", "guide that lacks trees"])
@pytest.mark.parametrize("partitions", [1, 3])
def test_the_bridge(tree_prior, lacks_trees, partitions):
    target = target_of(tree_prior, partitions=partitions)
    paths = reference_of(target, 400, lacks_trees=lacks_trees)
    *_, covered = assert_bridged(target, paths, 0, 6000 * EFFORT, 0.06)
    assert not lacks_trees or covered.mean() < 0.95


@each_tree
def test_the_bridge_in_steps(tree_prior):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA, partitions=2)
    paths = reference_of(target, 400, stretch=1.6)
    gaps = []
    for steps, count in ((0, 4000), (12, 1500)):
        forward, backward, _ = assert_bridged(target, paths, steps, count * EFFORT, 0.15)
        gaps.append(np.median(backward) - np.median(forward))
    assert gaps[1] < gaps[0] / 2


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
