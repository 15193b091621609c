"""Without data, chains must return the prior: every family, tree prior and multiplier."""

import exact
import numpy as np
import pytest
from rig import (
    EFFORT,
    SEED,
    assert_close,
    chain_mean_and_error,
    chain_of,
    guide_of,
    mean_and_error,
    posterior_of,
    run_chain,
    tree_options,
)
from scipy import stats

from hpcphylo.formats.partitions.partition import Partition

GAPS = ("-----",) * 5


def assert_distributed(posterior, samples, expected):
    """Through its distribution function each column is uniform: check that mean and variance."""
    columns = dict(zip(posterior.columns, samples.logged(posterior).T, strict=True))
    deviations = {}
    for name, distribution in expected.items():
        centred = distribution.cdf(columns[name]) - 0.5
        deviations[name] = chain_mean_and_error(centred)
        deviations[f"spread of {name}"] = chain_mean_and_error(centred**2 - 1 / 12)
    assert_close(deviations)


def fitted_run(posterior, iterations):
    moves = {"blocks": "scaling", "tours": 1}
    pilot = run_chain(posterior, chain_of(posterior, key=SEED + 1, **moves), 1000)[200:]
    chain = chain_of(posterior, fitted_to=pilot, **moves)
    return run_chain(posterior, chain, EFFORT * iterations)[200:]


@pytest.mark.parametrize(
    ("model", "priors", "expected"),
    [
        (
            "HKY+I+G",
            {},
            {
                "kappa": stats.expon(scale=10),
                "alpha": stats.expon(),
                "pinv": stats.uniform(),
                "freq_A": stats.beta(1, 3),
                "freq_T": stats.beta(1, 3),
            },
        ),
        (
            "TNe+I+G",
            {
                "kappa_AG": "gamma:0.7,2",
                "kappa_CT": "lognormal:1,0.5",
                "alpha": "uniform:0.5,3",
                "pinv": "beta:2,5",
            },
            {
                "kappa_AG": stats.gamma(0.7, scale=0.5),
                "kappa_CT": stats.lognorm(0.5, scale=np.e),
                "alpha": stats.uniform(0.5, 2.5),
                "pinv": stats.beta(2, 5),
            },
        ),
        (
            "GTR",
            {"rates": "dirichlet:1,2,3,4,5,6", "freqs": "dirichlet:3"},
            {
                "rate_AC": stats.beta(1, 20),
                "rate_AT": stats.beta(3, 18),
                "rate_GT": stats.beta(6, 15),
                "freq_C": stats.beta(3, 9),
            },
        ),
    ],
    ids=["defaults", "numbers", "vectors"],
)
def test_parameter_priors(model, priors, expected):
    posterior = posterior_of(exact.FIVE_TAXA, model=model, priors=priors, prior_only=True)
    expected = expected | {"tree_length": stats.gamma(7, scale=0.1)}
    assert_distributed(posterior, fitted_run(posterior, 10_000), expected)


def test_partition_multipliers():
    sites = np.split(np.arange(10), [1, 4])
    partitions = [Partition(name, chosen) for name, chosen in zip("abc", sites, strict=True)]
    posterior = posterior_of(("-" * 10,) * 4, partitions, priors={"b.kappa": "gamma:2,1"})
    expected = {f"{p.name}.rate": stats.beta(1, 2, scale=10 / len(p.sites)) for p in partitions}
    expected |= {"a.kappa": stats.expon(scale=10), "b.kappa": stats.gamma(2)}
    assert_distributed(posterior, fitted_run(posterior, 8000), expected)


@pytest.mark.parametrize(
    ("tree_prior", "name"),
    [(prior, name) for prior, names in exact.TREE_PARAMETERS.items() for name in names],
)
def test_free_parameters_of_tree_priors(tree_prior, name):
    options = tree_options(tree_prior)
    del options["fix"][name]
    posterior = posterior_of(GAPS, model="JC", priors={name: "gamma:8,2"}, **options)
    assert_distributed(posterior, fitted_run(posterior, 8000), {name: stats.gamma(8, scale=0.5)})


@pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)
@pytest.mark.parametrize("changed_by", ["moves", "prior sweeps", "everything"])
def test_tree_priors(tree_prior, changed_by):
    case = exact.Case(GAPS, tree_prior, free_kappa=False)
    posterior = posterior_of(GAPS, model="JC", **tree_options(tree_prior))
    recipe = {"blocks": "scaling", "tours": 1, "sprs": 3}
    if changed_by == "prior sweeps":
        recipe = {"particles": 4, "rdoup": True, "ancestor_sampling": True}
    elif changed_by == "everything":
        pilot = run_chain(posterior, chain_of(posterior, key=SEED + 1, **recipe), 300)
        recipe |= {"particles": 4, "guide": guide_of(posterior, pilot)}
    samples = run_chain(posterior, chain_of(posterior, **recipe), EFFORT * 5000)[100:]
    assert_trees_of_the_prior(case, samples)


@pytest.mark.parametrize("tree_prior", ["exponential", "yule"])
@pytest.mark.parametrize("nearby", [False, True])
def test_sprs_alone(tree_prior, nearby):
    """Without data, nothing hides a small fault in a Hastings ratio or in the root's prior."""
    gaps = GAPS[:1] * 7
    posterior = posterior_of(gaps, model="JC", **tree_options(tree_prior))
    if nearby:  # as on a large tree, where a move looks only at the places under a ceiling
        posterior.parsimony.whole_scans = 0
    chain = chain_of(posterior, blocks=None if posterior.rooted else "scaling", sprs=20)
    samples = run_chain(posterior, chain, EFFORT * 30_000)[100:]
    assert_trees_of_the_prior(exact.Case(gaps, tree_prior, free_kappa=False), samples)


def assert_trees_of_the_prior(case, samples):
    generator = np.random.default_rng(SEED)
    topologies = (exact.histories if case.clock else exact.unrooted_topologies)(case.taxa)
    prior = exact.prior_draws(case, generator.choice(topologies, EFFORT * 20_000), generator)
    drawn = exact.Draws(samples.parents, samples.lengths, None, None, samples.log_likelihood)
    ours, theirs = (exact.features(case, draws, prior) for draws in (drawn, prior))
    deviations = {}
    for name in (name for name in ours if "likelihood" not in name):
        (mean, error), truth = chain_mean_and_error(ours[name]), mean_and_error(theirs[name])
        deviations[name] = mean - truth[0], np.hypot(error, truth[1])
    assert_close(deviations)
