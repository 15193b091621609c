"""Folders that earlier releases wrote. Add an archive with each format version; never edit one."""

import json

import numpy as np
import pytest
from released_runs import EXACT_RUNS, assert_exact, samples_in, stored_answer, unpack

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Section
from hpcphylo.model.samples import Samples
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.records import from_arrays
from hpcphylo.store.schema import FORMAT_VERSION

STORED = [(name, case) for name, runs in EXACT_RUNS.items() for case in runs]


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


@pytest.mark.parametrize(("name", "case"), STORED)
def test_a_stopped_run_finishes_with_the_exact_answer(tmp_path, name, case):
    unpack(name, case, tmp_path)
    before = samples_in(tmp_path)

    result = hpcphylo.resume(tmp_path, iterations=EXACT_RUNS[name][case].extended_to, quiet=True)

    assert result.summary["finished"]
    assert all(path.read_bytes().startswith(text) for path, text in before.items())
    assert_exact(result, stored_answer(tmp_path), largest_error=0.2)


@pytest.mark.parametrize(("name", "case"), STORED)
def test_stored_trees_and_parameters_mean_what_they_did(tmp_path, name, case):
    """A chain would soon forget a misread state, so the exact answer alone could not show one."""
    unpack(name, case, tmp_path)
    with open_checkpoint(tmp_path) as checkpoint:
        posterior = Analysis.from_arrays(Section(checkpoint, "study")).posterior
        ending = "samples/log_prior"
        groups = [path.removesuffix("/log_prior") for path in checkpoint if path.endswith(ending)]
        stored = [from_arrays(Samples, Section(checkpoint, group)) for group in groups]
        walker = dict(Section(checkpoint, "sampling/chain1/walker1/chain"))
    state, again = posterior.new_state(), Samples.blank(posterior, 1)
    for samples in stored:
        for row in np.flatnonzero(samples.log_likelihood)[:20]:  # a job's later rows are blank
            samples.load(row, state)
            again.record(0, state)
            for figure in ("log_likelihood", "log_prior", "tree_length", "tree_height"):
                assert getattr(again, figure)[0] == pytest.approx(getattr(samples, figure)[row])
    if case.endswith("log-z"):  # then a walker's state is the last that it logged
        rows = np.loadtxt(tmp_path / "chain1.log", skiprows=1)[:, 1:]
        state.load(walker["states"][0])
        again.record(0, state)
        assert np.isclose(rows, again.logged(posterior), rtol=1e-4, atol=1e-3).all(axis=1).any()
