"""The fast engine's parts against dense linear algebra and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse, special, stats

import bayesmon as bm
from bayesmon.counts.engine import kernels, likelihood
from bayesmon.counts.engine.fast import cholesky
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals
from bayesmon.counts.engine.fast.hyperparameters import Hyperparameters, quantiles
from bayesmon.counts.engine.fast.linear import PseudoData
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import buffered_log_mean, quality_of, sensitivity
from bayesmon.counts.simulate import simulate_counts


def scipy_density(count, log_mean, phi, power):
    mean = np.exp(log_mean)
    if phi == 0:
        return stats.poisson.logpmf(count, mean) + special.gammaln(count + 1)
    size = mean ** (2 - power) / phi
    return stats.nbinom.logpmf(count, size, size / (size + mean)) + special.gammaln(count + 1)


@pytest.mark.parametrize(("phi", "power"), [(0.0, 1.0), (1e-4, 1.0), (0.7, 1.0), (300.0, 1.0), (0.4, 1.6)])
@pytest.mark.parametrize("buffering", [0.0, 0.5])
def test_density_and_its_expected_derivatives(phi, power, buffering):
    counts = np.array([0, 1, 2, 12, 13, 400, 9000.0])
    means, variances = np.log(counts + 1) - 0.2, np.array([1.0, 0.5, 0.6, 0.1, 0.3, 0.01, 0.001])
    found = likelihood.log_densities(counts, means, phi, power)
    assert found == pytest.approx(scipy_density(counts, means, phi, power), abs=1e-6)

    offsets, means = np.full(7, 0.3), quality_of(means - 0.3, buffering, 2.0)

    def expected(shift):
        def integrand(z):
            logs = buffered_log_mean(means + shift + np.sqrt(variances) * z, buffering, 2.0) + offsets
            return scipy_density(counts, logs, phi, power) * stats.norm.pdf(z)

        grid = np.linspace(-8, 8, 161)
        return integrate.trapezoid([integrand(z) for z in grid], grid, axis=0)

    below, middle, above = map(expected, (-0.01, 0, 0.01))
    level, slope, weight = likelihood.expectations(counts, offsets, means, variances, phi, power, (buffering, 2.0))
    assert level == pytest.approx(middle, abs=1e-3)
    assert slope == pytest.approx((above - below) / 0.02, rel=2e-3, abs=2e-3)
    assert weight == pytest.approx((2 * middle - above - below) / 1e-4, rel=5e-3, abs=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_sparse_factor_solves_and_inverts_as_dense_algebra_does(seed):
    rng = np.random.default_rng(seed)
    counted = (rng.random((40, 25)) < 0.05) * rng.uniform(0.5, 2, (40, 25))
    place, pattern = cholesky.ordered(sparse.csr_array(counted @ counted.T))
    order, (starts, rows) = np.argsort(place), pattern
    dense, columns = (counted @ counted.T + np.eye(40))[np.ix_(order, order)], np.arange(40).repeat(np.diff(starts))
    root, solved = dense[rows, columns], np.eye(40)
    assert [cholesky.slot(pattern, *entry) for entry in zip(rows, columns, strict=True)] == list(range(len(rows)))
    assert not cholesky.factorise(pattern, -root) and cholesky.factorise(pattern, root)
    cholesky.forward(pattern, root, solved)
    cholesky.backward(pattern, root, solved)
    assert solved == pytest.approx(np.linalg.inv(dense))
    assert cholesky.inverse(pattern, root) == pytest.approx(solved[rows, columns])


def test_the_buffering_has_its_inverse_and_slope():
    quality, step = np.linspace(-12, 15, 28), 1e-6
    logs = buffered_log_mean(quality, 0.8, 1.5)
    assert quality_of(logs, 0.8, 1.5) == pytest.approx(quality)
    assert sensitivity(logs, 0.8, 1.5) == pytest.approx(
        (buffered_log_mean(quality + step, 0.8, 1.5) - logs) / step, abs=1e-5
    )
    assert [kernels.buffered_log_mean(each, 0.8, 1.5) for each in quality] == pytest.approx(logs)
    assert [kernels.exp(each) for each in logs] == pytest.approx(np.exp(logs), rel=1e-11)


def test_the_compiled_logarithms_are_the_librarys():
    values = np.exp(np.random.default_rng(0).uniform(-60, 60, 200))
    assert [kernels.log(each) for each in values] == pytest.approx(np.log(values), rel=1e-13)
    assert [kernels.log1p(each) for each in values] == pytest.approx(np.log1p(values), rel=1e-13, abs=0)


@pytest.mark.parametrize(("visits", "strata"), [(False, False), (False, True), (True, True)])
@pytest.mark.parametrize(
    ("prior", "change"), [((1.2, 0.3, 0.6), 0.8), ((2.0, 0.2, 0.9999), 0.0), ((0.8, 1e-6, 0.0), -0.5)]
)
def test_gaussian_model_matches_dense_algebra(prior, change, visits, strata):
    rng = np.random.default_rng(3)
    counts, settings = simulate_counts(rng, sites=7, years=5), {}
    counts["habitat"] = rng.choice(["a", "b", "c"], len(counts))
    if visits:
        counts = pd.concat([counts.assign(month=1), counts.assign(month=2).sample(20, random_state=1)])
        number = counts["site"].str[1:].astype(int)
        who, wind = 2 * number + rng.integers(3, size=len(counts)), rng.normal(size=len(counts))
        counts = counts.assign(who=who, wind=wind, part=number % 3)
        settings = {"observer": "who", "x": "wind", "region": "part"}
    design = bm.Counts(
        counts, group="habitat" if strata else (), omitted_sites=False, yearly_seasons=False, **settings
    ).fitter.design
    shared, (site, time, _), years = SharedEffects(design), design.visits, design.shape[1]
    approximation, size = Approximation(shared), shared.matrix.shape[1]
    variances = Hyperparameters(
        prior, 0.5, 1.0, rng.normal(size=size), rng.uniform(0.1, 1, size), change, observer_sd=0.7
    )
    weight, linear = rng.uniform(0.1, 5, len(design.cell)), rng.normal(size=len(design.cell))
    weight[3] = -0.02

    site_sd, step_sd, rho = prior
    centring, lags = np.eye(years) - 1 / years, abs(np.subtract.outer(range(years), range(years)))
    own = site_sd**2 + centring @ (step_sd**2 * rho**lags / (1 - rho**2)) @ centring
    spread = np.exp(change * np.linspace(-0.5, 0.5, years))
    own = (own * np.outer(spread, spread))[np.ix_(time, time)] * (site == site[:, None])
    if visits:
        who = design.data.observers.codes[design.visits]
        own += 0.7**2 * (who == who[:, None])
    columns = np.column_stack([shared.at_visits(rows, spread) for rows in shared.matrix.T])
    mean, covariance = columns @ variances.coefficient_mean, own + columns * variances.coefficient_sd**2 @ columns.T
    marginal, residual = covariance + np.diag(1 / weight), linear / weight - mean
    posterior_mean = mean + covariance @ np.linalg.solve(marginal, residual)
    posterior = covariance - covariance @ np.linalg.solve(marginal, covariance)
    evidence = np.sum(linear**2 / weight) - residual @ np.linalg.solve(marginal, residual)
    evidence = (evidence - np.linalg.slogdet(marginal * weight)[1]) / 2

    near = Marginals(0 * linear, 1 + 0 * linear, 0 * linear)
    solution = approximation.evaluate(variances, PseudoData(weight, linear), near, 0.0)
    assert solution.gaussian.log_evidence == pytest.approx(evidence, abs=1e-6)
    assert solution.marginals.mean == pytest.approx(posterior_mean, abs=1e-6)
    assert solution.marginals.variance == pytest.approx(posterior.diagonal())

    draws = np.hstack(
        [approximation.linear.draw(solution.gaussian, 200, rng).qualities_of_visits() for _ in range(200)]
    )
    sd = np.sqrt(posterior.diagonal())
    assert abs((draws.mean(axis=1) - posterior_mean) / sd).max() < 4.5 / 200
    assert abs((np.cov(draws) - posterior) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2) / 200


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("HalfNormal(0.5)", stats.halfnorm(scale=0.5)),
        ("LogNormal(1, 2)", stats.lognorm(2, scale=np.e)),
        ("Exponential(3)", stats.expon(scale=1 / 3)),
        ("Gamma(2, 4)", stats.gamma(2, scale=0.25)),
        ("Beta(2, 5)", stats.beta(2, 5)),
        ("Uniform(1, 2)", stats.uniform(1, 1)),
        ("HalfStudentT(1, 2)", stats.halfcauchy(scale=2)),
    ],
)
def test_quantiles_of_every_family(text, reference):
    scores = np.linspace(-4, 4, 9)
    assert quantiles(bm.Prior.of(text), scores) == pytest.approx(reference.ppf(special.ndtr(scores)))
