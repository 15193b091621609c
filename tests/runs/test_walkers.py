"""The order of walkers' rows, and what the verdict makes of them."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import PROGRAM, QUICK, ROOT, call, mpich, outcome, states
from released_runs import assert_exact
from rig import SEED, alignment_of, options_of, target_of

import hpcphylo
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.samplers.rounds import Rounds

QUARTETS = np.array([[6, 4, 4, 5, 5, 6, -1], [6, 4, 5, 4, 5, 6, -1]], np.int32)


@given(st.integers(1, 40), st.integers(1, 300), st.integers(0, 80))
def test_blocks_tile_the_rows(walkers, every, number):
    rounds = Rounds(walkers, every)
    own, whole = rounds.own_iterations(number), rounds.iterations(number)
    assert whole.stop == rounds.iterations(number + 1).start
    rows = np.arange(whole.start // every, whole.stop // every)
    assert rounds.walkers_of(rows).tolist() == np.repeat(range(walkers), len(own) // every).tolist()
    assert rounds.round_of(whole.start) == rounds.round_of(whole.stop - 1) == number
    assert rounds.unbroken(number, np.full(walkers, own.start)) == whole.start
    assert rounds.unbroken(number, np.full(walkers, own.stop)) == whole.stop
    assert rounds.unbroken(number, np.full(walkers, own.stop - 1)) == whole.start + len(own) - 1


@pytest.mark.parametrize("walkers", [8, 32, 1000])
@pytest.mark.parametrize("stuck", [None, "splits", "kappa"])
def test_walkers_that_keep_their_start_do_not_pass(walkers, stuck):
    """Half of each chain's walkers start on each side, so the chains agree perfectly."""
    rounds, generator = Rounds(walkers), np.random.default_rng(SEED)
    count = rounds.iterations(rounds.round_of(max(9000, 60 * walkers))).stop
    side = rounds.walkers_of(np.arange(count)) % 2
    monitor = ConvergenceMonitor(["kappa"], 2, 4, False, rounds=rounds)
    for chain in range(2):
        kappa = generator.normal(size=count) + 3 * side * (stuck == "kappa")
        trees = QUARTETS[side if stuck == "splits" else generator.integers(2, size=count)]
        monitor.add(chain, kappa[:, None], trees)
    missing = monitor.verdict().missing
    assert bool(missing) == bool(stuck)
    assert all(("kappa" in phrase) == (stuck == "kappa") for phrase in missing)


@pytest.mark.parametrize("sampler", ["pg", "ipmcmc"])
def test_many_walkers_and_their_refits_give_the_exact_answer(tmp_path, sampler):
    case = target_of("exponential").case
    options = {"walkers": 16, "iterations": 2200, "sampler": sampler, **options_of(case)}
    settings = hpcphylo.Settings(seed=SEED, warm_up=0.2, **options)
    assert_exact(hpcphylo.run(alignment_of(case.sequences), tmp_path, settings, quiet=True))


def test_a_run_that_is_extended_within_a_round_equals_one_that_was_not(cli, small, tmp_path):
    options = (*QUICK, "--walkers", 4, "--sample-every", 3)
    cli("run", small, "-o", "whole", *options, "--iterations", 400)
    cli("run", small, "-o", "parts", *options, "--iterations", 40)
    for total in (72, 217, 400):
        cli("resume", "parts", "--iterations", total)
    assert states(tmp_path / "parts") == list(range(0, 399, 3))
    assert outcome(tmp_path / "parts") == outcome(tmp_path / "whole")


def test_ranks_share_the_walkers_and_account_for_their_time(small, tmp_path):
    words = ("run", small, *QUICK, "--walkers", 3, "--iterations", 3000)
    call(*PROGRAM, *words, "-o", tmp_path / "one")
    said = call(*mpich(5), *PROGRAM, *words, "-o", tmp_path / "five").stderr
    assert "2 chains of 3 walkers on 5 teams" in said
    assert outcome(tmp_path / "one") == outcome(tmp_path / "five")
    for name, ranks in (("one", 1), ("five", 5)):
        timing = json.loads((tmp_path / name / "timing.json").read_text())
        busy, path = timing["busy_seconds"], timing["critical_path_seconds"]
        assert timing["ranks"] == ranks
        assert {"start_up", "warm_up", "sampling", "summary"} <= timing["phases"].keys()
        assert busy == pytest.approx(path, abs=0.02) if ranks == 1 else busy / ranks <= path < busy


def test_the_slurm_script_asks_for_the_ranks_that_check_names(cli, small):
    options = (small, "--walkers", 11)
    assert json.loads(cli("check", *options, "--json").stdout)["useful_ranks"] == 22
    script = cli("slurm", *options).stdout
    assert "\n#SBATCH --ntasks=22\n" in script
    shipped = (ROOT / "jobs/analysis.sbatch").read_text()
    assert script.partition("set -u")[2] == shipped.partition("set -u")[2] != ""
