"""Fits by the fast engine: against NUTS's kept summaries, known truth, and closed forms."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.core.sampling import Sampling
from bayesmon.counts.engine import nuts
from bayesmon.counts.simulate import simulate_counts
from studies import counts_coverage, counts_engines, counts_holdout
from tests.counts.helpers import quick


def scheme(seed=1, **settings):
    return simulate_counts(np.random.default_rng(seed), **{"sites": 60, "years": 10} | settings)


def errors_in_sds(fit, truth, group=None):
    logs = np.log(fit.trajectory("total").series(group).values)
    return (logs.mean(axis=0) - np.log(truth)) / logs.std(axis=0)


@pytest.mark.parametrize("name", [name for name in counts_engines.NAMES if name != "oystercatcher"])
def test_auto_is_fast_reliable_and_close_to_nuts(name, shared):
    kept = json.loads(counts_engines.KEPT.read_text())[name]
    fit = bm.Counts(counts_engines.table(name), **kept["settings"]).fit(progress=False)
    assert (fit.diagnostics.engine, fit.reliable) == ("fast", True)
    gaps = counts_engines.distances(counts_engines.summary(fit.draws), kept).drop("log parameters")
    assert (gaps["gap"] < 0.25).all()
    assert gaps[["lowest ratio", "highest ratio"]].stack().between(0.85, 1.15).all()


def test_wood_thrush_passes_with_2020_bridged_and_saves_small(shared, tmp_path):
    fit = bm.Counts(shared / "data" / "wood_thrush.csv").fit(draws=100, progress=False)
    assert (fit.diagnostics.engine, fit.reliable) == ("fast", True)
    total = fit.trajectory("total").to_frame().set_index("time")
    assert total["sd"][2020] > 2 * total["sd"][2019]
    assert total["lower"][2020] < total["estimate"][[2019, 2021]].mean() < total["upper"][2020]
    assert fit.save(tmp_path / "fit.nc").stat().st_size < 6e6


class ReachedNuts(Exception):
    pass


@pytest.fixture
def no_nuts(monkeypatch):
    """Shows the routing alone."""

    def sample(*_):
        raise ReachedNuts

    monkeypatch.setattr(nuts, "sample", sample)


def test_sites_far_from_normal_are_detected_and_auto_goes_to_nuts(no_nuts):
    model = bm.Counts(scheme(sites=110, mean_count=30, site_year_sd=3.0, rho=0.2, phi=0.1, site_sd=2.0))
    fit = model.fit(engine="fast", draws=100, progress=False)
    assert not fit.reliable
    assert not any(statement.reliable for statement in fit.statements)
    with pytest.raises(ReachedNuts):
        model.fit(draws=100, progress=False)


def test_flocks_have_their_power_estimated_before_nuts_is_tried(shared, no_nuts):
    kept = json.loads(counts_engines.KEPT.read_text())["oystercatcher"]
    fit = bm.Counts(counts_engines.table("oystercatcher"), **kept["settings"]).fit(progress=False)
    assert fit.reliable and any("--power" in notice for notice in fit.notices)
    # NUTS's chains disagree about the power on these data, but not about the slope.
    assert counts_engines.distances(counts_engines.summary(fit.draws), kept)["gap"]["slope"] < 0.15


def test_the_automatic_power_follows_the_swing_of_the_counts():
    steady = {"mean_count": 50, "year_sd": 0, "site_year_sd": 0}
    poisson, flocks = (bm.Counts(scheme(phi=phi, **steady)).fitter for phi in (0, 60))
    assert poisson.data.successive_dispersion == pytest.approx(1, abs=0.3)
    assert (poisson.design.power, flocks.design.power) == (1, None)


def test_months_observers_and_first_years_are_recovered():
    fit = quick(
        counts_engines.with_visits(np.random.default_rng(2), sites=150), observer="observer", x="day", buffering=False
    )
    found = fit.parameters().set_index("name")
    truth = {
        "observer_sd": 0.4,
        "first_year_effect": np.log(0.8),
        "visit_coefficient[day]": 0.2,
        "month_effect[6]": 0.3,
    }
    assert fit.reliable and set(truth) < set(found.index)
    assert (abs(found["estimate"] - pd.Series(truth)) / found["sd"]).max() < 3


def test_large_sites_that_fill_in_another_month_do_not_disturb_the_total():
    """The first month is counted in even years and the second in odd ones, but for a fifth of the visits."""
    rng, cells = np.random.default_rng(3), scheme(mean_count=40, site_sd=1.5, missing=0, site_year_sd=0.05)
    size = np.log(cells.groupby("site")["expected"].transform("mean"))
    visits = pd.concat(
        [
            cells.assign(month=month, expected=cells["expected"] * np.exp(0.3 * sign * (size - size.mean())))
            for month, sign in ((1, 1), (2, -1))
        ]
    )
    truth = visits.groupby("year")["expected"].sum()
    counted = ((visits["year"] + visits["month"]) % 2 == 0) | (rng.random(len(visits)) < 0.2)
    counts = visits.assign(count=rng.poisson(visits["expected"]))[counted].drop(columns="expected")
    aware, unaware = (quick(counts, site_seasons=seasons) for seasons in (True, False))
    assert abs(errors_in_sds(aware, truth)).max() < 3.5
    assert abs(np.log(aware.forecast(1, "total").series().values[:, -1] / truth.iloc[-1]).mean()) < 0.15
    misses = [np.log(fit.trajectory("total").to_frame()["estimate"].to_numpy() / truth) for fit in (aware, unaware)]
    assert abs(misses[0]).mean() < 0.5 * abs(misses[1]).mean()


def test_the_draws_do_not_depend_on_the_number_of_threads():
    model = bm.Counts(scheme(sites=410, years=20, missing=0.8), serial_correlation=False)
    one, two = (model.fit(engine="fast", draws=100, cores=cores, progress=False).draws for cores in (1, 2))
    assert one.equals(two)


def test_a_long_wait_for_nuts_is_announced_with_the_way_out():
    small, large = (bm.Counts(scheme(sites=sites, years=25)).fitter.design for sites in (20, 2000))
    assert "may take" not in nuts.outlook(small, Sampling(cores=2))
    assert "may take" in nuts.outlook(large, Sampling(cores=2)) and "--engine fast" in nuts.outlook(large, Sampling())


def test_hidden_counts_are_predicted_as_well_as_by_trim(shared):
    results = pd.concat([counts_holdout.split(counts_holdout.counted("skylark"), seed, "fast") for seed in range(1, 6)])
    assert results["ours"].mean() < 1.15 * results["trim"].mean()
    assert results["covered"].mean() >= 0.8


def test_richer_late_sites_do_not_pass_for_a_trend():
    aware, unaware = (
        pd.DataFrame([counts_coverage.replicate(seed, 2.0, timing=timing) for seed in (1, 2, 3)]).mean()
        for timing in (True, False)
    )
    assert aware["index covered"] > 0.8
    assert abs(aware["slope error, % a year"]) < unaware["slope error, % a year"]


def test_groups_weights_and_effort_recover_the_truth():
    rng = np.random.default_rng(2)
    counts = pd.concat(
        [
            scheme(seed, trend=trend, mean_count=20).assign(habitat=name, site=lambda t, n=name: n + t["site"])
            for seed, name, trend in ((1, "heath", -0.08), (2, "wood", 0.05))
        ]
    )
    counts["area"] = np.where(counts["habitat"] == "heath", 3, 1) * np.where(counts["year"] > 2005, 2, 1)
    counts["km"] = 1 - 0.06 * (counts["year"] - 2000)
    counts["count"] = rng.binomial(counts["count"].fillna(0).astype(int), counts["km"]) + 0 * counts["count"]
    fit = quick(counts, group="habitat", weight="area", effort="km")
    assert fit.reliable
    truth = counts.assign(total=counts["expected"] * counts["area"] * stats.gmean(counts.dropna()["km"]))
    for habitat, rows in truth.groupby("habitat"):
        assert abs(errors_in_sds(fit, rows.groupby("year")["total"].sum(), habitat)).max() < 3.5
    for name in ("total", "total_imputed"):
        draws = fit.forecast(2, name).draws
        assert np.allclose(draws.sel(group=""), draws.sel(group=["heath", "wood"]).sum("group"))
    assert [statement.group for statement in fit.statements] == ["", "", "heath", "wood"]

    in_metres = quick(counts.assign(km=1000 * counts["km"]), group="habitat", weight="area", effort="km")
    assert np.allclose(in_metres.estimates()["estimate"], fit.estimates()["estimate"], rtol=0.02)


def test_complete_counts_leave_no_doubt_in_the_imputed_total_alone():
    counts = scheme(missing=0)
    fit = quick(counts, base="2002:2004")
    assert np.allclose(flat(fit.draws["total_imputed"])[:, 0], counts.groupby("year")["count"].sum(), rtol=1e-12)
    assert (fit.trajectory("total").to_frame()["sd"] > 0).all()
    assert np.allclose(fit.trajectory().draws.sel(time=slice(2002, 2004)).mean("time"), 1)
    assert fit.statements[0].details["share_imputed"] == 0


def test_poisson_counts_without_years_give_the_gamma_posterior_of_their_sum():
    counts = scheme(missing=0, phi=0, site_year_sd=0, year_sd=0)
    fit = quick(counts, model=1, overdispersion=False, serial_correlation=False)
    total, found = flat(fit.draws["total"])[:, 0, 0] * 10, counts["count"].sum()
    assert total.mean() == pytest.approx(found, abs=0.15 * np.sqrt(found))
    assert total.std() == pytest.approx(np.sqrt(found), rel=0.1)
    assert not {"phi", "rho", "year_sd"} & set(fit.draws)


@pytest.mark.parametrize("form", ["free", "smooth", "linear"])
def test_other_year_effects_recover_the_truth(form):
    counts = scheme(trend=-0.05, year_sd=0 if form == "linear" else 0.1)
    fit = quick(counts, year_effects=form)
    assert fit.reliable
    assert abs(errors_in_sds(fit, counts.groupby("year")["expected"].sum())).max() < 3.5
    if form == "free":
        with pytest.raises(bm.InputError, match="To forecast"):
            fit.forecast(1)
    else:
        assert fit.forecast(3).times[-1] == 2012


def test_changepoints_and_power_are_recovered():
    counts = scheme(sites=150, year_sd=0, mean_count=30, power=1.5, phi=0.5, site_sd=1.5)
    kept = np.exp(-0.15 * np.maximum(counts["year"] - 2005, 0))
    fit = quick(counts.assign(km=1 / kept), effort="km", changepoints="2000,2005", power="estimate")
    found = fit.parameters().set_index("name")
    truth = pd.Series({"year_slope[2000]": 0, "year_slope[2005]": -0.15, "power": 1.5, "phi": 0.5})
    assert (abs(found["estimate"] - truth) / found["sd"]).max() < 3


def test_forecasts_cover_later_totals_and_a_longer_begins_like_a_shorter():
    errors = []
    for seed in range(8):
        counts = scheme(seed, sites=30, years=13, trend=-0.04, site_year_sd=0.3)
        fit = quick(counts[counts["year"] < 2010])
        logs = np.log(fit.forecast(3, "total").series().values[:, -3:])
        errors.append((logs.mean(0) - np.log(counts.groupby("year")["expected"].sum().to_numpy()[-3:])) / logs.std(0))
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.6
    assert np.allclose(fit.forecast(1).draws, fit.forecast(3).draws[..., :-2])


def test_cross_validation_prefers_the_model_that_made_the_data():
    counts = scheme(sites=40, mean_count=20, site_year_sd=0.4, rho=0.8)
    right, wrong = (
        bm.Counts(counts, serial_correlation=serial).cross_validate(folds=3, engine="fast", progress=False)
        for serial in (True, False)
    )
    gain, error = right.difference(wrong)
    assert gain > 2 * error
    assert gain == pytest.approx(right.elpd - wrong.elpd)
    assert len(right.pointwise) == counts["count"].count()
    assert (right.pointwise["log_density"] < 0).all()


def test_checks_pass_the_right_model_and_catch_a_wrong_one():
    counts = scheme(sites=100, mean_count=15, phi=3.0, site_year_sd=0.3)
    titles = ["Predictive check", "Rootogram", "Dispersion by site size", "Residual autocorrelation"]
    right = quick(counts).check(refit=False)
    wrong = quick(counts, overdispersion=False, serial_correlation=False).check(refit=False)
    assert [right[title].verdict for title in titles] == 4 * ["passed"]
    assert [wrong[title].verdict for title in titles] == 4 * ["caution"]


def test_checked_overdispersion_is_trims(shared):
    fit = quick(shared / "data" / "skylark.csv", serial_correlation=False)
    table = fit.check(refit=False)["Predictive check"].table.set_index("feature")
    assert table["observed"]["TRIM's overdispersion"] == pytest.approx(
        fit.review.classical.trim.overdispersion, rel=1e-4
    )


def test_statements_carry_their_data_and_zero_sites_stay_in():
    counts = scheme(years=14)
    counts.loc[counts["site"] == "S01", "count"] *= 0
    counts.loc[counts["site"] == "S02", "count"] = 400
    fit = quick(counts)
    whole, _, recent = fit.statements
    assert (whole.arguments["start"], recent.arguments["start"]) == (2000, 2004)
    assert sum(whole.classes.values()) == pytest.approx(1)
    assert whole.details["sites_counted"] == 60
    assert whole.details["dominant_sites"] == {"S02": pytest.approx(400 / 700, abs=0.05)}
    assert 0 < fit.draws["expected"].sel(site="S01").max() < 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"power": 3}, "from 1 to 2"),
        ({"power": "estimate", "overdispersion": False}, "switched off"),
        ({"priors": {"smooth_sd": "HalfNormal(1)"}}, "not a prior of this model"),
        ({"priors": {"intercept": "StudentT(3, 0, 1)"}}, "must be Normal"),
        ({"changepoints": "2009"}, "not the last"),
        ({"value": "nothing"}, "no positive count"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(bm.InputError, match=message):
        quick(scheme().assign(nothing=0), **settings)


def test_the_command_runs_without_pymc_and_its_fit_answers_later(tmp_path):
    scheme(sites=30, years=8).drop(columns="expected").to_csv(tmp_path / "counts.csv", index=False)
    script = (
        "import sys; from bayesmon.cli import main\n"
        "status = main(['counts', 'counts.csv', '--out', 'out', '--draws', '250', '--forecast', '2'])\n"
        "assert not status and not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    estimates = pd.read_csv(tmp_path / "out" / "estimates.csv").query("method == 'bayes'")
    indices = {"index", "regional_index", "smoothed_index", "smoothed_regional_index"}
    assert set(estimates["quantity"]) == {*indices, "total", "total_imputed"}
    loaded = bm.load(tmp_path / "out").forecast(2).to_frame()
    assert np.allclose(loaded["estimate"], estimates.query("quantity == 'index'")["estimate"], rtol=1e-4)
    assert "The data behind the trends" in (tmp_path / "out" / "report.html").read_text()
