"""Model names, --fix, --prior and the parameters of partitions."""

import numpy as np
import pytest
from rig import model_of, posterior_of

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.priors import Prior, parse_prior
from hpcphylo.model.sites.substitution import parse_model


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("jc69", "JC"), ("K80", "K2P"), ("hky85", "HKY"), ("TrN", "TN93"), ("TN93ef", "TNe"),
        ("JC+F", "F81"), ("K2P+FO", "HKY"), ("GTR+FQ", "SYM"), ("gtr+f+g4", "GTR+G4"),
        ("GTR+G+I", "GTR+I+G4"), ("HKY + G8", "HKY+G8"), ("GTRGAMMAI", "GTR+I+G4"),
        ("GTR+G4m+IO+FC", "GTR+I+G4"), ("K81uf+R", "K3Pu+R4"), ("TIM2+FQ+R3+I", "TIM2e+I+R3"),
        ("010020", "TN93"), ("121131+FQ", "TNe"), ("550011+FE", "001122+FQ"), ("TPM1", "K3P"),
        ("PROTGAMMAILGF", "LG+F+I+G4"), ("WAGF", "WAG+F"), ("dayhoff+r3+fq", "Dayhoff+FQ+R3"),
        ("DAYHOFFF", "Dayhoff+F"), ("ASC_GTRGAMMA", "GTR+ASC+G4"), ("JC+ASC_LEWIS", "JC+ASC"),
    ],
)  # fmt: skip
def test_names_as_people_type_them(typed, name):
    assert parse_model(typed).name == name
    assert parse_model(name) == parse_model(typed)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("", "unknown model"), ("HYK", "HKY"), ("K2P{4}", "--fix"),
        ("GTR+G1", "2 to 16"), ("GTR+G17", "2 to 16"), ("GTR+H4", r"\+H4"), ("GTR+", "suffix"),
        ("GTR+G+G8", "more than one"), ("GTR+G+R3", "more than one"), ("JC+R1", "2 to 16"),
        ("01002", "six digits"), ("JC+I+ASC", "no site is constant"),
    ],
)  # fmt: skip
def test_bad_names(typed, message):
    with pytest.raises(InputError, match=message):
        parse_model(typed)


@pytest.mark.parametrize(
    ("typed", "family", "arguments"),
    [
        ("exp:2", "exponential", (2,)),
        (" Gamma( 2, 0.5 ) ", "gamma", (2, 0.5)),
        ("log-normal:-1,2", "lognormal", (-1, 2)),
        ("unif(0,1e2)", "uniform", (0, 100)),
        ("beta:2,3", "dirichlet", (2, 3)),
    ],
)
def test_prior_syntax(typed, family, arguments):
    assert parse_prior(typed, "") == Prior(family, arguments)


@pytest.mark.parametrize(
    ("name", "prior", "message"),
    [
        ("alpha", "gamma", "like gamma:2,0.5"),
        ("alpha", "gama:1,1", "gamma"),
        ("alpha", "gamma:1", r"gamma\(shape, rate\)"),
        ("alpha", "exp()", "expected a number"),
        ("alpha", "exp:nan", "expected a number"),
        ("alpha", "exp:0", "above 0"),
        ("alpha", "lognormal:1,0", "above 0"),
        ("alpha", "uniform:2,1", "lower < upper"),
        ("alpha", "dirichlet:1,1", "for vectors"),
        ("freqs", "exp:1", "1 or 4 arguments"),
        ("rates", "dirichlet:1,1", "1 or 6 arguments"),
        ("pinv", "uniform:0,2", "within 0 and 1"),
        ("pinv", "exp:1", "within 0 and 1"),
        ("alpha", "lognormal:500,1", "beyond"),
    ],
)
def test_bad_priors(name, prior, message):
    with pytest.raises(InputError, match=message):
        posterior_of(["A"] * 3, model="GTR+I+G", priors={name: prior}).new_state()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": {"kappa": "0"}}, "above 0"),
        ({"fix": {"kappa": "four"}}, "expected a number"),
        ({"fix": {"kappa": "1,2"}}, "1 value"),
        ({"fix": {"kapa": 1}}, "kappa"),
        ({"fix": {"alpha": 1}}, "has no alpha"),
        ({"fix": {"coalescent_rate": 1}}, "has no coalescent_rate"),
        ({"fix": {"kappa": 1}, "priors": {"kappa": "exp:1"}}, "both"),
        ({"model": "JC+I", "fix": {"pinv": 1}}, "below 1"),
        ({"model": "F81", "fix": {"freqs": ".3,.3,.3,.3"}}, "sum to 1"),
        ({"model": "TVM", "fix": {"rates": "1,2,3,4,5,6"}}, "AG and CT have one rate"),
        ({"model": "JC+R2", "priors": {"category_rates": "dirichlet:1,2"}}, "one concentration"),
        ({"tree_prior": "yule"}, "--tree clock"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        model_of(9, **options)


def priors_of(model):
    return {parameter.name: parameter.prior for parameter in model.parameters}


def test_default_priors():
    assert priors_of(model_of(9, model="HKY+I+G")) == {
        "kappa": Prior("exponential", (0.1,)),
        "freqs": Prior("dirichlet", (1,) * 4),
        "alpha": Prior("exponential", (1,)),
        "pinv": Prior("uniform", (0, 1)),
        "branch_rate": Prior("fixed", (10,)),
    }


def test_a_partitions_own_setting_wins():
    options = {"fix": {"kappa": 2, "pos2.kappa": 5}, "priors": {"pos3.kappa": "exp:1"}}
    priors = priors_of(model_of(9, partitions="codon", **options))
    assert [str(priors[f"pos{position}.kappa"]) for position in (1, 2, 3)] == [
        "fixed at 2",
        "fixed at 5",
        "exponential(rate 1)",
    ]


def test_columns_name_the_free_parameters():
    partitions = [Partition("my gene", np.arange(2), "F81"), Partition("b", np.arange(2, 5))]
    posterior = posterior_of(
        ["ACGTA"] * 3, partitions, model="K2P+G", tree="clock", fix={"alpha": 1}
    )
    assert posterior.columns == (
        "log_likelihood", "tree_length", "tree_height",
        *(f"my_gene.freq_{base}" for base in "ACGT"),
        "b.kappa", "my_gene.rate", "b.rate", "coalescent_rate",
    )  # fmt: skip


def test_partition_names_that_would_share_a_column_are_refused():
    with pytest.raises(InputError, match="must differ"):
        model_of(2, [Partition("a b", np.array([0])), Partition("a_b", np.array([1]))])
