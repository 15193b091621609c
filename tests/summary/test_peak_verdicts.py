"""Verdicts on made-up walkers that pass between two topologies, or fail to."""

import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic_runs import autoregressive, make_record, plain_taxa, write_run

from hpcphylo.convergence.chain_history import new_split_counts
from hpcphylo.convergence.limits import Limits
from hpcphylo.convergence.monitor import APART, ConvergenceMonitor, Verdict
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.runs.sampling.forecast import Forecast
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.settings import Settings
from hpcphylo.store import chain_files
from hpcphylo.summary.report.terminal import format_verdict
from hpcphylo.summary.summarize import summarize_run
from hpcphylo.warm_up.finds import Finds

TOPOLOGIES = np.array([[6, 4, 4, 5, 5, 6, -1], [6, 4, 5, 4, 5, 6, -1]], np.int32)
KEYS = clade_keys(TOPOLOGIES)[:, 4]


def as_rows(by_walker):
    """From [chains, walkers, samples] to the whole rounds among them, as [chains, rows]."""
    chains, walkers, samples = by_walker.shape
    rounds = Rounds(walkers)
    count = rounds.iterations(rounds.round_of(walkers * samples)).start
    owners, rows = rounds.walkers_of(np.arange(count)), np.empty((chains, count), by_walker.dtype)
    for walker in range(walkers):
        rows[:, owners == walker] = by_walker[:, walker, : count // walkers]
    return rows


def verdict_on(sides, precision=0.02):
    monitor = ConvergenceMonitor(
        ["kappa"], 2, 4, False, precision=precision, rounds=Rounds(sides.shape[1])
    )
    for chain, rows in enumerate(as_rows(sides.astype(int))):
        monitor.add(chain, autoregressive((len(rows), 1), 0, chain), TOPOLOGIES[rows])
    return monitor.verdict()


def draws(probabilities, walkers=16, samples=600):
    shape = (2, walkers, samples)
    return np.random.default_rng(1).random(shape) < probabilities


def summary_of(folder, sides, values=None, finds=None, **changes):
    rows = as_rows(sides.astype(int))
    record = make_record(plain_taxa(4), False, walkers=sides.shape[1], precision=0.02, **changes)
    values = as_rows(autoregressive(sides.shape, 0, 1) if values is None else values)
    write_run(folder, record, rows.shape[1])
    states = 10 * np.arange(rows.shape[1])
    for chain in range(2):
        parents = TOPOLOGIES[rows[chain]]
        trees = chain_files.format_tree_rows(states, parents, parents * 0 + 0.1, False)
        chain_files.trees_path(folder, chain).write_bytes(trees)
        log = chain_files.format_log_rows(states, 1 + values[chain, :, None] / 100)
        header = chain_files.log_header(["tree_length"])
        chain_files.log_path(folder, chain).write_bytes(header + log)
    return summarize_run(folder, record, finds=finds)


def test_walkers_that_mix_converge():
    assert verdict_on(draws(0.3)).converged


def test_a_frozen_walker_is_named_and_no_time_is_promised():
    sides = draws(0)
    sides[1, 6] = True
    verdict = verdict_on(sides)
    assert any(phrase.endswith("walker 7 of chain 2") for phrase in verdict.topology)
    assert "left" not in line_after(verdict)


def test_walkers_that_keep_apart_but_do_cross_have_a_forecast():
    verdict = verdict_on(draws(np.tile([[0.1], [0.9]], (8, 1))))
    assert APART in verdict.topology
    assert minutes_left(line_after(verdict, 3000)) > 5


def line_after(verdict, samples=1000, burn_in=0, **options):
    """The progress line of a run that has taken a second for each ten iterations."""
    forecast = Forecast(Settings(precision=0.02, **options), Rounds())
    with patch("hpcphylo.runs.sampling.forecast.time.monotonic", side_effect=[0, samples / 10]):
        forecast.note_progress(0)
        forecast.note_progress(samples)
        if verdict:
            forecast.note_verdict(verdict, samples)
        forecast.note_burn_in(burn_in)
        return forecast.line()


def minutes_left(line):
    return int(re.search(r"about (\d+) min left", line)[1])


def test_a_seldom_crossed_split_has_a_forecast():
    sides = draws(0, walkers=8, samples=600)
    sides[:, 3, 100:300] = sides[0, 5, 300:500] = sides[1, 5, 300:400] = True
    verdict = verdict_on(sides)
    assert any("crossed 4 times" in phrase for phrase in verdict.topology)
    assert minutes_left(line_after(verdict, 6000)) >= 10 * (10 / 4 - 1)


def test_the_forecast_follows_the_shortfall_the_burn_in_and_the_goal():
    lacking = Verdict(Limits.at(0.02), lowest_ess=50)  # of 200
    # The run ends at a check, up to 12% later, and log Z follows.
    assert 30 < minutes_left(line_after(lacking, 6000)) < 39
    assert 39 < minutes_left(line_after(lacking, 6000, burn_in=6000)) < 51
    assert minutes_left(line_after(None, 6000, iterations=12_000)) == 12
    assert "at least" in line_after(None)
    # A hopeless run gives up at 100,000 samples.
    assert "about 3 h" in line_after(replace(lacking, lowest_ess=0.1), 6000)


def test_the_forecast_remembers_the_columns_that_a_brief_verdict_skips():
    forecast, limits = Forecast(Settings(precision=0.02), Rounds()), Limits.at(0.02)
    forecast.note_verdict(Verdict(limits, lowest_ess=20), 1000)
    assert not forecast.wants_full_verdict(1900) and forecast.wants_full_verdict(2000)
    forecast.note_verdict(Verdict(limits, worst_split_difference=0.09), 1900)
    assert forecast.iterations_left() > 10_000


def test_an_error_from_a_few_long_batches_counts_for_less_in_the_forecast():
    verdict = verdict_on(draws(np.tile([[0.25], [0.75]], (4, 1)), walkers=8))
    sure = replace(verdict, splits=replace(verdict.splits, short_error=verdict.splits.error))
    assert minutes_left(line_after(verdict, 3000)) < 0.7 * minutes_left(line_after(sure, 3000))


def test_walkers_that_keep_apart_block_the_verdict_although_the_chains_agree():
    verdict = verdict_on(draws(np.tile([[0.03], [0.97]], (32, 1)), walkers=64, samples=100), 0.1)
    assert APART in verdict.topology
    assert verdict.against_evidence


def test_a_peak_that_was_seldom_crossed_blocks_the_verdict():
    """Its weight looks precise, since every walker spent the same time there."""
    sides = draws(0, walkers=2, samples=4000)
    sides[:, :, 1000:1600] = True
    verdict = verdict_on(sides, precision=0.2)
    assert len(verdict.missing) == 1
    assert verdict.missing[0].endswith("was crossed 4 times each way (want 10)")


def test_the_error_is_that_of_the_walkers_means_where_they_differ():
    sides = draws(np.linspace(0.3, 0.7, 8)[:, None], walkers=8)
    expected = sides.mean(axis=2).std(ddof=1) / 4
    assert verdict_on(sides).worst_split_error == pytest.approx(expected, rel=0.05)


def test_the_error_of_a_short_run_follows_its_crossings():
    """A side is kept for 25 samples, so that the autocorrelation time is 24: several batches."""
    generator, errors = np.random.default_rng(2), []
    for _ in range(30):
        changes = generator.random((2, 1, 320)) < np.r_[0.5, np.full(319, 0.04)]
        sides = changes.cumsum(axis=2) % 2
        rows = as_rows(sides)
        errors.append(verdict_on(sides).worst_split_error * rows.size**0.5)
        time = 4 * rows.var() / (np.diff(rows) != 0).mean() - 1
        assert errors[-1] > 0.999 * np.sqrt(rows.var() * time)
    assert np.median(errors) == pytest.approx(np.sqrt(0.25 * 24), rel=0.12)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.sets(st.integers(1, 6), min_size=3, max_size=3))),
    st.integers(1, 9),
)
def test_gains_and_losses_equal_a_plain_count(samples, step):
    samples = [(0, {1, 2, 3}), *samples]
    expected, last = np.zeros((7, 2), int), {}
    for sequence, splits in samples:
        before = last.get(sequence, splits)
        expected[list(splits - before), 0] += 1
        expected[list(before - splits), 1] += 1
        last[sequence] = splits
    sequences = np.array([sequence for sequence, _ in samples])
    keys = np.array([list(splits) for _, splits in samples], np.uint64)
    counts = new_split_counts(6, 3)
    for first in range(0, len(keys), step):
        counts.add(keys[first : first + step], sequences[first : first + step])
    by_batch, changes = counts.rows_for(np.arange(7, dtype=np.uint64))
    assert (changes == expected).all()
    assert (by_batch.sum(axis=1) == np.bincount(keys.ravel().astype(int), minlength=7)).all()
    assert (counts.batch_sizes().sum(axis=1) == np.bincount(sequences, minlength=3)).all()


def test_parameters_and_topology_are_judged_apart(tmp_path):
    apart = draws(np.tile([[0], [1]], (8, 1)))
    summary = summary_of(tmp_path, apart)
    assert summary["verdicts"] == {"parameters": True, "topology": False}
    assert not summary["converged"]
    assert summary["uncrossed_split"] in [split["taxa"] for split in summary["splits"]]
    assert "The parameters have converged" in format_verdict(summary, tmp_path)

    summary = summary_of(tmp_path, draws(0.3), autoregressive(apart.shape, 0.999, 1))
    assert summary["verdicts"] == {"parameters": False, "topology": True}


@pytest.mark.parametrize(("correlation", "converged"), [(0.5, True), (0.97, False)])
def test_no_precision_accepts_an_ess_below_200(correlation, converged):
    monitor = ConvergenceMonitor(["kappa"], 2, 4, False, precision=0.1)
    for chain, values in enumerate(autoregressive((2, 4000), correlation, 3)):
        monitor.add(chain, values[:, None], TOPOLOGIES[np.zeros(4000, int)])
    assert monitor.verdict().lowest_ess > 50
    assert monitor.verdict().converged == converged


@pytest.mark.parametrize(
    ("count", "firm_share", "converged"), [(8, 0.05, True), (7, 0.05, False), (0, 0.2, True)]
)
def test_a_firm_split_must_have_been_found_by_enough_searches(
    tmp_path, count, firm_share, converged
):
    order = KEYS.argsort()
    finds = Finds(40, firm_share, KEYS[order], np.array([30, count])[order])
    summary = summary_of(tmp_path, draws(0.3), finds=finds)
    assert summary["verdicts"] == {"parameters": True, "topology": converged}
    verdict = format_verdict(summary, tmp_path)
    assert f"{count or 40} of 40 searches" in verdict
    assert ("Every major split was found" in verdict) == converged
    assert converged or "--warm-up 4" in summary["advice"][0]


@pytest.mark.parametrize("whole", [True, False])
def test_the_verdict_says_if_searches_vouch_only_for_each_place(tmp_path, whole):
    finds = Finds.pooled([Finds.of_search(KEYS, 100, whole=whole)] * 10)
    summary = summary_of(tmp_path, draws(0.3), finds=finds)
    assert summary["search"]["whole_peaks"] == whole
    assert ("each place by itself" in format_verdict(summary, tmp_path)) != whole


def test_samples_from_before_a_peak_was_known_are_left_out_and_the_loan_is_told(tmp_path):
    sides, first_row = draws(0.5), Rounds(16).iterations(12).start
    sides[1, :, : first_row // 16] = False
    assert not summary_of(tmp_path, sides)["converged"]
    summary = summary_of(tmp_path, sides, first_row=first_row, lent=[[1, int(KEYS[1])]])
    assert summary["converged"]
    assert summary["samples"]["discarded"] == first_row
    assert [(loan["chain"], loan["splits"]) for loan in summary["lent"]] == [(2, 1)]
    assert "lent each other splits (1 to chain 2)" in format_verdict(summary, tmp_path)
    assert "were independent" not in (tmp_path / "report.html").read_text("utf-8")


def test_samples_that_stand_in_after_a_review_are_not_converged(tmp_path):
    sides = draws(0)
    summary = summary_of(tmp_path, sides, first_row=as_rows(sides).shape[1])
    assert "a peak has only just been learnt of" in summary["missing"]


@pytest.mark.parametrize("correlation", [0, 0.995])
def test_the_verdict_says_when_tracer_will_overstate_the_ess(tmp_path, correlation):
    sides = draws(0, samples=150)
    summary = summary_of(tmp_path, sides, autoregressive(sides.shape, correlation, 1))
    assert any("Tracer" in note for note in summary["notes"]) == bool(correlation)


def test_a_figure_that_cannot_be_drawn_does_not_cost_the_summary(tmp_path):
    with patch("hpcphylo.summary.output_files.TreeFigure", side_effect=OverflowError("too large")):
        summary = summary_of(tmp_path, draws(0.3))
    assert summary["converged"]
    assert "too large" in (tmp_path / "summary.json").read_text("utf-8")
    assert "tree_length" in (tmp_path / "report.html").read_text("utf-8")
