"""A provisional tree during warm-up, and word of the field's usual standard during sampling."""

import json
import re
from unittest.mock import patch

import numpy as np
import pytest
from launching import QUICK, contents, summary
from released_runs import unpack
from stopping import stop_run

import hpcphylo
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.formats.trees.read import read_tree
from hpcphylo.summary.trees.distances import robinson_foulds

FILES = ("summary.json", "consensus.tre", "mcc.tre", "consensus.svg", "report.html")
MET = "usual standard is met"


def shape(found):
    """The keys, with those of the parts whose keys are fixed."""
    parts = ("verdicts", "run", "samples", "convergence", "consensus", "mcc", "topologies")
    return [
        *found,
        *(set(found[part]) for part in parts),
        *map(set, found["consensus"]["nodes"][:1]),
    ]


@pytest.fixture(scope="module")
def clear(tmp_path_factory):
    """Data that leave no doubt about their tree."""
    path = tmp_path_factory.mktemp("clear") / "clear.fasta"
    marks = {"a": "CAA", "b": "CAA", "c": "AGA", "d": "AGA", "e": "AAT", "f": "AAT"}
    rows = (f">{name}\n{'ACGT' * 50}{mark * 15}\n" for name, mark in marks.items())
    path.write_text("".join(rows))
    path.with_suffix(".tre").write_text("((a,b),(c,d),(e,f));")
    return path


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("warm-up 1", {}),
        ("warm-up 1", {"model": "JC"}),  # no pilot
        ("warm-up 4", {}),
        ("sweep 1", {"sampler": "smc"}),
    ],
)
def test_a_run_without_samples_has_a_tree_and_claims_nothing(
    cli, clear, reference, tmp_path, line, options
):
    stop_run(clear, "out", {"warm_up": 0.1, **options}, line)
    folder = tmp_path / "out"
    before, loaded = contents(folder), hpcphylo.load(folder)
    assert contents(folder) == before
    assert loaded.provisional and not loaded.converged
    for samples in (lambda: loaded.parameters, lambda: list(loaded.trees()), loaded.tree_arrays):
        with pytest.raises(hpcphylo.InputError, match="no samples yet"):
            samples()

    said = cli("summarize", "out").stdout
    assert said.startswith("PROVISIONAL") and f"hpcphylo resume {folder}" in said
    assert not re.search(r"\d\.\d|onverged", said)
    found = summary(folder)
    assert found == loaded.summary and shape(found) == shape(summary(reference))
    assert {node["probability"] for node in found["consensus"]["nodes"]} == {None}
    assert not any(found["verdicts"].values()) and not found["splits"]
    for name in FILES:
        text = (folder / name).read_text()
        assert "provisional" in text.lower() and not re.search("posterior[= ]|HPD", text)
    for name in ("consensus.tre", "mcc.tre"):
        trees = read_tree(folder / name), read_tree(clear.with_suffix(".tre"))
        assert robinson_foulds(*trees)[0] == 0


def test_a_real_summary_replaces_the_provisional_one(cli, small, reference, tmp_path):
    stop_run(small, "out", {"warm_up": 0.1, "seed": 1, "iterations": 60}, "warm-up 2")
    cli("summarize", "out", "--outgroup", "t3")
    assert summary(tmp_path / "out")["outgroup"] == ["t3"]
    cli("resume", "out")
    for name in FILES:
        assert (tmp_path / "out" / name).read_bytes() == (reference / name).read_bytes()
    assert summary(reference)["provisional"] is False


@pytest.mark.parametrize("clock", ["strict", "lognormal"])
def test_a_provisional_dated_tree_has_its_tips_at_their_dates(small, tmp_path, clock):
    dates = {f"t{tip}": 2000 + 3 * tip for tip in range(1, 7)}
    (table := tmp_path / "dates.tsv").write_text("".join(f"{n}\t{d}\n" for n, d in dates.items()))
    options = {"warm_up": 0.1, "dates": table, "clock": clock}
    stop_run(small, tmp_path / "out", options, "warm-up 2")
    found = hpcphylo.summarize(tmp_path / "out").summary
    assert found["provisional"] and found["dating"]["population"] is None
    heights = [node["height_mean"] for node in found["consensus"]["nodes"]]
    assert 2018 - np.array(heights[:6]) == pytest.approx([dates[name] for name in found["taxa"]])
    text = (tmp_path / "out/consensus.tre").read_text()
    assert "date=" in text and "HPD" not in text


@pytest.mark.parametrize("case", ["partitions-warm-up-1", "growth-warm-up-4"])
def test_a_warm_up_of_the_last_release_gives_a_tree(tmp_path, case):
    unpack("release-0.2.0", case, tmp_path)
    assert hpcphylo.summarize(tmp_path).provisional


def test_a_checkpoint_without_a_tree_is_refused(refused, small):
    dying = patch("hpcphylo.warm_up.phase.WarmUp.advance", side_effect=hpcphylo.RunError)
    with dying, pytest.raises(hpcphylo.RunError):
        hpcphylo.run(small, "out", quiet=True)
    assert "no tree" in refused("summarize", "out")


def test_lost_chain_files_do_not_cost_a_run_its_summary(refused, finished):
    for path in finished.glob("chain*"):
        path.unlink()
    assert "no samples" in refused("summarize", finished)


@pytest.mark.parametrize("goal", [["--iterations", 1500], ["--precision", 0.006]])
def test_the_usual_standard_is_announced_once_and_when_it_is_met(cli, clear, tmp_path, goal):
    """The finer precision has its first verdict at 781 samples of each chain."""
    looks, look = [], ConvergenceMonitor.meets_usual_standard

    def noted(monitor):
        looks.append((monitor.samples, look(monitor)))
        return looks[-1][1]

    with patch.object(ConvergenceMonitor, "meets_usual_standard", noted):
        done = cli("run", clear, "-o", "out", *QUICK, "--model", "JC", *goal)
        again = cli("resume", "out", "--iterations", 3000)
    assert done.stderr.count(MET) == 1 and MET not in again.stderr
    assert ("Sampling goes on" in done.stderr) == ("--precision" in goal)
    assert MET in again.stdout and MET in (tmp_path / "out/report.html").read_text()
    *_, (samples, (_, ess)) = looks
    assert samples < 781 and not any(figures for _, figures in looks[:-1])

    cli("run", clear, "-o", "then", *QUICK, "--model", "JC", *goal[:2], "--iterations", samples)
    found = summary(tmp_path / "then")
    assert found["usual_standard"] is True
    assert found["convergence"]["lowest_ess"] == pytest.approx(ess)


def test_a_short_run_says_that_the_usual_standard_is_not_met(cli, finished):
    assert "usual standard is not met" in cli("summarize", finished).stdout
    assert json.loads((finished / "summary.json").read_text())["usual_standard"] is False


def test_one_chain_says_nothing_of_the_usual_standard(cli, clear, tmp_path):
    done = cli("run", clear, "-o", "out", *QUICK, "--chains", 1, "--iterations", 600)
    assert "usual standard" not in done.stdout + done.stderr
    assert summary(tmp_path / "out")["usual_standard"] is None
