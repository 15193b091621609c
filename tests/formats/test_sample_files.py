"""Every sample holds the same alignment, tree or partitions, each with a quirk of its own."""

import bz2
import gzip
import lzma
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hpcphylo.analysis.preparation import prepare
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.read import read_tree
from hpcphylo.model.partitions import read_partitions
from hpcphylo.settings import Settings

FOLDERS = sorted((Path(__file__).parent / "samples").iterdir())
# All hold the same data, but for standard characters and outbreaks, which have tests of their own.
SAMPLES = sorted(
    path
    for each in FOLDERS
    for path in each.iterdir()
    if each.name != "characters" and path.stem != "outbreak"
)
TAXA = ("Wren", "Müller_owl", "Kite.2", "Heron")
SEQUENCES = [
    b"ACGTACGTTAGCCATGGA-TACCA",
    b"ACGTTCGTTAGCCRTGGA-TACGA",
    b"ACCTACG?TAGCCATGGACTACCA",
    b"GCGTACGTTAGNCATGCACTA--A",
]
TREE = "(Wren:0.1,'Müller_owl':0.2,(Kite.2:0.3,Heron:0.4):0.5);"
PARTITIONS = [
    ("first", [0, 1, 3, 4, 6, 7, 9, 10]),
    ("third", [2, 5, 8, 11]),
    ("rest", list(range(12, 24))),
]
WARNINGS = {
    "comments_and_descriptions": "first blank",
    "match_dots": "same as the first sequence",
    "dots_and_tildes_as_gaps": "read as a gap",
    "counts_above": "was skipped",
    "paml_genes_numbers_and_notes": "option G.*notes from line 23",
    "two_data_sets": "Another alignment begins on line 6",
    "two_alignments": "Another alignment begins on line 7",
    "mrbayes_mixed_dna": "MrBayes block is not run",
    "morphology_first": "other than sequences",
    "says_protein": "read as DNA",
}
SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unmarked UTF-16 LE": lambda text: text.encode("utf-16-le"),
    "unmarked UTF-16 BE": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "doubled CR": lambda text: text.replace("\n", "\r\r\n"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n"),
    "trailing blanks": lambda text: text.replace("\n", " \t\n"),
    "no-break spaces": lambda text: re.sub(r"(?m)(?<=[\s,=]) | $", "\xa0", text),
    "no final newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode(), 1),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


def assert_usual_content(kind, path, spell=str):
    if kind in ("newick", "nexus_trees"):
        tree = read_tree(path)
        assert spell(format_newick(tree)) == spell(TREE)
        assert not tree.rooted
    elif kind in ("raxml", "nexus_partitions", "partition_finder"):
        found = [(part.name, part.sites.tolist()) for part in read_partitions(str(path), 24)]
        assert found == [(spell(name), sites) for name, sites in PARTITIONS]
    elif kind == "mrbayes":
        made = prepare(read_alignment(path), Settings(mrbayes=True))
        found = [(part.name, part.sites.tolist()) for part in made.partitions]
        assert found == [(spell(name), sites) for name, sites in PARTITIONS]
        assert [part.model for part in made.partitions] == ["GTR+G4", "GTR+G4", "K2P+I"]
        assert made.alignment.taxa == tuple(map(spell, TAXA))
    else:
        alignment = read_alignment(path)
        assert alignment.taxa == tuple(map(spell, TAXA))
        assert [row.tobytes() for row in np.asarray(alignment.cells)] == SEQUENCES
        assert alignment.alphabet == "dna"
        assert kind in alignment.format.lower()


@pytest.fixture(params=SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def sample(request):
    return request.param


def test_sample_is_read(sample):
    assert_usual_content(sample.parent.name, sample)


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_a_file_is_saved_changes_nothing(way, saved):
    for sample in SAMPLES:
        copy = saved(SAVED_AS[way](sample.read_text(encoding="utf-8")))
        assert_usual_content(sample.parent.name, copy)


@pytest.mark.parametrize("spell", [str.lower, str.upper])
def test_letter_case_changes_only_the_names(sample, spell, saved):
    copy = saved(spell(sample.read_text(encoding="utf-8")))
    assert_usual_content(sample.parent.name, copy, spell)


def test_only_doubtful_alignments_give_warnings():
    for sample in SAMPLES:
        if sample.parent.name in ("fasta", "phylip", "nexus", "clustal", "msf", "stockholm"):
            warnings = " ".join(read_alignment(sample).warnings)
            assert re.search(WARNINGS.get(sample.stem, "^$"), warnings), sample


def test_a_short_fuzzing_run_finds_only_clean_errors(tmp_path):
    fuzzer = Path(__file__).parents[2] / "tools" / "checks" / "fuzz_parsers.py"
    command = [sys.executable, fuzzer, "--inputs", "200", "--failures", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("200 inputs") == len(FOLDERS) + 1  # loci
