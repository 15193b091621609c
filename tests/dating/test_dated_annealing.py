"""Tempered moves and annealed log Z on dated trees, against exact posteriors."""

import numpy as np
import pytest
from annealing_rig import assert_tempered_invariance
from dated_cases import CASES, SEQUENCES, exact_of, settings_of
from rig import alignment_of, assert_close

import hpcphylo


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
