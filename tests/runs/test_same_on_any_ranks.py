import json
import sys

import large_cases
import pytest
import sampler_cases
from launching import PROGRAM, QUICK, ROOT, call, mpich, open_mpi, outcome, summary
from sampler_cases import CASES

import hpcphylo

SCRIPT = [sys.executable, sampler_cases.__file__]


@pytest.fixture(scope="module")
def alone(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    sampler_cases.run_all(small, folder)
    return folder


@pytest.mark.parametrize("ranks", [2, 3, 8])
@pytest.mark.parametrize(("launcher", "vendor"), [(mpich, "MPICH"), (open_mpi, "Open MPI")])
def test_every_sampler_gives_the_same_samples(small, alone, tmp_path, launcher, vendor, ranks):
    said = call(*launcher(ranks), *SCRIPT, "run", small, tmp_path).stderr
    for case in CASES:
        assert outcome(tmp_path / case) == outcome(alone / case), case
    assert summary(tmp_path / "pg")["run"]["versions"]["mpi"].startswith(vendor)
    assert said.count(f"101 particles per sweep on {ranks} ranks") == 2
    assert said.count(f"1 team; 19 particles per sweep on {ranks} ranks") == 3


@pytest.fixture(scope="module")
def interrupted(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("interrupted")
    with sampler_cases.narrow_windows():
        sampler_cases.run_all(data / "wide.fasta", folder / "never")
    done = call(*mpich(3), *SCRIPT, "interrupt", data / "wide.fasta", folder)
    return folder, json.loads(done.stdout)


@pytest.mark.parametrize("case", CASES)
def test_resuming_in_every_phase_on_other_ranks_changes_nothing(interrupted, case):
    folder, phases = interrupted
    expected = {"warm-up", "mid-sweep" if "smc" in case or "prior" in case else "later window"}
    if case == "walkers":  # the others have too few samples for one
        expected.add("marginal likelihood")
    assert expected <= set(phases[case])
    assert outcome(folder / case) == outcome(folder / "never" / case)


def test_the_methods_of_large_trees_give_the_same_samples_when_resumed_on_other_ranks(
    data, tmp_path
):
    alignment = data / "wide.fasta"
    stops = json.loads(
        call(*mpich(3), sys.executable, large_cases.__file__, alignment, tmp_path).stdout
    )
    assert {"further", "searching"} <= set(stops["pg"])
    with large_cases.as_if_large():
        for case in large_cases.CASES:
            never = tmp_path / "never" / case
            hpcphylo.run(alignment, never, large_cases.settings(case, alignment), quiet=True)
            assert outcome(tmp_path / case) == outcome(never), case
    assert summary(tmp_path / "pg")["search"] == summary(tmp_path / "never" / "pg")["search"]


def test_the_stop_rule_ends_a_run_at_the_same_sample(small, tmp_path):
    call(*PROGRAM, "run", small, "-o", tmp_path / "one", *QUICK)
    call(*mpich(3), *PROGRAM, "run", small, "-o", tmp_path / "three", *QUICK)
    assert summary(tmp_path / "one")["converged"]
    assert outcome(tmp_path / "one") == outcome(tmp_path / "three")


@pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks in /proc")
def test_kills_at_random_moments_lose_nothing():
    options = ["--kills", 6, "--ranks", 1, 2, "--span", 0.3, "--seed", 1, "--launcher", mpich(1)[0]]
    assert "kills: 6" in call(sys.executable, ROOT / "tools/checks/kills.py", *options).stdout
