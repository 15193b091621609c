"""Whole runs on five taxa, under the models that have rate categories or other states, against
importance sampling from the prior."""

from dataclasses import replace
from functools import cache

import exact
import numpy as np
import pytest
import twin
from rig import (
    EFFORT,
    SEED,
    alignment_of,
    assert_close,
    chain_mean_and_error,
    mean_and_error,
    tree_options,
)
from scored import process_of

import hpcphylo

GAMMA = {"alpha": 0.8, "gamma_categories": 4}
# Per model: sequences, what to fix, and the twin's process. Two taxa lack most sites.
CASES = {
    "LG+I+G": (
        ("KIDA", "KVDA", "RVEA", "R-B-", "R---"),
        {"alpha": 0.8, "pinv": 0.3},
        process_of("LG", invariable=0.3, **GAMMA),
    ),
    "K2P+ASC+G": (
        ("AACGT", "AATGC", "GATAC", "GGY--", "-G---"),
        {"alpha": 0.8, "kappa": 3},
        twin.Process((1, 3, 1, 1, 3, 1), **GAMMA),
    ),
}
DRAWS = 30_000


def site_likelihoods(sequences, parents, lengths, process):
    """[tree, site], by pruning on many trees at once."""
    (rates, weights), frequencies = process.categories(), np.array(process.frequencies)
    root, rows = np.sqrt(frequencies), np.arange(len(parents))
    values, vectors = np.linalg.eigh(root[:, None] * process.rate_matrix() / root)
    tips = twin.tip_partials(sequences, len(root)).transpose(0, 2, 1)
    partials = np.ones((*parents.shape, len(rates), *tips.shape[1:]))
    partials[:, : len(tips)] = tips[:, None]
    for node in range(parents.shape[1] - 1):
        decay = np.exp(np.multiply.outer(np.outer(lengths[:, node], rates), values))[:, :, None]
        turned = np.tensordot(partials[:, node], root[:, None] * vectors, 1) * decay
        partials[rows, parents[:, node]] *= np.tensordot(turned, vectors.T / root, 1)
    return np.einsum("tcsi,c,i->ts", partials[:, -1], weights, frequencies)


def features(parents, lengths):
    masks = exact.clade_masks(parents, 5)
    found = {f"tip {tip}": np.sqrt(lengths[:, tip]) for tip in range(1, 5)}
    found |= {f"clade {clade:05b}": (masks == clade).any(axis=1) * 1.0 for clade in (24, 28)}
    return found | {"length": np.log(lengths.sum(axis=1))}


@cache
def truth(model, tree_prior):
    """The features' means with their errors, and log Z with its error."""
    sequences, _, process = CASES[model]
    generator = np.random.default_rng(SEED)
    clock = tree_prior in exact.CLOCK_PRIORS
    topologies = (exact.histories if clock else exact.unrooted_topologies)(5)
    parents = topologies[generator.integers(len(topologies), size=DRAWS * EFFORT)]
    lengths, weights = exact.prior_lengths(tree_prior, parents, generator), []
    for rows in np.arange(len(parents)).reshape(-1, 500):
        trees = parents[rows], lengths[rows], process
        sites = site_likelihoods(sequences, *trees)
        if "ASC" in model:
            sites /= 1 - site_likelihoods(["ACGT"] * 5, *trees).sum(axis=1, keepdims=True)
        weights += list(sites.prod(axis=1))
    weights = np.array(weights)
    found = {name: mean_and_error(x, weights) for name, x in features(parents, lengths).items()}
    mean, error = mean_and_error(weights)
    return found | {"log Z": (np.log(mean), error / mean)}


@pytest.mark.parametrize("model", CASES)
@pytest.mark.parametrize(
    ("tree_prior", "options"),
    [
        ("exponential", {}),
        ("exponential", {"sampler": "pgas", "proposal": "rdoup", "tree_moves": False}),
        ("coalescent", {"sampler": "ipmcmc", "base": "prior", "particles": 10}),
    ],
    ids=["default", "sweeps alone", "clock"],
)
def test_runs_match_the_exact_posterior(tmp_path, model, tree_prior, options):
    sequences, fix, _ = CASES[model]
    options = options | tree_options(tree_prior) | {"chains": 1, "iterations": 3000 * EFFORT}
    options["fix"] |= fix
    alignment = replace(alignment_of(sequences), alphabet="protein" if "LG" in model else "dna")
    settings = hpcphylo.Settings(model=model, seed=SEED, **options)
    result = hpcphylo.run(alignment, tmp_path / "run", settings, quiet=True)
    trees = (array[0] for array in result.tree_arrays())
    found = {name: chain_mean_and_error(x) for name, x in features(*trees).items()}
    evidence = result.summary["log_marginal_likelihood"]
    found["log Z"] = evidence["estimate"], evidence["se"]
    assert evidence["se"] < 0.1
    assert_close(
        {
            name: (found[name][0] - mean, np.hypot(found[name][1], error))
            for name, (mean, error) in truth(model, tree_prior).items()
        }
    )
