"""Folders that earlier releases wrote. Add an archive with each format version; never edit one."""

import json

import numpy as np
import pytest
from released_runs import assert_exact, samples_in, unpack

import hpcphylo
from hpcphylo.store.checkpoint import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("case", ["warm-up", "ipmcmc", "smc", "finished"])
def test_a_stored_run_continues_and_keeps_its_samples(tmp_path, version, case):
    unpack(f"format-{version}", case, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("chain*.log")}
    assert bool(before) == (case in ("ipmcmc", "finished"))

    result = hpcphylo.resume(tmp_path, iterations=60, quiet=True)

    assert result.summary["finished"]
    assert all(path.read_bytes().startswith(text) for path, text in before.items())
    likelihoods = result.parameters["log_likelihood"]
    assert likelihoods.shape[1] >= 60
    # A state that was misread would lie far below the rest.
    assert np.ptp(likelihoods) < 25


@pytest.mark.parametrize("case", ["warm-up", "sampling", "ipmcmc", "marginal-likelihood", "smc"])
def test_a_run_that_the_first_release_stopped_finishes_with_the_exact_answer(tmp_path, case):
    unpack("release-0.1.0", case, tmp_path)
    before = samples_in(tmp_path)
    assert len(before) == (0 if case in ("warm-up", "smc") else 4)

    result = hpcphylo.resume(tmp_path, quiet=True)

    assert result.summary["finished"]
    assert all(path.read_bytes().startswith(text) for path, text in before.items())
    assert_exact(result)


def test_a_run_that_the_first_release_finished_keeps_its_marginal_likelihood(tmp_path):
    unpack("release-0.1.0", "finished", tmp_path)
    before = samples_in(tmp_path)
    stated = json.loads((tmp_path / "summary.json").read_text())["log_marginal_likelihood"]
    for open_run in (hpcphylo.load, hpcphylo.resume, hpcphylo.load):
        result = open_run(tmp_path)
        found = result.summary["log_marginal_likelihood"]
        assert {name: found[name] for name in stated} == pytest.approx(stated, abs=1e-9)
    assert samples_in(tmp_path) == before
    assert_exact(result)

    longer = hpcphylo.resume(tmp_path, iterations=600, quiet=True)
    assert all(path.read_bytes().startswith(text) for path, text in before.items())
    assert_exact(longer)
