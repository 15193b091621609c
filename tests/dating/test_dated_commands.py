"""A dated analysis through the commands, and what it writes."""

import json
import re
import shutil
import subprocess
import sys

import dendropy
import numpy as np
import pytest
from rig import assert_close, chain_mean_and_error
from scipy import stats

import hpcphylo
from hpcphylo.cli import main

DATES = {f"t{tip + 1}": 2000.0 + 2 * tip for tip in range(9)}
SHORT = ("--warm-up", "0.1", "--seed", "1", "--quiet")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dated")
    rows = [f"{name},{date}" for name, date in DATES.items()] + ["t10,2003..2009"]
    (folder / "dates.csv").write_text("\n".join(["taxon,date", *rows]))
    (folder / "clades.tsv").write_text("name\tage\ttaxa\n<b>\t16+lognormal(2,1)\tall\n")
    options = ["--dates", f"{folder}/dates.csv", "--fix", "clock_rate=0.004", "--fix", "pop_size=2"]
    size = ["--taxa", "10", "--sites", "800", "--seed", "1"]
    assert main(["simulate", *size, "-o", f"{folder}/data", *options]) == 0
    return folder


def arguments(data, output, *options):
    dated = ["--dates", f"{data}/dates.csv", "--clades", f"{data}/clades.tsv"]
    return ["run", f"{data}/data.fasta", "-o", str(output), *dated, *SHORT, *options]


@pytest.fixture(scope="module")
def relaxed(data):
    options = "--clock", "lognormal", "--tree-prior", "skygrid", "--epochs", "4"
    assert main(arguments(data, data / "out", *options, "--iterations", "300")) == 0
    return options, data / "out"


def read_trees(path, schema="nexus"):
    trees = dendropy.TreeList.get(path=path, schema=schema)
    for tree in trees:
        tree.calc_node_root_distances()
    return trees


def test_a_simulated_tree_is_in_years(data, capsys):
    (tree,) = read_trees(data / "data.tre", "newick")
    roots = {
        DATES[n.taxon.label] - n.root_distance for n in tree.leaf_nodes() if n.taxon.label in DATES
    }
    assert max(roots) - min(roots) < 1e-9
    scoring = ["score", f"{data}/data.fasta", f"{data}/data.tre", "--fix", "kappa=4"]
    scores = []
    for rate in (0.0004, 0.004, 0.04):
        assert main([*scoring, "--clock", "strict", "--fix", f"clock_rate={rate}"]) == 0
        scores.append(float(capsys.readouterr().out))
    assert np.argmax(scores) == 1


def test_the_mcc_tree_has_the_heights_and_rates_of_the_samples(relaxed):
    folder = relaxed[1]
    log = {name: values.ravel() for name, values in hpcphylo.load(folder).parameters.items()}
    np.testing.assert_allclose(log["root_date"], 2016 - log["tree_height"], 1e-8)
    np.testing.assert_allclose(log["age_<b>"], log["tree_height"])
    lengths = {
        kind: np.array(
            [
                tree.find_node_with_taxon_label("t3").edge.length
                for chain in (1, 2)
                for tree in read_trees(folder / f"chain{chain}.{kind}")
            ]
        )
        for kind in ("trees", "subst")
    }
    (mcc,) = read_trees(folder / "mcc.tre")

    def note(name, key):
        return float(mcc.find_node_with_taxon_label(name).annotations.get_value(key))

    rates = lengths["subst"] / lengths["trees"]
    assert note("t3", "rate") == pytest.approx(rates.mean(), 1e-5)
    assert np.std(np.log(rates / log["clock_rate"])) > 0.01
    assert rates.mean() == pytest.approx(log["clock_rate"].mean(), 0.5)
    assert note("t3", "height_mean") == pytest.approx(12)
    assert note("t10", "height_mean") == pytest.approx(2016 - log["date_t10"].mean(), 1e-5)


def test_the_report_shows_time(relaxed):
    page = (relaxed[1] / "report.html").read_text()
    for text in ("Population size through time", "show a temporal signal", "effective prior"):
        assert text in page
    assert "&lt;b&gt;: 16 + lognormal" in page
    assert re.search(r">20[01]\d</text>.*>date</text>", (relaxed[1] / "consensus.svg").read_text())
    summary = json.loads((relaxed[1] / "summary.json").read_text())
    first = summary["dating"]["population"]["median"][0]
    assert first == pytest.approx(summary["parameters"]["pop_size"]["median"], 0.01)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_run_in_parts_gives_the_same_files(data, relaxed, tmp_path, ranks):
    if ranks > 1 and not shutil.which("mpiexec"):
        pytest.skip("needs mpiexec")
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    options = *relaxed[0], "--iterations", "300", "--max-time", "0.3"
    assert main(arguments(data, tmp_path, *options)) in (0, 75)
    command = [*launcher, sys.executable, "-m", "hpcphylo", "resume", str(tmp_path), "--quiet"]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    for name in ("chain1.log", "chain2.trees", "chain2.subst", "mcc.tre"):
        assert (tmp_path / name).read_bytes() == (relaxed[1] / name).read_bytes()


def test_without_data_the_priors_return(data):
    priors = {
        "clock_rate": "normal(1,2)",
        "pop_size": "3+gamma(2,1)",
        "growth_rate": "normal(.05,.01)",
    }
    settings = hpcphylo.Settings(
        dates=data / "dates.csv",
        tree_prior="growth",
        priors=priors | {"kappa": "1+lognormal(0,1)"},
        prior_only=True,
        iterations=2000,
        chains=1,
        warm_up=0.1,
        seed=1,
    )
    log = hpcphylo.run(data / "data.fasta", data / "prior", settings, quiet=True).parameters
    laws = {
        "clock_rate": stats.truncnorm(-0.5, np.inf, 1, 2),
        "pop_size": stats.gamma(2, 3),
        "growth_rate": stats.norm(0.05, 0.01),
        "kappa": stats.lognorm(1, 1),
        "date_t10": stats.uniform(2003, 6),
    }
    centred = {name: law.cdf(log[name][0]) - 0.5 for name, law in laws.items()}
    assert_close(
        {name: chain_mean_and_error(values) for name, values in centred.items()}
        | {(name, 2): chain_mean_and_error(values**2 - 1 / 12) for name, values in centred.items()}
    )


def test_check_says_what_fixes_the_time_scale(data, tmp_path, capsys):
    def checked(*options):
        assert main(["check", f"{data}/data.fasta", "--json", *options]) == 0
        found = json.loads(capsys.readouterr().out)
        return {warning["kind"] for warning in found["warnings"]}, "\n".join(found["remarks"])

    kinds, remarks = checked("--dates", f"{data}/dates.csv")
    assert not kinds & {"no-time-scale", "no-temporal-signal"}
    assert "Dates: 2000 to 2016; 1 of 10" in remarks
    assert "Prior on clock_rate: lognormal" in remarks
    kinds, remarks = checked("--clock", "lognormal")
    assert "no-time-scale" in kinds
    assert "clock_rate: fixed at 1" in remarks
    assert "no-time-scale" not in checked("--clock", "strict", "--prior", "clock_rate=exp:100")[0]
    (tmp_path / "mixed").write_text("\n".join(f"t{n + 1} {n % 2}" for n in range(10)))
    assert "no-temporal-signal" in checked("--dates", str(tmp_path / "mixed"))[0]


def test_models_ranks_dated_trees(data, capsys):
    options = [
        "--models",
        "JC,K2P",
        "--dates",
        f"{data}/dates.csv",
        "--iterations",
        "200",
        "--json",
    ]
    assert main(["models", f"{data}/data.fasta", *options, *SHORT]) == 0
    ranking = json.loads(capsys.readouterr().out)
    assert [(row["model"], row["tree"]) for row in ranking] == [("K2P", "clock"), ("JC", "clock")]
