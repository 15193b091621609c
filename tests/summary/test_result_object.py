import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pytest
from synthetic_runs import AWKWARD_TAXA, COLUMNS, make_record, write_run

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.errors import InputError
from hpcphylo.formats.trees.read import read_tree, read_trees
from hpcphylo.model.scoring import log_likelihood
from hpcphylo.summary.result import Result
from hpcphylo.summary.summarize import summarize_run
from hpcphylo.summary.trees.distances import robinson_foulds


@pytest.fixture(params=[False, True], ids=["unrooted", "clock"])
def record(request):
    return make_record(AWKWARD_TAXA, request.param)


@pytest.fixture
def result(tmp_path, record):
    write_run(tmp_path, record, 40)
    return Result(tmp_path, record, summarize_run(tmp_path, record, burn_in=0.25))


def test_parameters_are_the_summarised_samples(result):
    assert tuple(result.parameters) == COLUMNS
    assert result.taxa == AWKWARD_TAXA
    assert not result.converged
    assert str(result).startswith("NOT CONVERGED")
    result.parameters["kappa"][:] = 0
    for name, draws in result.parameters.items():
        assert draws.shape == (2, 30)
        assert draws.mean() == pytest.approx(result.summary["parameters"][name]["mean"])


def test_trees_equal_the_files(result, record):
    files = [list(read_trees(result.directory / f"chain{n}.trees"))[10:] for n in (1, 2)]
    for ours, theirs in zip(result.trees(), files[0] + files[1], strict=True):
        assert robinson_foulds(ours, theirs) == (0, pytest.approx(0, abs=1e-12))
        assert ours.rooted is record.rooted
    assert robinson_foulds(result.consensus, read_tree(result.directory / "consensus.tre")) == (
        0,
        0,
    )
    parent, length = result.tree_arrays()
    assert parent.shape == length.shape == (2, 30, 13 if record.rooted else 12)
    np.testing.assert_allclose(length.sum(axis=2), result.parameters["tree_length"], rtol=1e-8)


@pytest.mark.filterwarnings("error::UserWarning")
def test_hand_over(result, record):
    trees = result.to_dendropy()
    assert tuple(taxon.label for taxon in trees.taxon_namespace) == AWKWARD_TAXA
    assert {tree.is_rooted for tree in trees} == {record.rooted}
    lengths = [tree.length() for tree in trees]
    np.testing.assert_allclose(lengths, result.parameters["tree_length"].ravel(), rtol=1e-8)
    ess = float(arviz.ess(result.to_arviz())["kappa"])
    assert ess == pytest.approx(result.summary["parameters"]["kappa"]["ess"])


def test_missing_library_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ModuleNotFoundError, match="pip install arviz"):
        result.to_arviz()


@pytest.mark.parametrize("samples", [20, 40])
def test_samples_of_a_later_run_are_not_passed_off_as_its_own(result, record, samples):
    write_run(result.directory, record, samples, correlation=0.9)
    with pytest.raises(InputError, match="Load the run again"):
        result.tree_arrays()


def test_the_consensus_is_scored_at_the_parameters_means(tmp_path):
    alignment = hpcphylo.read(Path(__file__).parents[2] / "examples/primates.nex")
    result = hpcphylo.run(
        alignment, tmp_path / "out", hpcphylo.Settings(iterations=8, warm_up=0.05)
    )
    kappa = result.summary["parameters"]["kappa"]["mean"]
    analysis = Analysis.plan(alignment, "primates", hpcphylo.Settings(fix={"kappa": kappa}))
    expected = log_likelihood(alignment, analysis.posterior.model, result.consensus)
    assert result.summary["consensus"]["log_likelihood"] == pytest.approx(expected)


def test_summaries_import_no_test_library():
    code = "import sys, hpcphylo.summary.summarize, hpcphylo.summary.result; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "arviz", "dendropy", "matplotlib"} & set(loaded)
