"""Awkward tables, settings and outputs of `growth`."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.growth.simulate import simulate_weights


def weights(seed=0, **settings):
    return simulate_weights(np.random.default_rng(seed), **{"years": 10} | settings)


def fitted(table, **settings):
    return bm.Growth(table, **settings).fit(draws=150, progress=False)


@pytest.fixture(scope="module")
def fit():
    return fitted(weights())


def changed(column, value, row=3):
    table = weights().astype({column: float})
    table.loc[row, column] = value
    return table


def test_the_truth_is_recovered(fit):
    truth = weights().query("age == 5").set_index("year")["truth"]
    weight = fit.trajectory(along="year").to_frame().set_index("time").loc[truth.index]
    assert (abs(weight["estimate"] - truth) < 3 * weight["sd"]).all()
    found = fit.parameters().set_index("name")
    for name, value in {"delta": 0.8, "sigma": 0.3, "extra_sd": 0.04}.items():
        assert abs(found.loc[name, "estimate"] - value) < 3 * found.loc[name, "sd"]


def test_the_growth_rate_is_the_slope_of_the_weight():
    fit = fitted(weights(years=6), year_effect=False)
    slope = (fit.trajectory(age=6.001).draws - fit.trajectory(age=5.999).draws) / 0.002
    np.testing.assert_allclose(fit.trajectory("growth_rate", age=6).draws, slope, rtol=1e-5)


def test_cohorts_not_seen_at_the_age_are_projections_on_either_axis(fit):
    cohorts, years = (fit.trajectory(along=along).to_frame() for along in ("cohort", "year"))
    assert cohorts.loc[cohorts["forecast"], "time"].tolist() == [1996, 1997, 1998, 1999, 2010, 2011, 2012]
    pd.testing.assert_frame_equal(cohorts.assign(time=cohorts["time"] + 5, along="year"), years)
    assert fit.trajectory().below(level=2, at=2015).details["forecast"]


def test_a_cohort_seen_at_one_age_counts(fit):
    table = weights()
    table.loc[(table["year"] == 2014) & (table["age"] == 2), "weight"] *= 1.5
    before, after = (each.trajectory(age=2).to_frame()["estimate"].iloc[-1] for each in (fit, fitted(table)))
    assert after > 1.2 * before


def test_a_sample_of_zero_is_left_out_with_a_notice():
    model = bm.Growth(changed("n", 0).assign(weight=lambda t: t["weight"].mask(t["n"] == 0, 0)), delta=0.8)
    assert any("sample size is zero" in notice and "row 4" in notice for notice in model.notices)
    without = bm.Growth(weights().drop(3), delta=0.8)
    assert model.classical().log_likelihood == pytest.approx(without.classical().log_likelihood)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (weights(), {"delta": 2}, "'age', rows 1, 9, .*at or below delta.*Lower --delta"),
        (weights(), {"delta": 0.8, "standard_age": 0.8}, "no weight at age 0.8"),
        (weights(), {"standard_age": 1}, "may be at or below delta"),
        (weights(), {"delta": "3K=1"}, "no groups"),
        (weights(), {"value": "weight", "weight": "weight"}, "once"),
        (changed("weight", 0), {}, "row 4: a mean weight must be above zero"),
        (changed("n", -3), {}, "row 4: the sample size is negative"),
        (changed("age", 4), {}, "rows 3 and 4: .*more than once"),
        (changed("age", -1), {}, "the age is impossible"),
        (weights().assign(cohort=2000), {}, "the cohort is not the year less the age"),
        (weights().query("age == 3"), {}, "one age"),
        (weights().query("age < 4"), {}, "too few to estimate delta"),
    ],
)
def test_bad_input_gets_a_clear_message(table, settings, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Growth(table, **settings)


@pytest.mark.parametrize(("view", "message"), [({"age": 0.5}, "delta"), ({"along": "age"}, "cohort or year")])
def test_an_impossible_view_is_refused(fit, view, message):
    with pytest.raises(bm.InputError, match=message):
        fit.trajectory(**view)


def test_a_table_of_cohorts_is_the_same_as_one_of_years():
    table = weights()
    by_cohort = table.assign(cohort=table["year"] - table["age"]).drop(columns="year")
    pd.testing.assert_frame_equal(*(bm.Growth(t, delta=0.8).classical().estimates for t in (table, by_cohort)))


def test_age_zero_and_no_sample_sizes():
    fit = fitted(weights(ages=range(4), delta=-0.5, sigma=0).drop(columns="n"))
    assert any("age 3, the nearest to 5" in notice for notice in fit.notices)
    delta = fit.parameters().set_index("name").loc["delta"]
    assert abs(delta["estimate"] + 0.5) < 3 * delta["sd"]


def test_divisions_get_their_own_delta(tmp_path):
    table = pd.concat(
        [weights(1, delta=0.2).assign(division="3L"), weights(2, delta=1.5, years=8).assign(division="3K")]
    )
    loaded = bm.load(fitted(table, age_effect=False, year_effect=False).save(tmp_path / "fit.nc"))
    found = loaded.parameters().set_index("name")
    for name, value in {"delta[3L]": 0.2, "delta[3K]": 1.5}.items():
        assert abs(found.loc[name, "estimate"] - value) < 3 * found.loc[name, "sd"] < 0.6
    assert loaded.pictures()["Growth curves by cohort for 3K"].plot()
    files = loaded.analysis.presenter.forecast_files(loaded, 1)
    assert files["forecast.csv"].groupby("group")["time"].max().to_dict() == {"3L": 2015, "3K": 2013}
    assert files["forecast-2.dat"].startswith("Forecast mean weight at age for 3K")
    assert bm.Growth(table, delta=["3L=0.2", "3K=1.5"]).delta == {"3L": 0.2, "3K": 1.5}
    with pytest.raises(bm.InputError, match="no value for 3K"):
        bm.Growth(table, delta={"3L": 0.2})


def test_an_age_off_the_curve_is_followed_or_else_pointed_out(fit):
    table = weights()
    table = table.assign(weight=table["weight"] * np.where(table["age"] == 5, 1.3, 1))
    plain = fitted(table, age_effect=False, year_effect=False)
    assert plain.check(refit=False)["Shape of the curve"].verdict == "caution"
    assert any("at age 5 lie" in notice and "above the fitted curves" in notice for notice in plain.notices)
    ratio = fitted(table).trajectory().draws.median(["chain", "draw"]) / fit.trajectory().draws.median(
        ["chain", "draw"]
    )
    assert float(ratio.median()) == pytest.approx(1.3, abs=0.04)


def test_the_forecast_files_of_a_table_with_a_plus_group(tmp_path):
    grid = weights(years=8, ages=range(2, 7)).pivot(index="year", columns="age", values="weight").round(3)
    rows = [" ".join(map(str, [*row, row[-1]])) for row in grid.to_numpy()]
    (tmp_path / "sw.dat").write_text("\n".join(["Stock weights", "1 4", "2005 2012", "2 7", "1", *rows]))
    command = ["growth", str(tmp_path / "sw.dat"), "--where", "age=2:6", "--draws", "150", "--out", str(tmp_path)]
    assert main([*command, "--forecast", "3", "--no-refits"]) == 0
    estimates = pd.read_csv(tmp_path / "estimates.csv")
    assert set(estimates["quantity"]) == {"weight", "growth_rate"}

    table = pd.read_csv(tmp_path / "forecast.csv")
    assert list(table) == ["time", "age", "estimate", "lower", "upper"]
    assert table[["time", "age"]].to_numpy().tolist() == [[y, a] for y in (2013, 2014, 2015) for a in range(2, 8)]
    np.testing.assert_array_equal(*(table[table["age"] == age].iloc[:, 2:] for age in (6, 7)))
    lines = (tmp_path / "forecast.dat").read_text().splitlines()
    assert lines[2:5] == ["2013 2015", "2 7", "1"]
    np.testing.assert_allclose(np.loadtxt(lines[5:]).ravel(), table["estimate"], rtol=1e-4)

    five, true = table[table["age"] == 5], bm.load(tmp_path).trajectory(along="year").to_frame().tail(3)
    np.testing.assert_allclose(five["estimate"], true["estimate"], rtol=1e-4)
    assert (five["upper"] - five["lower"]).iloc[0] > (true["upper"] - true["lower"]).iloc[0]

    assert main([*command, "--method", "classical"]) == 0
    assert "no part of these results: forecast.csv and forecast.dat" in (tmp_path / "results.json").read_text()
