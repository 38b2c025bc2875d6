"""Shifts, trends, variability, charts and the comparison with controls."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.anomaly.engine.predictive import CUSUM_SLACK, cusum
from bayesmon.anomaly.priors import level_patterns
from bayesmon.anomaly.simulate import simulate_series, simulate_values

FIXED_RATIO = {"sd_ratio": "LogNormal(0, 0.001)"}


def series(seed=1, **settings):
    return simulate_series(np.random.default_rng(seed), first_year=2001, **settings)


def statements(table, **settings):
    fit = bm.Anomaly(table, **{"baseline": "2001:2015"} | settings).fit(progress=False)
    assert fit.reliable
    return {statement.kind: statement for statement in fit.statements}


@pytest.mark.parametrize("rho", [0, 0.5])
def test_the_probability_of_each_pattern_is_that_of_the_conjugate_model(rho):
    table = series(2, years=22, shift=1.2, shift_after=17)
    own = bm.Anomaly(table, baseline="2001:2015").fitter.data.series[0]
    patterns, kinds, _ = level_patterns(own, bm.Prior("Normal", 0, 2))
    y, evidence = own.values[0], []
    for shape in patterns.shapes:
        covariance = 1e6 + 4 * np.outer(shape, shape) + float(rho) ** abs(own.times[:, None] - own.times)
        evidence.append(np.linalg.det(covariance) ** -0.5 * (y @ np.linalg.solve(covariance, y)) ** (-21 / 2))
    expected = np.bincount(kinds, patterns.chances * evidence)
    priors = FIXED_RATIO | ({"rho": "Beta(1e5, 1e5)"} if rho else {})
    found = statements(table, priors=priors, serial_correlation=bool(rho))["shift"].classes
    assert list(found.values()) == pytest.approx(expected / expected.sum(), abs=0.03)


def test_the_trend_is_that_of_least_squares_when_the_sd_is_constant():
    table = series(slope=-0.1)
    line = stats.linregress(table["year"], table["value"])
    found = statements(table, priors=FIXED_RATIO, serial_correlation=False)["slope"]
    margin = stats.t.ppf(0.975, 23) * line.stderr
    assert [found.lower, found.upper] == pytest.approx([line.slope - margin, line.slope + margin], abs=0.12 * margin)


def test_a_step_is_found_and_dated_and_not_taken_for_more_variability():
    found = statements(series(years=30, shift=-4, shift_after=22), serial_correlation=False)
    assert found["shift"].probability > 0.97
    assert found["shift"].details["step_years"]["2023"] > 0.8
    assert found["shift"].lower < -1.2 < found["shift"].upper
    assert found["variability"].lower < 1 < found["variability"].upper
    assert found["frequency"].probability > 0.95
    assert 2023 <= found["cusum"].details["first_signal"] <= 2026


def test_allowing_for_runs_still_finds_most_steps_of_three_sds():
    found = [statements(series(seed, shift=3))["shift"].probability for seed in range(3)]
    assert np.median(found) > 0.9


def test_more_variability_is_not_taken_for_a_shift():
    found = statements(series(years=35, sd_ratio=3))
    assert found["variability"].probability > 0.98
    assert found["shift"].probability < 0.66


def test_one_wild_last_year_is_not_called_a_shift():
    table = series()
    table.loc[24, "value"] = 4
    found = statements(table)
    assert found["tail"].details["flagged"]
    assert found["shift"].probability == pytest.approx(0.5, abs=0.05)


def test_runs_of_high_and_low_years_are_no_shift(shared):
    table = shared / "cases" / "answers" / "runs-without-shift.csv"
    assert statements(table, baseline="1960:1974")["shift"].probability < 0.9
    assert statements(table, baseline="1960:1974", serial_correlation=False)["shift"].probability > 0.99


def test_the_cusum_is_pages_recursion():
    scores, total, expected = np.random.default_rng(0).normal(0.3, 1, 30), 0, []
    for score in scores:
        expected.append(total := max(0, total + score - CUSUM_SLACK))
    assert cusum(scores)[0] == pytest.approx(expected)
    assert cusum(-scores)[1] == pytest.approx(expected)


def test_both_charts_give_five_percent_false_alarms_in_fresh_series():
    model = bm.Anomaly(series(years=20, baseline_years=10), baseline="2001:2010", serial_correlation=False)
    fit = model.fit(draws=4000, progress=False)
    judged = fit.analysis.presenter.findings(fit)[0].judged
    fresh = simulate_values(np.random.default_rng(5), 40_000, years=20, baseline_years=10)
    z = (fresh[:, 10:] - fresh[:, :10].mean(axis=1, keepdims=True)) / fresh[:, :10].std(axis=1, ddof=1, keepdims=True)
    scores = z / 2.3726 * 1.96
    limit = next(s for s in fit.statements if s.kind == "cusum").details["limit"]
    assert (cusum(scores).max(axis=(0, 2)) > limit).mean() == pytest.approx(0.05, abs=0.008)
    assert (abs(scores).max(axis=1) > judged.run_limit).mean() == pytest.approx(0.05, abs=0.008)
    assert (judged.chance_flags >= 2).mean() == pytest.approx(((abs(z) > 2.3726).sum(axis=1) >= 2).mean(), abs=0.012)


def test_controls_remove_what_the_years_did_to_every_site():
    rng = np.random.default_rng(0)
    after = np.arange(24) >= 12
    logs = rng.normal(0, 0.4, 24) - 0.5 * after + rng.normal(0, 0.08, (3, 24)) + [[1], [2], [3]]
    logs[0] += np.log(0.75) * after
    table = pd.DataFrame(np.exp(logs.T), columns=["fished", "east", "west"]).assign(year=range(2001, 2025))
    settings = {"baseline": "2001:2012", "control": "east,west", "log": True, "serial_correlation": False}
    impact = statements(table, **settings)["impact"]
    assert impact.lower < -0.25 < impact.upper < -0.1

    contrast = logs[0] - logs[1:].mean(axis=0)
    welch = stats.ttest_ind(contrast[after], contrast[~after], equal_var=False).confidence_interval()
    row = bm.Anomaly(table, **settings).classical().parameters.set_index("name").loc["impact"]
    assert [row["lower"], row["upper"]] == pytest.approx(list(welch))
    assert np.log1p([impact.lower, impact.upper]) == pytest.approx(list(welch), abs=0.015)


def test_the_interval_allows_for_a_short_baseline_that_saw_only_part_of_the_range():
    """Slow swings that go on throughout, with a baseline that lies along one crest. The last year is in a trough."""
    years = np.arange(60)
    values = np.cos((years - 3) * 2 * np.pi / 22.4) + np.random.default_rng(1).normal(0, 0.1, len(years))
    fit = bm.Anomaly(pd.DataFrame({"year": 1960 + years, "value": values}), baseline="1960:1967").fit(progress=False)
    true = (values[-1] - values.mean()) / values.std()
    said, alone = fit.statements[0], fit.trajectory().to_frame().iloc[-1]
    assert abs(true) < 2 and said.lower < true < said.upper
    assert said.estimate == pytest.approx(alone["estimate"])


def test_a_likely_departure_that_is_not_flagged_says_so():
    """The baseline is one smooth swing, and the only later year comes long after it."""
    values = np.append(np.cos(np.arange(8) / 2), -3.5)
    table = pd.DataFrame({"year": [*range(2000, 2008), 2020], "value": values})
    departure, tail = bm.Anomaly(table, baseline="2000:2007", alpha=0.01).fit(progress=False).statements[:2]
    assert departure.probability > 0.66 and tail.probability > 0.01 and "It is not flagged, though" in departure.text
