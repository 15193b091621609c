"""--start on the command line: what it reads, what it refuses, and what a run keeps of it."""

import json
import shutil

import numpy as np
import pytest
from launching import PROGRAM, QUICK, call, mpich, outcome, summary
from released_runs import unpack
from stopping import stop_run

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Section
from hpcphylo.store.chain_files import read_log
from hpcphylo.store.checkpoint import open_checkpoint

SHORT = [*QUICK, "--iterations", "20"]
CLOCK = {"tree": "clock", "tree_prior": "yule"}


@pytest.fixture
def tree(small, tmp_path):
    """It lacks one of the six taxa, and has two others."""
    a, b, c, d, e, _ = hpcphylo.read(small).taxa
    (tmp_path / "start.tre").write_text(f"((gone,{a}),({b},{c.upper()},lost),({d},{e}));")
    return tmp_path / "start.tre"


def test_a_run_says_what_it_took_and_needs_the_file_no_more(cli, small, tree, tmp_path):
    said = cli("run", small, "-o", "whole", *SHORT, "--start", tree).stderr
    assert "5 kept, 2 pruned ('gone', 'lost'), 1 placed" in said
    assert summary(tmp_path / "whole")["run"]["start"] == {
        "source": "start.tre",
        "trees": 1,
        "parameters": False,
        "pruned_taxa": 2,
        "placed_taxa": 1,
    }
    assert "1 starting tree from start.tre" in (tmp_path / "whole/report.html").read_text("utf-8")
    call(*mpich(3), *PROGRAM, "run", small, "-o", tmp_path / "three", *SHORT, "--start", tree)
    assert outcome(tmp_path / "three") == outcome(tmp_path / "whole")

    # Before the start is used, while it settles, and among the refiners that it adds.
    stops = {"early": "warm-up 1", "settling": "warm-up 4 of 6: 0/", "late": "warm-up 5 of 6: 4/"}
    for name, line in stops.items():
        options = {"warm_up": 0.1, "seed": 1, "iterations": 20, "start": tree}
        stop_run(small, tmp_path / name, options, line)
        assert not (tmp_path / name / "summary.json").exists()
    tree.unlink()
    for name in stops:
        cli("resume", name)
        assert outcome(tmp_path / name) == outcome(tmp_path / "whole")
        assert summary(tmp_path / name)["run"] == summary(tmp_path / "whole")["run"]


@pytest.mark.parametrize(
    "options",
    [["--sampler", "smc", "--particles", 20], ["--prior-only"], ["--model", "JC", "--chains", 1]],
    ids=["smc", "prior", "no parameters"],
)
def test_other_kinds_of_run_take_a_start(cli, small, tree, tmp_path, options):
    cli("run", small, "-o", "out", *SHORT, "--start", tree, *options)
    assert summary(tmp_path / "out")["run"]["start"]["placed_taxa"] == 1


def test_a_run_gives_late_samples_with_the_parameters_of_the_same_name(small, reference):
    settings = hpcphylo.Settings(model="HKY+G", start=reference, seed=1)
    analysis = Analysis.plan(hpcphylo.read(small), "", settings)
    model, start = analysis.posterior.model, analysis.start
    (kappa,) = model.coordinates([p for p in model.parameters if p.name == "kappa"])
    assert np.isfinite(start.positions).tolist() == [[at == kappa for at in range(5)]] * 8
    logs = [read_log(reference / f"chain{chain}.log") for chain in (1, 2)]
    rows = np.vstack([log.values[[37, 45, 52, 59]] for log in logs])
    logged = dict(zip(logs[0].columns, rows.T, strict=True))
    assert np.exp(start.positions[:, kappa]) == pytest.approx(logged["kappa"])
    assert np.nansum(start.lengths, axis=1) == pytest.approx(logged["tree_length"], rel=1e-4)
    assert [warning["kind"] for warning in analysis.warnings] == ["start-seed"]


@pytest.mark.parametrize(
    ("release", "case", "sampled"),
    [
        ("release-0.1.0", "sampling", True),
        ("release-0.1.0", "ipmcmc", True),
        ("release-0.1.0", "smc", False),
        ("release-0.2.0", "yule-ipmcmc", True),
        ("release-0.2.0", "growth-warm-up-4", False),
    ],
)
def test_stopped_runs_of_earlier_releases_give_a_start(tmp_path, release, case, sampled):
    unpack(release, case, tmp_path)
    with open_checkpoint(tmp_path) as checkpoint:
        alignment = Analysis.from_arrays(Section(checkpoint, "study")).alignment
    settings = hpcphylo.Settings(start=tmp_path, warm_up=0.05, iterations=4, **CLOCK)
    start = hpcphylo.run(alignment, tmp_path / "new", settings, quiet=True).summary["run"]["start"]
    assert (start["trees"], start["placed_taxa"], start["parameters"]) == (8, 0, sampled)


@pytest.mark.parametrize("name", ["", "mcc.tre", "checkpoint.h5", "../link"])
@pytest.mark.parametrize("force", [[], ["--force"]])
def test_a_run_does_not_erase_its_start(refused, small, finished, name, force):
    (finished.parent / "link").symlink_to(finished)
    assert "would erase" in refused(
        "run", small, "-o", finished, "--start", finished / name, *force
    )


def test_a_tree_of_the_users_may_lie_in_the_folder_that_is_replaced(cli, small, finished, tree):
    own = shutil.copy(tree, finished)
    cli("run", small, "-o", finished, "--force", "--start", own, *SHORT)
    assert (finished / tree.name).read_text() == tree.read_text()


def test_a_start_that_gives_nothing_is_refused(cli, refused, small, tree, tmp_path):
    first, *others = hpcphylo.read(small).taxa
    (tmp_path / "other.tre").write_text(f"({first},{','.join(f'{name}x' for name in others)});")
    cli("run", small, "-o", "begun", "--max-time", 1e-6, status=75)
    for words, *options in (
        (f"it has '{others[0]}x', and the alignment '{others[0]}'", "other.tre"),
        ("no trees yet", "begun"),
        ("no checkpoint.h5", "."),
        ("absent.tre", "absent.tre"),
        ("holds no tree", small),
        ("needs a warm-up", tree, "--warm-up", 0, "--base", "prior"),
        ("cannot use --start", tree, "--sampler", "smc", "--base", "prior", "--model", "JC"),
    ):
        assert words in refused("check", small, "--start", *options)
    with pytest.raises(hpcphylo.InputError, match="path of a tree"):
        hpcphylo.Settings(start="")


def test_check_warns_of_a_start_that_lacks_most_taxa(cli, data, tmp_path):
    wide = data / "wide.fasta"
    names = hpcphylo.read(wide).taxa[:5]
    (few := tmp_path / "few.tre").write_text(f"({','.join(names)});" * 11)
    found = json.loads(cli("check", wide, "--start", few, "--json").stdout)
    assert "start-taxa" in [warning["kind"] for warning in found["warnings"]]
    assert "8 trees" in found["remarks"][-1]


def test_models_gives_every_candidate_the_start(cli, refused, small, tree, tmp_path):
    command = ["models", small, "--models", "JC", "-o", "ranked", *SHORT]
    assert "1 placed" in cli(*command, "--start", tree).stderr
    for kind in ("unrooted", "clock"):
        assert summary(tmp_path / f"ranked/JC.{kind}")["run"]["start"]["trees"] == 1
    assert "another --start" in refused(*command)
