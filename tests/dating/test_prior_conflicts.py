"""Priors and clades that mislead are named, and sound ones are not."""

import pytest
from ladder import RATE, clade, ladder, planned, summary_of, texts
from rig import alignment_of

from hpcphylo.analysis.screening.prior_conflicts import after_run

SPECIES = ladder()
TIP_AGES = (0, 8, 5, 28, 10, 45)
VIRUSES = ladder(TIP_AGES)
DATES = {f"t{tip}": 2020 - age for tip, age in enumerate(TIP_AGES)}


def conflicts(data, *clades, **options):
    return texts(planned(data, clades=clades, **options).warnings, "prior-conflict")


@pytest.mark.parametrize("outer", ["t0 t1 t2", "mrca(t0,t1,t5)", "mrca(t1,t3)"])
def test_nested_calibrations(outer):
    inner = clade("In", "t0 t1", "normal(40,1)")
    (text,) = conflicts(SPECIES, inner, clade("Out", outer, "gamma(200,13)"))
    assert "'In' lies within 'Out'" in text
    assert not conflicts(SPECIES, inner, clade("Out", outer, "normal(39,2)"))
    assert not conflicts(SPECIES, inner, clade("Out", "t4 t5", "normal(15,1)"))


def test_calibrations_against_the_dates():
    (text,) = conflicts(VIRUSES, clade("R", "all", "normal(1970,3)"), dates=DATES)
    assert "column 'date'" in text
    (text,) = conflicts(VIRUSES, clade("R", "all", "normal(20,2)"), dates=DATES)
    assert "holds 't5'" in text
    assert not conflicts(VIRUSES, clade("R", "all", date="normal(1970,3)"), dates=DATES)
    assert not conflicts(SPECIES, clade("R", "all", "normal(1970,3)"))


def test_a_lognormal_given_by_its_real_mean():
    (text,) = conflicts(SPECIES, clade("R", "all", "lognormal(30,0.2)"))
    assert "write lognormal(3.381,0.2)" in text


@pytest.mark.parametrize(
    ("column", "prior", "figures", "phrase"),
    [
        ("kappa", "lognormal(0,0.1)", (1.7, 2, 2.3), "far above"),
        ("kappa", "normal(10,1)", (5.1, 7, 8.9), "far below"),  # it has hardly yielded
        ("kappa", "normal(10,1)", (6.9, 7, 7.1), None),
        ("kappa", "uniform(0,3)", (2.9, 2.98, 2.9999), "against the bound 3"),
        ("kappa", "uniform(1,1000)", (3, 4, 5), None),
        ("kappa", "uniform(1e-6,1e6)", (0.01, 40, 900), None),
        ("kappa", "exp(0.1)", (30, 50, 80), None),
        ("alpha", "exp(1)", (1e-7, 1e-6, 1e-5), None),
        ("alpha", "gamma(100,10)", (3, 4, 5), "far below"),
        ("alpha", "normal(1,1)", (1e-7, 1e-6, 1e-5), None),
        ("pinv", "uniform(0,1)", (0.99, 0.999, 0.99999), None),
        ("pinv", "beta(90,10)", (0.3, 0.4, 0.5), "far below"),
        ("freq_A", "dirichlet(1)", (0.98, 0.99, 0.995), None),
        ("freq_A", "dirichlet(500)", (0.39, 0.4, 0.41), "far above"),
    ],
)
def test_a_posterior_against_its_prior(column, prior, figures, phrase):
    name = column.replace("freq_A", "freqs")
    model = planned(ladder(sites=40), model="HKY+I+G", priors={name: prior}).posterior.model
    low, median, high = figures
    entry = {"median": median, "hpd95": [low, high], "sd": (high - low) / 4}
    found = [text for _, text in after_run(model, {column: entry})]
    assert [column in text and phrase in text for text in found] == [True] * bool(phrase)


def test_a_rate_far_from_its_prior(tmp_path):
    priors = {"clock_rate": f"lognormal({RATE},0.1)"}
    summary = summary_of(VIRUSES, tmp_path, dates=DATES, priors=priors)
    assert "clock_rate is about" in texts(summary["warnings"], "prior-conflict")[0]


@pytest.mark.parametrize("options", [{}, {"tree": "clock"}, {"clock": "lognormal"}])
def test_a_rejected_clade_is_named_among_others(options, tmp_path):
    # t6 and t7 are copies of t5, so the data leave their order open.
    rows = [bytes(row).decode() for row in SPECIES.cells]
    data = alignment_of(rows + rows[-1:] * 2)
    clades = [clade("Open", "t6 t7"), clade("Far", "t0 t3"), clade("True", "t0 t1 t2 t3")]
    summary = summary_of(data, tmp_path, clades=clades, **options)
    (text,) = texts(summary["warnings"], "clade-rejected")
    assert "the clade 'Far'," in text
    assert ("mrca(t0,t3)" in text) == bool(options)


def test_a_clade_that_only_the_clock_rejects(tmp_path):
    clades = [clade("Basal", "t3 t4 t5", "normal(50,5)")]
    assert texts(summary_of(SPECIES, tmp_path, clades=clades)["warnings"], "clade-rejected")


def test_a_common_ancestor_dates_the_true_tree_without_a_warning(tmp_path):
    clades = [clade("X", "mrca(t0,t3)", "normal(30,1)"), clade("Pair", "t0 t1", max_age=25)]
    summary = summary_of(SPECIES, tmp_path, clades=clades, fix={"birth_rate": 0.03})
    assert not summary["warnings"]
    assert summary["parameters"]["tree_height"]["mean"] == pytest.approx(50, rel=0.25)
    strong = [len(split["taxa"]) for split in summary["splits"] if split["probability"] > 0.9]
    assert sorted(strong) == [2, 3, 4, 5]


def test_constant_sites_give_the_priors_of_the_sites_written_out():
    rows = ["AC", "AC", "AC", "AT", "GT", "GT"]
    written = alignment_of([row + "ACGT" * 5000 for row in rows])
    counted = planned(alignment_of(rows), dates=DATES, constant_sites=[5000] * 4)
    assert counted.settings.priors == planned(written, dates=DATES).settings.priors
