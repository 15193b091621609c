"""Runs as a user starts them, warm-up and all, against the exact posterior."""

import exact
import numpy as np
import pytest
from rig import (
    EFFORT,
    SEED,
    alignment_of,
    assert_close,
    chain_mean_and_error,
    chain_of,
    options_of,
    run_chain,
    target_of,
    wrong_guide,
)

import hpcphylo

each_tree = pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])


def run(folder, sequences, **options):
    settings = hpcphylo.Settings(seed=SEED, **options)
    return hpcphylo.run(alignment_of(sequences), folder / "run", settings, quiet=True)


def assert_exact_run(target, result, estimate):
    """`estimate` gives a mean and its error. Log Z is checked wherever the run states it."""
    parents, lengths = (array[0] for array in result.tree_arrays())
    logged = {name: values[0] for name, values in result.parameters.items()}
    found = {
        "log-likelihood": logged["log_likelihood"],
        "length": np.log(logged["tree_length"]),
        **{f"tip {tip}": np.sqrt(lengths[:, tip]) for tip in range(1, 5)},
    }
    if target.case.free_kappa:
        found["kappa 0"] = np.cbrt(logged["kappa"])
    truth, masks = target.truth(), exact.clade_masks(parents, target.case.taxa)
    for name in truth:
        if name.startswith("clade"):
            found[name] = (masks == int(name.split()[1], 2)).any(axis=1).astype(float)
    deviations = {}
    for name, values in found.items():
        mean, error = estimate(values)
        deviations[name] = mean - truth[name][0], np.hypot(error, truth[name][1])
    evidence, truth = result.summary["log_marginal_likelihood"], target.exact
    deviations["log Z"] = (
        evidence["estimate"] - truth.log_evidence,
        np.hypot(evidence["se"], truth.log_evidence_error),
    )
    assert evidence["se"] < 0.1
    assert_close(deviations)


@each_tree
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampler": "pgas", "proposal": "rdoup", "tree_moves": False},
        {"sampler": "ipmcmc", "base": "prior", "particles": 10, "tree_moves": False},
    ],
    ids=["default", "pgas", "ipmcmc"],
)
def test_markov_chains(tmp_path, tree_prior, options):
    target = target_of(tree_prior)
    options = options | options_of(target.case) | {"chains": 1, "iterations": 6000 * EFFORT}
    result = run(tmp_path, target.case.sequences, **options)
    assert_exact_run(target, result, chain_mean_and_error)


@each_tree
@pytest.mark.parametrize("base", ["prior", "guided"])
def test_smc(tmp_path, tree_prior, base):
    sequences = exact.THREE_SITES if base == "prior" else exact.FIVE_TAXA
    target = target_of(tree_prior, sequences=sequences)
    options = options_of(target.case) | {"sampler": "smc", "base": base, "particles": 2000}
    result = run(tmp_path, target.case.sequences, iterations=10 * EFFORT, **options)
    ess = result.summary["parameters"]["tree_length"]["ess"]
    assert ess > 300

    def estimate(values):
        return values.mean(), values.std() * np.sqrt(1 / ess + 1 / len(values))

    assert_exact_run(target, result, estimate)


@each_tree
@pytest.mark.parametrize("helper", [{"tours": 1, "sprs": 2}, {"unguided_every": 2}], ids=str)
def test_a_wrong_guide_with_something_that_reaches_every_tree(tree_prior, helper):
    target = target_of(tree_prior)
    guide = wrong_guide(target)
    chain = chain_of(target.posterior, blocks="parameters", particles=10, guide=guide, **helper)
    samples = run_chain(target.posterior, chain, 10_000 * EFFORT)[200:]
    found = target.features(target.as_draws(samples))
    target.assert_matches({name: chain_mean_and_error(found[name]) for name in found})


@pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)
@pytest.mark.parametrize(
    "sampler",
    [{"chains": 1, "iterations": 1500}, {"sampler": "smc", "base": "prior", "particles": 8000}],
    ids=["bridge", "smc"],
)
def test_the_marginal_likelihood_of_no_data_is_one(tmp_path, tree_prior, sampler):
    """This holds only if every prior is normalised."""
    options = options_of(exact.Case(exact.FIVE_TAXA, tree_prior)) | {"model": "HKY+I+G"}
    options["priors"] |= {"kappa": "lognormal:1,0.5", "alpha": "gamma:3,2", "freqs": "dirichlet:3"}
    options["priors"] |= dict.fromkeys(options.pop("fix"), "gamma:20,5")
    result = run(tmp_path, exact.FIVE_TAXA, prior_only=True, **sampler, **options)
    evidence = result.summary["log_marginal_likelihood"]
    assert evidence["se"] < 0.1
    assert_close({"log Z": (evidence["estimate"], evidence["se"])})


@pytest.mark.parametrize("tree", ["unrooted", "clock"])
@pytest.mark.parametrize(
    ("sequences", "options"),
    [
        (("ACGT", "ACGA", "TCGA"), {"sampler": "pgas", "proposal": "rdoup", "particles": 2}),
        (("ACGT", "ACGA", "TCGA"), {"sampler": "smc", "particles": 1}),
        (("ACGT" * 500,) * 4, {"sampler": "ipmcmc", "particles": 2}),
        (("-",) * 4, {"model": "GTR+I+G"}),
        (("ACGT" * 9, "CGTA" * 9, "GTAC" * 9, "TACG" * 9), {"priors": {"kappa": "gamma:.01,.01"}}),
        (exact.FIVE_TAXA, {"model": "F81+G", "priors": {"freqs": "dirichlet:0.01"}}),
    ],
    ids=["three", "one particle", "identical", "gaps", "saturated", "sparse prior"],
)
def test_awkward_data_give_finite_samples(tmp_path, tree, sequences, options):
    result = run(tmp_path, sequences, tree=tree, iterations=60, chains=1, warm_up=0.2, **options)
    assert all(np.isfinite(values).all() for values in result.parameters.values())
    assert len(np.unique(result.parameters["tree_length"])) > 3
