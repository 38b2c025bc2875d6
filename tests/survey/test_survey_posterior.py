"""The posterior against quadrature and simulation that share no code with it."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.survey.simulate import simulate_index

SHORT = pd.DataFrame({"year": [2000, 2001, 2003, 2004, 2005], "index": [10.0, 14, 7, 9, 5]})
NARROW = {"process_sd": "HalfNormal(0.5)", "start": "Normal(0, 1)"}


def quadrature(log, size, rng):
    """Draws of the states from a grid over both SDs, with a flat start, by a scalar Kalman filter."""
    grid = np.arange(0.005, 2, 0.01)
    q, r = (values.ravel() ** 2 for values in np.meshgrid(grid, grid))
    log_posterior, means, variances = -(q + r) / 2, [np.full_like(q, log[0])], [r]
    for value in log[1:]:
        ahead = variances[-1] + q
        log_posterior += stats.norm.logpdf(value, means[-1], np.sqrt(ahead + r))
        means.append(means[-1] + ahead / (ahead + r) * (value - means[-1]))
        variances.append(ahead * r / (ahead + r))
    weights = np.exp(log_posterior - log_posterior.max())
    i = rng.choice(len(q), size, p=weights / weights.sum())
    states = [rng.normal(means[-1][i], np.sqrt(variances[-1][i]))]
    for mean, variance in zip(means[-2::-1], variances[-2::-1], strict=True):
        gain = variance[i] / (variance[i] + q[i])
        states.append(rng.normal(mean[i] + gain * (states[-1] - mean[i]), np.sqrt(gain * q[i])))
    return np.array(states[::-1]).T


@pytest.fixture(scope="module")
def exact(shared):
    states = quadrature(
        np.log(pd.read_csv(shared / "data" / "wolffish.csv")["index"]), 200_000, np.random.default_rng(1)
    )
    below = states < np.quantile(states, 0.25, axis=1, keepdims=True)
    return {1990: below[:, -3].mean(), "1990:1992": below[:, -3:].all(axis=1).mean()}


@pytest.fixture(scope="module", params=["fast", "nuts"])
def wolffish(request, shared):
    return bm.Survey(shared / "data" / "wolffish.csv").fit(engine=request.param, draws=3000, progress=False)


def test_quadrature_gives_the_known_figures(exact):
    assert list(exact.values()) == pytest.approx([0.89, 0.62], abs=0.005 + 3 * 0.0011)


def test_each_engine_agrees_with_quadrature(wolffish, exact):
    assert wolffish.reliable and wolffish.diagnostics.engine == wolffish.run.sampling.engine
    for at, probability in exact.items():
        statement = wolffish.trajectory().below(quantile=0.25, at=at)
        assert statement.probability == pytest.approx(probability, abs=3.5 * statement.mcse + 0.003)


def test_arviz_takes_the_posterior_as_it_is(wolffish):
    assert az.summary(wolffish.posterior, var_names=["process_sd"], round_to="none")["r_hat"].iloc[0] < 1.05
    assert az.loo(wolffish.posterior).n_data_points == 25
    tree = wolffish.posterior
    observed, replicated = tree["observed_data"]["log_value"], tree["posterior_predictive"]["log_value"]
    assert 0.2 < float((replicated.std("observation") > observed.std()).mean()) < 0.8


def test_the_log_likelihood_is_that_of_the_values_in_their_own_units():
    grams, kilograms = (
        bm.Survey(SHORT.assign(index=SHORT["index"] * k)).fit(draws=100, progress=False) for k in (1000, 1)
    )
    gap = kilograms.posterior["log_likelihood"]["log_value"] - grams.posterior["log_likelihood"]["log_value"]
    np.testing.assert_allclose(gap, np.log(1000))


def test_reused_code_sees_the_new_data(wolffish, shared):
    """A peel swaps masks and priors into compiled code, and must equal a fit to the shorter series."""
    frame, engine = pd.read_csv(shared / "data" / "wolffish.csv"), wolffish.diagnostics.engine
    priors = {"process_sd": bm.Prior("HalfNormal", 0.15)}
    peel = wolffish.analysis.variant(checked=wolffish.analysis.fitter.data.until(1987), priors=priors)
    ours = peel.fit(engine=engine, progress=False).trajectory().below(level=0.14, at=1987)
    direct = bm.Survey(frame.head(20), priors=priors).fit(progress=False).trajectory().below(level=0.14)
    assert ours.probability == pytest.approx(direct.probability, abs=4 * np.hypot(ours.mcse, direct.mcse))


def brute_force(model, weigh, rng, size=400_000):
    """The posterior mean and SD of each year's log index, by weighting walks drawn from the narrow priors."""
    start = rng.normal(model.fitter.data.centre[0], 1, (size, 1))
    steps = abs(rng.normal(0, 0.5, (size, 1))) * rng.standard_normal((size, 5))
    steps += rng.normal(0, 0.1, (size, 1)) if model.drift else 0
    walks = np.hstack([start, start + steps.cumsum(axis=1)])
    weights = weigh(walks[:, [0, 1, 3, 4, 5]]).prod(axis=1)
    weights /= weights.sum()
    mean = weights @ walks
    return mean, np.sqrt(weights @ (walks - mean) ** 2), 1 / (weights @ weights)


def normal(value, sd):
    return lambda walks, _: stats.norm.pdf(np.log(value), walks, sd)


SD = np.sqrt(np.log1p(0.4**2))
WILD = np.array([10.0, 14, 70, 9, 5])
CASES = {
    "gaps and drift": ({}, {"drift": True, "extra_error": False}, normal(SHORT["index"].to_numpy(), SD)),
    "extra error": (
        {},
        {},
        lambda w, rng: stats.norm.pdf(np.log([10, 14, 7, 9, 5]), w, np.hypot(SD, rng.normal(0, 0.5, (len(w), 1)))),
    ),
    "student": (
        {"index": WILD},
        {"errors": "student", "extra_error": False},
        lambda w, _: stats.t.pdf(np.log(WILD), 4, w, SD),
    ),
    "censored zeros": (
        {"index": [10, 0, 7, 9, 0]},
        {"extra_error": False, "zero_limit": "smallest"},
        lambda w, _: np.where(
            [0, 1, 0, 0, 1], stats.norm.cdf(np.log(7), w, SD), stats.norm.pdf(np.log([10, 1, 7, 9, 1]), w, SD)
        ),
    ),
    "zeros, student and drift": (
        {"index": [10, 0, 70, 9, 0]},
        {"errors": "student", "drift": True, "extra_error": False, "zero_limit": "smallest"},
        lambda w, _: np.where(
            [0, 1, 0, 0, 1], stats.t.cdf(np.log(9), 4, w, SD), stats.t.pdf(np.log([10, 1, 70, 9, 1]), 4, w, SD)
        ),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_options_agree_with_brute_force(case):
    changes, options, likelihood = CASES[case]
    model, rng = bm.Survey(SHORT.assign(cv=0.4, **changes), priors=NARROW, **options), np.random.default_rng(2)
    fit = model.fit(progress=False, draws=2000)
    mean, sd, worth = brute_force(model, lambda walks: likelihood(walks, rng), rng)
    log = np.log(fit.trajectory().draws).squeeze("group").stack(sample=["chain", "draw"])
    error = 4 * sd * np.sqrt(1 / worth + 1 / fit.diagnostics.figures["ess"])
    assert fit.reliable and fit.diagnostics.engine == "fast"
    assert (abs(log.mean("sample") - mean) < error).all() and (abs(log.std("sample") - sd) < error).all()


def test_the_rockfish_zero_lowers_its_year(shared):
    path = shared / "data" / "ebs_other_rockfish_zeros.csv"
    censored, missing = (bm.Survey(path, zeros=zeros).fit(progress=False) for zeros in ("censored", "missing"))
    assert censored.reliable and "the smallest positive value times its squared CV" in " ".join(censored.notices)
    level = missing.forecast(1).to_frame().set_index("time").loc[2019, "estimate"]
    assert censored.trajectory().below(level=level, at=2019).probability > 0.8


def test_units_do_not_matter():
    kilograms, tonnes = (bm.Survey(SHORT.assign(index=SHORT["index"] * k)).fit(progress=False) for k in (1000, 1))
    assert [s.probability for s in kilograms.statements] == pytest.approx([s.probability for s in tonnes.statements])


def test_strata_add_up_and_surveys_find_their_scale():
    rng = np.random.default_rng(4)
    north, south = (simulate_index(rng, years=15, error_sd=0.1).assign(stratum=name) for name in "NS")
    acoustic = north.assign(index=5 * north["truth"] * rng.lognormal(0, 0.1, 15), survey="acoustic")
    frame = pd.concat([north.assign(survey="trawl"), south.assign(survey="trawl"), acoustic]).drop(columns="truth")
    fit = bm.Survey(frame, process="separate", scale="shared").fit(progress=False)
    index, scale = fit.trajectory().draws, fit.parameters().set_index("name").loc["scale[acoustic]"]
    np.testing.assert_allclose(index.sel(group=""), index.sel(group=["N", "S"]).sum("group"))
    np.testing.assert_allclose(fit.trajectory("share").draws.sum("group"), 1)
    assert fit.reliable and abs(scale["estimate"] - 5) < 3 * scale["sd"] < 1
    total = fit.trajectory(group="").to_frame()
    assert (north["truth"] + south["truth"]).between(total["lower"], total["upper"]).mean() >= 0.8


def test_a_tight_prior_on_theta_gives_penningtons_smoother():
    frame = simulate_index(np.random.default_rng(5), years=12)[["year", "index"]]
    paired = bm.Survey(frame, theta=0.4, priors={"theta": "Beta(4000, 6000)"}).fit(progress=False).compare().table
    assert paired["difference_in_sd"].abs().max() < 4 * 1.25 / np.sqrt(4000)


def test_forecast_variance_grows_by_the_process_variance():
    fit = bm.Survey(SHORT).fit(progress=False)
    log = np.log(fit.forecast(4).draws.squeeze("group"))
    scores = (log.sel(time=2009) - log.sel(time=2005)) / (2 * fit.posterior["posterior"]["process_sd"])
    assert stats.kstest(scores.to_numpy().ravel(), "norm").pvalue > 0.001
    np.testing.assert_array_equal(fit.forecast(2).draws, fit.forecast(4).draws.sel(time=slice(None, 2007)))


def test_prior_predictive_steps_have_the_priors_variance():
    steps = np.log(bm.Survey(SHORT, priors=NARROW).prior_predictive(draws=20_000).draws).diff("time")
    assert float((steps**2).mean()) == pytest.approx(0.25, rel=0.06)
