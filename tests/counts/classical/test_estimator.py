"""The estimator against second routes: dense equations, a Poisson regression, closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import linalg

from bayesmon.counts import Series, combine_strata
from bayesmon.counts.analysis import Counts
from bayesmon.counts.classical import Slope, TrimOptions, fit_trim
from bayesmon.counts.classical.design import TimeDesign
from bayesmon.counts.classical.gee import solve
from bayesmon.counts.classical.stepwise import score_tests
from bayesmon.counts.data import CountData
from bayesmon.errors import InputError

POISSON = {"overdispersion": False, "serial_correlation": False}


def fitted(table, **settings):
    return Counts(table, **settings).classical().trim


def dense_design(table, changepoints, groups=()):
    """Site dummies, then a hinge for each changepoint and a dummy for each month, for each term."""
    within = [np.maximum(table["year"] - year, 0) for year in changepoints]
    within += [table["month"] == month for month in table["month"].unique()[1:]]
    terms = [1] + [table[name] == label for name in groups for label in sorted(set(table[name]))[1:]]
    return np.column_stack([pd.get_dummies(table["site"]), *(term * x for term in terms for x in within)]).astype(float)


def dense_gee(table, design):
    """The textbook iteration, with every site in the matrix. Gives weighted fitted values and their covariance."""
    seen = table["count"].notna().to_numpy()
    x, (y, weight, site, year) = design[seen], table.loc[seen, ["count", "area", "site", "year"]].to_numpy().T
    beta, rho = np.linalg.lstsq(x, np.log((y + 0.5) * weight))[0], 0.0
    successive = (np.diff(site) == 0) & (np.diff(year) == 1)
    for _ in range(40):
        mean = np.exp(x @ beta) / weight
        variance = np.sqrt(np.outer(mean, mean)) * (site[:, None] == site) * rho ** np.abs(year[:, None] - year)
        scaled = np.linalg.solve(variance, mean[:, None] * x).T
        information = scaled @ (mean[:, None] * x)
        beta = beta + np.linalg.solve(information, scaled @ (y - mean))
        residuals = (y - mean) / np.sqrt(mean)
        dispersion = residuals @ residuals / (len(y) - len(beta))
        rho = (residuals[1:] * residuals[:-1])[successive].mean() / dispersion
    values = np.exp(design @ beta)
    gradient = values[:, None] * design
    return values, dispersion * gradient @ np.linalg.solve(information, gradient.T), dispersion, rho


@pytest.mark.parametrize(("seed", "changepoints"), [(0, (2001,)), (1, (2003, 2006)), (2, tuple(range(2001, 2008)))])
def test_dense_equations_agree_with_weights_and_a_covariate_that_changes(simulated, seed, changepoints):
    table = simulated(seed)
    table.loc[(table["site"] % 5 == 0) & (table["year"] > 2004), "habitat"] = "heath"
    table.loc[table["year"] == 2002, "area"] *= 1.5
    trim = fitted(table, model=2, changepoints=changepoints, group=["habitat", "soil"], weight="area")
    values, covariance, dispersion, rho = dense_gee(table, dense_design(table, changepoints, ["habitat", "soil"]))
    assert (trim.overdispersion, trim.serial_correlation) == pytest.approx((dispersion, rho), rel=1e-6)
    np.testing.assert_allclose(trim.cells()["fitted"], values, rtol=1e-6)
    for group, cells in (None, True), ("habitat=dune", table["habitat"] == "dune"):
        add = np.array([(table["year"] == year) & cells for year in trim.data.times], dtype=float)
        totals = trim.totals(group=group, imputed=False)
        np.testing.assert_allclose(totals.estimate, add @ values, rtol=1e-6)
        np.testing.assert_allclose(totals.covariance, add @ covariance @ add.T, rtol=1e-5, atol=1e-3)
    assert any("habitat changes over time at 3 of the sites" in notice for notice in trim.notices)


def test_months_and_their_wald_tests_agree_with_a_poisson_regression(simulated):
    table = simulated(sites=10, years=4, months=3)
    trim = fitted(table, group="habitat", **POISSON)
    seen = table["count"].notna()
    design = dense_design(table, [2001, 2002, 2003], ["habitat"])[seen]
    glm = sm.GLM(table["count"][seen].to_numpy(), design, family=sm.families.Poisson()).fit(tol=1e-12)

    def wald(columns):
        return glm.wald_test(np.eye(20)[columns], scalar=True).statistic

    fit = trim.goodness_of_fit
    assert (fit.chi_square.statistic, fit.likelihood_ratio.statistic) == pytest.approx((glm.pearson_chi2, glm.deviance))
    assert fit.chi_square.df == glm.df_resid
    assert trim.wald_tests.months.statistic == pytest.approx(wald([13, 14, 18, 19]), rel=1e-5)
    assert trim.wald_tests.covariates["habitat"].statistic == pytest.approx(wald([15, 16, 17, 18, 19]), rel=1e-5)


def test_the_score_test_that_restores_a_changepoint_agrees_with_a_poisson_regression(simulated):
    table = simulated().dropna()
    data = fitted(table).data
    fit = solve(TimeDesign(data, (0, 5)), TrimOptions(**POISSON))
    ours = score_tests(fit, TimeDesign(data, tuple(range(7))), [2])[2]
    glm = sm.GLM(table["count"].to_numpy(), dense_design(table, [2001, 2006]), family=sm.families.Poisson()).fit()
    theirs = glm.score_test(exog_extra=np.maximum(table[["year"]].to_numpy() - 2003, 0))
    assert ours.statistic == pytest.approx(np.ravel(theirs[0])[0], rel=1e-5)


def test_model_1_fits_each_site_with_its_mean(simulated):
    table = simulated()
    means = table.groupby("site")["count"].transform("mean")
    np.testing.assert_allclose(fitted(table, model=1, **POISSON).cells()["fitted"], means)


def test_without_gaps_the_totals_are_poisson_sums(simulated):
    table = simulated(missing=0)
    trim, sums = fitted(table, base="2002:2004", **POISSON), table.groupby("year")["count"].sum()
    np.testing.assert_allclose(trim.totals().covariance, np.diag(sums), atol=1e-5)
    np.testing.assert_allclose(trim.index().estimate, sums / sums.loc[2002:2004].mean())
    change = trim.change(2003, 2007)
    assert change.multiplicative == pytest.approx(sums[2007] / sums[2003])
    assert change.se == pytest.approx(np.sqrt(1 / sums[2003] + 1 / sums[2007]))
    assert trim.slope(2003, 2007).additive == pytest.approx(np.polyfit(range(5), np.log(sums.loc[2003:2007]), 1)[0])


def test_errors_over_a_base_period_follow_the_numerical_gradient(simulated):
    totals = fitted(simulated()).totals()
    shifted = totals.estimate + 1e-4 * np.eye(8)
    gradient = (shifted / shifted[:, 1:4].mean(axis=1)[:, None] - totals.estimate / totals.estimate[1:4].mean()) / 1e-4
    expected = gradient.T @ totals.covariance @ gradient
    np.testing.assert_allclose(totals.relative_to((2002, 2004)).covariance, expected, rtol=1e-4, atol=1e-8)


def test_a_category_has_the_slope_of_a_fit_to_its_sites_alone(simulated):
    table = simulated()
    together = fitted(table, group="habitat", **POISSON).slope(group="dune")
    alone = fitted(table[table["habitat"] == "dune"], **POISSON).slope()
    assert (together.additive, together.se) == pytest.approx((alone.additive, alone.se))


def test_the_error_of_an_imputed_slope_is_its_spread_in_simulation():
    rng, replicates = np.random.default_rng(1), 200
    mean = np.exp(rng.normal(2.5, 0.5, (30, 1, 1)) - 0.05 * np.arange(6)[:, None])
    gaps = np.where(rng.random(mean.shape) < 0.4, np.nan, 1)
    sites, options = tuple(map(str, range(30))), TrimOptions(model=2, **POISSON)
    slopes = [
        fit_trim(CountData(sites, np.arange(6), rng.poisson(mean) * gaps), options).slope() for _ in range(replicates)
    ]
    spread = np.std([slope.additive for slope in slopes])
    assert np.mean([slope.se for slope in slopes]) == pytest.approx(spread, rel=3 / np.sqrt(2 * replicates))


def test_intervals_are_never_negative_nor_astronomic():
    lower, upper = Series(np.array([1, 2, 3]), np.array([2.0, 0.5, 0.01]), np.diag([9.0, 2.0, 1.0])).interval()
    assert (lower[:2] > 0).all()
    np.testing.assert_allclose(lower * upper, [4, 0.25, 0])
    assert upper[2] == pytest.approx(1.97, abs=0.001)


@pytest.mark.parametrize(
    ("factor", "se", "pecbms", "twenty_years"),
    [
        (1.10, 0.01, "strong increase", "substantial increase"),
        (1.005, 0.001, "moderate increase", "non-substantial increase"),
        (1.01, 0.003, "moderate increase", "increase"),
        (1.0, 0.002, "stable", "stable"),
        (1.0, 0.02, "stable", "poorly known"),
        (1.0, 0.03, "uncertain", "poorly known"),
        (0.97, 0.005, "moderate decline", "substantial decline"),
        (0.90, 0.01, "steep decline", "substantial decline"),
    ],
)
def test_trend_classes(factor, se, pecbms, twenty_years):
    slope = Slope(np.log(factor), se)
    assert (slope.pecbms_class, slope.twenty_year_class) == (pecbms, twenty_years)


def test_complete_strata_add_up(simulated):
    north, south = (fitted(simulated(seed)).totals() for seed in (1, 2))
    both = combine_strata({"north": north, "south": south}, weights={"north": 1, "south": 3}).totals()
    np.testing.assert_allclose(both.estimate, north.estimate + 3 * south.estimate)
    np.testing.assert_allclose(both.covariance, north.covariance + 9 * south.covariance)


def test_a_stratum_that_starts_late_gets_the_error_of_the_delta_method(simulated):
    north, south = fitted(simulated(1)).totals(), fitted(simulated(2).query("year > 2003")).totals()

    def combined(values):
        strata = Series(north.times, values[:8], north.covariance), Series(south.times, values[8:], south.covariance)
        return combine_strata(dict(zip("ns", strata, strict=True))).totals()

    values = np.r_[north.estimate, south.estimate]
    gradient = np.array([combined(values + 0.01 * unit).estimate - combined(values).estimate for unit in np.eye(13)])
    expected = gradient.T @ linalg.block_diag(north.covariance, south.covariance) @ gradient / 0.01**2
    np.testing.assert_allclose(combined(values).se, np.sqrt(np.diag(expected)), rtol=1e-4)


def test_an_impossible_covariance_matrix_is_refused():
    with pytest.raises(InputError, match="negative variance"):
        combine_strata({"north": Series(np.array([1, 2]), np.ones(2), np.array([[1.0, 2], [2, 1]]))})


@pytest.mark.parametrize("limit", [0.999, 3])
def test_constrained_overdispersion_ignores_a_flock(simulated, limit):
    table = simulated(sites=60, missing=0)
    table.loc[20, "count"] *= 15
    plain, constrained = (fitted(table, serial_correlation=False, constrain_overdispersion=c) for c in (None, limit))
    assert constrained.overdispersion < 0.7 * plain.overdispersion
    np.testing.assert_allclose(constrained.index().estimate, plain.index().estimate)


def test_the_heatmap_shows_gaps_before_a_fit_and_fills_them_after(simulated):
    table = simulated()
    counts = Counts(table)
    before, after = (each.heatmap(Figure().subplots()).images[0].get_array() for each in (counts, counts.classical()))
    assert (before != after).any(axis=2).sum() == table["count"].isna().sum()


def test_the_classical_tables_hold_the_imputed_index_and_slope(simulated):
    result = Counts(simulated(), slopes="2001:2004", changes="2002:2006").classical()
    trim, parameters = result.trim, result.parameters.set_index("name")["estimate"]
    assert trim.description == "model 3 (effects for each time) with overdispersion and serial correlation"
    np.testing.assert_allclose(result.estimates.query("quantity == 'index'")["estimate"], trim.index().estimate)
    imputed = np.log(trim.cells().groupby("time")["imputed"].sum())
    assert parameters["slope"] == pytest.approx(np.polyfit(imputed.index, imputed, 1)[0])
    assert parameters["slope_2001_2004"] == pytest.approx(np.polyfit(range(4), imputed[:4], 1)[0])
    assert parameters["log_change_2002_2006"] == pytest.approx(imputed[2006] - imputed[2002])
    assert parameters["overdispersion"] == trim.overdispersion
    assert parameters["serial_correlation"] == trim.serial_correlation
