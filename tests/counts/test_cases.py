"""Simulated tables with a known right answer, on which a plausible analysis goes wrong."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from tests.counts.helpers import quick


@pytest.fixture
def answers(shared):
    return shared / "cases" / "answers"


@pytest.fixture
def meaning(shared):
    return shared / "cases" / "meaning"


def trim_trend(table, **settings):
    return bm.Counts(table, **settings).classical().trim.slope().multiplicative - 1


def test_late_joiners_do_not_exaggerate_a_decline_in_which_sites_empty(answers):
    fit = quick(answers / "late-joiners.csv")
    sites, region = fit.statements[:2]
    assert fit.reliable
    assert sites.estimate == pytest.approx(-0.059, abs=0.015)
    assert region.lower < -0.059 < region.upper
    assert fit.trajectory().trend(start=2020, end=2030).estimate == pytest.approx(-0.059, abs=0.025)
    assert fit.trajectory("regional_index").trend(start=2020, end=2030).estimate == pytest.approx(-0.059, abs=0.025)


def test_a_trend_at_the_sites_is_not_one_of_the_region(answers):
    fit = quick(answers / "sample-of-sites.csv", draws=1000, scope="region")
    region, sites = fit.statements[:2]
    assert (region.quantity, sites.quantity, fit.quantities[0]) == ("regional_index", "index", "regional_index")
    assert "at these 60 sites" in sites.text and "wider region" in region.text
    assert (sites.lower, sites.upper) == pytest.approx((0.013, 0.019), abs=0.001)
    assert region.lower < 0 < region.upper

    fits = {"a": fit, "b": fit}
    combined = {scope: bm.Indicator(fits, scope=scope).fit(draws=150, progress=False) for scope in (None, "sites")}
    widths = {scope: np.ptp([(t := own.trajectory().trend()).lower, t.upper]) for scope, own in combined.items()}
    assert widths[None] == pytest.approx((region.upper - region.lower) / np.sqrt(2), rel=0.2)
    assert widths["sites"] == pytest.approx((sites.upper - sites.lower) / np.sqrt(2), rel=0.2)


def test_a_flat_trend_is_stable(answers):
    headline = quick(answers / "stable.csv").statements[0]
    assert headline.details["pecbms_class"] == "stable"
    assert "decline" not in headline.text


def test_densities_keep_their_trend_and_their_units(answers):
    table = pd.read_csv(answers / "fractional-counts.csv")
    fit, per_hundred = quick(table), quick(table.assign(abundance=table["abundance"] * 100))
    assert fit.statements[0].estimate == pytest.approx(-0.03, abs=0.003)
    total = fit.trajectory("total").to_frame()["estimate"].to_numpy()
    assert total == pytest.approx(table.groupby("year")["abundance"].sum(), rel=0.05)
    assert per_hundred.trajectory("total").to_frame()["estimate"].to_numpy() == pytest.approx(100 * total, rel=0.01)
    assert float(fit.draws["expected"].mean()) == pytest.approx(table["abundance"].mean(), rel=0.02)
    with pytest.raises(bm.InputError, match="give the counts themselves"):
        quick(table, overdispersion=False)


def test_trim_gives_no_figure_that_rests_on_years_without_a_bird(answers):
    table = answers / "coloniser.csv"
    result = bm.Counts(table, model=2, changepoints="all", autodelete=True, base=2019).classical()
    slopes = result.parameters[result.parameters["name"].str.startswith("slope")]
    assert slopes["estimate"].isna().all()
    assert result.estimates.query("quantity == 'index'")["upper"].max() < 1.01
    undefined, since = result.findings
    assert "undefined" in undefined and "%" not in undefined
    assert since.startswith("Over 2008-2019 it is +46")
    assert trim_trend(table, years="2008:2019") == pytest.approx(0.466, abs=0.02)


def test_a_one_site_census_has_a_trim_result_and_no_region(answers):
    table = pd.read_csv(answers / "one-site-census.csv")
    result = bm.Counts(table).classical()
    assert result.trim.slope().additive == pytest.approx(np.polyfit(table["year"], np.log(table["count"]), 1)[0])
    assert result.trim.totals().se == pytest.approx(np.sqrt(table["count"]))
    assert any("only for Poisson noise" in notice for notice in result.notices)
    assert "regional_index" not in quick(table).quantities
    with pytest.raises(bm.InputError, match="3 sites or more"):
        bm.Counts(table, scope="region")


def test_effort_takes_the_trend_out_in_both_methods(meaning):
    table = meaning / "effort-column.csv"
    assert "--effort effort" in bm.Counts(table).cautions[0]
    assert trim_trend(table, effort="effort") == pytest.approx(-0.001, abs=0.001)
    assert quick(table, effort="effort").statements[0].estimate == pytest.approx(-0.001, abs=0.002)
    assert bm.Counts(table, effort="none", group="none", x="none", weight="none").fitter.data.effort is None


def test_the_month_of_a_single_visit_takes_the_trend_out(meaning):
    table = meaning / "visit-month.csv"
    assert "--month month" in bm.Counts(table).cautions[0]
    assert trim_trend(table, month="month") == pytest.approx(-0.002, abs=0.001)


def test_absent_rows_can_be_zeros(meaning):
    table = meaning / "no-zeros.csv"
    assert "--absent zero" in bm.Counts(table).cautions[0]
    assert not bm.Counts(table, absent="missing").cautions
    assert quick(table, absent="zero").statements[0].estimate == pytest.approx(-0.1, abs=0.01)


def test_only_absent_rows_of_surveyed_years_become_zeros():
    table = pd.DataFrame({"site": list("aaabb"), "year": [2000, 2001, 2003, 2000, 2001], "count": [1, 2, 3, 4, None]})
    counts = bm.Counts(table, absent="zero").fitter.data.counts[:, :, 0]
    np.testing.assert_array_equal(counts, [[1, 2, np.nan, 3], [4, np.nan, np.nan, 0]])
    with pytest.raises(bm.InputError, match="an absent row has no 'km'"):
        bm.Counts(table.assign(km=2), absent="zero", effort="km")


def test_a_winter_stays_whole(meaning):
    table = meaning / "winter-dates.csv"
    assert "--season-start 7" in bm.Counts(table).cautions[0]
    model = bm.Counts(table, season_start=7)
    assert model.fitter.data.months == ("11", "12", "1", "2")
    assert model.fitter.data.observed.all()
    index = np.sort(model.classical().trim.index().estimate)
    assert index[0] < 0.6 and index[1] > 0.9


def test_row_names_are_the_sites(meaning):
    assert bm.Counts(meaning / "row-names.csv").fitter.data.sites == ("1", "2", "3")


def test_check_refuses_what_the_fit_refuses(meaning, capsys):
    assert main(["check", str(meaning / "check-passes-fit-fails.csv"), "--analysis", "counts", "--model", "3"])
    assert "no positive count in 2016 and 2017" in "".join(capsys.readouterr())


def test_indices_with_errors_of_their_logarithms(meaning):
    table = meaning / "log-scale-se-indicator.csv"
    assert "--log-se se" in bm.Indicator(table).cautions[0]
    change = bm.Indicator(table, log_se="se").fit(progress=False).statements[0]
    assert (change.lower, change.upper) == pytest.approx((-0.17, 0.5), abs=0.04)


def test_indices_that_are_logarithms(meaning):
    table = meaning / "log10-index.csv"
    assert "--value-scale log10" in bm.Indicator(table).cautions[0]
    change = bm.Indicator(table, value_scale="log10").fit(draws=250, progress=False).statements[0]
    assert change.estimate == pytest.approx(-0.75, abs=0.01)


def test_a_trend_that_is_adjusted_for_its_cause_is_told_beside_the_real_one(shared):
    table = pd.read_csv(shared / "cases" / "why" / "driver.csv")
    fit = quick(table, x="drought")
    counted = np.expm1(np.polyfit(*np.log(table.groupby("year")["count"].mean()).reset_index().to_numpy().T, 1)[0])
    real = fit.trajectory("unadjusted_index").trend()
    assert real.lower < counted < real.upper < fit.statements[0].lower
    assert "adjusted for drought" in fit.statements[0].text and "Without that adjustment" in fit.statements[0].text


def test_counted_sums_that_the_fit_misses_make_its_answer_fragile(shared):
    table = shared / "cases" / "counts" / "late-season.csv"
    for seasons in (True, False):
        fit = bm.Counts(table, yearly_seasons=seasons).fit(engine="fast", draws=100, progress=False)
        change = fit.trajectory().change(start=2010, end=2017)
        assert ("does not follow the data" in change.text) != seasons
