"""--log-z and --log-z-error, for `run` and `resume`."""

import json
import re
import signal
from unittest.mock import patch

import pytest
from launching import PROGRAM, QUICK, call, mpich, summary
from released_runs import samples_in, unpack
from rig import assert_close
from test_checkpoint_schema import assert_declared

import hpcphylo
from hpcphylo.runs import run
from hpcphylo.runs.progress import Progress
from hpcphylo.samplers.evidence import Evidence
from hpcphylo.store.checkpoint import open_checkpoint

SHORT = [*QUICK, "--iterations", 200]


@pytest.fixture
def no_bridge(monkeypatch):
    """As on a diffuse posterior."""
    failed = Evidence(reason="the guide is too far from the posterior")
    monkeypatch.setattr("hpcphylo.samplers.bridging.Bridging.advance", lambda *_: failed)


def test_never_leaves_it_out_and_resume_adds_it(cli, small, tmp_path):
    said = cli("run", small, "-o", "out", *SHORT, "--log-z", "never").stdout
    assert "not estimated (it was not asked for)" in said
    before = samples_in(tmp_path / "out")
    cli("resume", "out", "--log-z", "always")
    bridged = summary(tmp_path / "out")
    assert bridged["annealing"] is None, "the bridge is precise enough"
    assert "by annealing" in cli("resume", "out", "--log-z", "anneal", "--log-z-error", 0.1).stdout
    first, second = (
        each["log_marginal_likelihood"] for each in (bridged, summary(tmp_path / "out"))
    )
    assert second["se"] <= 0.1
    assert_close({"log Z": (first["estimate"] - second["estimate"], first["se"] + 0.1)})
    assert samples_in(tmp_path / "out") == before


def test_auto_anneals_where_that_is_cheap(cli, small, tmp_path, no_bridge):
    assert "by annealing)" in cli("run", small, "-o", "out", *SHORT).stdout


def test_auto_otherwise_gives_the_command_and_its_cost(cli, small, tmp_path, no_bridge):
    options = [word for word in SHORT if word != "--quiet"]
    with patch("hpcphylo.runs.sampling.annealing_cost._WORK_OF_A_SECOND", 0):
        done = cli("run", small, "-o", "my out", *options)
    command = "hpcphylo resume '.*my out' --log-z always"
    assert re.search(rf"in about [\d,]+ iterations: {command}", done.stdout)
    assert re.search(rf"about \d+ s of CPU time.*\n  {command}", done.stderr)
    assert summary(tmp_path / "my out")["log_marginal_likelihood"] is None

    cli("resume", "my out", "--log-z", "always")
    found = summary(tmp_path / "my out")
    assert found["log_marginal_likelihood"]["se"] <= 0.5
    assert found["annealing_forecast"] is None
    bounds = found["annealing"]["from_reference"], found["annealing"]["from_posterior"]
    assert found["log_marginal_likelihood"]["estimate"] == pytest.approx(sum(bounds) / 2)


def test_always_anneals_where_the_verdict_withholds_the_bridge(cli, small, tmp_path):
    with patch("hpcphylo.convergence.monitor.LARGEST_RHAT_FOR_EVIDENCE", 0):
        assert "far from converged" in cli("run", small, "-o", "out", *SHORT).stdout
        assert "by annealing)" in cli("resume", "out", "--log-z", "always").stdout


def test_a_smaller_error_goes_on_from_the_passes_so_far(cli, data, tmp_path):
    cli("run", data / "wide.fasta", "-o", "out", *SHORT, "--log-z", "anneal")
    rough = summary(tmp_path / "out")
    cli("resume", "out")
    assert summary(tmp_path / "out") == rough
    cli("resume", "out", "--log-z-error", rough["log_marginal_likelihood"]["se"] / 2)
    assert summary(tmp_path / "out")["annealing"]["iterations"] > rough["annealing"]["iterations"]


def test_a_longer_run_anneals_afresh(cli, small, tmp_path):
    cli("run", small, "-o", "extended", *QUICK, "--iterations", 100, "--log-z", "anneal")
    cli("resume", "extended", "--iterations", 200)
    cli("run", small, "-o", "whole", *SHORT, "--log-z", "anneal")
    assert summary(tmp_path / "extended") == summary(tmp_path / "whole")


@pytest.mark.parametrize("sampler", ["pg", "smc"])
def test_a_stop_within_a_leg_changes_nothing_on_other_ranks(data, tmp_path, monkeypatch, sampler):
    options = {"sampler": sampler, "iterations": 100 if sampler == "pg" else 2, "model": "HKY+G"}
    settings = hpcphylo.Settings(seed=3, warm_up=0.1, log_z="anneal", log_z_error=0.08, **options)
    wide = data / "wide.fasta"
    whole = hpcphylo.run(wide, tmp_path / "whole", settings, quiet=True).summary
    assert whole["annealing"]["iterations"] > 3072, "there is a second pass"
    steps = []

    def stop_in_the_second_pass(_, status):
        steps.extend([status] * ("pass 2" in status))
        if len(steps) == 700:
            signal.raise_signal(signal.SIGUSR1)

    monkeypatch.setattr(run, "SLICE_SECONDS", 0)
    monkeypatch.setattr(Progress, "show", stop_in_the_second_pass)
    with pytest.raises(hpcphylo.Stopped):
        hpcphylo.run(wide, tmp_path / "stopped", settings, quiet=True)
    with open_checkpoint(tmp_path / "stopped") as checkpoint:
        assert_declared(checkpoint)
        assert len(set(checkpoint["annealing/passes/pass/particles0"][:, 1])) > 1
    call(*mpich(3), *PROGRAM, "resume", tmp_path / "stopped")
    for key in ("log_marginal_likelihood", "annealing"):
        assert summary(tmp_path / "stopped")[key] == json.loads(json.dumps(whole[key]))


@pytest.mark.parametrize("name", ["release-0.1.0", "format-3"])
def test_a_run_that_an_earlier_release_finished_can_be_annealed(tmp_path, name):
    unpack(name, "finished", tmp_path)
    before, stated = samples_in(tmp_path), hpcphylo.load(tmp_path).summary
    found = hpcphylo.resume(tmp_path, log_z="anneal", log_z_error=0.1, quiet=True).summary
    assert found["annealing"]
    assert samples_in(tmp_path) == before
    assert found["parameters"] == stated["parameters"]
    if old := stated["log_marginal_likelihood"]:
        gap = found["log_marginal_likelihood"]["estimate"] - old["estimate"]
        assert_close({"log Z": (gap, old["se"] + 0.1)})


@pytest.mark.parametrize(
    ("words", "message"), [(["--log-z", "alway"], "always"), (["--log-z-error", 0], "0.01 to 100")]
)
def test_bad_values_are_refused(refused, small, finished, words, message):
    assert message in refused("run", small, "-o", "out", *words)
    assert message in refused("resume", finished, *words)
