"""Whole runs on posteriors with far peaks, whose weights are known by symmetry."""

from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from rig import SEED, alignment_of, assert_close

import hpcphylo
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.warm_up import job
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.searches import Hopping
from hpcphylo.warm_up.training import Training

GROUPS = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


def two_peaks(second_sites=150):
    """Some sites join tips 1 to 3 with 4 to 6, and others with 7 to 9."""
    sets = [*GROUPS, GROUPS[0] + GROUPS[1], GROUPS[0] + GROUPS[2]]
    counts = [150] * 4 + [second_sites]
    return alignment_of(
        [
            "".join("AC"[tip in each] * n for each, n in zip(sets, counts, strict=True))
            + "G" * 1500
            for tip in range(10)
        ]
    )


def put_on_peak(state, peak):
    parents = [18, 10, 10, 14, 11, 11, 12, 13, 13, 15, 14, 12, 0, 15, 16, 0, 17, 18, -1]
    parents[12], parents[15] = (17, 16) if peak else (16, 17)
    lengths = np.where(np.isin(np.arange(19), [12, 14, 15, 16]), 0.07, 0.0005)
    state.set_tree(np.array(parents, np.int32), lengths)


def peaks_of(summary):
    return [s for s in summary["splits"] if len(s["taxa"]) == 4 and "t0" in s["taxa"]]


@contextmanager
def searches_ending_on(peak_of):
    """A search stays on `peak_of(chain, its number, whether it hops)`, and only sweeps leave it."""
    start, setups = job.Job.start, {}

    def start_on_a_peak(self):
        start(self)
        if not self._widths:
            chain = setups[id(self._setup)][0]
            put_on_peak(
                self._state, peak_of(chain, self._number, self._setup.stage.searches_further)
            )

    def without_sprs(*arguments):
        setup = job.set_up_jobs(*arguments)
        tours = 0 if setup.guide or setup.stage.searches_further else 1
        setup = replace(setup, moves=replace(setup.moves, sprs=0, tours=tours))
        setups[id(setup)] = len(setups) % 2, setup
        return setup

    with (
        patch.object(job.Job, "start", start_on_a_peak),
        patch("hpcphylo.warm_up.phase.set_up_jobs", without_sprs),
        patch(
            "hpcphylo.warm_up.searches.explore",
            lambda posterior, *_, **__: job.Samples.blank(posterior, 0, values=False),
        ),
        patch("hpcphylo.warm_up.searches.climb"),
        patch("hpcphylo.warm_up.searches.SEARCH_HEAT", 0.1),
        patch("hpcphylo.warm_up.proposals.MoveRecipe", lambda *given, **_: MoveRecipe(*given)),
    ):
        yield


def run(alignment, folder, **options):
    settings = hpcphylo.Settings(**{"model": "JC", "seed": SEED, "precision": 0.03} | options)
    return hpcphylo.run(alignment, folder, settings, quiet=True).summary


def assert_even(summary):
    assert len(peaks_of(summary)) == 2
    for split in peaks_of(summary):
        assert_close({"share": (split["probability"] - 0.5, split["se"])})
        assert min(split["by_chain"]) > 0.2


@pytest.mark.parametrize("apart", [False, True])
def test_a_run_warns_of_warm_ups_on_different_peaks_and_weighs_both(tmp_path, apart):
    with searches_ending_on(lambda chain, number, _: chain if apart else number % 2):
        summary = run(two_peaks(), tmp_path)
    assert apart == ("warm-ups-apart" in [warning["kind"] for warning in summary["warnings"]])
    assert_even(summary)


@pytest.mark.parametrize("found_again", [True, False])
def test_warm_up_searches_on_for_a_peak_that_it_found_once(tmp_path, found_again):
    def peak_of(chain, number, hops):
        return found_again and number % 2 if hops else number == 0

    with searches_ending_on(peak_of):
        summary = run(two_peaks(), tmp_path)
    assert_even(summary)
    assert (summary["search"]["fewest_finds"] >= 10) == found_again
    assert summary["converged"] == found_again


def test_a_chain_that_is_lent_a_peak_does_not_dilute_its_past(tmp_path):
    with searches_ending_on(lambda chain, *_: chain):
        summary = run(two_peaks(), tmp_path / "whole")
        run(two_peaks(), tmp_path / "cut", iterations=summary["samples"]["discarded"] + 1)
        again = hpcphylo.resume(tmp_path / "cut", until="all", quiet=True).summary
    assert summary["converged"]
    assert_even(summary)
    # A chain whose own sweeps have already met the other peak needs no loan.
    assert [loan["chain"] for loan in summary["lent"]] in ([1], [2], [1, 2])
    rows = len((tmp_path / "whole" / "chain1.log").read_text().splitlines()) - 1
    assert 0 < summary["samples"]["discarded"] == rows - summary["samples"]["per_chain"]
    assert again == summary


def test_a_walker_that_no_move_frees_is_started_again_and_named(tmp_path):
    start = Training.start

    def first_walker_astray(self, state, number, count):
        start(self, state, number, count)
        if number == 0:
            put_on_peak(state, 1)

    with (
        searches_ending_on(lambda *_: 0),
        patch.object(Training, "start", first_walker_astray),
        patch("hpcphylo.runs.sampling.reviewing.REVIEWS", (300,)),
    ):
        summary = run(two_peaks(120), tmp_path, walkers=4)
    assert summary["converged"]
    assert [split["probability"] for split in peaks_of(summary)] == [1]
    assert any("walker 1 of chain 1, walker 1 of chain 2" in note for note in summary["notes"])


def test_a_run_may_wait_for_its_parameters_alone_and_go_on_later(tmp_path):
    options = {"precision": 0.012, "warm_up": 0.2}
    with patch("hpcphylo.convergence.limits._LEAST_ESS", 200):
        early = run(two_peaks(), tmp_path / "early", until="parameters", **options)
        assert early["verdicts"] == {"parameters": True, "topology": False}
        assert "--until all" in early["advice"][0]
        assert hpcphylo.resume(tmp_path / "early", quiet=True).summary == early
        later = hpcphylo.resume(tmp_path / "early", until="all", quiet=True).summary
        assert later == run(two_peaks(), tmp_path / "whole", **options)
    assert later["converged"]


def test_smc_may_wait_for_its_parameters_alone(tmp_path):
    options = {"sampler": "smc", "particles": 100, "precision": 0.01, "warm_up": 0.2}
    early = run(two_peaks(), tmp_path, until="parameters", **options)
    assert early["verdicts"] == {"parameters": True, "topology": False}
    assert hpcphylo.resume(tmp_path, until="all", quiet=True).converged


def mirrored(taxa=18, pairs=5, sites=1200):
    """The second half of the sites is the first, with the sequences of each pair swapped."""
    generator = np.random.default_rng(4)
    rows = [generator.integers(4, size=sites)]
    while len(rows) < taxa:
        parent = rows.pop(generator.integers(len(rows)))
        for _ in range(2):
            changed = generator.random(sites) < generator.exponential(0.06)
            rows.append(np.where(changed, generator.integers(4, size=sites), parent))
    rows = generator.permutation(rows)
    image = np.r_[np.arange(2 * pairs) ^ 1, 2 * pairs : taxa]
    texts = ["".join("ACGT"[base] for base in row) for row in np.hstack([rows, rows[image]])]
    return alignment_of(texts), {f"t{tip}": f"t{other}" for tip, other in enumerate(image)}


@pytest.mark.parametrize("options", [{}, {"sampler": "ipmcmc"}, {"tree": "clock"}], ids=str)
def test_a_split_is_as_probable_as_its_mirror_image(tmp_path, options):
    alignment, image = mirrored()
    assert_mirrored(run(alignment, tmp_path, **options), image, fewest_splits=6)


def assert_mirrored(summary, image, fewest_splits):
    assert summary["converged"], summary["missing"]
    splits = {frozenset(split["taxa"]): split for split in summary["splits"]}
    if not summary["rooted"]:
        splits |= {frozenset(image) - side: split for side, split in splits.items()}
    gaps, unseen = {}, {"probability": 0, "se": 0}
    for side, split in splits.items():
        other = splits.get(frozenset(map(image.get, side)), unseen)
        if split["probability"] > 0.1 and other is not split:
            gaps[side] = split["probability"] - other["probability"], split["se"] + other["se"]
    assert len(gaps) >= fewest_splits
    assert_close(gaps)


def test_a_warm_up_that_is_stopped_while_it_hops_ends_alike(tmp_path):
    options = {"warm_up": 0.02, "iterations": 20}
    with ExitStack() as stack:
        stack.enter_context(patch.object(Finds, "rarest", return_value=(None, 0)))
        stack.enter_context(patch("hpcphylo.warm_up.plan.FURTHER_SEARCHES", (80,) * 8))
        whole = run(two_peaks(), tmp_path / "whole", **options)
        settings = hpcphylo.Settings(model="JC", seed=SEED, precision=0.03, **options)
        with suppress(hpcphylo.Stopped):
            hpcphylo.run(two_peaks(), tmp_path / "cut", settings, max_time=1e-6, quiet=True)
        restore = stack.enter_context(
            patch.object(Hopping, "restore", autospec=True, side_effect=Hopping.restore)
        )
        while not restore.call_count > 6:
            with suppress(hpcphylo.Stopped):
                hpcphylo.resume(tmp_path / "cut", max_time=1e-6, quiet=True)
        assert hpcphylo.resume(tmp_path / "cut", quiet=True).summary == whole


def test_a_failure_in_the_marginal_likelihood_does_not_cost_the_summary(tmp_path):
    for place in (
        "runs.sampling.annealing.fit_annealing",
        "samplers.annealing.particle.Mover.advance",
        "runs.sampling.marginal_likelihood.fit_reference",
        "samplers.paths.Paths.forward",
        "samplers.bridging.bridge",
    ):
        options = {"log_z": "anneal" if "annealing" in place else "auto", "iterations": 200}
        with (
            patch(f"hpcphylo.{place}", side_effect=ValueError("math domain error")),
            patch("hpcphylo.runs.sampling.annealing_cost._WORK_OF_A_SECOND", 0),
        ):
            summary = run(two_peaks(), tmp_path / place, warm_up=0.05, **options)
        assert summary["finished"]
        assert "math domain error" in summary["no_evidence_reason"]
