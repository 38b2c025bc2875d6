"""Awkward tables, settings and outputs of `regression`."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.regression.simulate import simulate_fish


@pytest.fixture
def table():
    return simulate_fish(np.random.default_rng(0), years=8, fish=6)[["year", "length_cm", "conc"]]


def fitted(table, **settings):
    return bm.Regression(table, **settings).fit(draws=150, progress=False)


def with_cell(table, column, value, row=3):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


def test_a_year_with_one_fish_or_one_length_still_counts(table):
    table.loc[table["year"] == 2007, "length_cm"] = 50.0
    table = table.drop(range(1, 6))
    tables = table, table.assign(conc=table["conc"] * np.where(table["year"] == 2007, 3, 1))
    fit, raised = (fitted(each, year_effect=False) for each in tables)
    assert fit.reliable
    level, higher = (each.trajectory().to_frame().set_index("time") for each in (fit, raised))
    assert higher.loc[2007, "estimate"] > 2 * level.loc[2007, "estimate"]
    assert level["sd"].idxmax() == 2005
    classical = fit.analysis.classical()
    assert any("no line in 2005 and 2007" in notice for notice in classical.notices)
    assert len(classical.estimates.query("method == 'classical' and quantity == 'slope'").dropna(subset="sd")) == 9


def test_one_fish_in_every_year():
    table = simulate_fish(np.random.default_rng(1), years=25, fish=1)
    fit = fitted(table, standard_x=50)
    level = fit.trajectory().to_frame()
    assert table["level"].between(level["lower"], level["upper"]).mean() > 0.8
    assert fit.analysis.classical().residual_squares["rss_least_squares"].isna().all()


def test_a_missing_length_is_left_out_with_a_notice(table):
    model = bm.Regression(with_cell(table, "length_cm", None))
    assert "Left out for want of a value in column 'length_cm': row 4." in model.notices
    assert model.classical().log_likelihood == pytest.approx(bm.Regression(table.drop(3)).classical().log_likelihood)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda t: with_cell(t, "length_cm", 0), {}, "'length_cm', row 4: a size must be above zero"),
        (lambda t: with_cell(t, "conc", 0), {}, "'conc', row 4: zero has no logarithm.*<0.05.*--no-log"),
        (lambda t: with_cell(t, "conc", "<0"), {}, "zero has no logarithm"),
        (lambda t: with_cell(t, "conc", -0.5), {}, "a negative value has no logarithm"),
        (lambda t: with_cell(t, "conc", "c. 900"), {}, "row 4: expected a number"),
        (lambda t: with_cell(t.assign(censored=t.index == 3), "conc", None), {}, "limit that is not given"),
        (lambda t: t.assign(censored=1), {}, "only 0 values were measured"),
        (lambda t: t.assign(length_cm=50), {}, "one value throughout"),
        (lambda t: t.assign(conc=1), {}, "all measured values are the same"),
        (lambda t: t.assign(mm=10 * t["length_cm"]), {"x": "length_cm,mm"}, "follows from the others"),
        (lambda t: t[t["year"] < 2007], {}, "in 2 years"),
        (lambda t: t, {"x": "conc", "value": "conc"}, "none of them the measured value"),
        (lambda t: t, {"fixed": "slop"}, "Did you mean 'slope'"),
        (lambda t: t, {"standard_x": (50, 2)}, "one value for each"),
        (lambda t: t, {"threshold": 0}, "threshold cannot be 0"),
        (lambda t: t, {"fixed": "slope", "priors": {"slope_sd": "HalfNormal(1)"}}, "not a prior of this model"),
    ],
)
def test_bad_input_gets_a_clear_message(table, change, settings, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Regression(change(table), **settings)


@pytest.mark.parametrize(
    ("change", "settings", "notice"),
    [
        (lambda t: with_cell(t, "length_cm", 0).rename(columns={"length_cm": "x"}), {}, "0 lies far from the other"),
        (lambda t: t, {"threshold": 0.3}, "far from every measurement"),
        (lambda t: t, {"standard_x": 500}, "extrapolation. Check its units"),
        (lambda t: with_cell(t, "conc", 0), {"response": "raw"}, "the median of the data"),
    ],
)
def test_doubtful_input_gets_a_notice(table, change, settings, notice):
    assert any(notice in text for text in bm.Regression(change(table), **settings).notices)


def test_a_flag_and_a_less_than_sign_mean_the_same(table):
    low = table["conc"] < 280
    flagged = bm.Regression(table.assign(below_limit=low.astype(int)))
    written = bm.Regression(table.assign(conc=table["conc"].astype(object).mask(low, "<" + table["conc"].astype(str))))
    for model in (flagged, written):
        np.testing.assert_array_equal(model.fitter.data.samples[0].censored, low)
        np.testing.assert_allclose(model.fitter.data.samples[0].response, np.log(table["conc"]))


def test_a_second_covariate_and_a_fixed_slope(table):
    fat = np.random.default_rng(1).uniform(0, 10, len(table))
    fit = fitted(table.assign(fat=fat, conc=table["conc"] * np.exp(0.3 * fat)), x="length_cm,fat", fixed="fat")
    slope = fit.trajectory("slope_2").to_frame()
    assert np.ptp(slope["estimate"]) < 1e-12
    assert abs(slope["estimate"][0] - 0.3) < 3 * slope["sd"][0] < 0.06


def test_the_level_at_another_length_follows_the_slope(table):
    fit = fitted(table, standard_x=50)
    ratio = fit.trajectory(x=55).draws / fit.trajectory().draws
    np.testing.assert_allclose(np.log(ratio) / 5, fit.trajectory("slope").draws, atol=1e-12)
    assert "extrapolated" in fit.trajectory(x=500).below(level=1).text


def test_groups_keep_their_own_years_and_survive_saving(table, tmp_path):
    later = table[table["year"] > 2005].assign(year=lambda t: t["year"] + 2, conc=lambda t: 10 * t["conc"], station="B")
    fit = fitted(pd.concat([table.assign(station="A"), later]), drift=True, year_effect=True)
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    frame = loaded.forecast(1).to_frame()
    pd.testing.assert_frame_equal(frame, fit.forecast(1).to_frame())
    assert frame.groupby("group")["time"].agg(["min", "max"]).to_numpy().tolist() == [[2005, 2013], [2008, 2015]]
    assert frame.loc[frame["forecast"], "time"].tolist() == [2013, 2015]
    medians = frame.groupby("group")["estimate"].median()
    assert medians["B"] / medians["A"] == pytest.approx(10, rel=0.15)
    assert loaded.pictures()["Year by year for B"].plot()


def test_a_years_line_runs_through_its_specimens_after_an_intervention(table):
    last = table["year"].max()
    raised = table.assign(conc=table["conc"] * np.where(table["year"] >= last - 2, 10, 1))
    panel = fitted(raised, intervention=int(last) - 2).pictures()["Year by year"].plot().figure.axes[-1]
    line, specimens = (each.get_xydata() for each in panel.lines[:2])
    assert np.median(specimens[:, 1] / np.interp(specimens[:, 0], *line.T)) == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("x", [(), "none"])
def test_without_a_covariate_the_level_is_fitted_alone(table, x, tmp_path):
    table = table if x else table.assign(length_cm=None)
    fit = fitted(table, x=x, fixed="intercept", drift=True, year_effect=False)
    line = stats.linregress(table["year"], np.log(table["conc"]))
    for found in (fit.parameters(), fit.analysis.classical().parameters):
        drift = found.set_index("name").loc["drift"]
        assert [drift["estimate"], drift["sd"]] == pytest.approx([line.slope, line.stderr], abs=0.2 * line.stderr)
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.quantities == ("level", "intercept")
    with pytest.raises(bm.InputError, match="no covariate"):
        loaded.trajectory(x=50)


def test_a_size_under_an_unusual_name_is_pointed_out(table):
    table = table.assign(conc=table["conc"] * np.exp(0.05 * table["length_cm"])).rename(columns={"length_cm": "pituus"})
    assert "--x pituus" in " ".join(bm.Regression(table).cautions)
    assert not bm.Regression(table, x="none").cautions
    assert not bm.Regression(table.assign(pituus=table["pituus"].to_numpy()[::-1])).cautions


def test_a_long_table_of_substances_and_stations(table):
    """In harsat's layout. One station has too few years, and one has too few values above the limit."""
    good = table.drop(columns="length_cm").rename(columns={"conc": "value"}).assign(censoring="")
    stations = [good, good.assign(value=2 * good["value"]), good[good["year"] < 2007], good.assign(censoring="D")]
    mercury = pd.concat(rows.assign(station_code=i, station_name=f"Bay {i}") for i, rows in enumerate(stations))
    both = pd.concat([mercury.assign(determinand="HG", unit="ug/kg"), mercury.assign(determinand="C13D", value=-20.0)])
    with pytest.raises(bm.InputError, match="--where determinand="):
        bm.Regression(both)
    fit = fitted(both, where="determinand=HG")
    assert fit.trajectory().groups == ["Bay 0", "Bay 1"]
    assert "level of HG (ug/kg)" in fit.statements[0].text
    left_out = [notice for notice in fit.notices if "group is left out" in notice]
    assert "2 years for Bay 2" in left_out[0] and "0 values for Bay 3" in left_out[1]
    assert set(fit.analysis.classical().estimates["group"]) == {"Bay 0", "Bay 1"}


def test_arviz_can_cross_validate(table):
    loo = az.loo(fitted(table).posterior)
    assert loo.n_data_points == len(table)
    assert 2 < loo.p < 12


def test_the_checks_notice_a_curved_relation_and_a_wild_value():
    table = simulate_fish(np.random.default_rng(2))
    table["conc"] *= np.exp(-0.004 * (table["length_cm"] - 50) ** 2) * np.where(table.index == 7, 30, 1)
    text = fitted(table).check(refit=False)["Predictive check"].text
    assert "curvature in length_cm" in text
    assert "largest error" in text


def test_the_example_runs_from_the_command_line(tmp_path):
    assert main(["example", "regression", "--out", str(tmp_path)]) == 0
    estimates = pd.read_csv(next(tmp_path.rglob("estimates.csv")))
    assert set(estimates["quantity"]) == {"level", "intercept", "slope"}
    assert set(estimates["method"]) == {"bayes", "classical", "filtered", "predicted", "least_squares"}


def test_log_and_its_older_spelling_mean_the_same():
    table = simulate_fish(np.random.default_rng(0), years=6, fish=4)
    new, old, default = (bm.Regression(table, **given) for given in ({"log": False}, {"response": "raw"}, {}))
    pd.testing.assert_frame_equal(new.classical().estimates, old.classical().estimates)
    assert default.fitter.data.log and not new.fitter.data.log
    with pytest.raises(bm.InputError, match="contradict"):
        bm.Regression(table, log=True, response="raw")
