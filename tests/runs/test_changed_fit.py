"""A run must finish rightly although the program now fits its guide otherwise."""

import pytest
from released_runs import assert_exact, unpack
from rig import SEED, alignment_of, options_of, target_of
from stopping import stop_run

import hpcphylo

STOPS = {
    "sampling": ({"iterations": 800}, "iteration 720 "),
    "marginal-likelihood": ({"iterations": 500}, "marginal likelihood"),
    "smc": ({"sampler": "smc", "particles": 200, "iterations": 15}, "sweep 3 "),
}


def resume_with_another_fit(folder, monkeypatch, **options):
    monkeypatch.setattr("hpcphylo.proposal.branch_lengths.WIDENING", 2)
    return hpcphylo.resume(folder, quiet=True, **options)


@pytest.mark.parametrize("case", ["sampling", "ipmcmc", "marginal-likelihood", "smc", "finished"])
def test_a_run_of_the_first_release(tmp_path, monkeypatch, case):
    unpack("release-0.1.0", case, tmp_path)
    longer = 550 if case == "finished" else None
    assert_exact(resume_with_another_fit(tmp_path, monkeypatch, iterations=longer))


@pytest.mark.parametrize("case", STOPS)
def test_a_run_of_this_version(tmp_path, monkeypatch, case):
    (options, line), data = STOPS[case], target_of("exponential").case
    options = {"seed": SEED, "warm_up": 0.1, **options, **options_of(data)}
    stop_run(alignment_of(data.sequences), tmp_path, options, line)
    assert not (tmp_path / "summary.json").exists()
    assert_exact(resume_with_another_fit(tmp_path, monkeypatch))
