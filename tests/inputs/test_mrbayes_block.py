"""Links and defaults are those that MrBayes 3.2.7 shows for the same commands with `showmodel`."""

import math
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo import InputError, Settings, read
from hpcphylo.analysis.preparation import prepare
from hpcphylo.cli.arguments import build_parser
from hpcphylo.cli.commands import _settings
from hpcphylo.model.model import specify

ROWS = ["AACGTTGCAACG", "AACGTTGCTACG", "ACCGTAGCTACC", "GCCGTAGCTA-C", "GCCATAGCTARC"]
DATA = "#NEXUS\nbegin data; dimensions ntax=5 nchar=12; format datatype=dna; matrix\n{}; end;\n"
DATA = DATA.format("".join(f"t{number} {row}\n" for number, row in enumerate(ROWS, 1)))
FIRST_LINE = 10
THREE = "charset a=1-4; charset b=5-8; charset c=9-.; partition p=3: a, b, c; set partition=p;"
CALIBRATED = "constraint x=1-3; prset topologypr=cons(x) brlenspr=clock:coal nodeagepr=cal;"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    def make(commands, **options):
        path = tmp_path_factory.mktemp("block") / "an analysis.nex"
        path.write_text(f"{DATA}begin mrbayes;\n{commands}\nend;\n")
        if options.get("partitions") == "itself":
            options["partitions"] = str(path)
        return prepare(read(path), Settings(**{"mrbayes": True} | options))

    return make


def model_of(made):
    return specify(made.settings, made.partitions)


def priors(made):
    return {p.name: (p.prior.family, *p.prior.arguments) for p in model_of(made).parameters}


def models(made):
    return [substitution.name for substitution in model_of(made).substitutions]


def said(made):
    return " ".join(warning["text"] for warning in made.warnings)


def test_mrbayes_defaults_replace_ours(prepared):
    assert models(prepared("")) == ["F81"]
    assert priors(prepared(THREE + "lset nst=2 rates=invgamma;")) == {
        "kappa": ("betaprime", 1, 1),
        "freqs": ("dirichlet", 1, 1, 1, 1),
        "alpha": ("exponential", 1),
        "pinv": ("uniform", 0, 1),
        "length_shape": ("fixed", 1),
        "length_rate": ("fixed", 0.1),
    }


@pytest.mark.parametrize(
    ("commands", "kind", "groups"),
    [
        ("lset app=(1) rates=gamma app=(2) rates=invgamma;", "alpha", [(0, 1)]),
        ("lset rates=gamma; lset app=(2) ngammacat=8;", "alpha", [(0, 2), (1,)]),
        ("lset rates=gamma; link shape=(1,2);", "alpha", [(0, 1), (2,)]),
        ("lset rates=g; unlink shape=(all); link shape=(1,3);", "alpha", [(0, 2), (1,)]),
        ("lset nst=2; unlink tratio=(1);", "kappa", [(0,), (1, 2)]),
        ("unlink statefreq=(1,2);", "freqs", [(0,), (1,), (2,)]),
        ("lset rates=prop; prset app=(1) pinvarpr=uni(0,0.5);", "pinv", [(0,), (1, 2)]),
        ("lset nst=6; prset app=(1-2) revmatpr=dir(6);", "rates", [(0, 1, 2)]),
    ],
)
def test_partitions_share_what_mrbayes_links(prepared, commands, kind, groups):
    parameters = model_of(prepared(THREE + commands)).parameters
    assert sorted(p.partitions for p in parameters if p.kind == kind) == groups


@pytest.mark.parametrize(
    ("commands", "name", "prior"),
    [
        ("prset statefreqpr=dir(8);", "freqs", ("dirichlet", 2, 2, 2, 2)),
        ("prset statefreqpr=fixed(1,1,1,5);", "freqs", ("fixed", 0.125, 0.125, 0.125, 0.625)),
        ("lset nst=2; prset tratiopr=fixed(3);", "kappa", ("fixed", 3)),
        ("prset brlenspr=uncons:exp(20);", "branch_rate", ("fixed", 20)),
        ("prset brlenspr=uncons:gammadir(2,3,1,1);", "length_rate", ("fixed", 3)),
        ("prset brlenspr=clock:coal popsizepr=fixed(0.1);", "coalescent_rate", ("fixed", 5)),
        (
            "lset ploidy=haploid; prset brlenspr=clock:coal popsizepr=logn(1,2) clockrate=fix(4);",
            "coalescent_rate",
            ("lognormal", -1 - math.log(4), 2),
        ),
        (THREE + "prset ratepr=dir(2,5,1);", "partition_rates", ("dirichlet", 2, 5, 1)),
        (THREE + "prset ratepr=var; exclude b;", "partition_rates", ("dirichlet", 1, 1)),
        (
            "exclude 1-10; prset statefreqpr=fixed(empirical);",
            "freqs",
            ("fixed", 0.075, 0.625, 0.275, 0.025),
        ),
    ],
)
def test_priors_keep_their_meaning(prepared, commands, name, prior):
    assert priors(prepared(commands))[name] == pytest.approx(prior)


def test_constraints_become_clades_without_deleted_taxa(prepared):
    block = "constraint One = 1-3; constraint two = t4 t5; constraint root = 1-.; delete t1;"
    made = prepared(block + "prset topologypr=constraints(one,3);")
    assert [(c.name, c.taxa, c.age) for c in model_of(made).clades] == [("One", ("t2", "t3"), None)]
    assert said(made) == "No topologypr names constraint (line 10), so it is not applied."


@pytest.mark.parametrize(
    ("law", "least", "sd"),
    [
        ("uniform(4,16)", 4, 12 / math.sqrt(12)),
        ("offsetexponential(4,10)", 4, 6),
        ("lognormal(10,2)", 0, 2),
        ("offsetlognormal(4,10,2)", 4, 2),
        ("gamma(10,2)", 0, 2),
        ("offsetgamma(4,10,2)", 4, 2),
        ("truncatednormal(0,10,1)", 0, 1),
    ],
)
def test_an_age_keeps_its_mean_and_spread(prepared, law, least, sd):
    model = model_of(prepared(f"{CALIBRATED} prset popsizepr=gamma(3,4); calibrate x={law};"))
    generator = np.random.default_rng(1)
    ages = np.array([model.clades[0].age.draw(generator)[0] for _ in range(4000)])
    assert ages.min() >= least and abs(ages.mean() - 10) < 5 * sd / math.sqrt(len(ages))
    assert ages.std() == pytest.approx(sd, rel=5 * math.sqrt(2 / len(ages)))  # kurtosis up to 9
    size = next(parameter.prior for parameter in model.parameters if parameter.kind == "pop_size")
    assert (size.family, size.arguments) == ("gamma", (3, 2))  # two copies in each individual


def test_exclusions_are_taken_in_order_and_join_the_command_lines(prepared):
    made = prepared(
        "charset ends=1-3 10-.; exclude ends; include 3 11-12; taxset two=t1 4-.;"
        "delete two; restore 4-5; outgroup 3; mcmcp data=no;",
        exclude_sites="12",
        exclude_taxa="t5",
    )
    assert made.alignment.taxa == ("t2", "t3", "t4")
    assert made.alignment.cells[2].tobytes() == b"CGTAGCT-"
    assert made.settings.outgroup == ("t3",) and made.settings.prior_only


def test_the_command_line_wins_even_with_a_default_value(prepared):
    block = THREE + "lset nst=mixed rates=gamma; prset brlenspr=clock:uniform shapepr=exp(3);"
    made = prepared(block, model="K2P", tree="unrooted", fix={"kappa": 2})
    assert models(made) == ["K2P"] * 3
    assert priors(made) == {"kappa": ("fixed", 2), "branch_rate": ("fixed", 10)}
    made = prepared(block, model="JC+G", tree_prior="yule", partitions="codon")
    assert priors(made)["alpha"] == ("exponential", 3) and "birth_rate" in priors(made)
    with pytest.raises(InputError, match="do not fit other partitions"):
        prepared(THREE + "lset app=(1) nst=6;", partitions="codon")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("lset nst=mixed;", "nearest is nst=6"),
        ("lset nucmodel=codon;", "--partitions codon"),
        ("lset rates=adgamma;", "nearest is rates=gamma"),
        ("lset covarion=yes;", "covarion"),
        ("lset rates=gamma ngammacat=19;", "ngammacat from 2"),
        ("lset rates=gamma; prset shapepr=exp(-1);", "above 0"),
        ("prset brlenspr=clock:uniform;", "clock:coalescence"),
        ("prset brlenspr=clock:coalescence;", "MrBayes's default"),
        ("prset brlenspr=unconstrained:gammadir(1,1,0.7,0.5);", "gamma-dirichlet"),
        ("prset brlenspr=clock:coal popsizepr=fixed(1) clockvarpr=igr;", "strict"),
        ("prset brlenspr=clock:coal nodeagepr=cal; calibrate t1=fixed(3);", "--dates"),
        (CALIBRATED + "calibrate x=fixed(3);", "one of uniform"),
        (CALIBRATED + "calibrate x=offsetexp(3,2);", "above its least age"),
        ("calibrate y=fixed(3);", "no taxon"),
        ("constraint x partial = t1 t2 : t3; prset topologypr=constraints(x);", "a hard one"),
        ("constraint x = t1 t2; prset topologypr=constraints(y);", "'y', which is no constraint"),
        ("ctype irreversible: 1;", "ctype ordered"),
        ("unlink brlens=(all);", "ratepr=variable"),
        ("prset applyto=(1,2) ratepr=variable;", "applyto=.all."),
        ("lset applyto=(4) nst=2;", "divisions 1-3"),
        ("lset nts=2;", "Did you mean nst"),
        ("lset nst=2 prset shapepr=exp(1);", "missing ';'"),
        ("lest nst=2;", "Did you mean lset"),
        ("exclude 13;", "out of range"),
        ("delete t9;", "no taxon"),
        ("set partition=q;", "no partitioning 'q'"),
        ("execute other.nex;", "Copy the other file's commands"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_line(prepared, command, words):
    with pytest.raises(InputError, match=f"line {FIRST_LINE + 1}: .*{words}"):
        prepared(f"{THREE}\n{command}")


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("mcmc; lset nst=6;", "not applied: lset (line 10)"),
        ("lset nst=6;" + THREE, "undoes lset (line 10)"),
        ("constraint x = t1 t2;", "No topologypr names constraint (line 10)"),
        ("calibrate t1=fixed(3);", "Some ages of calibrate (line 10) are not applied"),
        ("partition p = 2: 1-6, 7-.;", "No 'set partition' selects partition (line 10)"),
    ],
)
def test_what_mrbayes_would_ignore_is_ignored_aloud(prepared, commands, words):
    made = prepared(commands)
    assert set(models(made)) == {"F81"} and words in said(made)


def from_file(folder, text, **options):
    (folder / "analysis.nex").write_text(text)
    return prepare(read(folder / "analysis.nex"), Settings(**{"mrbayes": True} | options))


STRAY = "exclude 1-3; delete t5; lse nst=6 rates=gamma;"


@pytest.mark.parametrize(
    "text",
    [
        f"{DATA}begin mrbayes; lset nst=2; end; {STRAY} mcmc; end;",
        f"{DATA}charset x=1-3; {STRAY.replace('1-3', 'x')}",
        f"{DATA}{STRAY} begin paup; lset nst=2; end;",
        DATA.replace("; end;", f"; {STRAY.replace('lse', 'lset')} end;"),
    ],
)
def test_commands_outside_the_block_are_run_as_mrbayes_runs_them(tmp_path, text):
    made = from_file(tmp_path, text)
    assert models(made) == ["GTR+G4"] and made.alignment.cells.shape == (4, 9)
    assert "exclude (line" in said(from_file(tmp_path, text, mrbayes=False))


def test_a_misspelt_command_outside_the_block_is_named(tmp_path):
    made = from_file(tmp_path, f"{DATA}begin mrbayes; lset nst=2; end;\nlest rates=gamma;")
    assert models(made) == ["HKY"] and "not applied: lest (line 10)" in said(made)


def test_a_block_that_is_commented_out_is_missed_aloud(tmp_path):
    made = from_file(tmp_path, f"{DATA}[begin mrbayes; lset nst=6; end;]")
    assert models(made) == ["F81"] and "finds no MrBayes block" in said(made)


def test_a_tree_prior_of_the_users_takes_what_it_has_a_place_for(prepared):
    made = prepared(
        "prset brlenspr=clock:birthdeath sampleprob=0.2 clockratepr=exp(50) extinctionpr=beta(2,3)"
        " clockvarpr=igr igrvarpr=exp(4) speciationpr=exp(1) treeagepr=gamma(1,2);",
        clock="lognormal",
        tree_prior="birth-death",
    )
    assert priors(made)["sampled_share"] == ("fixed", 0.2)
    assert priors(made)["clock_rate"] == ("exponential", 50)
    assert priors(made)["turnover"] == ("dirichlet", 2, 3)  # a beta
    for name in ("clockvarpr", "igrvarpr", "speciationpr", "treeagepr"):
        assert f"{name}=" in said(made)
    assert not any(name in said(made) for name in ("sampleprob", "clockratepr", "extinctionpr"))


@pytest.mark.parametrize(
    ("commands", "options", "words"),
    [
        ("lset nst=6;", {"model": "HKY"}, "nst=6 (line 10)"),
        ("lset rates=gamma; prset shapepr=exp(3);", {"model": "F81"}, "shapepr=exponential(3)"),
        ("lset nst=2; prset tratiopr=beta(2,1);", {"fix": {"kappa": 2}}, "tratiopr=beta(2,1)"),
        ("prset brlenspr=uncons:exp(20);", {"tree": "clock"}, "brlenspr=unconstrained"),
        ("prset brlenspr=clock:fossil sampleprob=0.1;", {"tree_prior": "yule"}, "sampleprob=0.1"),
        (THREE + "lset rates=g; unlink shape=(all);", {"link": ["alpha"]}, "unlink shape"),
        (THREE, {"partitions": "codon"}, "set partition (line 10)"),
        ("report ancstates=yes;", {}, "report (line 10) is not applied"),
        ("propset ExtTBR(Tau,V)$prob=0;", {}, "propset (line 10) is not applied"),
    ],
)
def test_no_setting_is_dropped_in_silence(prepared, commands, options, words):
    made = prepared(commands, **options)
    assert words in said(made)
    assert not any(remark.startswith("Skipped") for remark in made.remarks)


@pytest.mark.parametrize(
    ("commands", "options"),
    [
        ("lset nst=6 rates=invgamma ngammacat=4; prset shapepr=exp(3);", {"model": "GTR+I+G"}),
        ("prset tratiopr=beta(2,1) omegapr=dir(1,1) clockratepr=exp(2) shapepr=exp(3);", {}),
        ("prset brlenspr=clock:coal popsizepr=fixed(2) clockratepr=fixed(3) clockvarpr=str;", {}),
        (THREE + "lset nst=2; unlink tratio=(all); prset ratepr=var; report tree=brlens;", {}),
    ],
)
def test_what_holds_or_has_no_part_in_the_model_gives_no_warning(prepared, commands, options):
    assert said(prepared(commands, **options)) == ""


def test_dated_tips_do_not_evolve_at_mrbayess_default_rate(prepared):
    dates = {f"t{number}": 2000 + number for number in range(1, 6)}
    block = "prset brlenspr=clock:coalescence popsizepr=lognormal(3,2);"
    made = prepared(block, dates=dates)
    assert priors(made)["clock_rate"][0] != "fixed" and "no clockratepr" in said(made)
    made = prepared(block + "prset clockratepr=fixed(0.01);", dates=dates)
    assert priors(made)["clock_rate"] == ("fixed", 0.01) and "clockratepr" not in said(made)


def test_an_open_range_of_constraints_ends_at_the_last_one_above_it(prepared):
    block = "constraint x=1 2; constraint y=4 5; prset topologypr=constraints(1-.);"
    made = prepared(block + "constraint z=2 3;")
    assert [clade.name for clade in model_of(made).clades] == ["x", "y"]
    assert "MrBayes 3.2.7 would enforce only the first" in said(made)


@pytest.mark.parametrize(
    "commands",
    [
        "begin calibration;\ntipcalibration a = 2001: t1 t2, b = 2005: t3 t4 t5; end;",
        "begin sets; taxset x = t1 t2; end; begin assumptions;\ncalibrate x = normal(7,1); end;",
    ],
)
def test_beasts_dates_and_calibrations_are_not_dropped_in_silence(tmp_path, commands):
    (warning,) = from_file(tmp_path, DATA + commands, mrbayes=False).warnings
    assert warning["kind"] == "not-applied"
    assert "(line 10)" in warning["text"] and "--clades" in warning["text"]


@pytest.mark.parametrize(
    ("commands", "options"),
    [
        ("begin calibration; tipcalibration a = 2001: t1 t2, b = 2005: t3 t4 t5;", ["dates"]),
        ("begin assumptions; calibrate pair = normal(7,1);", ["clades"]),
        ("begin assumptions; calibrate one = fixed(2), t4 = fixed(1);", ["ages"]),
        ("begin assumptions; calibrate t4 = fixed(1), pair = normal(7,1);", ["ages", "clades"]),
        ("begin mrbayes; calibrate t4 = fixed(1);", ["ages"]),
    ],
)
def test_ages_count_as_applied_once_the_options_for_them_name_their_file(
    tmp_path, commands, options
):
    text = f"{DATA}begin sets; taxset pair = t1 t2; taxset one = t3; end; {commands} end;"
    for given_options in (options, options[1:]):
        files = dict.fromkeys(given_options, tmp_path / "analysis.nex")
        made = from_file(tmp_path, text, mrbayes=False, **files)
        kinds = [warning["kind"] for warning in made.warnings]
        assert ("not-applied" in kinds) == (given_options != options)


def test_a_blocks_ages_of_tips_are_applied_by_giving_it_to_ages(tmp_path):
    block = "prset brlenspr=clock:coal nodeagepr=cal; calibrate t1=fixed(3);"
    made = from_file(tmp_path, DATA + block, ages=tmp_path / "analysis.nex")
    assert tuple(made.settings.ages["t1"]) == (3, 3) and "calibrate" not in said(made)


def test_a_block_may_execute_its_data_and_writes_nothing(tmp_path):
    (tmp_path / "data.nex").write_text(DATA)
    block = "#NEXUS\nbegin mrbayes; log start file=x; exe data.nex; lset nst=6; mcmc file=y; end;"
    (tmp_path / "run.nex").write_text(block)
    made = prepare(read(tmp_path / "run.nex"), Settings(mrbayes=True))
    assert models(made) == ["GTR"] and len(made.alignment.taxa) == 5
    assert "log (line 2), mcmc (line 2)" in made.remarks[0]
    assert len(list(tmp_path.iterdir())) == 2


def test_without_the_option_each_command_is_named(prepared):
    made = prepared("exclude 1;\nlset nst=6;\nprs shapepr=exp(2);", mrbayes=False)
    assert models(made) == ["K2P"] and made.alignment.cells.shape == (5, 12)
    assert [warning["kind"] for warning in made.warnings] == ["not-applied"]
    assert "exclude (line 10), lset (line 11), prset (line 12)" in said(made)


def test_as_a_partition_file_a_block_gives_its_models_and_names_the_rest(prepared):
    block = THREE + "\nlset app=(1,3) nst=6 rates=gamma; prset app=(3) statefreqpr=fixed(equal);"
    block += "\nunlink shape=(all); prset ratepr=var;\nlink revmat=(all); delete 1;"
    options = {"mrbayes": False, "partitions": "itself"}
    made = prepared(block, **options)
    assert models(made) == ["GTR+G4", "F81", "SYM+G4"]
    assert "not run: link (line 13), delete (line 13)." in said(made)
    made = prepared(block, model="HKY", **options)
    assert models(made) == ["HKY"] * 3 and "not run: lset (line 11)" in said(made)
    assert "line 10: 'nst=mixed'" in said(prepared(THREE + "lset nst=mixed;", **options))


SOME = st.sampled_from(["(all)", "(1)", "(2)", "(1,3)", "(2,3)"])
COMMANDS = st.one_of(
    st.builds(
        "{0[0]} applyto={1} {0[1]};".format,
        st.sampled_from(
            [("lset", each) for each in ("nst=2", "nst=6", "rates=gamma", "rates=invgamma")]
            + [("prset", f"statefreqpr={each}") for each in ("fixed(equal)", "fixed(empirical)")]
            + [("prset", each) for each in ("shapepr=uniform(0,9)", "tratiopr=beta(3,1)")]
        ),
        SOME,
    ),
    st.builds(
        "{} {}={};".format,
        st.sampled_from(["link", "unlink"]),
        st.sampled_from(["shape", "statefreq", "revmat", "tratio", "pinvar"]),
        SOME,
    ),
    st.sampled_from(["exclude a;", "exclude 2-.\\3;", "delete 2;", "prset ratepr=variable;"]),
    st.just("constraint x = 2-4; prset app=(all) topologypr=constraints(x);"),
    st.just(CALIBRATED + "calibrate x=gamma(5,1);"),
)


@given(st.lists(COMMANDS, max_size=10))
def test_the_printed_command_is_the_same_analysis(prepared, commands):
    made = prepared(THREE + " ".join(commands))
    words = shlex.split(made.remarks[-1].removeprefix("Without --mrbayes: hpcphylo"))
    options = build_parser().parse_args(words)
    again = prepare(read(options.alignment), _settings(options))
    assert not again.settings.mrbayes
    assert model_of(again).describe() == model_of(made).describe()
    assert again.alignment.cells.tolist() == made.alignment.cells.tolist()


def test_protein_takes_its_matrix_from_the_block(saved_protein):
    assert models(saved_protein("")) == ["Poisson"]
    assert models(saved_protein("prset aamodel=fixed(jones); lset rates=gamma;")) == ["JTT+G4"]
    for spelling in ("blosum", "blossum", "blos"):
        assert models(saved_protein(f"prset aamodelpr=fixed({spelling});")) == ["Blosum62"]
    with pytest.raises(InputError, match="line 3: 'aamodelpr=mixed' is not supported"):
        saved_protein("prset aamodelpr=mixed;")


@pytest.fixture
def saved_protein(tmp_path):
    def make(commands):
        data = "begin data; format datatype=protein; matrix a MEFLP b MEFIP c MQFIP; end;"
        data = data.replace("data;", "data; dimensions ntax=3 nchar=5;")
        (tmp_path / "data").write_text(f"#NEXUS\n{data}\nbegin mrbayes; {commands} end;")
        return prepare(read(tmp_path / "data"), Settings(mrbayes=True))

    return make
