"""Negative constraints: not(A,B,C)."""

import exact
import numpy as np
import pytest
from dated_cases import EXACT, RATE, SEQUENCES, prior_trees
from hypothesis import given
from hypothesis import strategies as st
from rig import (
    SEED,
    alignment_of,
    assert_close,
    chain_mean_and_error,
    mean_and_error,
    options_of,
    target_of,
)
from test_constraints import clades_of, has

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.errors import InputError
from hpcphylo.model.forbidden import without_clades
from hpcphylo.model.tree_walks import bit_sets_below


def forbidding(*members):
    return [
        {"name": f"not{n}", "taxa": f"not({','.join(f't{tip}' for tip in tips)})"}
        for n, tips in enumerate(members)
    ]


def plan(sequences=exact.FIVE_TAXA, **options):
    return Analysis.plan(alignment_of(sequences), "", hpcphylo.Settings(seed=SEED, **options))


@pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])
@pytest.mark.parametrize(
    "options",
    [{"log_z": "anneal", "log_z_error": 0.05}, {"sampler": "pgas", "proposal": "rdoup"}],
    ids=["annealed", "bridged"],
)
def test_posterior_and_evidence_without_the_likeliest_clades(tree_prior, options, tmp_path):
    case, generator = target_of(tree_prior).case, np.random.default_rng(SEED)
    forbidden = (3, 4), (0, 1), (1, 2)
    topologies = (exact.histories if case.clock else exact.unrooted_topologies)(case.taxa)
    allowed = topologies[~np.any([has(topologies, t, case.clock) for t in forbidden], axis=0)]
    draws = exact.prior_draws(case, generator.choice(allowed, 30_000), generator)
    weights = np.exp(draws.log_likelihood)

    options = options | options_of(case) | {"chains": 1, "iterations": 3000, "warm_up": 0.3}
    settings = hpcphylo.Settings(clades=forbidding(*forbidden), seed=SEED, **options)
    result = hpcphylo.run(alignment_of(case.sequences), tmp_path, settings, quiet=True)
    parents = result.tree_arrays()[0][0]
    assert not any(has(parents, tips, case.clock).any() for tips in forbidden)
    evidence, (mass, error) = result.summary["log_marginal_likelihood"], mean_and_error(weights)
    own_error = max(evidence["se"], 0.025)
    deviations = {"log Z": (evidence["estimate"] - np.log(mass), np.hypot(own_error, error / mass))}
    for tips in (2, 3), (0, 2):
        mean, error = chain_mean_and_error(has(parents, tips, case.clock).astype(float))
        truth = mean_and_error(has(draws.parents, tips, case.clock), weights)
        deviations[tips] = mean - truth[0], np.hypot(error, truth[1])
    assert_close(deviations)


def test_the_share_of_unrooted_trees_that_is_left_is_exact():
    forbidden, required = [(0, 1), (0, 1, 2), (1, 2), (4, 5)], (5, 6, 4)
    topologies = exact.unrooted_topologies(7)
    is_left = has(topologies, required, False)
    for tips in forbidden:
        is_left &= ~has(topologies, tips, False)
    analysis = plan(exact.SEVEN_TAXA, clades=forbidding(*forbidden) + clades_of(required))
    assert analysis.posterior.log_prior_mass == pytest.approx((np.log(is_left.mean()), 0))


def test_the_share_of_a_dated_prior_that_is_left():
    forbidden = (0, 2), (0, 2, 4)
    options = {"dates": EXACT, "priors": RATE, "fix": {"pop_size": 0.5}}
    analysis = plan(SEQUENCES, clades=forbidding(*forbidden), **options)
    parents = prior_trees(analysis, 60_000, np.random.default_rng(SEED)).parents
    share, error = mean_and_error(~np.any([has(parents, t, True) for t in forbidden], axis=0))
    log_mass, own_error = analysis.posterior.log_prior_mass
    assert share < 0.8
    assert_close({"mass": (log_mass - np.log(share), np.hypot(own_error, error / share))})


@given(st.integers(0, 944), st.sets(st.integers(1, 5), max_size=4), st.integers(1, 5))
def test_a_start_loses_the_forbidden_clades_and_keeps_the_required(number, nodes, kept):
    parents = exact.unrooted_topologies(7)[number].astype(np.int32)
    below = bit_sets_below(parents, range(7))
    inner = sorted(below[7:], key=int.bit_count)[:-2]
    required = {*sorted(below, key=int.bit_count)[-2:], inner[kept % len(inner)]}
    forbidden = {inner[node % len(inner)] for node in nodes} - required
    found, lengths = without_clades(parents, np.arange(13.0), forbidden, required)
    assert (found[:-1] > np.arange(12)).all()
    assert required <= set(bit_sets_below(found, range(7))) - forbidden
    assert not forbidden & set(bit_sets_below(found, range(7)))
    assert sorted(lengths) == list(range(13))


@pytest.mark.parametrize(
    ("clades", "message"),
    [
        (forbidding((0, 1)) + clades_of((2, 3, 4)), "requires what the other forbids"),
        (forbidding((0, 1, 2, 3)), "every tree has this clade"),
        (forbidding((0, 1), (0, 2), (1, 2)) + clades_of((0, 1, 2)), "no tree was found"),
        ([forbidding((0, 1))[0] | {"min_age": 2}], "can have no age"),
    ],
)
def test_what_leaves_no_tree_is_refused(clades, message):
    with pytest.raises(InputError, match=message):
        plan(clades=clades)


def test_a_mrbayes_block_can_forbid_a_clade(tmp_path):
    rows = "\n".join(f"t{n} {row}" for n, row in enumerate(exact.FIVE_TAXA))
    (tmp_path / "in.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax=5 nchar={len(exact.FIVE_TAXA[0])}; format "
        f"datatype=dna gap=-; matrix\n{rows}\n; end;\nbegin mrbayes;"
        "constraint no negative = t3 t4; prset topologypr=constraints(no); end;"
    )
    settings = hpcphylo.Settings(mrbayes=True, iterations=100, warm_up=0.1, seed=SEED)
    result = hpcphylo.run(tmp_path / "in.nex", tmp_path / "out", settings, quiet=True)
    assert "Clade no: 2 taxa, forbidden" in result.summary["run"]["model"]
    assert not has(result.tree_arrays()[0][0], (3, 4), False).any()
