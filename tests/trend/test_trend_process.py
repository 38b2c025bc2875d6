"""With fixed hyperparameters, against textbook formulas that share no code with the package."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.trend.engine.collapsed import TrendModel

AMPLITUDE, LENGTH, EXTRA = 0.4, 5.0, 0.1
TABLE = pd.DataFrame(
    {
        "year": [2000.2, 2001.5, 2001.9, 2004.5, 2005.5, 2005.5, 2007.1, 2008.5],
        "estimate": [120, 150, 135, 100, 70, 82, 75, 90],
        "cv": [0.1, 0.2, 0.15, 0.1, 0.3, 0.1, 0.2, 0.1],
    }
)
PRIORS = {"drift": "Normal(-0.03, 0.05)", "level": "Normal(0.2, 1)"}
KERNELS = {"matern32": 1.5, "matern52": 2.5, "squared_exponential": None}


def prior(stock, kernel, a, b):
    nu, distance = KERNELS[kernel], abs(a[:, None] - b) / LENGTH
    if nu:
        r = np.maximum(np.sqrt(2 * nu) * distance, 1e-30)
        correlation = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    else:
        correlation = np.exp(-(distance**2) / 2)
    return 1 + 0.05**2 * np.outer(a - stock.origin, b - stock.origin) + AMPLITUDE**2 * correlation


def prior_mean(stock, times):
    return stock.centre + 0.2 - 0.03 * (times - stock.origin)


def closed_form(stock, kernel, times):
    """The mean and covariance of the values and then the slopes, from the unpooled rows and finite differences."""
    dates, step = TABLE["year"].to_numpy(), 1e-3
    total = (
        prior(stock, kernel, dates, dates) + np.diag(np.log1p(TABLE["cv"] ** 2)) + EXTRA**2 * (dates[:, None] == dates)
    )
    points = np.concatenate([times - step, times + step])
    gain = np.linalg.solve(total, prior(stock, kernel, dates, points)).T
    mean = prior_mean(stock, points) + gain @ (np.log(TABLE["estimate"].to_numpy()) - prior_mean(stock, dates))
    covariance = prior(stock, kernel, points, points) - gain @ prior(stock, kernel, dates, points)
    taken = np.kron([[0.5, 0.5], [-0.5 / step, 0.5 / step]], np.eye(len(times)))
    return taken @ mean, taken @ covariance @ taken.T


def fixed(size):
    values = {"amplitude": AMPLITUDE, "length_scale": LENGTH, "extra_sd": EXTRA}
    return xr.Dataset({name: (("chain", "draw"), np.full((1, size), value)) for name, value in values.items()})


@pytest.mark.parametrize("kernel", KERNELS)
def test_values_slopes_and_forecasts_match_the_closed_form(kernel):
    (process,), size, rng = (
        bm.Trend(TABLE, kernel=kernel, priors=PRIORS, step=False).fitter.processes,
        10_000,
        np.random.default_rng(1),
    )
    draws = process.extend(process.complete(fixed(size), rng), 3, rng)
    values = np.hstack([flat(draws["log_abundance"]), flat(draws["slope"])])
    mean, covariance = closed_form(process.stock, kernel, draws["time"].to_numpy())
    sd = np.sqrt(np.diag(covariance))
    assert abs((values.mean(axis=0) - mean) / sd).max() < 4 / np.sqrt(size)
    assert abs((np.cov(values.T) - covariance) / np.outer(sd, sd)).max() < 4 * np.sqrt(2 / size)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_pymc_likelihood_and_the_leave_one_out_densities_match_it(kernel):
    model = bm.Trend(TABLE, kernel=kernel, priors=PRIORS, step=False)
    (stock,), (process,) = model.fitter.data, model.fitter.processes
    mean = prior_mean(stock, stock.dates)
    total = prior(stock, kernel, stock.dates, stock.dates) + np.diag(stock.log_sd**2 + EXTRA**2)
    joint = stats.multivariate_normal(mean, total).logpdf(stock.log)
    point = {"amplitude_log__": AMPLITUDE, "length_scale_log__": LENGTH, "extra_sd_log__": EXTRA}
    density = model.pymc.compile_logp(model.pymc.observed_RVs, mode="FAST_COMPILE")
    padding = (stock.slots - len(stock.dates)) * stats.norm.logpdf(0)
    assert density({name: np.log(value) for name, value in point.items()}) == pytest.approx(joint + padding)

    draws = process.complete(fixed(2), np.random.default_rng(1)).expand_dims(group=[""])
    ours = flat(model.fitter.groups_for_arviz(draws)["log_likelihood"]["log_estimate"])[0, 0]
    assert ours == pytest.approx(
        joint - stats.multivariate_normal(mean[1:], total[1:, 1:]).logpdf(stock.log[1:]) - stock.log[0]
    )


def test_a_step_is_a_mixture_over_its_dates_in_both_engines_and_in_the_draws():
    model = bm.Trend(TABLE, priors=PRIORS | {"step_size": "Normal(-0.2, 0.5)"})
    (stock,), (process,), size = model.fitter.data, model.fitter.processes, 10_000
    dates, times = stock.dates, stock.times
    spans = [(a, b) for i, a in enumerate(dates) for b in dates[i + 1 : i + 4] if b - a <= 3.5]
    shapes = [0 * times, *(np.interp(times, span, [0, 1]) for span in spans)]
    log_densities, means = [], []
    for shape, chance in zip(shapes, [0.5] + [0.5 / len(spans)] * len(spans), strict=True):
        mean = prior_mean(stock, times) - 0.2 * shape
        across = (prior(stock, "matern32", times, times) + 0.25 * np.outer(shape, shape))[:, stock.positions]
        total = across[stock.positions] + np.diag(stock.log_sd**2 + EXTRA**2)
        log_densities.append(np.log(chance) + stats.multivariate_normal(mean[stock.positions], total).logpdf(stock.log))
        means.append(mean + across @ np.linalg.solve(total, stock.log - mean[stock.positions]))

    values = {name: flat(variable) for name, variable in fixed(1).items()}
    engine = TrendModel(process).log_likelihood(values, {}).item() + len(dates) * stats.norm.logpdf(0)
    density = model.pymc.compile_logp(model.pymc.observed_RVs, mode="FAST_COMPILE")
    in_pymc = density({f"{name}_log__": np.log(value[0]) for name, value in values.items()})
    padding = (stock.slots - len(dates)) * stats.norm.logpdf(0)
    assert [engine, in_pymc - padding] == pytest.approx([special.logsumexp(log_densities)] * 2)
    log = flat(process.complete(fixed(size), np.random.default_rng(1))["log_abundance"])
    assert (abs(log.mean(axis=0) - special.softmax(log_densities) @ means) < 4 * log.std(axis=0) / np.sqrt(size)).all()


def test_a_projection_backwards_matches_the_closed_form():
    (process,), size, rng = (
        bm.Trend(TABLE, priors=PRIORS, step=False).fitter.processes,
        10_000,
        np.random.default_rng(1),
    )
    draws = process.before(process.complete(fixed(size), rng), 3, rng)
    values = np.hstack([flat(draws["log_abundance"]), flat(draws["slope"])])
    mean, covariance = closed_form(process.stock, "matern32", draws["time"].to_numpy())
    sd = np.sqrt(np.diag(covariance))
    assert abs(np.array([values.mean(axis=0) - mean, values.std(axis=0) - sd]) / sd).max() < 4 / np.sqrt(size)


@pytest.mark.parametrize(("kernel", "drift"), [("matern32", True), ("matern52", False), ("squared_exponential", True)])
def test_the_engine_has_the_generative_models_marginal_density(kernel, drift, lognormal_marginal):
    analysis = bm.Trend(TABLE, kernel=kernel, drift=drift, priors={"step_size": "Normal(-0.2, 0.5)"})
    (process,), values = analysis.fitter.processes, {name: flat(variable) for name, variable in fixed(1).items()}
    (_, whitening), pattern = next(process.whitenings(values, process.variance_given(values, 1))), 9
    engine = process.steps.given(whitening, process.residuals[None])[0][0, pattern]
    engine += len(process.residuals) * stats.norm.logpdf(0) - np.log(process.steps.chances[pattern])
    given = {name: value[0] for name, value in values.items()} | {"stepped": 1, "step_span": pattern - 1}
    marginal = stats.multivariate_normal(*lognormal_marginal(analysis.generative, "estimate", given))
    assert engine == pytest.approx(marginal.logpdf(process.stock.log))


def test_the_generative_models_slopes_are_the_derivatives_of_its_colonies_and_their_total():
    table = pd.DataFrame({"year": np.tile([2000, 2001, 2001.01, 2002], 2), "colony": np.repeat(["a", "b"], 4)})
    settings = {"kernel": "squared_exponential", "step": False}
    model = bm.Trend(table.assign(estimate=np.arange(10, 18), cv=0.1), **settings).generative
    abundance, slope = pm.draw([model["abundance"], model["slope"]], random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(abundance[0], abundance[1:].sum(axis=0))
    np.testing.assert_allclose(np.log(abundance[:, 2] / abundance[:, 1]) / 0.01, slope[:, 1:3].mean(axis=1), atol=0.005)
