import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon import InputError

TABLE = pd.DataFrame({"year": np.arange(2001, 2011), "estimate": [90.0, 95, 88, 80, 84, 70, 66, 71, 60, 55]})
VALUES, LOG_SD, Z = TABLE["estimate"], np.sqrt(np.log(1.04)), 1.959964


def changed(column, row, value, table=None):
    table = (TABLE.assign(se=VALUES * 0.2) if table is None else table).copy()
    table.loc[row, column] = value
    return table


def noticed(model, words):
    return any(words in notice for notice in model.notices)


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"cv": 0.2}, {}),
        ({"cv": "20%"}, {}),
        ({"CV (%)": 20}, {}),
        ({"se": 0.2 * VALUES}, {}),
        ({"lcl": VALUES * np.exp(-Z * LOG_SD), "ucl": VALUES * np.exp(Z * LOG_SD)}, {}),
        ({"lower": VALUES * (1 - Z * 0.2), "upper": VALUES * (1 + Z * 0.2)}, {}),
        ({"lower": 0, "upper": VALUES * (1 + Z * 0.2)}, {}),
        ({"a": VALUES * 0.8, "b": VALUES * 1.2}, {"lower": "a", "upper": "b", "confidence": "68.26895%"}),
        ({"cv": [0.2] * 5 + [None] * 5, "se": (0.2 * VALUES).where(VALUES < 75)}, {}),
    ],
)
def test_every_form_of_precision_gives_the_same_error(columns, settings):
    np.testing.assert_allclose(bm.Trend(TABLE.assign(**columns), **settings).fitter.data[0].log_sd, LOG_SD, rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (changed("se", 2, 0), {}, "column 'se', row .*zero or negative.*leave the cell empty"),
        (changed("estimate", 2, -1), {}, "column 'estimate', row .*negative"),
        (changed("estimate", 2, -4), {}, "negative"),
        (TABLE.assign(cv=20), {}, "look like percentages"),
        (TABLE.head(2), {}, "fewer than 3 times"),
        (TABLE.assign(estimate=np.nan, cv=0.1), {}, "fewer than 3 times"),
        (TABLE.assign(stock=["a"] * 8 + ["b"] * 2), {}, "fewer than 3 times for 'b'"),
        (TABLE.assign(estimate=5), {}, "is the same"),
        (TABLE.assign(lower=VALUES - 5), {"lower": "lower"}, "need two columns"),
        (TABLE.assign(lower=VALUES + 5, upper=VALUES - 5), {}, "not below the estimate"),
        (changed("upper", 3, np.nan, TABLE.assign(lower=VALUES - 5, upper=VALUES + 5)), {}, "only one limit"),
        (pd.concat([TABLE, TABLE.tail(1)]), {}, "count twice"),
        (pd.concat([TABLE, TABLE.assign(estimate=VALUES * 9)]).assign(cv=0.1), {}, "--group"),
        (TABLE, {"extra_error": False}, "there are none"),
        (TABLE, {"replicates": TABLE}, "fewer than 20"),
        (TABLE, {"replicates": TABLE.assign(year=TABLE["year"] + 1)}, "replicates for 2011, but no estimate"),
        (TABLE, {"replicates": pd.DataFrame({"year": 2001, "value": np.linspace(0.8, 1, 30)})}, "same units"),
        (TABLE, {"priors": {"drift": "StudentT(4, 0, 1)"}}, "must be Normal"),
    ],
)
def test_clear_message(table, settings, message):
    with pytest.raises(InputError, match=message):
        bm.Trend(table, **settings)


def test_a_missing_precision_takes_the_largest():
    model = bm.Trend(TABLE.assign(cv=[0.1, 0.2, None, *[0.1] * 7]))
    assert model.fitter.data[0].log_sd[2] == pytest.approx(LOG_SD) and noticed(model, "No precision is stated for 2003")


def test_survey_reads_gaps_zeros_and_absent_cvs_as_trend_does():
    table = TABLE.assign(cv=[0.1, 0.2, None, *[0.1] * 7]).replace({"estimate": {80: 0, 66: np.nan}})
    trend, survey = bm.Trend(table), bm.Survey(table)
    (stock,), rows = trend.fitter.data, survey.fitter.data.rows
    for name in ("log", "log_sd", "censored"):
        np.testing.assert_array_equal(getattr(stock, name), rows[name])
    assert np.exp(stock.log[3]) == pytest.approx(55 * 0.1**2)
    assert len(trend.notices) == 3 and set(trend.notices) <= set(survey.notices)


def test_two_estimates_of_one_year_are_pooled_and_widened_if_they_conflict():
    def last(second):
        model = bm.Trend(pd.concat([TABLE, TABLE.tail(1).assign(estimate=second)]).assign(cv=0.2))
        return np.exp(model.fitter.data[0].log[-1]), model.fitter.data[0].log_sd[-1], noticed(model, "widened")

    assert last(60) == pytest.approx((np.sqrt(55 * 60), LOG_SD / np.sqrt(2), False))
    assert last(220) == pytest.approx((110, np.log(2), True))


def test_dates_become_decimal_years_and_a_gap_gets_a_time():
    table = pd.DataFrame({"date": ["2001-07-02", "2002-07-02", "2002-10-01", "2005-07-02"], "estimate": [5, 6, 7, 8]})
    np.testing.assert_allclose(
        bm.Trend(table).fitter.data[0].times, [2001.5, 2002.5, 2002.75, 2003.5, 2004.5, 2005.5], atol=0.003, rtol=0
    )


def test_the_length_scale_prior_follows_each_stocks_span_and_spacing():
    table = pd.concat([TABLE.assign(stock="a"), TABLE.assign(stock="b", year=1950 + 5 * np.arange(10))])
    for stock, expected in (("a", [2, 18]), ("b", [10, 90])):
        mu, sigma = bm.Trend(table).fitter.priors[f"length_scale[{stock}]"].parameters
        np.testing.assert_allclose(np.exp([mu - Z * sigma, mu + Z * sigma]), expected, rtol=0.003)
    given = bm.Trend(table, priors={"length_scale": "LogNormal(2, 1)"})
    assert [process.priors["length_scale"].parameters for process in given.fitter.processes] == [(2, 1), (2, 1)]


def test_a_floor_raises_small_cvs_and_stands_in_for_absent_ones():
    for table in (TABLE.assign(cv=[0.05, 0.2] * 5), TABLE):
        np.testing.assert_allclose(bm.Trend(table, min_cv=0.2).fitter.data[0].log_sd, LOG_SD)


@pytest.mark.parametrize(("heading", "added"), [("colony", True), ("strata", True), ("species", False)])
def test_groups_are_added_up_unless_they_are_separate_things(heading, added):
    table = pd.concat([TABLE.assign(**{heading: "a"}), TABLE.assign(estimate=VALUES * 3, **{heading: "b"})])
    assert [bm.Trend(table, total=total).record()["total"] for total in (None, True, False)] == [added, True, False]
