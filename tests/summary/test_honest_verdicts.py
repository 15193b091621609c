import sys

import numpy as np
import pytest
from synthetic_runs import autoregressive, make_record, plain_taxa, sample_trees, write_run

from hpcphylo import Settings
from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.limits import Limits, smc_limits
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.store import chain_files
from hpcphylo.summary.report.terminal import format_verdict
from hpcphylo.summary.summarize import summarize_run


def write_logs(directory, columns, values):
    for chain, rows in enumerate(values):
        text = chain_files.format_log_rows(10 * np.arange(len(rows)), rows)
        chain_files.log_path(directory, chain).write_bytes(chain_files.log_header(columns) + text)


def partition_columns(count):
    return ["tree_length", *(f"gene{n}.{kind}" for n in range(count) for kind in ("alpha", "rate"))]


@pytest.mark.parametrize("rotated_rows", [0, 3001, sys.maxsize])
def test_slow_slots_do_not_pass_for_independent_samples(tmp_path, rotated_rows):
    record = make_record(plain_taxa(5), False, sampler="ipmcmc", slots=4, rotated_rows=rotated_rows)
    rows = np.arange(9000)
    write_run(tmp_path, record, len(rows))
    logged = autoregressive((2, 4, len(rows)), 0.99, 1)[:, record.logged_slots.of_rows(rows), rows]
    write_logs(tmp_path, ["kappa"], logged[..., None])
    summary = summarize_run(tmp_path, record, burn_in=0.1113, write=False)
    true_ess = 8 * summary["samples"]["per_chain"] / 199
    assert true_ess / 4 < summary["parameters"]["kappa"]["ess"] < 2 * true_ess
    assert any(phrase.startswith("ESS of kappa") for phrase in summary["missing"])
    assert "slow to mix: kappa" in summary["advice"][0]


def test_slots_on_different_peaks_show_although_the_chains_agree():
    slots = LoggedSlots(4)
    monitor = ConvergenceMonitor(["kappa"], 2, 7, False, logged_slots=slots)
    is_odd = slots.of_rows(np.arange(4000))[:, None] % 2
    for chain in range(2):
        peaks = [sample_trees(7, 4000, False, seed=chain, peak=peak)[0] for peak in (0, 1)]
        monitor.add(chain, autoregressive((4000, 1), 0, chain), np.where(is_odd, *peaks))
    assert "disagree" in monitor.verdict().against_evidence


@pytest.mark.parametrize(("samples", "peak"), [(200, 0), (600, 1)])
def test_log_z_needs_agreement_on_splits_but_not_length(tmp_path, samples, peak):
    record = make_record(plain_taxa(9), False)
    write_run(tmp_path, record, samples, peaks=(0, peak))
    write_logs(tmp_path, ["kappa"], autoregressive((2, samples, 1), 0, 1))
    summary = summarize_run(tmp_path, record, write=False)
    assert (summary["log_marginal_likelihood"] is None) == bool(peak)
    assert ("different peaks" if peak else "too short") in summary["advice"][0]


def test_limits_follow_the_precision():
    assert Limits.at(0.0075).among_columns(40, 2).among_splits(4000, 2) == Limits(
        0.03, 0.0075, 1.01, 1000
    )
    assert Limits.at(0.015) == Limits(0.06, 0.015, 1.04, 250)
    assert Limits.at(0.1) == Limits(0.4, 0.1, 1.05, 200)
    assert Limits.at(0.1).among_columns(22_000, 2) == Limits(0.4, 0.1, 1.12, 200)
    assert [
        next(n for n in range(999) if stop_rule.is_due(range(n - 1, n), Settings(precision=wanted)))
        for wanted in (0.0075, 0.015)
    ] == [500, 125]
    assert smc_limits(0.0075) == (5000, 1000, 1)


def test_one_bad_column_fails_among_a_thousand_that_pass():
    columns, samples = partition_columns(500), 1000
    sound = np.random.default_rng(1).normal(size=(2, samples, len(columns)))
    stuck, slow = sound.copy(), sound.copy()
    stuck[0, :, 700] += 1
    slow[:, :, 700] = autoregressive((2, samples), 0.9, 1)
    for values in (sound, stuck, slow):
        monitor = ConvergenceMonitor(columns, 2, 5, False)
        for chain in range(2):
            monitor.add(chain, values[chain], sample_trees(5, samples, False, spread=0)[0])
        verdict = monitor.verdict(brief=True)
        assert verdict.converged == (values is sound)
        assert all(columns[700] in phrase for phrase in verdict.missing)


def test_a_wandering_taxon_is_named(tmp_path):
    # Tip 6 is beside tip 1, or beside tip 5, of a ladder.
    places = [[12, 7, 8, 9, 10, 11, 7], [12, 7, 7, 8, 9, 10, 10]]
    inner = [[8, 9, 10, 11, 12, -1], [8, 9, 11, 11, 12, -1]]
    trees = np.hstack([places, inner]).astype(np.int32)
    record = make_record(plain_taxa(7), False)
    write_run(tmp_path, record, 2000)
    for chain in range(2):
        parents = trees[(np.arange(2000) // 200 + chain) % 2]
        rows = chain_files.format_tree_rows(10 * np.arange(2000), parents, parents * 0 + 0.1, False)
        chain_files.trees_path(tmp_path, chain).write_bytes(rows)
    assert "taxon_6 is a rogue" in summarize_run(tmp_path, record, write=False)["advice"][0]


def test_many_partitions_and_warnings_stay_readable(tmp_path):
    warnings = [{"kind": "reading", "text": f"<doubt {number}>"} for number in range(20)]
    record = make_record(plain_taxa(5), False, warnings=tuple(warnings))
    write_run(tmp_path, record, 200)
    columns = partition_columns(200)
    values = np.random.default_rng(1).normal(size=(2, 200, len(columns)))
    values[0, :, 77] += 3
    write_logs(tmp_path, columns, values)
    summary = summarize_run(tmp_path, record)
    verdict, page = format_verdict(summary, "out"), (tmp_path / "report.html").read_text("utf-8")
    assert summary["warnings"] == warnings
    assert len(verdict.splitlines()) < 50
    assert all(text in verdict for text in ("<doubt 0>", f"\n{columns[77]} ", "--link"))
    assert "&lt;doubt 19&gt;" in page
    assert len(page) < 200_000
