"""Tables of dates and clades, as people write them."""

import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.errors import InputError
from hpcphylo.formats.tables.calendar import intervals
from hpcphylo.formats.tables.clades import read_clades
from hpcphylo.formats.tables.dates import dates_given, dates_in_names, read_dates
from hpcphylo.model.priors import parse_prior

TAXA = ("A_1", "B", "C")
MARCH_4, MARCH_14 = (2016 + 63 / 366,) * 2, (2016 + 73 / 366,) * 2
MARCH = 2016 + 60 / 366, 2016 + 91 / 366


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table").write_text(text)
        return tmp_path / "table"

    return write


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["2016-03-04"], MARCH_4),
        (["2016-03-04T23:10:00Z"], MARCH_4),
        (["20160304"], MARCH_4),
        (["4-Mar-2016"], MARCH_4),
        (["March 4th, 2016"], MARCH_4),
        (["04/03/2016", "14/03/2016"], MARCH_4),
        (["3/4/2016", "3/14/2016"], MARCH_4),
        (["2016-03"], MARCH),
        (["2016-03-XX"], MARCH),
        (["Mar 2016"], MARCH),
        (["2016-XX-XX"], (2016, 2017)),
        (["201X"], (2010, 2020)),
        (["2016", "2015-01-01"], (2016, 2017)),
        (["2016", "2015.5"], (2016, 2016)),
        (["2016,25"], (2016.25, 2016.25)),
        (["1.982", "0.125"], (1.982, 1.982)),
        (["-4500"], (-4500, -4500)),
        (["[2015.1:2015.9]"], (2015.1, 2015.9)),
        (["2014..2016"], (2014, 2016)),
        (["2016-03-04/2016-03-14"], (MARCH_4[0], MARCH_14[0])),
        (["2015 to 2016-03"], (2015, MARCH[1])),
    ],
)
def test_ways_to_write_a_date(texts, first):
    assert intervals(texts)[0] == pytest.approx(first, abs=1e-9)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["04/03/2016", "05/05/2016"], "does not settle"),
        (["04/03/2016", "14/03/2016", "03/14/2016"], "does not settle"),
        (["04/03/16"], "two digits"),
        (["2015-02-29"], "the calendar has no"),
        (["42433"], "spreadsheet"),
        (["2,016"], "thousands"),
        (["1.982", "2.016"], "thousands"),
        (["2016..2015"], "ends before it begins"),
        (["?"], "there is no date"),
        (["spring"], "is not a date"),
    ],
)
def test_a_doubtful_date_is_never_guessed(texts, message):
    assert message in str(intervals(texts)[0])


def test_a_number_from_python_has_no_mark_of_thousands():
    assert dates_given(dict.fromkeys(TAXA, 1.982), TAXA)["B"] == (1.982, 1.982)


@given(st.dates(datetime.date(1700, 1, 1), datetime.date(2099, 12, 30)))
def test_a_day_is_the_share_of_its_year_that_has_passed(day):
    start, end = (datetime.date(day.year + n, 1, 1) for n in range(2))
    expected = day.year + (day - start) / (end - start)
    found = dates_given(dict.fromkeys(TAXA, day), TAXA)["B"]
    assert found == pytest.approx((expected, expected), abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "A_1\t2016-03-04\nB\t2016-03\nC\t2016-03-14\n",
        "3\nA_1 2016-03-04\nB   2016-03\nC 2016-03-14\n",
        "Samples of 2016;;\n\nWhen;Isolate;Depth\n14.03.2016;C;x\n04.03.2016;A 1;y\n2016-03;B;z\n",
        "strain,length,date_submitted,date\nZ,9,2019-01-01,?\nA_1,9,2019-01-01,2016-03-04\n"
        'B,9,2019-01-01,2016-03-XX\nC,9,2019-01-01,"14 March, 2016"\n',
        "name,year,month,day\nA_1,2016,3,4\nB,2016,3,\nC,2016,3,14\n",
    ],
    ids=["bare", "spaces", "spreadsheet", "nextstrain", "three columns"],
)
def test_tables_of_dates(text, file):
    assert read_dates(file(text), TAXA) == {"A_1": MARCH_4, "B": MARCH, "C": MARCH_14}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("taxon,date\nA_l,1\nB,2\nC,3\n", "'A_1' has no date. Is it 'A_l'"),
        ("taxon,date\nA_1,1\nB,2\nC,3\nB,4\n", "lines 3 and 5: 'B' has two dates"),
        ("taxon,date\nA_1,1\nB,\nC,3\n", "line 3, 'B': there is no date"),
        ("taxon,date\nA_1,2016,5\nB,2\nC,3\n", "line 2: there are more cells"),
        ("taxon,x,y\nA_1,1,1\nB,2,2\nC,3,3\n", "any of 'x', 'y' may hold"),
        ("taxon,years BP\nA_1,1\nB,2\nC,3\n", "counts back in time"),
        ("x,2016\n", "no row has both"),
    ],
)
def test_faults_in_a_table_of_dates(text, message, file):
    with pytest.raises(InputError, match=message):
        read_dates(file(text), TAXA)


def test_dates_in_names():
    names = {
        "KX2001|2016-03-04|Peru": MARCH_4,
        "s_1999_2016_03_04": MARCH_4,
        "x|14/03/2016": MARCH_14,
        "KU1.1|2016-03": MARCH,
        "A/Perth/1968/2009": (2009, 2010),
        "b_2001.25": (2001.25, 2001.25),
    }
    assert dates_in_names(list(names)) == names
    for name in ("D4Brazi82", "KX2016", "a_1999_2001_b"):
        with pytest.raises(InputError, match=name):
            dates_in_names([name])


@pytest.mark.parametrize(
    "text",
    [
        "name\tage\ttaxa\nAB\t2+normal(6.5,0.5)\tA_1,B\nroot\t\tall\n",
        'Fossils\nTips;Clade;Prior;Note\n"A 1; B";AB;2+normal(6.5,0.5);x\nA_1 B C;root;NA;\n',
        "name,age,taxa\nAB,2+normal(6.5, 0.5),A_1,B\n# none\nroot,,A_1,B,C\n",
        "name  age  taxa\nAB  2+normal(6.5,0.5)  A_1, B\nroot  -  all\n",
    ],
    ids=["plain", "spreadsheet", "unquoted commas", "spaces"],
)
def test_tables_of_clades(text, file):
    found = [row[1:4] for row in read_clades(file(text), TAXA)]
    assert found == [("AB", "2+normal(6.5,0.5)", TAXA[:2]), ("root", None, TAXA)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AB\t\tA_1,B\n", "no line names the columns"),
        ("name\ttaxa\nAB\tA_2,B\n", "line 2: 'A_2' is not one of the taxa. Is it 'A_1'"),
        ("name\ttaxa\nAB\tA_1\nAB\tB\n", "line 3: 'AB' is also on line 2"),
        ("name\twhen\ttaxa\nAB\texp(1)\tA_1,B\n", "head the column of ages"),
    ],
)
def test_faults_in_a_table_of_clades(text, message, file):
    with pytest.raises(InputError, match=message):
        read_clades(file(text), TAXA)


@given(st.lists(st.sampled_from([*TAXA, *'\t\n,;"-/:.( ', "2016", "03", "XX", "date", "Mar", "0"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any"
    for reader, head in ((read_dates, "A_1,1\nB,"), (read_clades, "name,age,taxa\n")):
        path.write_text(head + "".join(pieces))
        try:
            assert reader(path, TAXA)
        except InputError as error:
            assert str(path) in str(error)


def test_offsets_and_normals():
    assert parse_prior("24 + lognormal:1.5,0.5", "").support[0] == 24
    assert parse_prior("2+uniform(1,3)", "").support == (3, 5)
    assert str(parse_prior("normal(-1,2)", "")) == "normal(mean -1, sd 2)"
    for text in ("-1+exp(1)", "normal(1,0)", "1+beta(1,1)", "uniform(-1,1)"):
        with pytest.raises(InputError):
            parse_prior(text, "")
