"""Pruning in single precision, given a drawn category for each site, against the summed kernel."""

from dataclasses import replace

import numpy as np
import pytest
import twin
from rig import EFFORT, SEED, alignment_of, assert_close, mean_and_error, model_of, posterior_of
from scored import random_sequences, random_tree

from hpcphylo._native.segments import vector_paths
from hpcphylo._native.streams import derive
from hpcphylo.model.posterior import Posterior
from hpcphylo.samplers.recipe import is_worth_drawing

each_path = pytest.mark.parametrize("path", vector_paths())


def state_of(model, taxa, sites, generator, path, monkeypatch, **options):
    monkeypatch.setenv("HPCPHYLO_VECTOR_PATH", path)
    if model.startswith("LG"):
        sequences = random_sequences(taxa, sites, generator, twin.RESIDUES)
        alignment = replace(alignment_of(sequences), alphabet="protein")
    else:
        alignment = alignment_of(random_sequences(taxa, sites, generator))
    posterior = Posterior(alignment, model_of(sites, model=model, **options))
    assert all(group.has_drawn_loops for group in posterior.groups)
    state = posterior.new_state()
    state.set_position(posterior.start + generator.normal(0, 0.4, posterior.dimension))
    return state


def unrooted_tree(taxa, generator, **options):
    parents, lengths = random_tree(taxa, generator, **options)
    return parents, lengths + 1e-4 * (parents >= 0)


@each_path
@pytest.mark.parametrize("model", ["JC", "GTR", "LG"])
@pytest.mark.parametrize(("taxa", "sites"), [(3, 1), (9, 17), (40, 3000), (1500, 40)])
def test_one_category_gives_the_same_likelihood(model, taxa, sites, path, monkeypatch):
    generator = np.random.default_rng([SEED, taxa])
    state = state_of(model, taxa, sites, generator, path, monkeypatch)
    state.set_tree(*unrooted_tree(taxa, generator, ladder=taxa > 1000))
    summed = state.log_likelihood()
    state.draw_categories(SEED)
    assert state.log_likelihood() == pytest.approx(summed, rel=2e-6, abs=1e-5)
    state.sum_categories()
    assert state.log_likelihood() == summed


@each_path
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("GTR+G", {}),
        ("HKY+I", {}),
        ("K2P+I+G8", {"partitions": "codon"}),
        ("JC+R3", {}),
        ("HKY+I+G", {"likelihood": "sparse"}),
        ("GTR+G", {"likelihood": "sparse", "partitions": "codon"}),
        ("LG+I+G", {}),
    ],
    ids=str,
)
def test_draws_average_to_the_ratio_of_summed_likelihoods(model, options, path, monkeypatch):
    """For categories c drawn on one tree, E[L(other | c) / L(one | c)] = L(other) / L(one)."""
    generator = np.random.default_rng(SEED)
    state = state_of(model, 6, 24, generator, path, monkeypatch, **options)
    parents, lengths = unrooted_tree(6, generator, mean_length=0.3)
    trees, summed = [(parents, lengths), (parents, 1.25 * lengths)], []
    for tree in trees:
        state.set_tree(*tree)
        summed.append(state.log_likelihood())
    gains = np.empty(EFFORT * 4000)
    for draw in range(len(gains)):
        state.set_tree(*trees[0])
        state.draw_categories(derive(SEED, draw))
        before = state.log_likelihood()
        state.set_tree(*trees[1])
        gains[draw] = state.log_likelihood() - before
    assert gains.std() > 0.01
    mean, error = mean_and_error(np.exp(gains - (summed[1] - summed[0])))
    assert_close({"ratio": (mean - 1, error)})


@pytest.mark.parametrize(
    ("model", "sites", "expected"), [("JC+G", 200, True), ("JC+G", 9000, False), ("JC", 9000, True)]
)
def test_a_sampler_draws_no_categories_that_would_hold_its_tree(model, sites, expected):
    sequences = random_sequences(60, sites, np.random.default_rng(SEED))
    assert is_worth_drawing(posterior_of(sequences, model=model)) == expected
