import json
import math
import re
import sys

import dendropy
import pytest
from launching import PROGRAM, QUICK, call, contents, mpich, summary

from hpcphylo import __version__

RANK = ["--models", "JC,k80", "--warm-up", "0.1", "--iterations", "100", "--json"]


def test_version_and_help_load_nothing_heavy():
    for option, expected in (("--version", f"hpcphylo {__version__}"), ("--help", "examples:")):
        done = call(sys.executable, "-X", "importtime", *PROGRAM[1:], option)
        assert expected in done.stdout
        assert "hpcphylo.cli" in done.stderr
        assert not re.search("numpy|h5py|mpi4py", done.stderr)


def test_check(cli, tmp_path):
    (tmp_path / "rna").write_text(">a\nAACU-\n>b\nAACUN\n>c\nAAGUR\n")
    found = json.loads(cli("check", "rna", "--json").stdout)
    assert (found["alphabet"], found["taxa"]) == ("dna", ["a", "b", "c"])
    assert (found["sites"], found["patterns"]) == (5, 4)
    assert found["counts"] == {"A": 6, "C": 2, "G": 1, "T": 3}
    text = cli("check", "rna").stdout
    assert "20.0% gaps or ambiguous" in text and "A run needs up to" in text


def test_protein_has_its_own_default_model(cli, tmp_path):
    (tmp_path / "protein").write_text(">a\nMEFLPQIE\n>b\nMEFLPQLE\n>c\nMEFIPQIE\n")
    found = json.loads(cli("check", "protein", "--json").stdout)
    assert (found["alphabet"], found["partitions"][0]["model"]) == ("protein", "LG+G4")
    cli("run", "protein", "-o", "out", *QUICK, "--iterations", 3, "--max-time", 1e-6, status=75)
    cli("resume", "out")
    assert "Model: LG+G4, on 8 sites" in summary(tmp_path / "out")["run"]["model"]


def test_score_prints_the_likelihood_alone(cli, tmp_path):
    (tmp_path / "data").write_text(">a\nAA\n>b\nAC\n>c\n--\n")
    (tmp_path / "tree").write_text("(a:0.1,b:0.2,c:0.5);")
    changed = (1 - math.exp(-0.4)) / 4
    expected = math.log((1 - 3 * changed) / 4 * changed / 4)
    printed = cli("score", "data", "tree", "--model", "JC").stdout
    assert float(printed) == pytest.approx(expected, abs=1e-6)


def test_compare(cli, tmp_path):
    (tmp_path / "one").write_text("((a:1,b:1):0.5,c:1,d:1);")
    (tmp_path / "two").write_text("((a:1,c:1):0.25,b:1,d:2);")
    (tmp_path / "bare").write_text("((a,b),c,d);")
    found = json.loads(cli("compare", "one", "two", "--json").stdout)
    assert found == {"partition_metric": 2, "branch_length_distance": 1.75}
    text = cli("compare", "one", "bare").stdout
    assert text == "partition metric: 0\nbranch-length distance: unknown\n"


def test_simulate_repeats_from_the_seed_that_it_prints(cli, tmp_path):
    simulate = ["simulate", "--taxa", 5, "--sites", 30, "--tree", "clock", "-o"]
    seed = re.search(r"Seed (\d+)", cli(*simulate, "a/x").stderr)[1]
    cli(*simulate, "b/x", "--seed", seed)
    cli(*simulate, "c/x")
    assert set(contents(tmp_path / "a")) == {"x.fasta", "x.tre"}
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")


def test_replicates_and_chains_share_no_seed(cli, small, tmp_path):
    run = ["run", small, "--warm-up", 0.1, "--iterations", 3, "-o"]
    for name in "ab":
        cli(*run, name)
    cli(*run, "again", "--seed", summary(tmp_path / "a")["run"]["seed"])
    assert len({path.read_bytes() for path in tmp_path.glob("[ab]/chain?.log")}) == 4
    assert contents(tmp_path / "again", "chain*") == contents(tmp_path / "a", "chain*")


def test_summarize_takes_a_burn_in_and_an_outgroup(cli, refused, finished):
    cli("summarize", finished, "--burn-in", 0.25, "--outgroup", "t3")
    assert summary(finished)["samples"]["per_chain"] == 45
    assert summary(finished)["outgroup"] == ["t3"]
    assert "burn-in" in refused("summarize", finished, "--burn-in", 25)


def test_models_ranks_alike_on_any_ranks_and_after_a_stop(cli, refused, data, small):
    ranking = json.loads(cli("models", small, *RANK, "--seed", 1).stdout)
    assert len(ranking) == 4
    best, *_, worst = ranking
    assert (best["model"], best["log_bayes_factor"], worst["model"]) == ("K2P", 0, "JC")
    gap = worst["log_marginal_likelihood"] - best["log_marginal_likelihood"]
    assert worst["log_bayes_factor"] == pytest.approx(gap)

    kept = ["models", small, *RANK, "-o", "kept"]
    said = call(*mpich(2), *PROGRAM, *kept, "--seed", 1, "--max-time", 1e-6, status=75).stderr
    assert said.count("Repeat the command") == 1
    assert json.loads(call(*mpich(5), *PROGRAM, *kept).stdout) == ranking
    assert re.search(
        r"^K2P +\w+ +-\d+\.\d\d", cli(*(w for w in kept if w != "--json")).stdout, re.M
    )
    assert "another seed" in refused(*kept, "--seed", 2)
    assert "other data" in refused("models", data / "wide.fasta", *RANK, "-o", "kept")


@pytest.mark.parametrize("locale", ["C.UTF-8", "POSIX"])
def test_awkward_names_come_through_whole(small, tmp_path, locale):
    names = ["<script>alert(1)</script>", "O'Brien (2001), sp.", "Müller_é", "a:b;[c]", "1", "猫"]
    rows = [entry.split("\n", 1)[1] for entry in small.read_text().split(">")[1:]]
    source, folder = tmp_path / "<b>$(x) é's.fa", tmp_path / "-o ü %s"
    text = "".join(f">{name}\n{row}" for name, row in zip(names, rows, strict=True))
    source.write_text(text, encoding="utf-8")
    system = {"env": {"LC_ALL": locale, "PYTHONUTF8": "0"}, "cwd": tmp_path}
    run = ["run", source.name, f"--output={folder.name}", *QUICK, "--iterations", 5]
    said = call(*PROGRAM, *run, "--max-time", 1e-6, status=75, errors="replace", **system).stderr
    assert "hpcphylo resume './-o " in said
    call(*PROGRAM, "resume", f"./{folder.name}", **system)
    assert summary(folder)["taxa"] == names
    for name in ("chain1.trees", "consensus.tre"):
        nexus = (folder / name).read_text(encoding="utf-8")
        tree = dendropy.Tree.get(data=nexus, schema="nexus")
        assert {leaf.taxon.label for leaf in tree.leaf_nodes()} == set(names)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page and "<b>$" not in page and "猫" in page
