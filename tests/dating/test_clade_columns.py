"""The columns of a table of clades, BEAST's NEXUS blocks, and what is printed of a calibration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ladder import clade, ladder, planned, summary_of, texts
from scipy import stats

from hpcphylo.errors import InputError
from hpcphylo.model.priors import Prior, parse_prior
from hpcphylo.model.time.calibration import calibration_of
from hpcphylo.summary.wording import parameter_cells

DATA = ladder(sites=40)
DATES = {f"t{tip}": 2020 - 2 * tip for tip in range(6)}
AGES = {f"t{tip}": 66 + 2 * tip for tip in range(6)}
NEXUS = (
    "#NEXUS\nbegin sets; taxset ab = t0 t1; taxset 'a c' = ab 3; end;\nbegin assumptions;\n{}\nend;"
)


@pytest.fixture
def read(tmp_path):
    def analysis(text, **options):
        (tmp_path / "clades").write_text(text)
        return planned(DATA, clades=tmp_path / "clades", **options)

    return analysis


def first(analysis):
    return analysis.posterior.model.clades[0]


@pytest.mark.parametrize(
    ("text", "age"),
    [
        ("name\tmin_age\tmax_age\ttaxa\nAB\t20.5\t25\tt0,t1", "uniform(lower 20.5, upper 25)"),
        ("Name;Min Age (Ma);MAX AGE;Taxa\nAB;20,5;25;t0,t1", "uniform(lower 20.5, upper 25)"),
        ("name\tmin age\tmax age\ttaxa\nAB\t20.5\t25\tt0 t1", "uniform(lower 20.5, upper 25)"),
        ("name,minAge,maxAge,taxa\nAB,,25,t0,t1", "uniform(lower 0, upper 25)"),
        ("name min_age max_age taxa\nAB 20 inf t0 t1", "at least 20"),
        ("name,age,offset,taxa\nAB,exp(2),24,t0,t1", "24 + exponential(rate 2)"),
        ("name,age,offset,max_age,taxa\nAB,exp(2),1,3,t0,t1", "1 + exponential(rate 2), at most 3"),
        ("name,date,taxa\nAB,normal(2008,1),t0,t1", "normal(mean 12, sd 1)"),
        ("name,date,taxa\nAB,2005..2008.5,t0,t1", "uniform(lower 11.5, upper 15)"),
        ("name,date,taxa\nAB,2008,t0,t1", "uniform(lower 11, upper 12)"),
        ("name,date,taxa\nAB,2008-XX-XX,t0,t1", "uniform(lower 11, upper 12)"),
        ("name,date,taxa\nAB,uniform(2005-01-01,1 Jan 2030),t0,t1", "uniform(lower 0, upper 15)"),
    ],
)
def test_columns_are_applied(read, text, age):
    analysis = read(text, dates=DATES)
    assert (str(first(analysis).age), first(analysis).taxa) == (age, ("t0", "t1"))
    assert not texts(analysis.warnings, "not-applied")
    again = planned(DATA, clades=analysis.settings.clades, dates=DATES)
    assert first(again) == first(analysis)


def test_other_columns_are_named(read):
    analysis = read("name\ttaxa\tsoft_max\t\tsource\nAB\tt0,t1\t30\tx\ty")
    (text,) = texts(analysis.warnings, "not-applied")
    assert "'soft_max', 'column 4', 'source'" in text


@pytest.mark.parametrize(
    "text",
    [
        "name,taxa,age\nX,mrca(t0, t4),exp(1)",
        "name age taxa\nX exp(1) MRCA(t0, t4)",
        'name;age;taxa\nX;exp(1);"mrca (t0;t4)"',
    ],
)
def test_a_common_ancestor(read, text):
    assert (first(read(text)).mrca, first(read(text)).taxa) == (True, ("t0", "t4"))


def test_a_common_ancestor_needs_a_root(read):
    analysis = read("name\ttaxa\nX\tmrca(t0,t4)")
    assert not analysis.settings.clades
    assert "no effect" in texts(analysis.warnings, "reading")[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("taxa\nX\tt0,t1 : t2,t3", "partial constraint"),
        ("taxa\nX\tt0,t1:t2", "partial constraint"),
        ("min_age\tmax_age\ttaxa\nX\t25\t20\tall", "min_age must be below max_age"),
        ("max_age\ttaxa\nX\t0\tall", "min_age must be below max_age"),
        ("min_age\ttaxa\nX\t1,500\tall", "thousands or decimals"),
        ("min_age\tmax_age\ttaxa\nX\t68,5\t1.200\tall", "line 2: the point in '1.200' may mark"),
        ("min_age\ttaxa\nX\t20 Ma\tall", "line 2: min_age takes a number"),
        ("age\tmin_age\ttaxa\nX\tnormal(5,1)\t20\tall", "hardly any"),
        ("offset\ttaxa\nX\t20\tall", "an offset shifts"),
        ("age\toffset\ttaxa\nX\t2+exp(1)\t20\tall", "an offset shifts"),
        ("age\tdate\ttaxa\nX\texp(1)\t2000\tall", "takes the place of age"),
        ("date\ttaxa\nX\t2030\tall", "not before the latest tip"),
        ("date\ttaxa\nX\t2000.5\tall", "never exact"),
        ("date\ttaxa\nX\t03/04/2000\tall", "day or its month"),
        ("date\ttaxa\nX\t2000+exp(1)\tall", "skewed prior"),
        ("age\ttaxa\nX\tlognormal(145,0.1)\tall", "mean of the age's log"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read("name\t" + text, dates=DATES)


@pytest.mark.parametrize("options", [{}, {"ages": AGES}])
def test_a_date_needs_dated_tips(read, options):
    with pytest.raises(InputError, match="needs tips with --dates"):
        read("name\tdate\ttaxa\nX\t2000\tall", **options)


@pytest.mark.parametrize(
    ("typed", "law"),
    [
        ("normal(7,0.5)", stats.norm(7, 0.5)),
        ("Uniform(3, 9)", stats.uniform(3, 6)),
        ("lognormal(30,0.2)", stats.lognorm(0.2, 0, 30 * np.exp(-0.02))),
        ("offsetlognormal(5,30,0.2)", stats.lognorm(0.2, 5, 30 * np.exp(-0.02))),
        ("offsetexponential(5,4)", stats.expon(5, 4)),
        ("gamma(3,4)", stats.gamma(3, 0, 4)),
        ("offsetgamma(5,3,4)", stats.gamma(3, 5, 4)),
    ],
)
def test_beasts_calibrations(read, typed, law):
    analysis = read(NEXUS.format(f"calibrate t5 = fixed(0), AB = {typed};"))
    pair, three = analysis.posterior.model.clades
    assert (three.name, three.taxa, three.age) == ("a_c", ("t0", "t1", "t2"), None)
    assert [pair.age.quantile(share) for share in (0.1, 0.8)] == pytest.approx(law.ppf([0.1, 0.8]))


def test_beasts_calibrations_are_dates_where_its_tips_are(read):
    text = NEXUS.format("calibrate ab = normal(2008,1); tipcalibration y = 2020: t0;")
    assert str(first(read(text, dates=DATES)).age) == "normal(mean 12, sd 1)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("calibrate abc = normal(7,1);", "line 4: 'abc' is no taxset"),
        ("calibrate ab = fixed(7);", "cannot take"),
        ("calibrate ab = normal(7,1); calibrate ab = normal(8,1);", "twice"),
        ("calibrate ab;", "no calibration"),
    ],
)
def test_faults_in_beasts_calibrations(read, text, message):
    with pytest.raises(InputError, match=message):
        read(NEXUS.format(text))


WORDS = ["t0", "t1", "ab", "mrca", "normal", "gamma", "offset", "calibrate ", "2008", "1e99", "0"]


@given(
    st.sampled_from(
        ["name,taxa,date\nX,all,", "name age min_age max_age offset taxa\n", NEXUS.split("{")[0]]
    ),
    st.lists(st.sampled_from([*WORDS, *"\n,;:=+-.() "]), max_size=14),
)
def test_any_text_is_read_or_refused(tmp_path_factory, head, pieces):
    path = tmp_path_factory.getbasetemp() / "any clades"
    path.write_text(head + "".join(pieces))
    try:
        assert planned(DATA, clades=path, dates=DATES).model_lines
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (parse_prior("3+exp(2)", ""), stats.expon(3, 0.5)),
        (parse_prior("gamma(0.01,0.1)", ""), stats.gamma(0.01, 0, 10)),
        (parse_prior("gamma(9000,3)", ""), stats.gamma(9000, 0, 1 / 3)),
        (parse_prior("1+lognormal(1,2)", ""), stats.lognorm(2, 1, np.e)),
        (parse_prior("beta(2.5,400)", ""), stats.beta(2.5, 400)),
        (parse_prior("betaprime(3,4)", ""), stats.betaprime(3, 4)),
        (Prior("positive normal", (1, 2)), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (calibration_of("normal(5,1)", 8, 9, ""), stats.truncnorm(3, 4, 5, 1)),
    ],
)
def test_tails(prior, law):
    for value in law.ppf([0.001, 0.3, 0.7, 1 - 1e-7]):
        assert prior.tails(value) == pytest.approx((law.cdf(value), law.sf(value)), rel=1e-6)


def test_a_calibration_is_printed_as_ages_and_dates():
    def line(age, **options):
        lines = planned(DATA, clades=[clade("R", "all", age)], **options).model_lines
        return next(line for line in lines if line.startswith("Clade"))

    assert line("lognormal(30,0.2)").endswith("median 1.07e+13, 95% from 7.22e+12 to 1.58e+13")
    assert line("normal(20,1)", dates=DATES).endswith("as a date 2000, 95% from 1998 to 2002")
    assert line("uniform(130,160)", ages=AGES).endswith("median 145, 95% from 131 to 159")


def test_ages_that_count_from_a_fossil_are_remarked():
    root, kind = [clade("R", "all", "uniform(130,160)")], "ages-from-youngest-tip"
    negated = {name: -age for name, age in AGES.items()}
    assert "--ages" in texts(planned(DATA, clades=root, dates=negated).warnings, kind)[0]
    assert not texts(planned(DATA, clades=root, ages=AGES).warnings, kind)
    assert not texts(planned(DATA, clades=root, dates=DATES).warnings, kind)


def test_under_ages_calibrations_count_from_the_present(tmp_path):
    clades = [
        clade("R", "all", min_age=130, max_age=131),
        clade("X", "mrca(t0,t2)", "90+lognormal(0,0.05)"),
        clade("Y", "t0 t1", "normal(80,0.01)", min_age=80),
    ]
    found = summary_of(DATA, tmp_path, ages=AGES, clades=clades)["parameters"]
    assert 130 < found["age_R"]["mean"] == pytest.approx(found["root_age"]["mean"])
    assert 130 - 66 < found["tree_height"]["mean"] < 131 - 66
    assert found["age_X"]["mean"] == pytest.approx(91, abs=0.1)
    assert 80 <= found["age_Y"]["hpd95"][0] < found["age_Y"]["mean"] < 80.03


def test_least_ages_alone_give_no_time_scale():
    least = [clade("R", "all", min_age=30)]
    assert "max_age" in texts(planned(DATA, clades=least).warnings, "no-time-scale")[0]
    assert not texts(planned(DATA, clades=least, dates=DATES).warnings, "no-time-scale")


def test_small_and_large_numbers_keep_their_digits():
    def cells(mean, sd, low):
        entry = {"mean": mean, "sd": sd, "hpd95": [low, mean + 2 * sd], "ess": 9, "rhat": 1}
        return parameter_cells("x", entry)[1:4]

    assert cells(6.12e-15, 1.5e-15, 3.7e-15) == ["6.1e-15", "1.5e-15", "3.7e-15 to 9.1e-15"]
    assert cells(1.812e13, 4.1e12, 0) == ["1.81e+13", "4.1e+12", "0 to 2.63e+13"]
    assert cells(52.3, 210, 0.0123) == ["52", "210", "0.012 to 472"]
    assert cells(2008.021, 0.97, 2006.09) == ["2008.02", "0.97", "2006.09 to 2009.96"]


@pytest.mark.parametrize("command", ["calibrate;", "calibrate t0 = 5;", "calibrate t0 = fixed;"])
def test_a_calibration_without_a_distribution_is_refused(read, command):
    with pytest.raises(InputError, match="this is no calibration"):
        read(NEXUS.format(command), dates=DATES)
