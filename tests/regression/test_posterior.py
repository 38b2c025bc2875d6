"""Posteriors against the smoother, closed forms and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.growth.simulate import simulate_weights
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
    draws = fitted(bm.Regression(table, standard_x=50, priors=priors, year_effect=False), 1000).posterior["posterior"]
    design = np.column_stack([np.ones(len(table)), table["length_cm"] - 50])
    step, variance = table["year"].to_numpy() - 2005, np.full(len(table), 0.25**2)
    theirs = reference(step, design, np.log(table["conc"]), variance, np.diag([0.1, 0.01]) ** 2, None)
    for i, name in enumerate(["intercept", "slope"]):
        assert_normal(flat(draws[name]), theirs.smoothed_state[i], np.sqrt(theirs.smoothed_state_cov[i, i]))


def test_growth_with_independent_year_effects_is_one_conditioned_normal():
    table = simulate_weights(np.random.default_rng(1), years=6, ages=range(2, 7), year_sd=0.1)
    priors = pinned(log_weight_sd=0.05, exponent_sd=0.04, error_sd=0.03, extra_sd=0.02, year_sd=0.1)
    priors |= {"correlation": "LKJ(1e6)", "log_weight_start": "Normal(0, 5)", "exponent_start": "Normal(0, 5)"}
    fit = fitted(bm.Growth(table, delta=0.8, year_runs=False, age_effect=False, priors=priors, along="year"), 1000)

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


def test_year_effects_in_a_regression_are_one_conditioned_normal():
    table = simulate_fish(np.random.default_rng(0), years=7, fish=3).query("year != 2008")
    priors = pinned(intercept_sd=0.1, year_sd=0.2, error_sd=0.25) | {"intercept_start": "Normal(0, 10)"}
    draws = fitted(bm.Regression(table, x="none", priors=priors), 1000).posterior["posterior"]
    year, steps = table["year"].to_numpy() - 2005, np.arange(7)
    level, effect = 100 + 0.1**2 * np.minimum.outer(steps, steps), 0.2**2 * np.eye(7)
    data = (level + effect)[np.ix_(year, year)] + 0.25**2 * np.eye(len(year))
    for name, prior, wanted in (("intercept", level, steps), ("year_effect", effect, np.unique(year))):
        gain = np.linalg.solve(data, prior[year]).T
        sd = np.sqrt(np.diag(prior - gain @ prior[year]))
        assert_normal(flat(draws[name]), (gain @ np.log(table["conc"]))[wanted], sd[wanted])


def test_the_default_growth_model_and_its_forecast_are_one_conditioned_normal():
    table = simulate_weights(np.random.default_rng(1), years=7, ages=range(2, 7), year_sd=0.1).drop(columns="n")
    table = table.query("year != 2008")
    priors = pinned(log_weight_sd=0.05, exponent_sd=0.04, error_sd=0.03, scatter_ratio=2, age_sd=0.07)
    priors |= pinned(year_sd=0.06, year_shape_sd=0.05)
    priors |= {"correlation": "LKJ(1e4)", "log_weight_start": "Normal(0, 5)", "exponent_start": "Normal(1, 2)"}
    model = bm.Growth(table, delta=0.8, priors=priors)
    fit = fitted(model, 1000)
    found = model.forecast_weights(fit, 2)

    year, age = (np.append(table[ours], found[theirs]) for ours, theirs in (("year", "time"), ("age", "age")))
    steps = np.arange(9)
    walk, sums = 1e4 + np.minimum.outer(steps, steps), np.array([steps < 7, steps * (steps < 7)])
    walk = walk - walk @ sums.T @ np.linalg.solve(sums @ walk @ sums.T, sums @ walk)
    angle, along = np.pi * (age - 1.5) / 5, np.log((age - 0.8) / (4 - 0.8))
    shapes = np.array([0.06 + 0 * angle, 0.05 * np.cos(angle), 0.025 * np.cos(2 * angle)])
    shared = np.minimum.outer(year - age, year - age) - 1999
    true = 25 + 0.05**2 * shared + np.outer(along, along) * (4 + 0.04**2 * shared)
    true += 0.07**2 * np.equal.outer(age, age) + shapes.T @ shapes * walk[np.ix_(year - 2005, year - 2005)]
    whole = true + np.diag((0.03 * 2 ** (np.log((age - 1) / 3) / np.log(5))) ** 2)
    seen, ahead = slice(len(table)), slice(len(table), None)
    gain = np.linalg.solve(whole[seen, seen], whole[seen, ahead]).T
    mean = along[ahead] + gain @ (np.log(table["weight"]) - along[seen])
    sd = np.sqrt(np.diag(whole[ahead, ahead] - gain @ whole[seen, ahead]))
    # The Monte Carlo error of a 2.5% quantile of 4,000 draws is 0.042 SDs.
    for name, z in (("estimate", 0), ("lower", -1.96), ("upper", 1.96)):
        assert abs((np.log(found[name]) - mean) / sd - z).max() < 0.17
    effects = flat(fit.posterior["posterior"]["year_effect"])
    assert abs(np.polyfit(np.arange(7), effects.T, 1)).max() < 1e-6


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
    errors = pd.concat(slope_errors(seed, draws=100) for seed in range(12))
    assert (errors["bayes"] ** 2).mean() < 0.5 * (errors["least_squares"] ** 2).mean()
    last = errors[errors["time"] == errors["time"].max()]
    for name in ("level_covered", "slope_covered"):
        assert stats.binomtest(last[name].sum(), len(last), 0.95).pvalue > 0.001
        assert errors[name].mean() > 0.85


def assert_alike(fast, other, names):
    """Medians within 0.15 SD and SDs within 15%, with a little more for the Monte Carlo error of two fits."""
    assert (fast.reliable, fast.diagnostics.engine) == (True, "fast")
    for name in names:
        ours, theirs = (flat(fit.posterior["posterior"][name]) for fit in (fast, other))
        sd = theirs.std(axis=0)
        assert (abs(np.median(ours, axis=0) - np.median(theirs, axis=0)) / sd).max() < 0.2, name
        assert abs(ours.std(axis=0) / sd - 1).max() < 0.2, name


@pytest.mark.nuts
def test_censored_fits_agree_with_nuts(monkeypatch):
    """By importance sampling and by Metropolis, in one test so that one process compiles the model."""
    table = simulate_fish(np.random.default_rng(5), years=8, fish=6, drift=-0.2)[["year", "length_cm", "conc"]]
    limit = table["conc"].quantile(0.55)
    table = table.assign(censored=table["conc"] < limit, conc=table["conc"].clip(lower=limit))
    assert table.groupby("year")["censored"].all().any()
    model = bm.Regression(table)
    nuts = model.fit(engine="nuts", progress=False, cores=1)
    for uneven, figure in ((np.inf, "integration_error"), (0, "shift_between_halves")):
        monkeypatch.setattr("bayesmon.walking.engine.sampling._MOST_LOG_WEIGHT_SD", uneven)
        fast = model.fit(progress=False)
        assert figure in fast.diagnostics.figures
        assert_alike(fast, nuts, ["intercept", "slope", "year_effect", "intercept_sd", "year_sd", "error_sd"])


@pytest.mark.parametrize("uneven", [np.inf, 0])
def test_student_errors_with_a_limit_against_quadrature(uneven, monkeypatch):
    """By importance sampling, and by Metropolis."""
    monkeypatch.setattr("bayesmon.walking.engine.sampling._MOST_LOG_WEIGHT_SD", uneven)
    y = np.append(np.random.default_rng(0).normal(0, 0.3, 11), 3)
    below, year = y < -0.1, np.arange(12) // 2
    table = pd.DataFrame({"year": 2000 + year, "conc": np.exp(np.maximum(y, -0.1)), "censored": below})
    priors = {"intercept_start": "Normal(0, 5)", "drift": "Normal(0, 1e-6)"}
    model = bm.Regression(table, errors="student", fixed="intercept", drift=True, year_effect=False, priors=priors)
    draws = fitted(model, 1000).posterior["posterior"]
    mean, scale = (a.reshape(-1, 1) for a in np.meshgrid(np.linspace(-2, 2, 100), np.linspace(0.05, 3, 100)))
    errors = stats.t(4, mean, scale)
    weight = np.where(below, errors.cdf(-0.1), errors.pdf(y)).prod(axis=1)
    weight *= np.exp(-(scale**2 + mean**2 / 25) / 2)[:, 0]
    for values, grid in ((flat(draws["intercept"])[:, 0], mean[:, 0]), (flat(draws["error_sd"]), scale[:, 0])):
        centre = np.average(grid, weights=weight)
        sd = np.sqrt(np.average((grid - centre) ** 2, weights=weight))
        assert [values.mean(), values.std()] == pytest.approx([centre, sd], abs=0.12 * sd)


def test_dropping_censored_values_biases_a_decline_and_keeping_them_does_not():
    errors = censoring_errors(0, np.repeat(np.arange(20), 10), draws=150)
    assert not errors["dropped_covered"]
    assert abs(errors["censored"]) < 3 * errors["sd"] < errors["dropped"]
