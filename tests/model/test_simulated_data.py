"""Simulated trees and sequences against the model's own expectations."""

from collections import Counter
from itertools import product

import exact
import numpy as np
import pytest
import twin
from rig import assert_close, mean_and_error, model_of, tree_options
from scipy import stats

from hpcphylo.model.simulation import simulate

LEAST_P = 1e-6


def test_site_patterns_have_the_twins_probabilities():
    exchange, frequencies, sites = (1, 4, 0.5, 2, 6, 1), (0.4, 0.15, 0.2, 0.25), 90_000
    fix = {"rates": exchange, "freqs": frequencies, "alpha": 0.7, "pinv": 0.2, "branch_rate": 1}
    multipliers = (0.5, 0.7, 1.8)
    fix["partition_rates"] = multipliers
    made = simulate(model_of(sites, model="GTR+I+G", partitions="codon", fix=fix), 3, 1)
    patterns = list(product("ACGT", repeat=3))
    sequences = ["".join(row) for row in zip(*patterns, strict=True)]
    for position, multiplier in enumerate(multipliers):
        process = twin.Process(exchange, frequencies, 0.7, 4, 0.2, multiplier)
        logs = twin.site_log_likelihoods(sequences, made.tree.parent, made.tree.length, process)
        seen = Counter(column.tobytes().decode() for column in made.alignment.cells.T[position::3])
        counts = [seen["".join(pattern)] for pattern in patterns]
        assert stats.chisquare(counts, np.exp(logs) * sites / 3).pvalue > LEAST_P


def test_only_variable_sites_under_asc():
    made = simulate(model_of(20_000, model="JC+ASC"), 3, 1)
    patterns = ["".join(each) for each in product("ACGT", repeat=3) if len(set(each)) > 1]
    sequences = ["".join(row) for row in zip(*patterns, strict=True)]
    tree = made.tree.parent, made.tree.length
    chances = np.exp(twin.site_log_likelihoods(sequences, *tree, twin.Process()))
    seen = Counter(column.tobytes().decode() for column in made.alignment.cells.T)
    counts = [seen[pattern] for pattern in patterns]
    assert stats.chisquare(counts, chances / chances.sum() * 20_000).pvalue > LEAST_P


@pytest.mark.parametrize(
    ("tree_prior", "mean", "variance"),
    [
        ("exponential", 5 / 5, 5 / 25),
        ("gamma-dirichlet", 3 / 2, 3 / 4),
        ("coalescent", (1 + 1 / 2 + 1 / 3) * 2 / 2.5, (1 + 1 / 4 + 1 / 9) * 4 / 2.5**2),
        ("yule", 3 / 3, 3 / 9),
    ],
)
def test_trees_follow_the_prior(tree_prior, mean, variance):
    model = model_of(1, model="JC", **tree_options(tree_prior))
    trees = [simulate(model, 4, seed).tree for seed in range(900)]
    totals = np.array([tree.length.sum() for tree in trees])
    # Taxa 0 and 1 are a cherry in 1 of 3 unrooted topologies, and in 4 of 18 histories.
    together = np.array([tree.parent[0] == tree.parent[1] for tree in trees])
    if tree_prior not in exact.CLOCK_PRIORS:
        together |= [tree.parent[2] == tree.parent[3] for tree in trees]
    assert_close(
        {
            "mean": mean_and_error(totals - mean),
            "variance": mean_and_error((totals - mean) ** 2 - variance),
            "cherry": mean_and_error(together - (4 / 18 if trees[0].rooted else 1 / 3)),
        }
    )


def test_a_parameter_is_drawn_only_if_asked():
    model = model_of(1, model="K2P+G", priors={"kappa": "gamma:3,2"})
    made = [simulate(model, 3, seed, drawn=frozenset(["kappa"])) for seed in range(300)]
    kappas, alphas, _ = zip(
        *([p.prior.arguments[0] for p in one.model.parameters] for one in made), strict=True
    )
    assert stats.kstest(kappas, stats.gamma(3, scale=0.5).cdf).pvalue > LEAST_P
    assert len(set(alphas)) == 1


def test_the_seed_decides_the_result():
    first, again, other = (simulate(model_of(50), 6, seed) for seed in (1, 1, 2))
    assert np.array_equal(first.alignment.cells, again.alignment.cells)
    assert not np.array_equal(first.alignment.cells, other.alignment.cells)
