"""Annealing's reference is normalised, and each move keeps a distribution on the way from it."""

import math
from collections import Counter
from dataclasses import replace

import exact
import numpy as np
import pytest
from annealing_rig import assert_tempered_invariance, reference_of
from hypothesis import given
from hypothesis import strategies as st
from rig import (
    EFFORT,
    SEED,
    assert_close,
    chain_of,
    mean_and_error,
    posterior_of,
    run_chain,
    target_of,
)

from hpcphylo.model.clade_keys import clade_keys, topology_keys
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.focal_tree import FocalTree, draw_topology

CATERPILLAR = FocalTree(
    np.zeros(4, np.uint64),
    np.array([-1, 0, 1, 2], np.intc),
    np.array([1, 0.3, 0.5, 0.4]),
    np.array([0, 1, 2, 3, 3], np.intc),
)


def double_factorial(tips):
    return math.prod(range(1, 2 * tips - 2, 2))


def test_weighted_draws_of_topologies_have_the_stated_density():
    """With each polytomy counted as if nothing were missing, that can be written out."""
    generator, count = np.random.default_rng(SEED), 20_000 * EFFORT
    draws = [
        draw_topology(
            [CATERPILLAR], lambda children, _: math.log(double_factorial(children)), generator
        )
        for _ in range(count)
    ]
    masks = exact.clade_masks(np.array([parents for parents, _ in draws]))
    weights, trees = (
        np.exp([weight for _, weight in draws]),
        [frozenset(row) for row in masks.tolist()],
    )
    assert len(set(trees)) == double_factorial(5)
    deviations = {}
    for tree in set(trees):
        density, children = 1.0, 2
        for mask, probability in ((0b11000, 0.4), (0b11100, 0.5), (0b11110, 0.3), (0b11111, 1)):
            density *= probability / double_factorial(children) if mask in tree else 1 - probability
            children = 2 if mask in tree else children + 1
        mean, error = mean_and_error(weights * [each == tree for each in trees])
        deviations[tree] = mean - density, max(error, math.sqrt(density / count) / 2)
    assert_close(deviations)


@given(st.integers(4, 40), st.integers(0, 2**32), st.booleans())
def test_a_draw_is_a_tree_with_the_certain_clades(taxa, seed, rooted):
    posterior = posterior_of(["A"] * taxa, model="JC", tree="clock" if rooted else "unrooted")
    samples = run_chain(posterior, chain_of(posterior, tours=1, key=seed), 3)
    focal = reference_of(posterior, samples).focal[0]
    generator = np.random.default_rng(seed)
    focal.probability[1:][generator.random(len(focal.key) - 1) < 0.3] = 1
    parents, log_weight = draw_topology([replace(focal, weight=1)], lambda *_: 0.0, generator)
    assert (parents[:-1] > np.arange(2 * taxa - 2)).all()
    assert set(Counter(parents[:-1].tolist()).values()) == {2}
    assert np.isin(focal.key[focal.probability == 1], clade_keys(parents[None])).all()
    assert log_weight >= 0


def test_the_reference_reaches_every_tree_from_a_single_sample():
    target = target_of("exponential")
    reference = reference_of(target.posterior, target.examples[np.zeros(40, np.intp)])
    tempering = reference.tempering(
        Coordinates(target.posterior), state := target.posterior.new_state()
    )
    every = target.as_samples(target.every_topology())
    assert len(set(topology_keys(clade_keys(every.parents)).tolist())) == 15
    for row in range(len(every)):
        every.load(row, state)
        assert math.isfinite(tempering.log_reference())


def assert_keeps(target, starts, **options):
    count = min(EFFORT * starts, len(target.exact.draws))
    assert_tempered_invariance(
        target.posterior,
        target.as_samples(target.exact.draws[:count]),
        target.exact.weights[:count],
        lambda samples: target.features(target.as_draws(samples)),
        **options,
    )


@pytest.mark.parametrize("tree_prior", ["exponential", "gamma-dirichlet", "coalescent"])
@pytest.mark.parametrize("move", [{"tours": 1}, {"sprs": 12}], ids=["tour", "sprs"])
def test_moves_of_the_tree(tree_prior, move):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    assert_keeps(target, 8000, moves=("sum of clade sizes",), **move)


@pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])
@pytest.mark.parametrize("partitions", [1, 3])
def test_moves_of_parameters(tree_prior, partitions):
    target = target_of(tree_prior, partitions=partitions)
    assert_keeps(target, 6000, moves=("length", "kappa 0"), blocks=True)
