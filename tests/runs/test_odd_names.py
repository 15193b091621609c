"""Names of files, loci and taxa stay text, wherever they are printed."""

import json
import shlex
import shutil

import pytest
from launching import QUICK

ODD = "a\nFORGED\x1b[2J"


def is_tame(text):
    return "\nFORGED" not in text and "\x1b" not in text and "a\\nFORGED" in text


def test_control_characters_in_a_files_name_are_spelt_out(cli, refused, small, tmp_path):
    assert is_tame(refused("check", ODD))
    shutil.copy(small, tmp_path / ODD)
    assert is_tame(cli("check", ODD).stdout)
    words = ["run", ODD, "-o", f"{ODD}.out", *QUICK, "--iterations", 20]
    done = cli(*words)
    assert is_tame(done.stdout) and is_tame(done.stderr)
    assert is_tame(refused(*words))


def test_a_locus_that_is_named_like_a_formula_heads_no_column(cli, small, tmp_path):
    (tmp_path / "loci").mkdir()
    for name in ("=1+1", "plain"):
        shutil.copy(small, tmp_path / "loci" / f"{name}.fasta")
    cli("run", "loci", "-o", "out", *QUICK, "--iterations", 20)
    cli("resume", "out", "--iterations", 40)
    assert "_=1+1.kappa" in (tmp_path / "out/chain1.log").read_text().splitlines()[0].split("\t")
    assert "=1+1.kappa" in json.loads((tmp_path / "out/summary.json").read_text())["parameters"]


@pytest.mark.parametrize("command", ["check", "slurm"])
def test_an_outgroup_is_checked_before_any_run(cli, refused, small, command):
    taxa = json.loads(cli("check", small, "--json").stdout)["taxa"]
    cli(command, small, "--outgroup", taxa[0])
    assert "not one of the taxa" in refused(command, small, "--outgroup", "Nobody")


def test_check_takes_the_options_that_it_prints(cli, tmp_path):
    rows = "a ACGT b ACGA c ACGC d ACCC"
    (tmp_path / "x.nex").write_text(
        f"#NEXUS begin data; dimensions ntax=4 nchar=4; matrix {rows}; end; outgroup d;"
    )
    printed = json.loads(cli("check", "x.nex", "--mrbayes", "--json").stdout)["remarks"][-1]
    options = shlex.split(printed.partition("-o DIR")[2])
    assert "--outgroup" in options
    cli("check", "x.nex", *options)
