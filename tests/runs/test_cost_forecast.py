"""What `check` says of a run's time. Only the counts are tested, since timings vary."""

import json
import sys
from unittest.mock import patch

import numpy as np
import pytest
from launching import QUICK, ROOT, call

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.runs import cost


def cost_of(rows, **options):
    cells = np.array([list(row.encode()) for row in rows], np.uint8)
    alignment = hpcphylo.Alignment(tuple(f"t{n}" for n in range(len(rows))), cells)
    return cost.forecast_cost(Analysis.plan(alignment, "", hpcphylo.Settings(**options)))


LADDER = ["ACGT" * 5 + "CCC" * n + "AAA" * (12 - n) for n in range(12)]
STAR = ["ACGT" * 5 + "A" * n + "C" + "A" * (12 - n) for n in range(12)]


def test_doubt_and_precision_lengthen_the_forecast():
    sure, diffuse = cost_of(LADDER), cost_of(STAR)
    assert diffuse.iterations > 2 * sure.iterations and diffuse.warm_up > 2 * sure.warm_up
    assert cost_of(STAR, until="parameters").iterations == sure.iterations
    assert 3 < cost_of(STAR, precision=0.0075 / 2).iterations / diffuse.iterations < 5
    assert cost_of(STAR, sample_every=100).iterations > 100 * 1000


def test_a_given_length_is_counted_for_any_sampler():
    plain = cost_of(STAR, iterations=500, chains=3)
    assert plain.iterations == 1500
    assert cost_of(STAR, iterations=500, sampler="ipmcmc").each > 2 * plain.each
    assert cost_of(STAR, iterations=500, sampler="smc").each > 10 * plain.each
    assert cost_of(STAR, iterations=500, warm_up=0, base="prior").warm_up == 0


@pytest.mark.parametrize("options", [{}, {"model": "HKY+ASC"}, {"partitions": "codon"}])
def test_a_large_alignment_is_timed_on_some_of_its_patterns(data, options):
    settings = hpcphylo.Settings(**options)
    alignment = hpcphylo.read(data / "wide.fasta")
    varies = (alignment.cells != alignment.cells[0]).any(axis=0)
    cells = np.random.default_rng(0).permuted(np.tile(alignment.cells[:, varies], 9), axis=0)
    analysis = Analysis.plan(hpcphylo.Alignment(alignment.taxa, cells), "", settings)
    third = -(-12 * analysis.partial_bytes // 3)
    with (
        patch.object(cost, "_MOST_PARTIAL_BYTES", third),
        patch.object(cost.time, "thread_time", side_effect=range(100)),
    ):
        assert 2 < cost.plain_seconds(analysis) < 3.5


@pytest.mark.parametrize(
    ("taxa", "options"),
    [(3, {}), (2, {"tree": "clock"}), (6, {"prior_only": True}), (6, {"clock": "lognormal"})],
)
def test_odd_analyses_have_a_forecast(taxa, options):
    assert cost.START_SECONDS < cost_of(LADDER[:taxa], **options).seconds < np.inf


def test_check_gives_the_time_or_the_reason_why_not(cli, small):
    assert json.loads(cli("check", small, "--json").stdout)["seconds"] > 0
    assert "of CPU time" in cli("check", small).stdout
    assert json.loads(cli("check", small, "--base", "prior", "--json").stdout)["seconds"] is None
    assert "without --iterations" in cli("check", small, "--sampler", "smc").stdout


def test_the_long_check_replays_a_run(cli, small, tmp_path):
    cli("run", small, "-o", "out", *QUICK, "--precision", 0.03)
    said = call(sys.executable, ROOT / "tools/checks/forecasts.py", tmp_path / "out").stdout
    name, *figures = said.splitlines()[1].split()
    assert name == "out" and len(figures) == 10 and "nan" not in figures
