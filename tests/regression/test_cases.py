"""Real tables as their owners saved them, and simulated ones with a trap and a known truth."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from studies.real.contaminants import shuffled, sure_statements
from studies.real.weights import forecast_errors, weights_in


def fitted(kind, path, **settings):
    fit = kind(path, **settings).fit(draws=150, progress=False)
    assert (fit.reliable, fit.diagnostics.engine) == (True, "fast")
    return fit


@pytest.mark.parametrize(
    "case",
    [
        "answers/year-noise",
        "meaning/censoring-column",
        "meaning/less-than-column",
        "meaning/unit-column",
        "meaning/two-substances",
        "meaning/no-covariate",
    ],
)
def test_a_constant_level_shows_no_change(shared, case):
    level = fitted(bm.Regression, shared / "cases" / f"{case}.csv").trajectory()
    for group in level.groups:
        for said in (level.trend(group=group), level.change(group=group)):
            assert said.lower < 0 < said.upper


def test_the_headline_is_the_trend_of_the_whole_series(shared):
    """A mixed model with a year effect gives -1.0% a year for these perch."""
    headline = fitted(bm.Regression, shared / "data" / "perch_hg.csv").statements[0]
    assert headline.kind == "trend"
    assert headline.estimate == pytest.approx(-0.010, abs=0.004)


def test_shuffled_years_show_a_direction_only_without_year_effects(shared):
    tables = [shuffled(pd.read_csv(shared / "data" / "perch_hg.csv"), seed) for seed in range(4)]
    default, plain = (
        sum(any(sure_statements(table, 1, year_effect=effect)) for table in tables) for effect in (True, False)
    )
    assert default == 0 < plain


def test_years_wholly_below_the_limit_need_no_nuts(shared):
    table = pd.read_csv(shared / "data" / "cod_fladen_lindane.csv")
    fit = fitted(bm.Regression, table)
    assert any("2003, 2007, 2008, 2009, 2010, 2012 and 2014 all are" in notice for notice in fit.notices)
    level = fit.trajectory().to_frame().set_index("time")
    assert level.loc[2009, "estimate"] < table.query("year == 2009")["conc"].min()


def test_year_effects_make_no_trend_in_smooth_growth(shared):
    path = shared / "cases" / "answers" / "smooth-growth.csv"
    fit = fitted(bm.Growth, path, year_effect=True)
    grid = (
        pd.read_csv(path).assign(cohort=lambda t: t["year"] - t["age"]).pivot(index="cohort", columns="age")["weight"]
    )
    gain = (grid[6] - grid[4]).dropna() / 2
    rate = fit.trajectory("growth_rate").to_frame().set_index("time")["estimate"]
    np.testing.assert_allclose(rate[gain.index], gain, rtol=0.05)
    assert abs(fit.trajectory("growth_rate").trend().estimate) < 0.005
    assert fit.statements[0].text.startswith("Little change")


def test_haddock_forecasts_beat_the_three_year_mean(shared):
    table = weights_in(shared / "data" / "haddock_stock_weights.dat")
    assert table["year"].min() == 1980
    errors = forecast_errors(table[table["year"] >= 1983], 2016, draws=150)
    assert errors["ours"].abs().max() < np.log(1.25)
    assert errors["ours"].abs().mean() < errors["mean"].abs().mean()
    assert errors["held"].mean() > 0.8


@pytest.mark.parametrize("path", ["data/north_sea_cod_catch_weights.dat", "cases/formats/lowestoft.dat"])
def test_assessment_files_run_unedited(shared, path):
    fit = fitted(bm.Growth, shared / path)
    assert any("plus group" in notice for notice in fit.notices)
    recent = np.loadtxt(shared / path, skiprows=5)[-5:].mean(axis=0)
    ahead = fit.analysis.forecast_weights(fit, 1)
    assert ((ahead["lower"] < recent) & (recent < ahead["upper"])).all()
