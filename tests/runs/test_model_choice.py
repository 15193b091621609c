"""`hpcphylo models`: its lists of candidates, where its effort goes, and its ties."""

import json

import pytest

from hpcphylo.model_choice import ranking
from hpcphylo.model_choice.table import Row, format_ranking, ranked

SHORT = ["--warm-up", 0.1, "--iterations", 150, "--seed", 1]


def rank(cli, *words):
    return json.loads(cli("models", *words, *SHORT, "--json").stdout)


def test_clocks_and_tree_priors_are_compared(cli, small, tmp_path):
    (tmp_path / "dates.tsv").write_text("".join(f"t{n}\t200{n}\n" for n in range(1, 7)))
    lists = ["--clock", "strict,lognormal", "--tree-prior", "constant,skygrid", "--epochs", 3]
    own = ["--prior", "clock_sd=gamma:2,4", "--dates", "dates.tsv", "-o", "kept"]
    rows = rank(cli, small, "--models", "JC", *lists, *own)
    pairs = {(row["clock"], row["tree_prior"]) for row in rows if row["se"] <= ranking.ROUGH_ERROR}
    assert pairs == {(c, p) for c in ("strict", "lognormal") for p in ("constant", "skygrid")}
    assert (tmp_path / "kept/JC.clock.lognormal.skygrid/summary.json").exists()


def test_each_tree_prior_goes_with_its_kind_of_tree(cli, small):
    rows = rank(cli, small, "--models", "JC", "--tree-prior", "exponential,gamma-dirichlet")
    assert sorted((row["tree"], row["tree_prior"]) for row in rows) == [
        ("clock", "coalescent"),
        ("unrooted", "exponential"),
        ("unrooted", "gamma-dirichlet"),
    ]


def test_schemes_are_compared(cli, refused, small, tmp_path):
    (tmp_path / "sets.nex").write_text(
        "#NEXUS\nbegin sets; charset a = 1-60; charset b = 61-120; charset c = 1-30;"
        "charset d = 31-120; charpartition halves = a:a, b:b; charpartition '../odd' = c:c, d:d;"
        "end;"
    )
    command = [small, "--models", "K2P", "--tree", "unrooted", "--partitions", "sets.nex"]
    rows = rank(cli, *command, "--scheme", "halves,../odd,none", "-o", "kept")
    assert len({row["log_marginal_likelihood"] for row in rows}) == 3
    assert {row["scheme"] for row in rows} == {"halves", "../odd", "none"}
    assert len(list((tmp_path / "kept").iterdir())) == 3
    assert "thirds" in refused("models", *command, "--scheme", "halves,thirds")


def test_an_unknown_entry_of_a_list_is_refused(refused, small):
    assert "lognormal" in refused("models", small, "--clock", "strict,lognorml")


def test_precision_runs_each_until_it_converges(cli, small):
    words = ["models", small, "--models", "JC", "--tree", "unrooted", "--precision", 0.05, "--json"]
    assert json.loads(cli(*words).stdout)[0]["converged"]


def test_only_close_candidates_are_refined(cli, small, monkeypatch):
    truth, asked = {"JC": -40.0, "K2P": -12.5, "HKY": -10.0, "GTR": -10.2}, []

    def measured(_, candidate, error, team):
        model = candidate.analysis.settings.model
        asked.append((model, error))
        return Row(model, "unrooted", 1, truth[model], error, missing=("short",))

    monkeypatch.setattr(ranking._Runs, "_run", measured)
    rows = rank(cli, small, "--models", ",".join(truth), "--tree", "unrooted")
    assert {model: min(e for m, e in asked if m == model) for model in truth} == {
        "JC": ranking.ROUGH_ERROR,
        "K2P": 0.5,
        "HKY": 0.25,
        "GTR": 0.25,
    }
    assert [row["model"] for row in rows if row["tied"]] == ["HKY", "GTR"]


@pytest.mark.parametrize(
    ("gap", "error", "is_tied"), [(0.5, 0.01, True), (3, 1, True), (3, 0.1, False)]
)
def test_the_table_says_what_cannot_be_told_apart(gap, error, is_tied):
    rows = [Row(m, "clock", 1, z, error, converged=True) for m, z in (("JC", -gap), ("K2P", 0.0))]
    text = format_ranking(ranked(rows))
    assert ("cannot be told apart" in text and "K2P clock; JC clock" in text) == is_tied
