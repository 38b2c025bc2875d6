"""Power against closed forms, and its shortcut against real fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.counts.simulate import simulate_counts
from bayesmon.schemes.power.detection import AnalysisPrior
from bayesmon.schemes.power.series import SurveySimulator, TrendSimulator
from bayesmon.schemes.power.variation import Variation
from bayesmon.survey.simulate import simulate_index

LOG_LINEAR = {"amplitude": "HalfNormal(1e-6)", "extra_sd": "HalfNormal(1e-6)", "drift": "Normal(0, 10)"}


def agrees(table, column, exact):
    return (abs(table[column] - exact) < 4 * table[f"{column}_mcse"] + 1e-3).all()


@pytest.mark.parametrize("against", ["cv", "years"])
def test_a_log_linear_trend_with_known_cv_has_the_closed_form(against):
    table = bm.Power("trend", cv=0.2, decline=0.3, years=8, against=against, priors=LOG_LINEAR).run().table
    n = table["years"] + 1
    se = np.sqrt(12 * np.log1p(table["cv"] ** 2) / (n * (n**2 - 1)))
    exact = stats.norm.cdf(-np.log(0.7) / 8 / se - stats.norm.ppf(0.95))
    assert agrees(table, "power", exact) and agrees(table, "false_alarm", 0.05)
    np.testing.assert_allclose(table["linear_power"], exact)


def test_anomaly_power_is_the_noncentral_t():
    table = bm.Power("anomaly", cv=0.2, decline=0.4, years=12, serial_correlation=False).run().table
    n = table["years"]
    shift = np.log(0.6) / np.sqrt(np.log1p(0.04) * (1 + 1 / n))
    assert agrees(table, "power", stats.nct.cdf(stats.t.ppf(0.025, n - 1), n - 1, shift))
    assert agrees(table, "false_alarm", 0.025)


def test_anomaly_power_is_that_of_the_default_analysis():
    """Allowing for runs costs power where there are none. Where there are, the next year is easier to foresee."""
    design = {"cv": 0.2, "decline": 0.4, "years": 12, "over": [12], "replicates": 8000}
    default, independent, runs = (
        bm.Power("anomaly", **design, **more).run() for more in ({}, {"serial_correlation": False}, {"rho": 0.7})
    )
    assert default.power < independent.power - 3 * np.hypot(default.mcse, independent.mcse)
    assert runs.power > default.power and max(default.false_alarm, runs.false_alarm) < 0.025 + 3 * 0.002


def test_complete_poisson_counts_have_the_power_of_their_totals():
    plain = {"site_year_sd": 0, "phi": 0, "coverage": 1, "site_sd": 0, "process_sd": 0}
    priors = {"year_sd": "HalfNormal(1e-6)", "year_slope": "Normal(0, 10)"}
    table = bm.Power("counts", sites=20, mean_count=2, over=[40], priors=priors, **plain).run().table
    years, slope = np.arange(11), np.log(0.75) / 10
    totals = 2 * np.exp(slope * years)
    information = table["sites"] * (totals @ (years - np.average(years, weights=totals)) ** 2)
    assert agrees(table, "power", stats.norm.cdf(-slope * np.sqrt(information) - stats.norm.ppf(0.95)))


@pytest.mark.parametrize(("design", "analysis"), [(SurveySimulator, "Survey"), (TrendSimulator, "Trend")])
def test_the_shortcut_gives_the_probabilities_of_real_fits(design, analysis):
    rng = np.random.default_rng(1)
    frames = [simulate_index(rng, years=11, drift=-0.03, error_sd=0.2).drop(columns="truth") for _ in range(4)]
    frames = [frame.rename(columns={"index": "estimate"}).assign(cv=0.2) for frame in frames]
    priors, state, drift = design(Variation({"cv": 0.2}, None, None, {}))._analysis_prior(frames[0], rng)
    variance = np.log1p(0.04) + (priors["extra_sd"].draw(rng, (len(state), 1, 1)) ** 2 if "extra_sd" in priors else 0)
    quick = AnalysisPrior(state, variance * np.eye(11), drift).probability_of_decline(
        np.log([frame["estimate"] for frame in frames])
    )
    real = [getattr(bm, analysis)(frame).fit(progress=False).trajectory().trend() for frame in frames]
    assert all(
        abs(p - statement.probability) < 4 * statement.mcse + 0.005 for p, statement in zip(quick, real, strict=True)
    )


@pytest.mark.parametrize("analysis", ["Survey", "Trend", "Anomaly"])
def test_a_fit_supplies_the_variation(analysis):
    frame = simulate_index(np.random.default_rng(2), years=60, process_sd=0, error_sd=0.15)
    options = {"log": True, "baseline": "1995:2050"} if analysis == "Anomaly" else {}
    fit = getattr(bm, analysis)(frame[["year", "index"]], value="index", **options).fit(progress=False, draws=250)
    result = bm.Power(fit, decline=0.3, against="years", over=[10]).run()
    design = {"decline": 0.3, "against": "years", "over": [10]}
    if analysis == "Survey":
        design["priors"] = {"extra_sd": "HalfNormal(0.01)"}  # an extra error would come on top of the pilot's whole one
    stated = bm.Power(analysis.lower(), cv=result.table["cv"][0], **design).run()
    assert result.table["cv"][0] == pytest.approx(0.15, abs=0.04) and "from the fit" in result.notices[0]
    assert result.power == pytest.approx(stated.power, abs=0.15)


def test_the_command_on_a_saved_count_fit(tmp_path, capsys):
    counts = simulate_counts(np.random.default_rng(3), sites=60, years=12, mean_count=3)
    bm.Counts(counts).fit(engine="fast", progress=False, draws=250).save(tmp_path / "fit.nc")
    assert main(["power", str(tmp_path), "--sites", "120", "--over", "30", "--out", str(tmp_path)]) == 0
    assert "With 120 sites, a 25% decline at those sites over 10 years would be detected" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "power.csv")
    assert table["sites"].tolist() == [30, 120] and table["power"][0] < table["power"][1]
    assert (table["false_alarm"] < 0.08).all()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("growth", {}, "Power is for"),
        ("survey", {}, "Give --cv"),
        ("survey", {"cv": 20}, "cv"),
        ("survey", {"cv": 0.2, "sites": 3}, "--sites has no meaning"),
        ("counts", {"mean_count": 2}, "Give --sites"),
        ("counts", {"mean_count": 2, "sites": 9, "against": "cv"}, "not against cv"),
    ],
)
def test_clear_message(source, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Power(source, **options).run()


def test_an_increase_has_the_closed_forms_too(tmp_path):
    result = bm.Power("trend", cv=0.2, increase="50%", years=8, over=[0.3], priors=LOG_LINEAR).run()
    se = np.sqrt(12 * np.log1p(result.table["cv"] ** 2) / (9 * 80))
    exact = stats.norm.cdf(np.log(1.5) / 8 / se - stats.norm.ppf(0.95))
    assert agrees(result.table, "power", exact) and agrees(result.table, "false_alarm", 0.05)
    np.testing.assert_allclose(result.table[["linear_power", "increase"]], np.column_stack([exact, [0.5, 0.5]]))
    assert "a 50% increase" in result.text and "decline" not in result.text
    assert "Could the increase" in result.save(tmp_path).read_text()

    high = bm.Power("anomaly", cv=0.2, increase=0.6, years=12, over=[12], serial_correlation=False).run()
    shift = np.log(1.6) / np.sqrt(np.log1p(0.04) * (1 + 1 / 12))
    assert agrees(high.table, "power", stats.nct.sf(stats.t.ppf(0.975, 11), 11, shift)) and "60% above" in high.text
    with pytest.raises(bm.InputError, match="not both"):
        bm.Power("trend", cv=0.2, increase=0.5, decline=0.3)


def test_a_rise_in_counts_is_seen_as_well_as_the_fall_that_mirrors_it():
    rise = bm.Power("counts", sites=40, over=[40], mean_count=2, increase=1 / 3).run()
    log_change = bm.Power("counts", sites=40, over=[40], mean_count=2 * 4 / 3, decline=0.25).run()
    assert abs(rise.power - log_change.power) < 4 * np.hypot(rise.mcse, log_change.mcse) and rise.power > 0.3


def test_power_for_the_region_adds_the_error_of_sampling_sites():
    """Huge counts without gaps leave that error alone, and equal sites give it a closed form."""
    design = {"sites": 20, "mean_count": 1e6, "coverage": 1, "site_sd": 0, "site_year_sd": 0.4, "rho": 0, "phi": 0}
    sites, region = (
        bm.Power("counts", decline="20%", scope=scope, over=[20], replicates=200, **design).run()
        for scope in (None, "region")
    )
    slope_sd = 0.4 / np.sqrt(20 * np.sum((np.arange(11) - 5) ** 2))
    expected = stats.norm.cdf(-np.log(0.8) / 10 / slope_sd - stats.norm.ppf(0.95))
    assert region.table["linear_power"].item() == pytest.approx(expected, abs=0.005)
    assert sites.power > 0.97 and "at those sites" in sites.text and "region" not in sites.text
    assert "in the wider region" in region.text
    with pytest.raises(bm.InputError, match="--scope has no meaning"):
        bm.Power("survey", cv=0.2, scope="region").run()


def test_a_fit_of_counts_is_given_both_scopes():
    fit = bm.Counts(simulate_counts(np.random.default_rng(1), sites=30, years=8)).fit(draws=150, progress=False)
    both, region = (bm.Power(fit, scope=scope, over=[30], replicates=400).run() for scope in (None, "region"))
    assert "at those sites" in both.text and region.text in both.text
    assert both.table["region_power"].item() == region.power < both.power
