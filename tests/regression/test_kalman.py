"""The filter and smoother against statsmodels, and the classical estimators built on them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

import bayesmon as bm
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish
from bayesmon.walking.classical import smoother
from bayesmon.walking.classical.smoother import Start
from bayesmon.walking.condensed import condense
from studies.regression_statsmodels import largest_difference, reference


def awkward(rng, size):
    """Nine steps with a gap, a single observation at the start, and a step whose covariates are all equal."""
    step = np.repeat(np.arange(9), [1, 6, 0, 0, 4, 7, 1, 5, 3])
    design = np.column_stack([np.ones(len(step)), rng.normal(0, 3, (len(step), size - 1))])
    design[step == 4] = design[step == 4][0]
    return step, design, rng.normal(2, 1, len(step)), rng.uniform(0.1, 2, len(step))


@pytest.mark.parametrize("diffuse", [False, True])
@pytest.mark.parametrize(("size", "rank"), [(2, 2), (2, 1), (2, 0), (3, 3), (4, 2)])
def test_states_covariances_and_likelihood_agree_with_statsmodels(size, rank, diffuse):
    rng = np.random.default_rng([size, rank])
    step, design, response, variance = awkward(rng, size)
    factor = rng.normal(0, 0.3, (size, rank))
    start = None if diffuse else Start(rng.normal(size=size), np.eye(size) + 0.5)
    data = condense(step, 9, list(design.T[:, :, None]), response[:, None], variance[:, None])
    walk = factor @ factor.T
    theirs = reference(step, design, response, variance, walk, start)

    assert smoother.log_likelihood(data, walk[:, :, None], start)[0] == pytest.approx(theirs.llf, abs=1e-8)
    for kind, ours in smoother.smooth(data, walk, start).items():
        known = ~np.isnan(ours.mean[:, 0])
        assert known.tolist() == [t >= diffuse * {"smoothed": 0, "filtered": 1}.get(kind, 2) for t in range(len(known))]
        np.testing.assert_allclose(ours.mean[known], getattr(theirs, f"{kind}_state").T[known], atol=1e-8, rtol=0)
        covariance = getattr(theirs, f"{kind}_state_cov").T[known]
        np.testing.assert_allclose(ours.covariance[known], covariance, atol=1e-8, rtol=0)


def test_the_pike_result_agrees_with_statsmodels(shared):
    assert largest_difference(shared / "data" / "pike_storvindeln_hg.csv") < 1e-8


def fish(seed=0, **settings):
    return simulate_fish(np.random.default_rng(seed), **settings)[["year", "length_cm", "conc"]]


def parameters(result):
    return result.parameters.set_index("name")["estimate"]


def test_no_other_variances_have_a_higher_likelihood():
    table = fish(years=12, fish=5, intercept_sd=0.2, slope_sd=0.02)
    result = bm.Regression(table, standard_x=50).classical()
    design = np.column_stack([np.ones(len(table)), table["length_cm"] - 50])

    def loss(point):
        factor = np.array([[point[0], 0], [point[1] / 10, point[2] / 10]])
        step, variance = table["year"].to_numpy() - 2005, np.full(len(table), point[3] ** 2)
        return -reference(step, design, np.log(table["conc"]), variance, factor @ factor.T, None).llf

    theirs = minimize(loss, [0.2, 0, 0.2, 0.25], method="L-BFGS-B")
    assert result.reliable
    assert result.log_likelihood == pytest.approx(-theirs.fun, abs=1e-5)
    assert parameters(result)["error_sd"] == pytest.approx(theirs.x[3], rel=1e-3)


def test_a_correlation_on_the_boundary_is_reported(shared):
    result = bm.Regression(shared / "data" / "cod_fladen_lindane.csv").classical()
    assert abs(parameters(result)["rho"]) == pytest.approx(1, abs=1e-12)
    assert any("on the boundary" in notice for notice in result.notices)
    assert any("drops the 101 values" in notice for notice in result.notices)
    assert np.isfinite(result.estimates.query("method == 'classical'")[["estimate", "sd", "lower", "upper"]]).all(
        axis=None
    )


def test_fixed_coefficients_with_a_drift_are_one_ordinary_regression():
    table = fish(drift=-0.05)
    result = bm.Regression(table, standard_x=50, fixed="intercept,length_cm", drift=True).classical()
    design = np.column_stack([np.ones(len(table)), table["length_cm"] - 50, table["year"] - 2024])
    theirs = sm.OLS(np.log(table["conc"]).to_numpy(), design).fit()
    ours = result.estimates.query("method == 'classical' and time == 2024").set_index("quantity")
    ours = pd.concat([ours.loc[["intercept", "slope"]], result.parameters.query("name == 'drift'")])
    np.testing.assert_allclose(ours["estimate"], theirs.params, rtol=1e-8)
    np.testing.assert_allclose(ours["sd"], theirs.bse, rtol=1e-5)


def test_yearly_least_squares_and_the_comparison_of_their_residuals():
    table = fish()
    result = bm.Regression(table, standard_x=50, response="raw").classical()
    year = table[table["year"] == 2010]
    theirs = sm.OLS(year["conc"], sm.add_constant(year["length_cm"] - 50)).fit()
    ours = result.estimates.query("time == 2010 and quantity != 'level'")
    np.testing.assert_allclose(ours.query("method == 'least_squares'")[["lower", "upper"]], theirs.conf_int())
    intercept, slope = ours.query("method == 'classical'")["estimate"]
    squares = result.residual_squares.set_index("time")
    assert squares.loc[2010, "rss_least_squares"] == pytest.approx(theirs.ssr)
    errors = year["conc"] - intercept - slope * (year["length_cm"] - 50)
    assert squares.loc[2010, "rss_smoothed"] == pytest.approx((errors**2).sum())
    assert (squares["increase_percent"] >= 0).all()


def test_the_forecast_is_the_last_state_with_one_more_step():
    result = bm.Regression(fish(intercept_sd=0.2)).classical()
    last, ahead = result.estimates.query("method == 'classical' and quantity == 'intercept'").tail(2).itertuples()
    assert (ahead.time, ahead.forecast, last.forecast) == (2025, True, False)
    assert ahead.estimate == pytest.approx(last.estimate)
    assert ahead.sd**2 == pytest.approx(last.sd**2 + parameters(result)["intercept_sd"] ** 2)


def test_the_papers_start_is_the_first_years_own_line():
    table = fish()
    states = bm.Regression(table, standard_x=0, classical_start="paper").classical().states
    first = table[table["year"] == 2005]
    line = np.polyfit(first["length_cm"], np.log(first["conc"]), 1)
    np.testing.assert_allclose(states.query("kind == 'predicted'").iloc[0][["slope", "intercept"]].tolist(), line)


def test_the_papers_start_for_growth_is_a_weighted_line_through_the_complete_cohorts():
    table = simulate_weights(np.random.default_rng(0), years=11)
    states = bm.Growth(table, delta=0.8, classical_start="paper").classical().states
    full = table[(table["year"] - table["age"]).between(2003, 2006)]
    line = np.polyfit(np.log(full["age"] - 0.8), np.log(full["weight"]), 1, w=np.sqrt(full["n"]))
    np.testing.assert_allclose(states.query("kind == 'predicted'").iloc[0][["b", "log_a"]].tolist(), line)


def test_the_delta_method_agrees_with_simulation_from_the_states():
    rng = np.random.default_rng(1)
    result = bm.Growth(simulate_weights(rng), delta=0.8, standard_age=7).classical()
    state = result.states.query("kind == 'smoothed' and time == 2010").iloc[0]
    covariance = [[state["var_log_a"], state["cov_log_a_b"]], [state["cov_log_a_b"], state["var_b"]]]
    log_a, b = rng.multivariate_normal([state["log_a"], state["b"]], covariance, 200_000).T

    def weight(age):
        return np.exp(log_a) * (age - 0.8) ** b

    ours = result.estimates.query("time == 2010").set_index("quantity")
    for name, values in (("weight", weight(7)), ("growth_rate", (weight(7.001) - weight(6.999)) / 0.002)):
        assert ours.loc[name, "estimate"] == pytest.approx(np.median(values), rel=1e-3)
        assert ours.loc[name, "sd"] == pytest.approx(values.std(), rel=0.01)


def test_maximum_likelihood_finds_delta():
    table = simulate_weights(np.random.default_rng(2), sigma=0.05, tau=0)
    found = parameters(bm.Growth(table).classical())
    assert found["delta"] == pytest.approx(0.8, abs=0.02)
    assert found["sigma"] == pytest.approx(0.05, rel=0.25)


def test_a_table_too_large_for_a_matrix_of_one_years_fish():
    result = bm.Regression(fish(years=4, fish=25_000), fixed="slope").classical()
    assert parameters(result)["error_sd"] == pytest.approx(0.25, rel=0.02)
