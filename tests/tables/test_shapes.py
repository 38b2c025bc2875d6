"""Choosing rows and years, wide tables, seasons, units, and the forms of precision."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.tables import Columns, Precision, Selection, read_table
from bayesmon.tables.marks import below_marks, yes_means_below
from bayesmon.tables.precision import read_cv
from bayesmon.tables.subject import Subject, subject
from bayesmon.tables.units import read_unit

YEARS = np.arange(2001, 2013)
RNG = np.random.default_rng(1)
WIDE = pd.DataFrame(
    {"year": YEARS} | {name: RNG.lognormal(5, 0.3, 12).round() for name in ("North", "Lower Bay", "C", "D")}
)
LONG = WIDE.melt("year", var_name="stratum")


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("site=b", [2]),
        (["site=A", "site=C, D"], [1, 3]),
        ({"site": ["A", "B"]}, [1, 2]),
        ("site!=A", [2, 3, 4]),
        ("code=420", [1, 2]),
        ({"code": 420}, [1, 2]),
        ("depth=10:30", [1, 2]),
        ("depth=:9,40:", [3, 4]),
        (["depth>=10", "depth<=40"], [1, 2, 4]),
        (["code=420", "site=B*"], [2]),
    ],
)
def test_conditions_on_rows(where, rows):
    table = pd.DataFrame({"site": ["A", "B", "C, D", "E"], "code": ["420.0", "420", "7", ""], "depth": [10, 30, 5, 40]})
    selection = Selection(**bm.settings.converted(Selection, {"where": where}))
    assert bm.tables.selection.narrowed(read_table(table), selection.where).rows.tolist() == rows


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"where": "stratum=Nort"}, "Did you mean 'North'"),
        ({"where": "stratum!=Nort"}, "Did you mean 'North'"),
        ({"where": "stratm=North"}, "Did you mean 'stratum'"),
        ({"where": "stratum"}, "COLUMN=VALUE"),
        ({"where": "stratum!=*"}, "no row is left"),
        ({"years": "1980:1990"}, "Its years are 2001-2012"),
        ({"ignore": "strata"}, "no column 'strata'"),
        ({"time": "none"}, "cannot be none"),
        ({"season_start": 7}, "needs dates, or a column of months"),
        ({"season_start": 13}, "such as 7 or July"),
    ],
)
def test_a_choice_that_cannot_be_made_is_refused(settings, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Survey(LONG, **settings)


@pytest.mark.parametrize("analysis", [bm.Survey, bm.Trend, bm.Counts, bm.Anomaly, bm.Composite])
def test_every_shape_of_a_table_is_the_same_data_in_the_chosen_years(analysis):
    label = {bm.Counts: "site", bm.Composite: "parameter"}.get(analysis, "group")
    long = LONG.rename(columns={"stratum": label})
    across = WIDE.set_index("year").T.add_prefix("X").reset_index(names="name")
    summaries = {analysis(table, years="2003:2012").presenter.summary() for table in (long, WIDE, across)}
    assert summaries == {analysis(long.query("year >= 2003")).presenter.summary()}


def test_wide_columns_keep_their_own_precision():
    wide = bm.Survey(WIDE.assign(North_cv=0.1, C_se=WIDE["C"] / 5), value="North,C").fitter.data
    np.testing.assert_allclose(wide.rows.groupby("stratum")["log_sd"].mean(), np.sqrt(np.log1p([0.01, 0.04])))


def test_a_column_for_each_age():
    weights = pd.DataFrame({f"age{age}": age**1.5 * RNG.lognormal(0, 0.1, 12) for age in range(1, 5)}, index=YEARS)
    weights.iloc[0, 0] = 0
    growth = bm.Growth(weights.rename(columns={"age4": "4+"}))
    assert "47 mean weights, at ages 1-4 in 2001-2012" in repr(growth) and "'4+' is a plus group" in repr(growth)


VALUES, CV = np.array([100.0, 400, 50]), np.array([0.2, 0.3, 0.1])
SD = np.sqrt(np.log1p(CV**2))


@pytest.mark.parametrize(
    ("columns", "scale"),
    [
        ({"biomass": VALUES, "CV (%)": 100 * CV}, None),
        ({"biomass": VALUES, "Std. dev.": VALUES * CV}, None),
        ({"biomass": VALUES, "BIOMASS_VAR": (VALUES * CV) ** 2, "depth_var": 1}, None),
        ({"biomass": VALUES, "sd_log": SD, "var": "biomass"}, None),
        ({"biomass": VALUES, "lci": VALUES / np.exp(1.96 * SD), "uci": VALUES * np.exp(1.96 * SD)}, None),
        ({"biomass": VALUES, "lower": VALUES * (1 - 1.96 * CV), "upper": VALUES * (1 + 1.96 * CV)}, None),
        ({"biomass": np.log(VALUES), "se": SD}, "log"),
        ({"biomass": np.log10(VALUES), "variance": (SD / np.log(10)) ** 2}, "log10"),
        ({"biomass": np.log(VALUES), "lwr": np.log(VALUES) - 1.96 * SD, "upr": np.log(VALUES) + 1.96 * SD}, "log"),
    ],
)
def test_every_form_of_precision_gives_the_same_cv(columns, scale):
    reader = Columns(read_table(pd.DataFrame(columns)), value_scale=scale)
    values = reader.numbers(reader.require("value", "biomass"))
    np.testing.assert_allclose([values, read_cv(reader, values, Precision())], [VALUES, CV], rtol=1e-4)
    assert not reader.problems


def test_none_switches_a_recognised_column_off():
    survey = bm.Survey(WIDE[["year", "C"]].assign(cv=0.2), cv="none")
    assert not survey.fitter.data.stated.any() and not survey.cautions


def test_units_convert_values_and_errors_alike():
    table = pd.DataFrame({"year": YEARS, "biomass": WIDE["C"], "var": (WIDE["C"] / 5) ** 2})
    factor = np.where(YEARS < 2005, 1000, 1)
    mixed = table.assign(biomass=table["biomass"] * factor, var=table["var"] * factor**2)
    ours = bm.Survey(mixed.assign(units=np.where(YEARS < 2005, "kg", "tonnes")))
    pd.testing.assert_frame_equal(ours.fitter.data.rows, bm.Survey(table).fitter.data.rows)
    with pytest.raises(bm.InputError, match=r"rows 1, 2, 3 and 4: the unit cannot be converted to 't'"):
        bm.Survey(mixed.assign(units=np.where(YEARS < 2005, "thousands", "t")), unit="units")


def test_series_that_are_not_added_up_may_each_have_their_own_unit():
    table = LONG.rename(columns={"stratum": "series"}).assign(unit=np.where(LONG["stratum"] == "C", "kg", "mg/l"))
    assert not bm.Anomaly(table).cautions
    assert "several units" in bm.Survey(table, group="series").cautions[-1]


def test_units_as_laboratories_write_them():
    assert {read_unit(text) for text in ("ppb", "µg/kg", "UG KG-1", "\u03bcg kg\u207b\u00b9")} == {read_unit("ug/kg")}
    assert read_unit("ng/g (dry weight)").kind == read_unit("mg/kg TS").kind != read_unit("ng/g ww").kind
    assert read_unit("Mg/ha") == read_unit("t/ha") != read_unit("mg/ha")
    assert read_unit("MG/KG") == read_unit("Mg/kg") == read_unit("mg/kg") and read_unit("Mg/L") == read_unit("mg/l")
    assert read_unit("MBq").size == 1e9 * read_unit("mBq").size and read_unit("Mt").size == 1e6 * read_unit("mt").size
    assert not any(map(read_unit, ("D", "liver", "mg/liver", "")))


@pytest.mark.parametrize(
    ("labels", "marks"),
    [
        (["", "D", "Q", "<"], {"D", "Q", "<"}),
        (["ND", "D"], {"ND"}),
        (["W", "D", "L"], set()),
        (["D"], set()),
        (["< LOQ", "re-run", "below detection limit", "<5 years"], {"< LOQ", "below detection limit"}),
    ],
)
def test_marks_of_a_limit(labels, marks):
    assert set(below_marks(labels)) == marks


def test_the_sense_of_a_flag_by_its_name():
    assert all(map(yes_means_below, ("censored", "below_LOD", "NonDetect", "not detected", "<LOQ")))
    assert [yes_means_below(name) for name in ("isDetected", "above_limit", "uncensored")] == [False] * 3
    assert [yes_means_below(name) for name in ("flag", "no", "under_ice")] == [None] * 3


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"value": 1.0, "determinand": "HG", "unit": "ug/kg", "unit_uncertainty": "%"}, Subject("HG", "ug/kg")),
        ({"Hg (ng/g ww)": 1.0}, Subject("", "ng/g ww")),
        ({"conc": 1.0, "sex": "M", "parameter": ["HG", "CD"]}, Subject()),
    ],
)
def test_the_substance_and_unit_are_found(columns, expected):
    reader = Columns(read_table(pd.DataFrame(columns, index=[0, 1])))
    reader.require("value", next(iter(columns)))
    assert subject(reader) == expected


@pytest.mark.parametrize("as_dates", [True, False])
def test_a_winter_is_one_season(as_dates):
    days = pd.to_datetime([f"{year + (month < 7)}-{month}-15" for year in YEARS for month in (11, 12, 1)])
    times = {"date": days} if as_dates else {"year": days.year, "month": days.month_name()}
    table = pd.DataFrame(times | {"site": "A", "count": 20})
    assert "--season-start" in bm.Counts(table).cautions[0]
    counts = bm.Counts(table, season_start="okt", years="2002:2012").fitter.data
    assert counts.times.tolist() == YEARS[1:].tolist() and counts.observed.all()
