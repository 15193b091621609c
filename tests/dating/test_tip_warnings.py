"""Tips that are off the clock, time that runs backwards, and what a run with ages writes."""

import datetime
import json

import dendropy
import numpy as np
import pytest

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.screening import temporal_signal
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.tables import calendar
from hpcphylo.formats.tables.dates import read_dates
from hpcphylo.settings import Settings


def ladder(count=16, trunk=2, twigs=(1, 3, 2, 0, 2), extra=None):
    """A tip a year off a trunk that gains so many changes a year. Each change has its own site."""
    own = [twigs[tip % len(twigs)] + (extra or {}).get(tip, 0) for tip in range(count)]
    starts = trunk * count + np.cumsum([0, *own])
    cells = np.tile(np.frombuffer(b"ACGT", np.uint8), (count, starts[-1] // 4 + 50))
    for tip, row in enumerate(cells):
        sites = np.r_[: trunk * tip, starts[tip] : starts[tip + 1]]
        row[sites] = np.roll(cells[0, -4:], 2)[sites % 4]
    taxa = tuple(f"t{tip}" for tip in range(count))
    return Alignment(taxa, cells), {name: 2000.0 + tip for tip, name in enumerate(taxa)}


def warnings_of(alignment, **options):
    analysis = Analysis.plan(alignment, "", Settings(model="JC", **options))
    kinds = ("off-clock", "reversed-time", "no-temporal-signal")
    return {each["kind"]: each["text"] for each in analysis.warnings if each["kind"] in kinds}


def strays(alignment, dates):
    found = warnings_of(alignment, dates=dates)
    assert set(found) <= {"off-clock"}
    return [name for name in alignment.taxa if f"'{name}'" in found.get("off-clock", "")]


@pytest.mark.parametrize(
    "wrong",
    [
        {},
        {"t13": 2003},
        {"t2": 2012},
        {"t7": 1907},
        {"t9": 2049},
        {"t12": 1912, "t13": 1913},
        {"t3": 2015, "t13": 2001},
        {"t13": (1990, 1996)},
    ],
    ids=str,
)
def test_wrong_dates_are_named_and_no_others(wrong):
    alignment, dates = ladder()
    assert strays(alignment, dates | wrong) == list(wrong)


def test_a_misaligned_sequence_is_named():
    assert strays(*ladder(extra={9: 50})) == strays(*ladder(trunk=1, extra={9: 900})) == ["t9"]


def test_an_outgroup_and_an_early_sample_are_on_the_clock():
    alignment, dates = ladder(extra={0: 80})
    assert strays(alignment, dates) == strays(alignment, dates | {"t0": 1965}) == []


def test_a_wide_range_and_a_partial_sequence_are_not_held_against_a_tip():
    alignment, dates = ladder(trunk=6)
    alignment.cells[15, 12:] = ord("N")
    assert strays(alignment, dates | {"t13": (1950, 2020)}) == []


def test_every_batch_of_many_tips_is_searched(monkeypatch):
    monkeypatch.setattr(temporal_signal, "MOST_TIPS", 20)
    alignment, dates = ladder(60)
    dates = {name: date - 100 for name, date in dates.items()}
    assert strays(alignment, dates | {"t30": 1830, "t41": 1741, "t52": 1652}) == [
        "t30",
        "t41",
        "t52",
    ]


def test_time_that_runs_backwards():
    # Fossils on long branches, which no other root can turn round.
    alignment, dates = ladder(
        12, trunk=2, twigs=(1,), extra={tip: 9 * (tip % 4) for tip in range(12)}
    )
    ages = {name: 100 - 2 * tip - 9 * (tip % 4) for tip, name in enumerate(dates)}
    assert warnings_of(alignment, ages=ages) == {}
    assert "--ages in place" in warnings_of(alignment, dates=ages)["reversed-time"]
    years = {name: 2020 - age for name, age in ages.items()}
    assert warnings_of(alignment, dates=years) == {}
    assert "--dates in place" in warnings_of(alignment, ages=years)["reversed-time"]


def test_no_signal_is_never_claimed_beside_a_small_chance():
    alignment, dates = ladder(10)
    generator, seen = np.random.default_rng(0), 0
    for _ in range(25):
        shuffled = dict(zip(dates, generator.permutation(list(dates.values())), strict=True))
        text = warnings_of(alignment, dates=shuffled).get("no-temporal-signal", "")
        assert not any(f"as well {percent}%" in text for percent in range(5))
        seen += bool(text)
    assert seen > 10


def test_one_mistyped_year_in_a_real_outbreak_and_no_false_alarm(shared):
    for name in ("dengue", "rsv2", "zika", "ebola"):
        alignment = hpcphylo.read(shared / f"data/dated/{name}.fasta")
        dates = read_dates(shared / f"data/dated/{name}.dates.tsv", alignment.taxa)
        assert strays(alignment, dates) == []
    for taxon, years in zip(alignment.taxa[::12], [-1, 1] * 4, strict=False):
        assert strays(alignment, dates | {taxon: dates[taxon][0] + years}) == [taxon]


def short_run(folder, alignment, **options):
    settings = Settings(model="JC", iterations=60, warm_up=0.1, seed=1, **options)
    return hpcphylo.run(alignment, folder, settings, quiet=True)


def viewed(path):
    """Each node's annotations, and its height as FigTree measures it."""
    tree = dendropy.Tree.get(path=path, schema="nexus")
    youngest = max(tree.calc_node_root_distances())
    return [(node.annotations.values_as_dict(), youngest - node.root_distance) for node in tree]


@pytest.mark.parametrize("word", ["date", "age"])
def test_summary_trees_count_from_their_youngest_tip(word, tmp_path):
    alignment, dates = ladder(6, trunk=8)
    if word == "date":
        result, sign = short_run(tmp_path, alignment, dates=dates | {"t5": (2004.5, 2020)}), -1
    else:
        ages = {name: 2075 - date for name, date in dates.items()} | {"t5": (55, 70.5)}
        clades = [{"name": "all", "taxa": "all", "age": "uniform(76,80)"}]
        result, sign = short_run(tmp_path, alignment, ages=ages, clades=clades), 1
    log, dating = result.parameters, result.summary["dating"]
    youngest = log["date_t5" if word == "date" else "tip_age_t5"].mean()
    assert dating["youngest_tip"] == pytest.approx(youngest, abs=1e-6)
    for name in ("mcc.tre", "consensus.tre"):
        nodes = viewed(tmp_path / name)
        assert float(nodes[0][0][word]) == pytest.approx(log[f"root_{word}"].mean(), abs=1e-4)
        for notes, height in nodes:
            assert float(notes["height_mean"]) == pytest.approx(height, abs=1e-3)
            assert float(notes[word]) == pytest.approx(youngest + sign * height, abs=1e-3)
            bar = youngest + sign * np.array(notes["height_95%_HPD"], float)
            assert sorted(bar) == pytest.approx(np.array(notes[f"{word}_95%_HPD"], float), abs=1e-3)
    if word == "age":
        assert "root_date" not in log and (dating["latest_date"], dating["least_age"]) == (None, 55)
        assert log["root_age"].min() >= 76 and log["root_age"].max() <= 80
        np.testing.assert_allclose(log["age_all"], log["root_age"])
        assert 55 < youngest < 70.5 and dating["population"]["age"][0] == 55
        assert ">70</text>" in (tmp_path / "consensus.svg").read_text()


def test_a_run_that_is_resumed_later_keeps_its_dates(tmp_path, monkeypatch):
    alignment, dates = ladder(6, trunk=8)
    monkeypatch.setattr(calendar, "today", lambda: datetime.date(2007, 1, 1))
    short_run(tmp_path, alignment, dates=dates | {"t5": "200X", "t4": "NA"}, undated="drop")
    monkeypatch.setattr(calendar, "today", lambda: datetime.date(2009, 1, 1))
    hpcphylo.resume(tmp_path, iterations=80, quiet=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["dating"]["latest_date"] == 2007 and "t4" not in summary["taxa"]
    assert {"future-date", "undated-taxa"} <= {each["kind"] for each in summary["warnings"]}


def test_without_a_time_scale_no_date_is_printed(tmp_path):
    alignment, dates = ladder(6)
    result = short_run(tmp_path, alignment, dates=dict.fromkeys(dates, "2016-03-01..2016-03-08"))
    assert not [name for name in result.parameters if "date" in name]
    assert result.summary["dating"]["unit"] == "substitutions per site"
    assert result.summary["dating"]["latest_date"] is None
