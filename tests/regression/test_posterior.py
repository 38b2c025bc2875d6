"""Posteriors against the smoother, closed forms and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.inference.gaussian import flat
from bayesmon.regression.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish
from studies.regression_recovery import censoring_errors, slope_errors
from studies.regression_statsmodels import reference


def fitted(analysis, draws=250):
    return analysis.fit(draws=draws, progress=False, cores=1)


def pinned(**values):
    return {name: f"Uniform({value * 0.9999}, {value * 1.0001})" for name, value in values.items()}


def assert_normal(draws, mean, sd):
    """Within 4.5 Monte Carlo errors, which some hundred comparisons would exceed once in a thousand seeds."""
    assert abs((draws.mean(axis=0) - mean) / sd).max() < 4.5 / np.sqrt(len(draws))
    assert abs(draws.std(axis=0) / sd - 1).max() < 4.5 / np.sqrt(2 * len(draws))


def test_with_variances_fixed_the_posterior_is_the_smoother():
    table = simulate_fish(np.random.default_rng(0), years=12, fish=4).query("year != 2009").iloc[3:]
    priors = pinned(intercept_sd=0.1, slope_sd=0.01, error_sd=0.25)
    priors |= {"correlation": "LKJ(1e6)", "intercept_start": "Normal(0, 1000)", "slope_start": "Normal(0, 100)"}
    draws = fitted(bm.Regression(table, standard_x=50, priors=priors), 1000).posterior["posterior"]
    design = np.column_stack([np.ones(len(table)), table["length_cm"] - 50])
    step, variance = table["year"].to_numpy() - 2005, np.full(len(table), 0.25**2)
    theirs = reference(step, design, np.log(table["conc"]), variance, np.diag([0.1, 0.01]) ** 2, None)
    for i, name in enumerate(["intercept", "slope"]):
        assert_normal(flat(draws[name]), theirs.smoothed_state[i], np.sqrt(theirs.smoothed_state_cov[i, i]))


def test_growth_with_year_effects_is_one_conditioned_normal():
    table = simulate_weights(np.random.default_rng(1), years=6, ages=range(2, 7), year_sd=0.1)
    priors = pinned(log_weight_sd=0.05, exponent_sd=0.04, error_sd=0.03, extra_sd=0.02, year_sd=0.1)
    priors |= {"correlation": "LKJ(1e6)", "log_weight_start": "Normal(0, 5)", "exponent_start": "Normal(0, 5)"}
    fit = fitted(bm.Growth(table, delta=0.8, year_effect=True, priors=priors, along="year"), 1000)

    def covariance(a, b):
        shared = np.minimum.outer(*((rows["year"] - rows["age"] - 1999).to_numpy() for rows in (a, b)))
        along = np.outer(*(np.log((rows["age"] - 0.8) / (4 - 0.8)) for rows in (a, b)))
        same_year = np.equal.outer(a["year"].to_numpy(), b["year"].to_numpy())
        return 25 + 0.05**2 * shared + along * (25 + 0.04**2 * shared) + 0.1**2 * same_year

    weight = fit.forecast(2)
    wanted = pd.DataFrame({"year": weight.times, "age": 5})
    noise = np.diag(0.03**2 * table["n"].median() / table["n"] + 0.02**2)
    gain = np.linalg.solve(covariance(table, table) + noise, covariance(table, wanted)).T
    sd = np.sqrt(np.diag(covariance(wanted, wanted) - gain @ covariance(table, wanted)))
    assert weight.times.tolist() == list(range(2004, 2016))
    assert_normal(np.log(flat(weight.draws)[:, 0]), gain @ np.log(table["weight"]), sd)


def test_a_forecast_carries_the_drift_on_and_widens_like_a_walk():
    table = simulate_fish(np.random.default_rng(2), drift=-0.1)
    fit = fitted(bm.Regression(table, drift=True, priors=pinned(intercept_sd=0.1)), 1000)
    path = flat(fit.forecast(4, "intercept").draws)[:, 0]
    drift = flat(fit.posterior["posterior"]["drift"])
    assert np.median(drift) == pytest.approx(-0.1, abs=0.06)
    assert_normal(path[:, -1] - path[:, -5] - 4 * drift, 0, 0.2)
    np.testing.assert_allclose(flat(fit.forecast(1, "intercept").draws)[:, 0], path[:, :-3])


@pytest.mark.parametrize("response", ["log", "raw"])
def test_units_do_not_change_the_probabilities(response):
    table = simulate_fish(np.random.default_rng(3))
    other = table.assign(length_cm=10 * table["length_cm"], conc=table["conc"] / 1e6)
    fits = [
        fitted(bm.Regression(data, response=response, threshold=threshold))
        for data, threshold in ((table, 300), (other, 300e-6))
    ]
    ours, theirs = ([statement.probability for statement in fit.statements] for fit in fits)
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert any(0.05 < probability < 0.95 for probability in ours)


def test_units_of_weight_and_sample_size_do_not_change_the_probabilities():
    table = simulate_weights(np.random.default_rng(4), years=10)
    fits = [
        fitted(bm.Growth(data)) for data in (table, table.assign(weight=1000 * table["weight"], n=table["n"] / 1000))
    ]
    ours, theirs = ([statement.probability for statement in fit.statements] for fit in fits)
    assert ours == pytest.approx(theirs, abs=2e-3)


def test_intervals_cover_and_slopes_beat_yearly_least_squares():
    errors = pd.concat(slope_errors(seed, draws=100) for seed in range(20))
    assert (errors["bayes"] ** 2).mean() < 0.5 * (errors["least_squares"] ** 2).mean()
    last = errors[errors["time"] == errors["time"].max()]
    for name in ("level_covered", "slope_covered"):
        assert stats.binomtest(last[name].sum(), len(last), 0.95).pvalue > 0.001
        assert errors[name].mean() > 0.85


@pytest.mark.parametrize(
    ("kind", "name", "settings"),
    [
        (bm.Regression, "pike_storvindeln_hg", {}),
        (bm.Growth, "cod_2j3kl_catch_weight", {"n": "catch_thousands"}),
        (bm.Growth, "pacific_cod_ebs_weight", {}),
    ],
)
def test_real_data_pass_the_diagnostics(shared, kind, name, settings):
    fit = kind(shared / "data" / f"{name}.csv", **settings).fit(progress=False)
    assert fit.reliable
    assert fit.diagnostics.engine == "fast"


def test_censored_data_under_nuts(shared):
    """One test, so that one process compiles the model. The simulations have the shape of the lindane table."""
    table = pd.read_csv(shared / "data" / "cod_fladen_lindane.csv")
    fit = bm.Regression(table).fit(progress=False, cores=1)
    assert fit.reliable
    assert not fit.diagnostics.retried
    assert any("2003, 2007, 2008, 2009, 2010, 2012 and 2014 all are" in notice for notice in fit.notices)
    level = fit.trajectory().to_frame().set_index("time")
    assert level.loc[2009, "estimate"] < table.query("year == 2009")["conc"].min()
    assert [check.verdict for check in fit.check()[:2]] == ["caution", "passed"]

    errors = pd.DataFrame([censoring_errors(seed, table["year"].to_numpy(), draws=200) for seed in range(2)])
    assert not errors["dropped_covered"].any()
    assert (errors["dropped"] > 0).all()
    assert abs(errors["censored"].mean()) < 3 * errors["sd"].mean() / np.sqrt(len(errors))
