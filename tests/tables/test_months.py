"""Monthly data in the yearly analyses, and seasons in a regression."""

import calendar

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.tables import Columns, read_table
from bayesmon.tables.seasonal import read_months, yearly_values

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
YEARS = np.arange(2001, 2021)


def monthly(seed=0, noise=0.1):
    """Simulated, with a tenfold cycle and no trend."""
    year, month = np.repeat(YEARS, 12), np.tile(np.arange(1, 13), len(YEARS))
    log = 3 - 1.15 * np.cos(2 * np.pi * month / 12) + np.random.default_rng(seed).normal(0, noise, len(year))
    return pd.DataFrame({"year": year, "month": month, "value": np.exp(log)})


def yearly(table, **options):
    columns = Columns(read_table(table), settings={"month": "month"})
    read_months(columns, "year", [])
    rows = table.rename(columns={"year": "time"}).assign(series="", se=np.nan, row=range(len(table)))
    return yearly_values(columns, rows, ["series"], **options).set_index("time")


def values_of(analysis):
    data = analysis.fitter.data
    if isinstance(analysis, bm.Anomaly):
        return data.natural(data.series[0], data.series[0].values[0])
    return np.exp(data[0].log if isinstance(analysis, bm.Trend) else data.rows["log"].to_numpy())


def shapes(table):
    wide = table.pivot(index="year", columns="month", values="value").rename(columns=lambda m: calendar.month_abbr[m])
    dated = {
        form: table[["value"]].assign(
            date=[form.format(y, m) for y, m in zip(table["year"], table["month"], strict=True)]
        )
        for form in ("{}-{:02}-20", "{}-{:02}", "20/{1}/{0}", "{1}/1/{0}", "{}{:02}07")
    }
    return [
        table,
        table.assign(month=table["month"].map(calendar.month_name.__getitem__)),
        wide.reset_index(),
        *dated.values(),
    ]


@pytest.mark.parametrize("analysis", [bm.Anomaly, bm.Trend, bm.Survey])
def test_every_shape_gives_a_full_year_its_plain_mean(analysis):
    table = monthly()
    for shape in shapes(table):
        ours = analysis(shape)
        for each in (ours, analysis.restored(ours.record())):
            np.testing.assert_allclose(values_of(each), table.groupby("year")["value"].mean())
        assert not ours.cautions


@pytest.mark.parametrize("months", ["Nov:Feb", "11,12,1,2", "1,2,11,12", (11, 12, 1, 2)])
def test_a_season_across_new_year(months):
    table = monthly()
    winters = table.query("month >= 11 or month <= 2")
    expected = winters.groupby(winters["year"] - (winters["month"] < 11))["value"].mean().loc[2001:2019]
    for shape in shapes(table)[::2]:
        np.testing.assert_allclose(values_of(bm.Anomaly(shape, months=months, years="2001:2019")), expected)


@pytest.mark.parametrize("additive", [True, False])
def test_a_change_of_season_is_no_change_even_beside_a_trend(additive):
    table = monthly(noise=0)
    elapsed = table["year"] - 2001
    table["value"] = table["value"] - 2 * elapsed if additive else table["value"] * 0.9**elapsed
    sampled = table.query("year < 2012 or 5 <= month <= 8")
    np.testing.assert_allclose(yearly(sampled)["value"], table.groupby("year")["value"].mean(), rtol=1e-6)


def test_the_error_of_a_part_year_covers_the_full_years_mean_in_real_data(shared):
    """A run of months is hidden in a third of the years. Of 95% intervals, 91% would miss by chance once in 100."""
    table = pd.read_csv(shared / "data/departure_bay_temperature.csv", skiprows=1, na_values=999.99).dropna()
    table = table.set_axis(["year", *range(1, 13)], axis=1).melt("year", var_name="month")
    truth = table.groupby("year")["value"].mean()
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(10):
        years = rng.choice(truth.index, len(truth) // 3, replace=False)
        first, length = (pd.Series(rng.integers(1, 12, len(years)), years) for _ in range(2))
        hidden = (table["month"] - table["year"].map(first)) % 12 < table["year"].map(length)
        made = yearly(table[~hidden]).loc[years]
        scores += list((made["value"] - truth[years]) / made["se"])
    assert np.mean(np.abs(scores) < 1.96) > 0.91 and np.std(scores) > 0.8


def test_a_part_year_has_the_larger_error(shared):
    stock = bm.Trend(shared / "cases/field/partial-year-month.csv").fitter.data[0]
    assert stock.log_sd[-1] > 1.5 * stock.log_sd[:-1].max() > 0


def test_seasons_that_never_meet_are_refused():
    with pytest.raises(bm.InputError, match=r"cannot be told from a real change.*--months"):
        bm.Anomaly(monthly().query("(year < 2012 and month < 4) or (year >= 2012 and 5 < month < 9)"))


def test_dates_without_seasons_stay_dates_in_a_trend():
    table = shapes(monthly().assign(value=np.random.default_rng(0).lognormal(3, 0.2, 240)))[3]
    assert len(bm.Trend(table).fitter.data[0].dates) == 240
    assert len(bm.Trend(table, month="date").fitter.data[0].dates) == 20


def test_a_fit_saved_with_a_series_for_each_month_keeps_them():
    assert len(bm.Anomaly.restored({"data": shapes(monthly())[2], "time": "year"}).fitter.data.series) == 12


def test_a_column_for_each_month_in_counts():
    table = pd.concat([monthly(seed).assign(site=seed) for seed in range(3)]).round()
    wide = table.pivot(index=["site", "year"], columns="month", values="value")
    ours = bm.Counts(wide.rename(columns=lambda month: calendar.month_abbr[month]).reset_index())
    for each in (ours, bm.Counts.restored(ours.record())):
        np.testing.assert_array_equal(each.fitter.data.counts, bm.Counts(table).fitter.data.counts)


def test_published_monthly_tables_need_only_flags(shared):
    bay = bm.Anomaly(shared / "data/departure_bay_temperature.csv", missing="999.99")
    lake = bm.Composite(shared / "data/lake_washington.csv", value="TP,Diatoms,Bluegreens")
    assert "104 values, 1914-2021" in repr(bay) and "3 parameters, 1962-1994" in repr(lake)
    assert not bay.cautions and not lake.cautions


def test_a_regression_allows_for_a_season_that_has_drifted(shared):
    path = shared / "cases/field/season-shift.csv"
    model = bm.Regression(path)
    assert model.month == "date" and not model.cautions
    level = model.fit(draws=250, progress=False).trajectory("intercept").to_frame()
    assert abs(level["estimate"].iloc[-1] - level["estimate"].iloc[0]) < 2 * np.hypot(*level["sd"].iloc[[0, -1]])
    classical = model.classical().estimates.query("quantity == 'intercept' and method == 'classical'")
    assert np.ptp(classical["estimate"]) < 2 * np.hypot(*classical["sd"].iloc[[0, -1]])
    assert bm.Regression(pd.read_csv(path).query("date < '2015'")).month is None
