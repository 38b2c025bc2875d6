"""Drivers and interventions, in the four analyses that have them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesmon as bm
from bayesmon.cli import main
from studies.planted_effects import planted
from tests.helpers import of_kind

QUICK = {"draws": 250, "progress": False}
YEARS = np.arange(2000, 2024)


def driven(seed=1):
    """A walk seen with error, which each unit of `heat` lowers by 0.3 in logs."""
    rng = np.random.default_rng(seed)
    heat = rng.normal(12, 1, len(YEARS))
    logs = rng.normal(0, 0.1, len(YEARS)).cumsum() - 0.3 * (heat - 12)
    return pd.DataFrame({"year": YEARS, "estimate": 100 * rng.lognormal(logs, 0.1), "cv": 0.1, "heat": heat})


@pytest.mark.parametrize("acts_on", ["level", "growth"])
def test_with_known_variances_the_effect_is_that_of_generalised_least_squares(acts_on):
    table = driven()
    known = {"process_sd": "LogNormal(-2.3, 0.001)"}
    fit = bm.Survey(table, driver="heat", acts_on=acts_on, extra_error=False, priors=known).fit(progress=False)

    heat, elapsed = table["heat"].to_numpy() - table["heat"].mean(), YEARS - YEARS[0]
    x, prior_sd = (heat, 1) if acts_on == "level" else (heat.cumsum(), 1 / 3)
    covariance = 100 + np.exp(-4.6) * np.minimum.outer(elapsed, elapsed) + np.log1p(0.01) * np.eye(len(x))
    weights = np.linalg.solve(covariance, x)
    precision = weights @ x + (table["heat"].std() / prior_sd) ** 2
    logs = np.log(table["estimate"])
    exact = stats.norm(weights @ (logs - logs.mean()) / precision, precision**-0.5)

    said = of_kind(fit, "driver")
    figures = np.log1p([said.lower, said.estimate, said.upper])
    assert figures == pytest.approx(exact.ppf([0.025, 0.5, 0.975]), abs=0.17 * exact.std())  # 4 Monte Carlo errors
    assert "goes with" in said.text and "cause" not in said.text


@pytest.mark.parametrize(
    ("kind", "term"),
    [(bm.Survey, "trend"), (bm.Trend, "level"), (bm.Regression, "step"), (bm.Counts, "level"), (bm.Counts, "controls")],
)
def test_a_planted_effect_is_recovered_and_outlasts_saving(kind, term, tmp_path):
    analysis, effect = planted(kind, term, np.random.default_rng(5))
    fit = analysis.fit(**QUICK)
    said = of_kind(fit, "driver" if term == "level" else "intervention")
    assert fit.reliable and said.lower < np.expm1(effect) < said.upper

    # The two courses differ by the term alone.
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert of_kind(loaded, said.kind).text == said.text
    assert analysis.terms.absence in loaded.trajectory("counterfactual").trend().text
    without, as_it_was = (loaded.trajectory(name).series().values for name in ("counterfactual", None))
    gaps = np.log(as_it_was / without)
    if term == "controls":
        assert np.ptp(gaps[:, :12], axis=1).max() < 1e-4
    else:
        covariate = analysis.terms.covariates(loaded.trajectory().times)[0]
        slopes = np.polyfit(covariate / analysis.terms[0].per_unit, gaps.T, 1)[0]
        assert np.median(np.expm1(slopes)) == pytest.approx(said.estimate, abs=1e-3)


def test_the_twin_is_ordinary_least_squares():
    table = driven()
    twin = bm.Trend(table, driver="heat", intervention=2010).classical().parameters.query("method == 'least_squares'")
    design = sm.add_constant(np.column_stack([table["heat"], YEARS >= 2010]))
    theirs = sm.OLS(np.log(table["estimate"].to_numpy()), design).fit()
    np.testing.assert_allclose(twin["estimate"], theirs.params[1:])
    np.testing.assert_allclose(twin[["lower", "upper"]], theirs.conf_int()[1:])


def test_a_lag_in_a_second_table_is_the_column_moved_on():
    table = driven()
    earlier = pd.DataFrame({"year": YEARS - 2, "heat": table["heat"]})
    lagged = bm.Survey(table.drop(columns="heat"), driver="heat", driver_table=earlier, lag=2).fit(**QUICK)
    plain = bm.Survey(table, driver="heat").fit(**QUICK)
    assert of_kind(lagged, "driver").estimate == pytest.approx(of_kind(plain, "driver").estimate)
    assert "2 years later" in of_kind(lagged, "driver").text


def test_a_forecast_follows_the_future_of_the_driver_and_needs_it():
    table = driven()
    fit = bm.Survey(table, driver="heat").fit(**QUICK)
    with pytest.raises(bm.InputError, match="known up to 2023"):
        fit.forecast(2)
    future = pd.concat([table[["year", "heat"]], pd.DataFrame({"year": [2024, 2025], "heat": [12, 15]})])
    fit = bm.Survey(table.drop(columns="heat"), driver="heat", driver_table=future).fit(**QUICK)
    change = fit.forecast(2).change(start=2024, end=2025)
    assert np.log1p(change.estimate) == pytest.approx(3 * np.log1p(of_kind(fit, "driver").estimate), abs=0.03)


def test_a_further_year_is_a_change_though_the_old_fit_had_no_forecast():
    old, new = (bm.Survey(driven().iloc[:years], driver="heat").fit(**QUICK) for years in (23, 24))
    assert any("makes no forecast" in notice for notice in bm.changes(old, new).series[0].notices)


def test_a_straight_driver_cannot_be_told_from_a_trend():
    said = of_kind(bm.Trend(driven().assign(heat=0.1 * YEARS), driver="heat").fit(**QUICK), "driver")
    assert "cannot tell it from a trend" in said.text and 0.1 < said.probability < 0.9


def test_a_link_that_hangs_on_one_value_is_fragile():
    table = driven().assign(heat=np.random.default_rng(3).normal(12, 1, len(YEARS)))
    table.loc[23, ["estimate", "heat"]] = 1e5, 18
    said = of_kind(bm.Survey(table, driver="heat").fit(**QUICK), "driver")
    assert said.fragile and "2023" in said.text


def test_groups_that_were_parting_before_are_not_called_parallel():
    rng = np.random.default_rng(2)
    groups = [
        pd.DataFrame({"stratum": name, "year": YEARS, "estimate": rng.lognormal(5 + slope * (YEARS - 2000), 0.05)})
        for name, slope in (("closed", 0.08), ("open", 0))
    ]
    fit = bm.Survey(pd.concat(groups).assign(cv=0.05), intervention=2012, treated="closed").fit(**QUICK)
    said = of_kind(fit, "intervention")
    assert not said.details["parallel"] and "did not run parallel" in said.text


@pytest.mark.parametrize(
    ("gap", "settings", "message"),
    [
        (range(5, 10), {"driver": "heat"}, "has no value for 2005"),
        ((), {"driver": "haet"}, "heat"),
        ((), {"driver": "heat", "lag": -1}, "whole years"),
        ((), {"lag": 1}, "go with --driver"),
        ((), {"intervention": 2023}, "needs 2 years of data before it"),
        ((), {"intervention": 2010, "treated": "north"}, "needs sites or groups"),
    ],
)
def test_what_is_refused(gap, settings, message):
    table = driven()
    table.loc[list(gap), "heat"] = np.nan
    with pytest.raises(bm.InputError, match=message):
        bm.Survey(table, value="estimate", **settings)


def test_a_short_gap_is_bridged_with_a_notice():
    table = driven()
    table.loc[5, "heat"] = np.nan
    analysis = bm.Survey(table, driver="heat")
    assert any("lacks 2005" in notice for notice in analysis.notices)
    assert analysis.terms[0].values[2005] == pytest.approx(table["heat"][[4, 6]].mean())


def test_salmon_survive_better_with_upwelling(shared):
    settings = {"value": "logit.s", "value_scale": "log", "driver": "CUI.apr"}
    said = of_kind(bm.Survey(shared / "data" / "salmon_upwelling.csv", **settings).fit(progress=False), "driver")
    assert np.log1p(said.details["per_sd"]["estimate"]) == pytest.approx(0.21, abs=0.02)
    assert 1 - said.probability == pytest.approx(0.98, abs=0.012)


def test_fences_kept_kangaroo_rats_out(shared):
    settings = {"effort": "nights", "intervention": 1988, "treated": "treatment=impact"}
    said = of_kind(bm.Counts(shared / "data" / "portal_fences.csv", **settings).fit(**QUICK), "intervention")
    assert said.lower < 0.087 / 0.96 - 1 < said.upper < -0.5 and said.details["parallel"]


def test_a_drought_gives_both_courses_on_the_command_line(shared, tmp_path, capsys):
    data = str(shared / "cases" / "why" / "driver.csv")
    assert main(["counts", data, "--driver", "drought", "--draws", "250", "--no-refits", "--out", str(tmp_path)]) == 0
    fit = bm.load(tmp_path / "fit.nc")
    as_it_was, without = (fit.trajectory(quantity).trend() for quantity in ("index", "counterfactual"))
    assert as_it_was.lower < -0.044 < as_it_was.upper < without.lower < 0 < without.upper
    assert "As it was, and as it might have been" in (tmp_path / "report.html").read_text(encoding="utf-8")
    capsys.readouterr()
    assert main(["ask", str(tmp_path), "change", "--quantity", "counterfactual"]) == 0
    assert "with drought at its mean" in " ".join(capsys.readouterr().out.split())
