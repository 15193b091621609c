"""Clades without ages, on unrooted and plain clock trees."""

import exact
import numpy as np
import pytest
from rig import (
    SEED,
    alignment_of,
    assert_close,
    chain_mean_and_error,
    mean_and_error,
    options_of,
    target_of,
)

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.errors import InputError
from hpcphylo.model.samples import Samples
from hpcphylo.warm_up.climbs import explore


def clades_of(*members, ages=()):
    return [
        {"name": f"c{n}", "taxa": [f"t{tip}" for tip in tips], "age": dict(enumerate(ages)).get(n)}
        for n, tips in enumerate(members)
    ]


def has(parents, tips, rooted):
    masks, mask = np.zeros(parents.shape, int), sum(1 << tip for tip in tips)
    taxa = parents[0, :-1].min()
    masks[:, :taxa] = 1 << np.arange(taxa)
    for node in range(parents.shape[1] - 1):
        masks[np.arange(len(masks)), parents[:, node]] += masks[:, node]
    return ((masks == mask) | (masks == (mask if rooted else masks[0, -1] - mask))).any(axis=1)


@pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])
def test_posterior_and_evidence_under_a_constraint(tree_prior, tmp_path):
    target, tips = target_of(tree_prior), (0, 2)
    case, generator = target.case, np.random.default_rng(SEED)
    topologies = (exact.histories if case.clock else exact.unrooted_topologies)(case.taxa)
    allowed = topologies[has(topologies, tips, case.clock)]
    draws = exact.prior_draws(case, generator.choice(allowed, 30_000), generator)
    weights = np.exp(draws.log_likelihood)

    options = options_of(case) | {"chains": 1, "iterations": 3000, "warm_up": 0.3, "seed": SEED}
    settings = hpcphylo.Settings(clades=clades_of(tips), **options)
    result = hpcphylo.run(alignment_of(case.sequences), tmp_path, settings, quiet=True)
    parents = result.tree_arrays()[0][0]
    assert has(parents, tips, case.clock).all()
    assert ("age_c0" in result.parameters) == case.clock
    evidence, (mass, error) = result.summary["log_marginal_likelihood"], mean_and_error(weights)
    deviations = {
        "log Z": (evidence["estimate"] - np.log(mass), np.hypot(evidence["se"], error / mass))
    }
    for name, ours, theirs in (
        ("length", result.parameters["tree_length"][0], draws.lengths[:, :-1].sum(axis=1)),
        ("pair", has(parents, (3, 4), case.clock), has(draws.parents, (3, 4), case.clock)),
    ):
        (mean, error), truth = chain_mean_and_error(ours * 1.0), mean_and_error(theirs, weights)
        deviations[name] = mean - truth[0], np.hypot(error, truth[1])
    assert_close(deviations)


def test_exploring_keeps_clades_that_the_data_speak_against():
    generator = np.random.default_rng(SEED)
    sequences = ["".join(generator.choice(list("AAACG"), 200)) for _ in range(6)] * 2
    members = (0, 1), (0, 1, 2, 3), (7, 10)
    settings = hpcphylo.Settings(clades=clades_of(*members))
    posterior = Analysis.plan(alignment_of(sequences), "", settings).posterior
    state = posterior.new_state()
    for start in range(10):
        posterior.parsimony.start(state, start, 1)
        peaks = explore(posterior, state)
        assert all(has(peaks.parents, tips, rooted=False).all() for tips in members)


@pytest.mark.parametrize("kind", ["unrooted", "clock", "dated"])
def test_a_start_is_found_for_any_nested_clades(kind):
    generator = np.random.default_rng(SEED)
    for trial in range(12):
        sequences = ["".join(generator.choice(list("AAACG"), 30)) for _ in range(12)]
        order = generator.permutation(12).tolist()
        members = order[:2], order[:5], order[2:4], order[7:], order[:7]
        options = {"tree": kind, "clades": clades_of(*members)}
        if kind == "dated":
            ages = "uniform(5,5.001)", "uniform(0,5.002)", None, "1000+exp(5)", "uniform(1,5.003)"
            dates = {f"t{tip}": (generator.uniform(-9, -1), 0) for tip in range(12)}
            options = {"dates": dates, "clades": clades_of(*members, ages=ages)}
        settings = hpcphylo.Settings(**options)
        posterior = Analysis.plan(alignment_of(sequences), "", settings).posterior
        state, sample = posterior.new_state(), Samples.blank(posterior, 1)
        posterior.parsimony.start(state, trial, 1)
        sample.record(0, state)
        assert all(has(sample.parents, tips, posterior.rooted) for tips in members)
        assert np.isfinite(sample.log_prior + sample.log_likelihood).all()
        assert (sample.lengths[0, 1:-1] > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clades": clades_of((1, 2), (2, 3))}, "'c0' and 'c1' conflict: they share 't2'"),
        (
            {"clades": clades_of((0, 1), (0, 1, 2), ages=("7+exp(1)", "uniform(2,6)"))},
            "'c1' and 'c0' conflict",
        ),
        (
            {
                "clades": clades_of((0, 1), ages=("uniform(1,2)",)),
                "dates": {f"t{tip}": 3 * tip for tip in range(5)},
            },
            "the clade 'c0' and the date of 't0' conflict",
        ),
        ({"clades": clades_of((0, 1), (1, 0), ages=("exp(1)", "exp(2)"))}, "the same taxa"),
        ({"clades": clades_of((0,), ages=("exp(1)",))}, "two taxa or more"),
        ({"clades": clades_of((0, 1)), "base": "prior"}, "--base prior"),
        ({"clock": "strict", "tree_moves": False}, "--no-tree-moves"),
        ({"clock": "strict", "tree": "unrooted"}, "need --tree clock"),
        ({"clock": "strict", "tree_prior": "coalescent"}, "not for dated trees"),
        ({"dates": {f"t{tip}": tip for tip in range(5)}, "tree_prior": "yule"}, "differ in date"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Analysis.plan(alignment_of(exact.FIVE_TAXA), "", hpcphylo.Settings(**options))
