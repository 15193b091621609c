"""The tips' dates and ages, from the options to the settings that a run keeps."""

import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.analysis.tip_dates import with_tip_dates, without_undated
from hpcphylo.errors import InputError
from hpcphylo.formats.tables import calendar, rows
from hpcphylo.formats.tables.calendar import NoDate, intervals
from hpcphylo.formats.tables.dates import dates_in_names, read_dates
from hpcphylo.settings import Settings

TAXA = ("A_1", "B", "C", "D")
YEARS = (2001, 2004, 2009, 2013)
TODAY = 2024 + 182 / 366


@pytest.fixture(autouse=True)
def first_of_july_2024(monkeypatch):
    monkeypatch.setattr(calendar, "today", lambda: datetime.date(2024, 7, 1))


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table").write_text(text)
        return tmp_path / "table"

    return write


def resolved(taxa=TAXA, calibrated=False, **options):
    settings, findings = with_tip_dates(Settings(**options), taxa, calibrated=calibrated)
    return settings, dict(findings)


def named(*patterns):
    """One name for each of YEARS. The last pattern serves for the rest."""
    patterns += patterns[-1:] * 3
    return [text.format(n=n, y=y) for n, (text, y) in enumerate(zip(patterns, YEARS, strict=False))]


@pytest.mark.parametrize(
    "names",
    [
        named("A/goose/Lake/LB-1784-03/{y}", "A/goose/{n}/{y}"),
        named("A/goose/Lake/LB-19{n}4-03/{y}"),
        named("A/goose/1984-03/{y}", "A/goose/{n}/{y}"),
        named("A/goose/3/4/{y}", "A/goose/x{n}/{y}"),
        named("A/goose/1999/{y}", "A/goose/{n}/{y}"),
        named("DENV-2/THA/{y}", "DENV-2/MAR/{y}"),
        named("LAB-199{n}|{y}"),
        named("LAB_202{n}_{y}-06-15"),
        named("KX{n}|A/Perth/16/{y}|H3N2"),
        named("A/Ohio/{n}/{y}|CY1|06/15/{y}|USA||H3/4-1412"),
        named("USA_{y}_FL-{n}_{y}-06-15"),
        named("x|SRR{n}|{y}-06-15", "SRR{n}|{y}"),
        named("{y}-06-15_sample_{n}"),
        named("sample{n}.{y}-06-15"),
        named("sample-{n}-15-Jun-{y}"),
        named("s{n}@{y}.45"),
    ],
    ids=lambda names: names[0],
)
def test_the_date_is_in_the_same_field_of_every_name(names):
    assert tuple(int(first) for first, _ in dates_in_names(names).values()) == YEARS


@pytest.mark.parametrize(
    ("pattern", "number"),
    [
        ("hCoV/x{n}|{y}-06-15|2020-02-20", 2),
        ("x{n}|{y}-06|2020-02-20|Peru", 2),
        ("x{n}|{y}|2020-02-20", 2),
        ("x_{n}_{y}-06-15_2020-02-20", 3),
        ("x{n}_{y}-06-15|2020-02-20", -2),
        ("x{n}/{y}/2020", 2),
    ],
)
def test_of_two_dates_in_a_name_the_user_picks_one(pattern, number):
    names = named(pattern)
    with pytest.raises(
        InputError, match=f"'2001.*' and '2020.*--date-field {number} for the first"
    ):
        dates_in_names(names)
    dates = resolved(names, dates="names", date_field=number)[0].dates
    assert tuple(int(first) for first, _ in dates.values()) == YEARS


def test_a_chosen_field_may_hold_any_time_and_must_hold_one():
    names = named("s_{n}_x")
    assert dates_in_names(names, date_field=-2)["s_3_x"] == (3, 3)
    with pytest.raises(InputError, match="field 3 holds no date.* 2 is '0'"):
        dates_in_names(names, date_field=3)


@pytest.mark.parametrize("ending", ["|NA", "|", "|?", "|unknown", "|XXXX-XX-XX", "|Peru", ""])
@pytest.mark.parametrize("date", ["{y}", "{y}-06-15"])
def test_no_other_number_stands_in_for_a_missing_date(ending, date):
    names = named("v/LAB-1995" + ending, "v/LAB-199{n}|" + date)
    with pytest.raises(InputError, match="LAB-1995.*no date.*--undated drop"):
        dates_in_names(names)
    assert list(dates_in_names(names, optional=True)) == names[1:]


@given(st.lists(st.lists(st.sampled_from([*"|/_-.@ xX", "2016", "03", "NA", "Mar", "1999"]))))
def test_any_names_are_read_or_refused(pieces):
    names = list(dict.fromkeys(["a|2016", *map("".join, pieces)]))
    for number in (None, 2, -1):
        try:
            assert list(dates_in_names(names, date_field=number)) == names
        except InputError as error:
            assert "--dates names" in str(error)


@pytest.mark.parametrize("text", ["0", "0.0", "-1", "16", "-9999", "99999", "2201", "2201-03-04"])
@pytest.mark.parametrize(
    "others", [("2001-05-06", "2004-01", "2009"), ("2001.3", "2004", "2009.5")]
)
def test_a_stand_in_among_years_is_no_date(text, others, file):
    lines = (f"{name}\t{date}" for name, date in zip(TAXA, (*others, text), strict=True))
    table = file("\n".join(["taxon\tdate", *lines]))
    with pytest.raises(InputError, match="line 5, 'D'"):
        read_dates(table, TAXA)
    assert "D" not in read_dates(table, TAXA, optional=True)


@pytest.mark.parametrize(
    "texts",
    [
        ["0", "12", "30", "2201"],
        ["540", "1348", "2001-05-06", "2004-01-01", "2010-01-01"],
        ["-2500", "2001", "2004"],
        ["0..1", "2001", "2004"],
        ["3000", "3001", "3004"],
    ],
)
def test_other_units_and_ancient_dates_are_no_stand_ins(texts):
    assert not any(isinstance(found, NoDate) for found in intervals(texts))


@pytest.mark.parametrize(
    ("text", "first", "after_last"),
    [
        ("2016-1X-XX", (2016, 10, 1), (2017, 1, 1)),
        ("2016-0X-XX", (2016, 1, 1), (2016, 10, 1)),
        ("2016-02-2X", (2016, 2, 20), (2016, 3, 1)),
        ("2016-03-0x", (2016, 3, 1), (2016, 3, 10)),
        ("2016-03-00", (2016, 3, 1), (2016, 4, 1)),
        ("19XX-XX-XX", (1900, 1, 1), (2000, 1, 1)),
    ],
)
def test_masked_digits(text, first, after_last):
    ends = [calendar.day_as_year(datetime.date(*day)) for day in (first, after_last)]
    assert intervals([text])[0] == pytest.approx(ends, abs=1e-9)


def with_last(date):
    return dict(zip(TAXA, ("2001-01-01", "2004-01-01", "2009-01-01", date), strict=True))


@pytest.mark.parametrize(("text", "first"), [("202X-XX-XX", 2020), ("2024", 2024), ("20XX", 2000)])
def test_a_range_ends_on_the_day_that_the_run_starts(text, first):
    settings, warnings = resolved(dates=with_last(text))
    assert settings.dates["D"] == pytest.approx((first, TODAY), abs=1e-9)
    assert "'D'" in warnings["future-date"] and "2024-07-01" in warnings["future-date"]


def test_a_day_in_the_future_is_named_and_kept():
    settings, warnings = resolved(dates=with_last("2031-01-01"))
    assert settings.dates["D"] == (2031, 2031) and "'D'" in warnings["future-date"]
    assert not resolved(dates=with_last("2024-07-01"))[1]
    assert not resolved(dates=dict(zip(TAXA, (0, 400, 900, 2500), strict=True)))[1]


@pytest.mark.parametrize("text", ["", "not collected", "20XX-XX-XX", "0000-00-00", "0"])
def test_undated_taxa_are_dropped_or_sampled(text):
    settings, ((kind, warning),) = without_undated(
        Settings(dates=with_last(text), undated="drop"), TAXA
    )
    assert (settings.exclude_taxa, kind) == (("D",), "undated-taxa") and "'D'" in warning
    settings, warnings = resolved(dates=with_last(text), undated="sample")
    assert settings.dates["D"] == (1993, 2011) and "'D'" in warnings["undated-taxa"]


def test_a_sampled_date_passes_neither_today_nor_the_origin_of_calibrations():
    dates = with_last("") | {"C": "2023-01-01"}
    assert resolved(dates=dates, undated="sample")[0].dates["D"][1] == pytest.approx(TODAY)
    assert resolved(dates=dates, undated="sample", calibrated=True)[0].dates["D"][1] == 2023


def test_a_slip_is_not_taken_for_a_missing_date():
    with pytest.raises(InputError, match="'spring' is not a date"):
        resolved(dates=with_last("spring"), undated="sample")


@pytest.mark.parametrize("others", ["2016-03-04", "2016-03-01..2016-03-08", "2016"])
def test_dates_that_could_all_be_one_need_another_time_scale(others):
    dates = dict.fromkeys(TAXA, others) | {"D": "2016-03-04"}
    assert resolved(dates=dates)[0].dates is None
    assert resolved(dates=dates, calibrated=True)[0].dates
    assert resolved(dates=dates, fix={"clock_rate": 0.001})[0].dates


AGES = {"A_1": (64.5, 68), "B": (70, 70), "C": (0, 0), "D": (0, 0)}


@pytest.mark.parametrize(
    "text",
    [
        "taxon\tmin_age\tmax_age\nA_1\t64.5\t68\nB\t70\t70\n",
        "Fossils;;\nFAD;LAD;Species;Stage\n68;64,5;a 1;x\n70;70;B;y\n0;0;C;z\n",
        "name,Max (Ma),Min (Ma),age\nA_1,68,64.5,66\nB,,,70\n",
        "taxon,length,Age (Ma)\nA_1,9,64.5-68\nB,9,70\nC,9,extant\n",
        "TAXON\tMINAGE\tMAXAGE\nA_1\t64.5\t68\nB\t70\t70\n",
        "A_1 64.5..68\nB 70\n",
        "A_1\t64.5\t68\nB\t70\t70\n",
        "taxon\twhen\nA_1\t68 to 64.5 Ma\nB\t70 Ma\n",
        "#NEXUS\nbegin mrbayes; constraint both = A_1 B;\n"
        "calibrate A_1 = unif(64.5, 68) B = fixed(70) both = normal(80,2); end;",
        "#NEXUS\nbegin sets; taxset tip = A_1; end;\n"
        "begin assumptions; CALIBRATE tip = uniform(64.5,68); calibrate 'B' = fixed(70); end;",
        "#NEXUS\nbegin calibration; tipcalibration x = 64.5..68: A_1, y = 70: B; end;",
    ],
)
def test_tables_of_ages(text, file):
    settings, warnings = resolved(ages=file(text))
    assert (settings.ages, settings.dates, warnings) == (AGES, None, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("taxon,date\nA_1,2001\nB,2004\n", "line 1: 'date' counts forward.*--dates"),
        ("taxon,age\nA_1,-66\nB,3\n", "line 2, 'A_1': '-66' is negative"),
        ("taxon,age\nA_1,\nB,3\n", "line 2, 'A_1': an age is missing"),
        ("taxon,age\nA_1,66,5\nB,3\n", "line 2: there are more cells"),
        ("taxon;age\nA_1;12,500\nB;3\n", "thousands"),
        ("taxon;age\nA_1;12.500\nB;800\n", "thousands"),
        ("taxon,age\nA_1,2 Ma\nB,30 ka\n", "one unit"),
        ("taxon,age\nA_1,2\nA_1,3\n", "line 3, 'A_1' has a second age"),
        ("taxon,min_age\nA_1,2\nB,3\n", "cannot be told"),
        ("A_1,66,2\nB,70,3\n", "cannot be told"),
        ("#NEXUS\nbegin assumptions;\ncalibrate B = normal(7,1); end;", "line 3: .*fixed"),
    ],
)
def test_faults_in_a_table_of_ages(text, message, file):
    with pytest.raises(InputError, match=message):
        resolved(ages=file(text))


def test_a_misspelt_fossil_does_not_silently_live():
    ages = {"A_l": (64.5, 68), "B": 70}
    assert "Is 'A_l' 'A_1'?" in resolved(ages=ages)[1]["reading"]
    assert not resolved(ages=ages, exclude_taxa="X,A_l")[1]


@pytest.mark.parametrize("header", ["min_age\tmax_age", "Age (Ma)\tsite", "time (BP)\tsite"])
def test_ages_given_as_dates_are_sent_to_their_option(header, file):
    table = "".join(
        f"{name}\t{n}\t{n + 1 if 'max' in header else 'x'}\n" for n, name in enumerate(TAXA)
    )
    with pytest.raises(InputError, match="--ages"):
        resolved(dates=file(f"taxon\t{header}\n{table}"))


def calibration_block(options, times=(1, 4.5, 9)):
    entries = "x = {}: A_1,\n y = {}:'B' C,\n z={}:D Stranger".format(*times)
    return f"#NEXUS\nbegin calibration;\noptions {options};\ntipcalibration\n{entries};\nend;\n"


@pytest.mark.parametrize(
    ("options", "dates"),
    [
        ("scale=years", (1, 4.5, 4.5, 9)),
        ("SCALE = years ORIGIN = 2000 DIRECTION = forwards", (2001, 2004.5, 2004.5, 2009)),
        ("origin=2000 direction=backwards", (1999, 1995.5, 1995.5, 1991)),
    ],
)
def test_dates_in_a_calibration_block(options, dates, file):
    found = resolved(dates=file(calibration_block(options)))[0].dates
    assert found == {name: (date, date) for name, date in zip(TAXA, dates, strict=True)}


def test_a_calibration_block_that_counts_backwards_gives_ages(file):
    block = calibration_block("direction=backwards", (0, 1800, 43210))
    settings = resolved(dates=file(block))[0]
    assert settings.dates is None and settings.ages["D"] == (43210, 43210)
    with pytest.raises(InputError, match="line 6: each entry"):
        resolved(dates=file(block.replace("A_1,", "A_1")))


@given(st.lists(st.sampled_from([*TAXA, *"\t\n,;:=()-.' ", "66", "age", "max", "fixed", "Ma"])))
def test_any_ages_are_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any_ages"
    block = "#NEXUS\nbegin calibration; "
    for head in ("B,1\nC,", "", block + "tipcalibration x=1:B ", block + "calibrate B="):
        path.write_text(head + "".join(pieces))
        try:
            ages = resolved(ages=path, calibrated=True)[0].ages
            assert all(0 <= youngest <= oldest for youngest, oldest in ages.values())
        except InputError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize("mark", ["\t", ",", ";", " "])
def test_of_a_long_table_only_the_taxa_are_kept(mark, file, monkeypatch):
    monkeypatch.setattr(rows, "FIRST_ROWS", 10)
    monkeypatch.setattr(rows, "_PIECE", 100)
    kept, row = [], rows.Row
    monkeypatch.setattr(rows, "Row", lambda *fields: kept.append(1) or row(*fields))
    lines = [("strain", "date"), *((f"other{n}", 2000) for n in range(3000))]
    lines += [("a_1", 2001), ("B", 2004), ("C", 2009), ("D", "x")]
    with pytest.raises(InputError, match="^[^\n]*line 3005, 'D'"):
        read_dates(file("".join(f"{name}{mark}{date}\n" for name, date in lines)), TAXA)
    assert len(kept) == 14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": "names", "ages": {}}, "Give one of them"),
        ({"dates": "names", "date_field": 0}, "counts from 1"),
        ({"dates": {}, "date_field": 1}, "needs --dates names"),
        ({"undated": "drop"}, "--undated needs --dates"),
        ({"dates": "names", "undated": "dorp"}, "Did you mean drop"),
        ({"until": "parameter"}, "Did you mean parameters"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(InputError, match=message):
        resolved(**options)


def test_numbers_from_python_are_not_read_as_text():
    dates = dict(zip(TAXA, (1.982, 2.001, 2.013, 1.995), strict=True))
    assert resolved(dates=dates)[0].dates == {name: (date, date) for name, date in dates.items()}
    with pytest.raises(InputError, match="thousands or decimals"):
        resolved(dates={name: str(date) for name, date in dates.items()})


@pytest.mark.parametrize("members", ["2-.", "2-4", "all"])
def test_a_calibrated_range_of_taxa_is_no_misspelt_tip(members, file):
    block = f"constraint old = {members}; calibrate old = uniform(9,20) B = fixed(7);"
    settings, findings = resolved(ages=file(f"#NEXUS\nbegin mrbayes; {block} end;"))
    assert settings.ages["B"] == (7, 7)
    assert not findings


def test_a_point_beside_decimal_commas_may_mark_thousands(file):
    with pytest.raises(InputError, match="line 3, the point in '1.200' may mark thousands"):
        resolved(ages=file("taxon;age\nB;68,5\nC;1.200\n"))


def test_an_age_for_a_range_of_tips_is_not_dropped_in_silence(file):
    text = "#NEXUS\nbegin mrbayes; calibrate 3-4 = fixed(9) B = fixed(7); end;"
    _, findings = resolved(ages=file(text))
    assert "none of the taxa: '3-4'" in findings["reading"]


def test_two_spellings_of_a_taxon_cannot_give_it_two_ages():
    with pytest.raises(InputError, match="'A_1' has a second age"):
        resolved(ages={"A_1": 3, "A 1": 5})
