from pathlib import Path

import numpy as np
import pytest
from Bio.Nexus import Nexus
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.read import read_partitions

SAMPLES = Path(__file__).parent / "samples"


def sets_block(commands):
    return f"#NEXUS\nbegin sets;\n{commands}\nend;\n"


def sites_by_name(spec, site_count):
    return {part.name: part.sites.tolist() for part in read_partitions(str(spec), site_count)}


def test_codon_positions():
    assert sites_by_name("codon", 7) == {"pos1": [0, 3, 6], "pos2": [1, 4], "pos3": [2, 5]}
    with pytest.raises(InputError, match="at least 3 sites"):
        read_partitions("codon", 2)


@pytest.mark.parametrize(
    ("sample", "models"),
    [
        ("raxml/classic.txt", [None] * 3),
        ("raxml/next_generation.txt", ["GTR{1/2/1/1/2/1}+G4", "HKY+F{0.2,0.3,0.3,0.2}", None]),
        ("nexus_partitions/iqtree_models.nex", ["GTR{1,2,1,1,2}+G4", "HKY", "K2P+I"]),
        ("nexus_partitions/named_subsets.nex", [None] * 3),
        ("nexus_partitions/mrbayes_with_data.nex", [None] * 3),
    ],
)
def test_models_are_kept_as_typed(sample, models):
    partitions = read_partitions(str(SAMPLES / sample), 24)
    assert [part.model for part in partitions] == models
    assert all(part.sites.dtype == np.int64 for part in partitions)


def test_charset_names_may_begin_with_a_digit(saved):
    path = saved(sets_block("charset 12S=1-2; charset 1stpos=3; charpartition p=1:12S, 2:1stpos;"))
    assert sites_by_name(path, 3) == {"12S": [0, 1], "1stpos": [2]}


@given(owners=st.lists(st.integers(0, 3), min_size=1, max_size=40))
def test_any_division_is_read_as_biopython_writes_it(saved, owners):
    expected = {}
    for site, owner in enumerate(owners):
        expected.setdefault(f"gene{owner}", []).append(site)
    ranges = {name: Nexus._compact4nexus(sites) for name, sites in expected.items()}
    nexus = sets_block("".join(f"charset {name} = {text};" for name, text in ranges.items()))
    raxml = "".join(f"DNA, {name} = {text.replace(' ', ', ')}\n" for name, text in ranges.items())
    assert sites_by_name(saved(nexus), len(owners)) == expected
    assert sites_by_name(saved(raxml), len(owners)) == expected


def test_overlapping_missing_and_outside_sites_are_named_together(saved):
    path = saved("DNA, a = 0-12\nDNA, b = 3-15\\3\nDNA, c = 20-99999999999\n")
    with pytest.raises(InputError) as caught:
        read_partitions(str(path), 30)
    _, zero, overlap, beyond, missing = str(caught.value).splitlines()
    assert "line 1: 'a' has sites out of range: 0." in zero
    assert "line 2: 'b' overlaps 'a' at sites 3-12\\3." in overlap
    assert "line 3: 'c' has sites out of range: 31-99999999999." in beyond
    assert "missing from every partition: sites 13-14, 16-19." in missing


HALVES = "charset a = 1-3; charset b = 4-6;"
FAULTS = {
    "defines no partitions": ">a\nACGT\n",
    "no partitions": sets_block("taxset x = 1-3;"),
    "line 2: 'DNA, b 4-6' is not a partition": "DNA, a = 1-3\nDNA, b 4-6\n",
    "line 2: 'a' is a duplicate name": "DNA, a = 1-3\nDNA, a = 4-6\n",
    "line 1: a partition has no name": "DNA, '' = 1-6\n",
    "impossible range '6-1'": "DNA, a = 6-1\n",
    r"impossible range '1-6\\0'": "DNA, a = 1-6\\0\n",
    "'b' has no sites": "DNA, a = 1-6\nDNA, b =\n",
    "'1..6', which is neither a range": "DNA, a = 1..6\n",
    "'c', which is neither": sets_block(HALVES + "charpartition p = HKY:a, GTR:c;"),
    "duplicate charset name 'A'": sets_block(HALVES + "charset A = 1-2;"),
    "declares '3' subsets but lists 2": sets_block(HALVES + "partition p = 3: a, b;"),
    "'p', 'q' but does not say which": sets_block(
        HALVES + "charpartition p = x:a, y:b; charpartition q = z:all;"
    ),
    "several alignment files": sets_block("charset a = x.phy: 1-3; charset b = y.phy: 4-6;"),
    "vector notation": sets_block("charset a (vector) = 111111;"),
    "line 3: a name or '=' is missing": sets_block("charset a 1-6;"),
    "limit of 1,000,000 ranges": sets_block(
        "charset s0 = 1;" + "".join(f"charset s{n + 1} = s{n} s{n};" for n in range(60))
    ),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_file_is_refused_with_its_cause(words, saved):
    with pytest.raises(InputError, match=words):
        read_partitions(str(saved(FAULTS[words])), 6)
