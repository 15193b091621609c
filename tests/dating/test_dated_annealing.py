"""Tempered moves and annealed log Z on dated trees, against exact posteriors."""

import numpy as np
import pytest
from annealing_rig import assert_tempered_invariance
from dated_cases import CASES, SEQUENCES, exact_of, settings_of
from rig import SEED, alignment_of, assert_close

import hpcphylo
from hpcphylo.analysis.analysis import Analysis


@pytest.mark.parametrize(
    "case", ["constant", "growth", "skygrid", "birth-death", "ancestors constant"]
)
@pytest.mark.parametrize("move", [{}, {"tours": 1}, {"sprs": 12}], ids=["time", "tour", "sprs"])
def test_tempered_moves(case, move):
    """The moves of time come with each."""
    exact = exact_of(case)
    before, rows = exact.draws
    assert_tempered_invariance(
        exact.posterior,
        before,
        np.ones(len(rows)),
        lambda samples: exact.as_trees(samples).features(),
        moves=("root", *["cherries"] * bool(move)),
        groups=rows,
        **move,
    )


@pytest.mark.parametrize("case", CASES)
def test_log_z(case, tmp_path):
    options = {
        "chains": 1,
        "iterations": 600,
        "warm_up": 0.3,
        "log_z": "anneal",
        "log_z_error": 0.08,
    }
    settings, (truth, exact_error) = settings_of(case, **options), exact_of(case).log_z
    result = hpcphylo.run(alignment_of(SEQUENCES), tmp_path, settings, quiet=True)
    evidence = result.summary["log_marginal_likelihood"]
    assert result.summary["annealing"]
    assert evidence["se"] <= 0.08
    error = np.hypot(max(evidence["se"], 0.04), exact_error)
    assert_close({"log Z": (evidence["estimate"] - truth, error)})


@pytest.mark.parametrize("case", ["birth-death", "ancestors constant"])
def test_the_mass_of_a_calibrated_prior_where_plain_draws_fail(case, monkeypatch):
    monkeypatch.setattr("hpcphylo.model.posterior.log_prior_mass", lambda *_: (0.0, 5.0))
    settings = settings_of(case, log_z="always", log_z_error=0.15)
    log_mass, error = Analysis.plan(alignment_of(SEQUENCES), "", settings).log_prior_mass
    mass, exact_error = exact_of(case).prior_mass
    assert error <= 0.075
    assert_close({"mass": (log_mass - np.log(mass), np.hypot(0.075, exact_error / mass))})


def test_log_z_where_many_draws_break_a_bound(tmp_path):
    """Without data it is 0, whatever share of the reference lies outside the calibrations."""
    clades = [
        {"name": f"c{n}", "taxa": [f"t{tip}" for tip in tips], "min_age": n, "max_age": n + 0.9}
        for n, tips in enumerate([(0, 1), (0, 1, 2), (3, 4), (3, 4, 5), range(6)], 1)
    ]
    options = {"chains": 1, "iterations": 600, "warm_up": 0.3, "seed": SEED, "prior_only": True}
    fixed = {"clock_rate": 1, "birth_rate": 0.3}
    settings = hpcphylo.Settings(
        model="JC", clades=clades, fix=fixed, log_z="anneal", log_z_error=0.08, **options
    )
    summary = hpcphylo.run(alignment_of(SEQUENCES), tmp_path, settings, quiet=True).summary
    evidence = summary["log_marginal_likelihood"]
    assert_close({"log Z": (evidence["estimate"], max(evidence["se"], 0.04))})
