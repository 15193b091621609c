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
from scored import characters_of, process_of

import hpcphylo

GAMMA = {"alpha": 0.8, "gamma_categories": 4}
BINARY = [[{0}, {0}, {1}, {1}, None], [{0}, {1}, {1}, {0, 1}, {0}]]
THREE = [[{0}, {0}, {2}, {1, 2}, {2}], [{1}, {0}, {2}, {2}, None]]
FIVE = [[{0}, {1}, {4}, {3}, {3}]]


def tips_of(columns, states):
    found = [
        [[c is None or s in c for c in row] for s in range(states)]
        for row in zip(*columns, strict=True)
    ]
    return np.array(found, float)


def sequence_case(sequences, alphabet, process, **options):
    alignment = replace(alignment_of(sequences), alphabet=alphabet)
    tips = twin.tip_partials(sequences, len(process.frequencies))
    return alignment, options, [(tips, process, "ASC" in options["model"])]


def mixed_case():
    sequences = ("AC", "AC", "GC", "GT", "G-")
    characters = characters_of(BINARY + THREE + FIVE, np.arange(7) >= 3)
    cells = np.hstack([characters.cells, alignment_of(sequences).cells])
    alignment = replace(characters, cells=cells).typed(np.uint8([2] * 5 + [0] * 2))
    fix = {"alpha": 0.8, "partition_rates": (1.2, 0.5)}
    rates = GAMMA | {"multiplier": 1.2}
    parts = [
        (tips_of(BINARY, 2), twin.mk(2, False, **rates), True),
        (tips_of(THREE[:1], 3), twin.mk(3, False, **rates), True),
        (tips_of(THREE[1:], 3), twin.mk(3, True, **rates), True),
        (tips_of(FIVE, 5), twin.mk(5, True, **rates), True),
        (twin.tip_partials(sequences), twin.Process(multiplier=0.5), False),
    ]
    return alignment, {"model": "JC,Mk+ASC+G", "fix": fix}, parts


# Each has the data, the options, and for the twin: tips, their process, and whether they must vary.
# Two taxa lack most sites.
CASES = {
    "protein": sequence_case(
        *(("KIDA", "KVDA", "RVEA", "R-B-", "R---"), "protein"),
        process_of("LG", invariable=0.3, **GAMMA),
        model="LG+I+G",
        fix={"alpha": 0.8, "pinv": 0.3},
    ),
    "SNPs": sequence_case(
        *(("AACGT", "AATGC", "GATAC", "GGY--", "-G---"), "dna"),
        twin.Process((1, 3, 1, 1, 3, 1), **GAMMA),
        model="K2P+ASC+G",
        fix={"alpha": 0.8, "kappa": 3},
    ),
    "mixed": mixed_case(),
}
DRAWS = 30_000


def site_likelihoods(tips, parents, lengths, process):
    """[tree, site], by pruning on many trees at once."""
    (rates, weights), frequencies = process.categories(), np.array(process.frequencies)
    root, rows = np.sqrt(frequencies), np.arange(len(parents))
    values, vectors = np.linalg.eigh(root[:, None] * process.rate_matrix() / root)
    tips = tips.transpose(0, 2, 1)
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
    generator = np.random.default_rng(SEED)
    clock = tree_prior in exact.CLOCK_PRIORS
    topologies = (exact.histories if clock else exact.unrooted_topologies)(5)
    parents = topologies[generator.integers(len(topologies), size=DRAWS * EFFORT)]
    lengths, weights = exact.prior_lengths(tree_prior, parents, generator), []
    for rows in np.arange(len(parents)).reshape(-1, 500):
        likelihood = 1
        for tips, process, must_vary in CASES[model][2]:
            trees = parents[rows], lengths[rows], process
            sites = site_likelihoods(tips, *trees)
            if must_vary:
                constant = np.tile(np.eye(tips.shape[1]), (5, 1, 1))
                sites /= 1 - site_likelihoods(constant, *trees).sum(axis=1, keepdims=True)
            likelihood = likelihood * sites.prod(axis=1)
        weights += list(likelihood)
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
    alignment, own, _ = CASES[model]
    options = options | tree_options(tree_prior) | {"chains": 1, "iterations": 3000 * EFFORT}
    options["fix"] |= own["fix"]
    settings = hpcphylo.Settings(model=own["model"], seed=SEED, **options)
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
