"""Exclusions, warnings and partitions, from the command line to the results."""

import json

import pytest
from launching import QUICK, contents, summary

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Section
from hpcphylo.store.checkpoint import open_checkpoint

SHORT = [*QUICK, "--iterations", 4]


def write_fasta(path, rows):
    path.write_text("".join(f">{name}\n{row}\n" for name, row in rows.items()))


@pytest.fixture
def rows(small):
    alignment = hpcphylo.read(small)
    return dict(zip(alignment.taxa, (r.tobytes().decode() for r in alignment.cells), strict=True))


def test_excluding_is_the_same_as_cutting(cli, small, rows, tmp_path):
    (tmp_path / "whole.part").write_text("HKY, a = 1-60\nJC, gone = 61-70\nDNA, b = 71-110\n")
    (tmp_path / "cut.part").write_text("HKY, a = 1-48\nDNA, b = 49-88\n")
    del rows["t2"], rows["t5"]
    write_fasta(tmp_path / "cut.fa", {name: row[12:60] + row[70:110] for name, row in rows.items()})
    leaving = [
        "--exclude-sites",
        "1-12,111-.",
        "--exclude-sites",
        "gone",
        "--exclude-taxa",
        "t2,t5",
    ]
    cli("run", small, "-o", "whole", "--partitions", "whole.part", *leaving, *SHORT)
    cli("run", "cut.fa", "-o", "cut", "--partitions", "cut.part", *SHORT)
    assert contents(tmp_path / "whole", "chain*.log") == contents(tmp_path / "cut", "chain*.log")
    assert "32 of 120 sites (1-12, 61-70, 111-120)" in " ".join(
        summary(tmp_path / "whole")["run"]["model"]
    )
    found = json.loads(cli("check", small, "--partitions", "whole.part", *leaving, "--json").stdout)
    assert (found["taxa"], found["sites"]) == (list(rows), 88)
    assert found["partitions"] == [
        {"name": "a", "sites": 48, "model": "HKY"},
        {"name": "b", "sites": 40, "model": "K2P"},
    ]


def test_warnings_outlive_a_checkpoint(cli, rows, tmp_path):
    rows["T1"] = rows.pop("t2")
    write_fasta(tmp_path / "data", rows)
    warnings = json.loads(cli("check", "data", "--json").stdout)["warnings"]
    assert [warning["kind"] for warning in warnings] == ["names-differ-by-case"]
    cli("run", "data", "-o", "out", *SHORT, "--max-time", 1e-6, status=75)
    (tmp_path / "data").unlink()
    assert warnings[0]["text"] in cli("resume", "out").stderr
    with open_checkpoint(tmp_path / "out") as checkpoint:
        assert list(Analysis.from_arrays(Section(checkpoint, "study")).warnings) == warnings


def test_an_outgroup_may_be_a_list_or_a_name_with_a_comma(cli, rows, tmp_path):
    rows["t1,t3"] = rows.pop("t2")
    write_fasta(tmp_path / "data", rows)
    cli("run", "data", "-o", "out", *SHORT, "--outgroup", "t3, t4")
    assert summary(tmp_path / "out")["outgroup"] == ["t3", "t4"]
    for typed, outgroup in (("t1,t3", ["t1,t3"]), ("t5,t6", ["t5", "t6"])):
        cli("summarize", "out", "--outgroup", typed)
        assert summary(tmp_path / "out")["outgroup"] == outgroup


def test_many_partitions_are_introduced_in_a_few_lines(cli, small, tmp_path):
    lines = [f"{'JC' if n % 4 else 'HKY'}, p{n} = {2 * n + 1}-{2 * n + 2}\n" for n in range(60)]
    (tmp_path / "many").write_text("".join(lines))
    run = ["run", small, "-o", "out", "--partitions", "many", "--max-time", 1e-6]
    said = cli(*run, status=75).stderr.splitlines()
    assert len(said) < 20 and max(map(len, said)) < 150
    assert ["HKY", "15", "30"] in [line.split()[:3] for line in said]


def test_score_takes_a_repeated_tree_and_rounding_error(cli, refused, tmp_path):
    write_fasta(tmp_path / "data", {"a": "AAC", "b": "AAC", "c": "ACC", "d": "GCC"})
    trees = {
        "plain": "((a:0.1,b:0):0.2,c:0.1,d:0.1);",
        "twice": "((a:0.1,b:-2e-12)0.9:0.2,c:0.1,d:0.1); (d:0.1,c:0.1,(b:-2e-12,a:0.1):0.2);",
        "two": "((a:0.1,b:0):0.2,c:0.1,d:0.1); ((a:0.1,b:0):0.3,c:0.1,d:0.1);",
        "negative": "((a:0.1,b:0):-0.002,c:0.1,d:0.1);",
    }
    for name, text in trees.items():
        (tmp_path / name).write_text(text)
    score = ["score", "--model", "JC", "data"]
    assert cli(*score, "twice").stdout == cli(*score, "plain").stdout
    assert "several trees" in refused(*score, "two")
    assert "branch to 'a', 'b' has the negative length -0.002" in refused(*score, "negative")
