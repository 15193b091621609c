from pathlib import Path

import numpy as np
import pytest
from Bio.Nexus import Nexus
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.analysis.exclusions import listed_sites
from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.division import site_ranges
from hpcphylo.model.partitions import read_partition_file, read_partitions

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
        ("raxml/next_generation.txt", ["GTR+G4", "HKY+F", None]),
        ("nexus_partitions/iqtree_models.nex", ["GTR+G4", "HKY", "K2P+I"]),
        ("partition_finder/version_1.txt", ["TrN+I", "K81uf+G", "SYM"]),
        ("partition_finder/version_2.txt", ["TRN+I+F", "K81UF+G", "SYM"]),
        ("nexus_partitions/named_subsets.nex", [None] * 3),
        ("nexus_partitions/mrbayes_with_data.nex", [None] * 3),
    ],
)
def test_models_are_kept_without_another_programs_values(sample, models):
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
    "line 2: 'b': unknown model 'GRT'": "DNA, a = 1-3\nGRT, b = 4-6\n",
    "line 4: 'a': unknown model 'UNREST'": sets_block(
        HALVES + "\ncharpartition p = UNREST:a, x:b;"
    ),
    "line 3: 'b': unknown model 'HYK.G'": sets_block(HALVES + "charpartition p = JC:a, HYK+G:b;"),
    "'p', 'q' but does not say which to use. Pick one with --scheme": sets_block(
        HALVES + "charpartition p = JC:a, JC:b; charpartition q = GTR:a, JC:b;"
    ),
    "--exclude-sites 2-6/2$": "DNA, a = 1-6\\2\n",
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


@pytest.mark.parametrize(
    ("scheme", "names", "models", "shown"),
    [
        ("p = GTRGAMMAI: a, rev: b", "a b", ["GTRGAMMAI", "rev"], "'rev' were read as models"),
        ("p = 010020: a, 000000+G: b", "a b", ["010020", "000000+G"], ""),
        ("p = gtr: a, hky: b", "a b", ["gtr", "hky"], ""),
        ("p = TIM2: a, TPM3: b", "TIM2 TPM3", [None, None], "read as names"),
        ("p = rev: a, env: b", "rev env", [None, None], "'rev' were read as names"),
        ("p = trn: a, cox1: b", "trn cox1", [None, None], "'trn' were read as names"),
        ("p = TN: a, SYM: b", "a b", ["TN", "SYM"], "read as models"),
        ("p = TPM3: a, TPM3: b", "a b", ["TPM3", "TPM3"], "read as models"),
        ("mymodels = TIM2: a, TPM3: b", "a b", ["TIM2", "TPM3"], "read as models"),
        ("p = HKY: a, HYK: b", "a HYK", ["HKY", None], "'HYK' were read as names"),
        ("p = MFP: a, JC: b", "a b", [None, "JC"], "No model is selected for 'MFP' (line 3)"),
        ("p = JC: a{0.5} , JC: b{2}\n", "a b", ["JC", "JC"], "braces (line 3)"),
    ],
)
def test_a_label_is_a_model_or_a_name_by_its_company(saved, scheme, names, models, shown):
    found = read_partition_file(str(saved(sets_block(f"{HALVES} charpartition {scheme};"))), 6)
    assert [each.name for each in found.site_sets] == names.split()
    assert [each.model for each in found.site_sets] == models
    assert shown in " ".join(found.warnings) and bool(shown) == bool(found.warnings)


@pytest.mark.parametrize(
    ("typed", "model"),
    [
        ("TVM+FC+G4m+B", "TVM+FC+G4m"),
        ("GTR{1/2/1/1/2/1}+FU{.1/.2/.3/.4}+IU{0.2}+BU{1.1}", "GTR+F+I"),
        ("GTR+F+I{0.1}+I{0.1}+R3", "GTR+F+I+I+R3"),
        ("DNAX", "SYM+F+G4"),
        ("TrNef", "TrNef"),
    ],
)
def test_raxml_spellings(saved, typed, model):
    found = read_partition_file(str(saved(f"{typed}, a = 1-6\n")), 6, model="SYM+G")
    assert found.divide(np.zeros(6, bool))[0].model == model


def test_a_scheme_is_picked_by_name(saved):
    nexus = saved(sets_block(HALVES + "charpartition * p = x:a, y:b; charpartition q = z:all;"))
    blocks = saved("[data_blocks]\na = 1-3;\nb = 4-6;\n[schemes]\nsearch = user;\nq = (a, b);\n")
    for path in (nexus, blocks):
        assert len(read_partition_file(str(path), 6).site_sets) == 2
        (only,) = read_partition_file(str(path), 6, "Q").divide(np.zeros(6, bool))
        assert only.sites.tolist() == list(range(6))
        with pytest.raises(InputError, match="no partitioning 'r'. Choose from"):
            read_partition_file(str(path), 6, "r")


@given(st.lists(st.booleans(), min_size=1, max_size=60).filter(any))
def test_the_ranges_that_a_message_offers_exclude_just_those_sites(chosen):
    offered = site_ranges(np.flatnonzero(chosen))
    assert listed_sites("option", [offered], len(chosen), []).tolist() == chosen
