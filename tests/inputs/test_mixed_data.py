"""Partitions, models and options for standard characters, mixed data and SNPs."""

import shlex

import numpy as np
import pytest

from hpcphylo import Alignment, InputError, Settings, read
from hpcphylo.analysis.preparation import prepare
from hpcphylo.cli import main
from hpcphylo.cli.arguments import build_parser
from hpcphylo.cli.commands import _settings
from hpcphylo.model.model import specify
from hpcphylo.model.sites.morphology import Characters
from hpcphylo.model.sites.substitution import parse_model

MIXED = """#NEXUS
begin data; dimensions ntax=5 nchar=14;
format datatype=mixed(standard:1-4,dna:5-8,protein:9-11,dna:12-14); matrix
a 0100 ACGT MEF ACG
b 0110 ACTT MEF ACT
c 1000 AGTT MQF AAT
d 1020 AGTC LQF AAT
e 120? AGTC LQW AAT
; end;
begin assumptions; typeset * t = ord: 2; end;
"""


@pytest.fixture
def prepared(tmp_path):
    def make(commands=None, text=MIXED, **options):
        block = "" if commands is None else f"begin mrbayes;\n{commands}\nend;"
        (tmp_path / "data.nex").write_text(text + block)
        return prepare(read(tmp_path / "data.nex"), Settings(mrbayes=bool(block), **options))

    return make


def parts(made):
    model = specify(made.settings, made.partitions)
    pairs = zip(model.partitions, model.substitutions, strict=True)
    return {p.name: (s.name, *made.site_numbers[p.sites].tolist()) for p, s in pairs}


def said(made):
    return " ".join([*(warning["text"] for warning in made.warnings), *made.remarks])


def test_each_alphabet_has_a_partition_and_its_own_default(prepared):
    made = prepared()
    assert parts(made) == {
        "standard": ("Mk+ASC+G4", 1, 2, 3, 4),
        "dna": ("K2P", 5, 6, 7, 8, 12, 13, 14),
        "protein": ("LG+G4", 9, 10, 11),
    }
    assert "are left out: 1 (4)" in said(made) and "Ordered characters: 1 (2)" in said(made)


def test_models_go_to_their_alphabets_and_codons_restart(prepared):
    made = prepared(model="Mk,GTR+G", partitions="codon", exclude_sites="9-11", ordered="1-.")
    assert parts(made) == {
        "pos1": ("GTR+G4", 5, 8, 12),
        "pos2": ("GTR+G4", 6, 13),
        "pos3": ("GTR+G4", 7, 14),
        "standard": ("Mk", 1, 2, 3, 4),
    }
    assert "Ordered characters: 4 (1-4)" in said(made)


def test_raxmls_auto_is_the_default_aloud(prepared):
    made = prepared(model="PROTGAMMAAUTO", exclude_sites="1-8 12-.")
    assert parts(made)["all"][0] == "LG+G4" and "selects nothing" in said(made)


def test_what_is_left_decides_the_default(prepared):
    assert parts(prepared(exclude_sites="4-.")) == {"all": ("Mk+ASC+G4", 1, 2, 3)}


def test_a_partition_that_spans_alphabets_is_split(prepared, tmp_path):
    (tmp_path / "parts").write_text(
        "MULTI, m = 1-3\nDNA, x = 4-6\nHKY, y = 7-8 12-14\nWAG, z = 9-11"
    )
    made = prepared(partitions=str(tmp_path / "parts"), model="JC")
    names = {name: model for name, (model, *_) in parts(made).items()}
    assert names == {
        "m": "Mk+ASC+G4",
        "x_standard": "Mk+ASC+G4",
        "x_dna": "JC",
        "y": "HKY",
        "z": "WAG",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "JC,HKY"}, "two models of one alphabet"),
        (
            {"model": "JC,WAG", "exclude_sites": "9-11"},
            "WAG is for protein, and the data have none",
        ),
        ({"model": "JC", "exclude_sites": "1 5-."}, "from site 2 these are standard characters"),
        ({"model": "JC+ASC", "exclude_sites": "1-4"}, "sites of 'dna' are constant.*: 5, 12."),
        ({"model": "Mk+F"}, "leave out .F"),
        ({"model": "JC+ASC_STAM{1/2/3/4}"}, "--constant-sites"),
        ({"ordered": "5-8"}, "lists no standard character"),
        ({"partitions": "codon", "exclude_sites": "15"}, "out of range"),
        ({"constant_sites": "1,2,3,4"}, "in one partition"),
        ({"constant_sites": "1,2,-3,4", "exclude_sites": "1-4 9-11"}, "4 whole numbers"),
        ({"constant_sites": "1,2,3,4", "exclude_sites": "1-4 9-11", "model": "JC+ASC"}, "one of"),
    ],
)
def test_options_that_do_not_fit_are_refused(prepared, options, message):
    with pytest.raises(InputError, match=message):
        prepared(**options)


def test_the_remedy_for_constant_sites_works_after_taxa_are_excluded(prepared):
    made = prepared(model="JC+ASC", exclude_sites=["1-4 9-11", "constant"], exclude_taxa="a")
    assert parts(made) == {"all": ("JC+ASC", 6, 8, 13)}


def test_mrbayes_divides_by_datatype_and_links_within_one(prepared):
    """As its `showmodel` has it."""
    made = prepared("lset rates=gamma; lset rates=invgamma;")
    assert [model for model, *_ in parts(made).values()] == [
        *("MkMB+ASC+G4", "F81+I+G4", "Poisson+I+G4", "F81+I+G4")
    ]
    parameters = specify(made.settings, made.partitions).parameters
    assert sorted(p.partitions for p in parameters if p.kind == "alpha") == [(0,), (1, 3), (2,)]
    assert made.alignment.ordered is None
    assert "TYPESET is not applied" in said(made) and "not applied to standard" in said(made)


def test_mrbayes_gives_no_weight_to_characters_that_it_leaves_out(prepared):
    made = prepared("ctype ord: 2-3; lset coding=inf; prset ratepr=variable;")
    assert parts(made)["standard"] == ("MkMB+ASC_INF", 1, 2, 3)
    made = prepared("lset coding=inf; prset ratepr=variable;")
    assert parts(made)["standard"] == ("MkMB+ASC_INF", 1, 2)


def test_mrbayes_counts_the_states_of_deleted_taxa_too(prepared):
    for model, counts in (("MkMB", [2, 3, 3, 2]), ("Mk", [2, 2, 2, 2])):
        made = prepared(exclude_taxa="d,e", model=model)
        kept = Alignment(made.alignment.taxa, made.alignment.cells).read_as(
            made.alignment.reading()
        )
        assert (
            Characters.of(kept, np.arange(4)).renumbered(parse_model(model))[1].tolist() == counts
        )


@pytest.mark.parametrize(
    ("commands", "options"),
    [
        ("", {}),
        ("ctype ordered: 3; lset app=(2) nst=6; prset ratepr=var;", {}),
        ("lset app=(1) coding=all rates=gamma; unlink statefreq=(all);", {"model": "WAG+F"}),
    ],
)
def test_the_printed_command_is_the_same_analysis(prepared, commands, options):
    made = prepared(commands, **options)
    words = shlex.split(made.remarks[-1].removeprefix("Without --mrbayes: hpcphylo"))
    options = build_parser().parse_args(words)
    again = prepare(read(options.alignment), _settings(options))
    first, second = (specify(each.settings, each.partitions).describe() for each in (made, again))
    assert first == second and again.alignment.reading() == made.alignment.reading()


def test_simulated_mixed_data_read_back(tmp_path):
    (tmp_path / "parts").write_text("Mk12, m = 1-40\nJC, d = 41-50\nLG, p = 51-60\n")
    words = f"simulate --taxa 5 --sites 60 --seed 1 -o {tmp_path}/s --partitions {tmp_path}/parts"
    assert not main(words.split())
    sizes = {name: len(own) for name, own in read(tmp_path / "s.nex").by_alphabet().items()}
    assert sizes == {"standard": 40, "dna": 10, "protein": 10}
