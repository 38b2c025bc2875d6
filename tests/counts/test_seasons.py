"""Visits within a year: how they are read, each year's seasonal curve, and the generalised abundance index."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytensor.compile.mode import Mode
from scipy import stats

import bayesmon as bm
from bayesmon.counts.classical import gai
from bayesmon.counts.engine.season import fit_seasons
from studies.counts_complete import imputed_total_holds, simulated, with_gaps
from tests.counts.helpers import quick

WEEKS = np.arange(1, 21)


def two_broods(seed, sites=40, years=8, missing=0.4):
    """Simulated visits, with the expected counts of the gaps too. The season comes 0.3 weeks earlier each year."""
    rng = np.random.default_rng(seed)
    shift = rng.normal(-0.3 * np.arange(years), 0.7)[:, None]
    curve = stats.norm.pdf(WEEKS, 7 + shift, 1.5) + rng.uniform(1, 3, (years, 1)) * stats.norm.pdf(WEEKS, 15 + shift, 2)
    sums = np.exp(rng.normal(3.5, 1, (sites, 1)) + rng.normal(0, 0.3, years) + rng.normal(0, 0.2, (sites, years)))
    expected = sums[:, :, None] * curve / curve.sum(axis=1, keepdims=True)
    table = pd.MultiIndex.from_product([range(sites), 2000 + np.arange(years), WEEKS], names=["site", "year", "week"])
    counts = np.where(rng.random(expected.size) < missing, np.nan, rng.poisson(expected.ravel()))
    return table.to_frame(index=False).assign(count=counts), expected


def errors_in_sds(trajectory, truth, scale=np.log):
    values = scale(trajectory.series().values)
    return (values.mean(axis=0) - scale(truth)) / values.std(axis=0)


@pytest.mark.parametrize("name", ["late-season", "weekly"])
def test_the_index_of_a_complete_table_is_the_counted_one(shared, name):
    table = pd.read_csv(shared / "cases" / "counts" / f"{name}.csv")
    sums = table.groupby("year")["count"].sum().to_numpy()
    fit = quick(table)
    index = fit.trajectory().to_frame()
    assert fit.reliable
    assert ((index["lower"] <= sums / sums[0]) & (sums / sums[0] <= index["upper"])).all()
    assert np.allclose(fit.trajectory("total_imputed").series().values, sums)
    classical = fit.analysis.classical()
    assert classical.title == "Generalised abundance index"
    assert classical.estimates["estimate"].to_numpy() == pytest.approx(sums / sums[0])


def test_totals_peaks_and_dates_are_recovered_where_a_brood_was_mostly_missed():
    table, expected = two_broods(1)
    table.loc[(table["year"] == 2004) & (table["week"] > 11) & (table["site"] > 2), "count"] = np.nan
    curves = expected.sum(axis=0)
    dates = curves @ WEEKS / curves.sum(axis=1)
    area, peak = (quick(table, season_index=kind) for kind in ("area", "peak"))
    assert abs(errors_in_sds(area.trajectory("total"), curves.sum(axis=1))).max() < 3.5
    assert abs(errors_in_sds(peak.trajectory("total"), curves.max(axis=1))).max() < 3.5
    assert abs(errors_in_sds(area.trajectory("mean_date"), dates, np.positive)).max() < 3.5
    sds = np.log(area.trajectory("total").series().values).std(axis=0)
    assert sds.argmax() == 4
    said = area.statements[-1]
    assert (
        said.quantity == "mean_date"
        and abs(said.estimate - np.polyfit(range(8), dates, 1)[0]) < said.upper - said.lower
    )
    assert "peak index" in peak.statements[0].text
    assert any("area under it" in notice for notice in area.notices)
    assert area.forecast(2).times[-1] == 2009


@pytest.mark.parametrize("at_an_end", [False, True])
def test_the_imputed_total_allows_for_each_sites_own_season(at_an_end):
    rngs = [np.random.default_rng(seed) for seed in range(3)]
    held = np.concatenate([imputed_total_holds(simulated(rng), rng, at_an_end=at_an_end) for rng in rngs])
    assert held.sum() >= stats.binom.ppf(0.01, len(held), 0.9)


def test_groups_and_regions_add_up_to_the_whole_where_weeks_were_missed():
    rng = np.random.default_rng(1)
    table = with_gaps(simulated(rng, sites=24, years=5), rng, at_an_end=True)
    draws = quick(table.assign(kind=table["site"] % 2, area=table["site"] % 3), group="kind", region="area").draws
    whole = draws["total"].isel(group=0)
    np.testing.assert_allclose(draws["total"].isel(group=[1, 2]).sum("group"), whole, rtol=1e-4)
    np.testing.assert_allclose(draws["total_by_region"].sum("region"), whole, rtol=1e-4)


def test_the_generative_model_makes_the_same_curves_of_the_engines_coefficients():
    table = two_broods(2, sites=30, years=4)[0]
    analysis = bm.Counts(table, site_seasons=False)
    seasons = fit_seasons(analysis.fitter.design, analysis.fitter.priors)
    given = {
        "month_contrast": seasons.common[: len(WEEKS) - 1],
        "season_trend": seasons.common[-1],
        "season_shift_sd": 1.0,
        "season_shift_z": seasons.own[:, 0],
        "season_sd": 1.0,
        "season_z": seasons.own[:, 1:],
    }
    shares = pm.draw(pm.do(analysis.generative, given)["season"], mode=Mode(linker="py", optimizer=None))
    assert shares == pytest.approx(seasons.shares, rel=0.02)


def test_repeated_visits_do_not_pass_for_a_rise(shared):
    for period in (None, "month"):
        fit = quick(shared / "cases" / "counts" / "repeat-visits.csv", period=period)
        assert fit.analysis.fitter.data.period == (period or "week")
        assert fit.statements[0].lower < 0.003 and fit.statements[0].upper > -0.003


def test_replicates_give_their_mean_and_need_dates_or_a_word():
    table = pd.DataFrame({"site": list("aaabb"), "year": [2000, 2000, 2001, 2000, 2001], "count": [1, 4, 3, 5, 6]})
    with pytest.raises(bm.InputError, match="--replicates"):
        bm.Counts(table)
    dated = table.assign(date=[f"{year}-05-{13 + row}" for row, year in enumerate(table["year"])])
    for model in (bm.Counts(table, replicates=True), bm.Counts(dated, period="month")):
        assert model.fitter.data.counts.ravel().tolist() == [2.5, 3, 5, 6]
        assert model.fitter.design.counts.tolist() == [5, 3, 5, 6]
        assert np.exp(model.fitter.design.offset).tolist() == pytest.approx([2, 1, 1, 1])


def test_a_date_is_in_the_same_week_in_every_year_and_weeks_follow_the_season():
    days = ["11-20", "11-27", "01-15", "03-04"]
    dates = [f"{year + (day < '07')}-{day}" for year in (2002, 2003, 2004) for day in days]
    table = pd.DataFrame({"site": "a", "date": dates, "count": 3})
    data = bm.Counts(table, season_start=7, period="week").fitter.data
    assert data.months == ("21", "22", "29", "36") and data.observed.all()


def test_trim_leaves_out_weeks_without_an_animal():
    table = two_broods(3, sites=10, years=4)[0]
    table["count"] *= table["week"].between(4, 18)
    result = bm.Counts(table, twin="trim").classical()
    without = bm.Counts(table[table["week"].between(4, 18)], twin="trim").classical()
    assert any("each week without a positive count" in notice for notice in result.notices)
    pd.testing.assert_frame_equal(result.estimates, without.estimates)


def test_the_second_stage_of_the_abundance_index_is_a_poisson_fit():
    rng = np.random.default_rng(1)
    seen = rng.uniform(0.2, 1, (8, 5)) * (rng.random((8, 5)) < 0.8)
    sums = rng.poisson(30 * seen)
    site, year = np.nonzero(seen)
    cells = pd.DataFrame({"site": site, "year": year, "count": sums[site, year]})
    fit = smf.glm("count ~ C(year) + C(site)", cells, family=sm.families.Poisson(), exposure=seen[site, year]).fit()
    years = gai.year_effects(sums, seen, np.ones((1, 8)))[0]
    assert np.log(years[1:] / years[0]) == pytest.approx(fit.params.filter(like="year").to_numpy(), abs=1e-4)


def test_the_abundance_index_follows_the_published_one(shared):
    published = pd.read_csv(shared / "data" / "chalk_hill_blue_published.csv")
    ours = bm.Counts(shared / "data" / "chalk_hill_blue.csv").classical().estimates
    assert np.corrcoef(np.log(ours["estimate"]), published["log10_index"])[0, 1] > 0.95


@pytest.mark.parametrize("first", [1990, 2003])
def test_the_chalk_hill_blue_follows_the_published_index_in_the_fast_engine(first, shared):
    """Its empty sites and one large, seldom counted one give long tails, which have no bearing on the intervals."""
    table = pd.read_csv(shared / "data" / "chalk_hill_blue.csv").query("year >= @first")
    published = pd.read_csv(shared / "data" / "chalk_hill_blue_published.csv").query("year >= @first")
    fit = bm.Counts(table).fit(engine="fast", draws=250, progress=False)
    index = np.log(fit.trajectory().to_frame()["estimate"])
    assert fit.reliable and np.corrcoef(index, published["log10_index"])[0, 1] > 0.95
