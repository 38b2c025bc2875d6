"""The engines, their diagnostics and priors, on densities with known answers."""

import os
import signal
import threading

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from bayesmon import Prior
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import choice, metropolis, nuts
from bayesmon.engines.collapsed import Collapsed, Unknown
from bayesmon.engines.diagnostics import diagnose_chains
from bayesmon.engines.integration import diagnose, integrate, pareto_k


def unchanged(draws, rng):
    return draws


def funnel(neck):
    """A normal whose log SD has the SD `neck`: easy for NUTS when that is small, and hopeless when it is large."""
    with pm.Model() as model:
        log_sd = pm.Normal("log_sd", 0, pm.Data("neck", neck))
        pm.Normal("x", 0, pm.math.exp(log_sd), shape=10)
    return model


class Rate(Collapsed):
    """Poisson counts of 0, 1 and 0, under a Gamma(2, 1) prior."""

    unknowns = (Unknown("rate", Prior("Gamma", 2, 1)),)

    def log_likelihood(self, values, latent):
        return stats.poisson.logpmf([0, 1, 0], values["rate"][:, None]).sum(axis=1, keepdims=True)


class TwoPeaks(Rate):
    """Its latent side never changes, so the chains on one side cannot learn of the other."""

    def initial_latent(self, size, rng):
        return {"side": rng.choice([0.5, 3], (size, 1))}

    def log_likelihood(self, values, latent):
        return -((values["rate"][:, None] - latent["side"]) ** 2) / 0.02


@pytest.mark.parametrize("route", [0, 1], ids=["integration", "metropolis"])
def test_each_fast_route_matches_a_conjugate_posterior(route):
    with np.errstate(all="ignore"):
        sampled = choice.collapsed_routes(Rate(), Sampling())[route]()
    distance = stats.kstest(sampled.posterior["rate"].to_numpy().ravel(), stats.gamma(3, scale=1 / 4).cdf).statistic
    assert sampled.diagnostics.reliable and sampled.diagnostics.integrated == (route == 0)
    assert distance < 2 / np.sqrt(sampled.diagnostics.figures["ess"])


def test_chains_that_cannot_mix_say_so():
    with np.errstate(all="ignore"):
        verdict = metropolis.sample(TwoPeaks(), 1000, np.random.default_rng(1))[2]
    assert "did not settle" in str(verdict)


def route(outcome):
    def sampled():
        if outcome == "breaks":
            raise FloatingPointError
        problems = ("Too uneven.",) if outcome == "fails" else ()
        verdict = Diagnostics("nuts" if outcome == "nuts" else "fast", problems=problems)
        return None if outcome == "does not apply" else Sampled(xr.Dataset(), verdict)

    return sampled


@pytest.mark.parametrize(
    ("asked", "routes", "engine", "reliable", "notice"),
    [
        ("auto", ["fails", "breaks", "passes"], "fast", True, None),
        ("auto", ["fails"], "nuts", True, "failed its test. Too uneven."),
        ("auto", ["does not apply"], "nuts", True, None),
        ("fast", ["fails", "breaks"], "fast", False, None),
        ("fast", ["breaks"], "nuts", True, "found no approximation"),
        ("fast", ["does not apply"], "nuts", True, "cannot fit this model"),
        ("nuts", ["passes"], "nuts", True, None),
    ],
)
def test_the_choice_of_engine(asked, routes, engine, reliable, notice):
    sampled = choice.choose(Sampling(engine=asked), [route(outcome) for outcome in routes], route("nuts"))
    assert (sampled.diagnostics.engine, sampled.diagnostics.reliable) == (engine, reliable)
    assert notice in sampled.notices[0] if notice else not sampled.notices


def test_integration_error_is_honest():
    def skewed(points):
        return stats.loggamma.logpdf(points[:, 0], 0.5) + stats.norm.logpdf(points[:, 1], points[:, 0])

    scores = []
    for seed in range(40):
        points, weights = integrate(skewed, np.zeros(2), 1000, np.random.default_rng(seed))
        error = weights @ (points[:, 0] < stats.loggamma.median(0.5)) - 0.5
        scores.append(error / diagnose(points, weights, 1000).figures["integration_error"])
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_integration_reports_a_density_that_it_cannot_follow():
    def ring(points):
        return stats.norm.logpdf(np.hypot(*points.T), 3, 1e-3)

    assert not diagnose(*integrate(ring, np.zeros(2), 1000, np.random.default_rng(1)), 1000).reliable


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_finds_the_shape_of_a_tail(shape):
    found = [pareto_k(stats.genpareto.rvs(shape, size=40_000, random_state=seed)) for seed in range(10)]
    assert np.mean(found) == pytest.approx(shape, abs=4 * (1 + shape) / np.sqrt(6000) + 0.015)


def test_nuts_reuses_its_code_retries_and_gives_up(monkeypatch):
    easy = nuts.sample(funnel(0.1), Sampling(), unchanged)
    assert easy.diagnostics.reliable and not easy.diagnostics.retried
    assert float(easy.posterior["log_sd"].std()) == pytest.approx(0.1, rel=0.1)

    monkeypatch.delattr(nuts.nutpie, "compile_pymc_model")
    hard = nuts.sample(funnel(6.0), Sampling(draws=150), unchanged)
    assert hard.diagnostics.retried and not hard.diagnostics.reliable


def test_the_answer_does_not_depend_on_the_cores():
    one, two = (nuts.sample(funnel(0.1), Sampling(cores=cores), unchanged).posterior for cores in (1, 2))
    xr.testing.assert_identical(one, two)


def test_ctrl_c_during_sampling_yields_no_draws(monkeypatch):
    interrupted = threading.Event()

    def interrupt(self, share):
        if 0 < share < 1 and not interrupted.is_set():
            interrupted.set()
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(nuts.progress.Counter, "update", interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            nuts.sample(funnel(3.0), Sampling(draws=50_000, cores=1), unchanged)
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    ("spoil", "diverging", "problem"),
    [
        (lambda x: x, 0, None),
        (lambda x: x + np.array([[0], [0], [0], [0.6]]), 0, "R-hat"),
        (lambda x: np.repeat(x[:, :50], 20, axis=1), 0, "effective draws"),
        (lambda x: x, 20, "diverged"),
        (lambda x: x * 0, 0, "did not move"),
    ],
)
def test_diagnostics(spoil, diverging, problem):
    draws = xr.Dataset({"x": (("chain", "draw"), spoil(np.random.default_rng(1).normal(size=(4, 1000))))})
    verdict = diagnose_chains(draws, np.arange(4000) < diverging)
    assert problem in str(verdict) if problem else verdict.reliable


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("Normal(1, 2)", stats.norm(1, 2)),
        ("HalfNormal(2)", stats.halfnorm(scale=2)),
        ("LogNormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("StudentT(3, 1, 2)", stats.t(3, 1, 2)),
        ("HalfStudentT(1, 2)", stats.halfcauchy(scale=2)),
        ("Exponential(2)", stats.expon(scale=0.5)),
        ("Gamma(2, 3)", stats.gamma(2, scale=1 / 3)),
        ("Beta(2, 3)", stats.beta(2, 3)),
        ("Uniform(1, 3)", stats.uniform(1, 2)),
    ],
)
def test_a_prior_means_the_same_in_pymc_numpy_and_scipy(text, same):
    prior, points = Prior.of(text), same.ppf([0.1, 0.5, 0.9])
    with pm.Model():
        in_model = pm.logp(prior.variable("x"), points).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(in_model, same.logpdf(points), atol=1e-6)
    np.testing.assert_allclose(np.diff(prior.logpdf(points)), np.diff(same.logpdf(points)), atol=1e-9)
    assert stats.kstest(prior.draw(np.random.default_rng(1), 2000), same.cdf).pvalue > 0.001
    assert prior.record() == text
