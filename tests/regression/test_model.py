"""The PyMC model's density against the Kalman filter, SciPy and closed forms. Nothing here is compiled."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from scipy import special, stats

import bayesmon as bm
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish
from bayesmon.walking.engine.coordinates import Coordinates
from bayesmon.walking.engine.pseudodata import rough_solver
from bayesmon.walking.engine.whitened import log_below
from bayesmon.walking.report import checks
from bayesmon.walking.states import Draws

UNCOMPILED = Mode(linker="py", optimizer="fast_compile")


def fish(**settings):
    rng = np.random.default_rng(0)
    table = simulate_fish(rng, years=7, fish=4).query("year != 2008")
    table = table.assign(
        fat=rng.uniform(1, 9, len(table)), censored=settings.pop("censor", False) & (table["conc"] < 280)
    )
    return bm.Regression(table, **settings)


def weights(years=5, **settings):
    return bm.Growth(simulate_weights(np.random.default_rng(0), years=years, ages=range(2, 7)), **settings)


def peeled(model):
    return model.variant(checked=model.fitter.peels()[0][1])


def evaluator(model, outputs):
    return model.compile_fn(
        model.replace_rvs_by_values(outputs), inputs=model.value_vars, on_unused_input="ignore", mode=UNCOMPILED
    )


def point_of(space, parameters, partial, whitened):
    point = {f"{name}_log__": np.log(parameters[name][0]) for name in space.structure.scalars(space.priors)}
    return (
        point
        | {"innovations_whitened__": whitened}
        | ({"partial_correlation_logodds__": partial} if len(partial) else {})
    )


@pytest.mark.parametrize(
    "make",
    [
        fish,
        lambda: peeled(fish()),
        lambda: fish(x="length_cm,fat", year_effect=False, drift=True),
        lambda: fish(fixed="intercept,slope", response="raw"),
        weights,
        lambda: peeled(weights(7)),
        lambda: weights(year_runs=False, age_effect=False),
        lambda: weights(delta=0.5, year_effect=False, age_effect=False),
    ],
)
def test_the_pymc_density_is_the_fast_engines_times_a_standard_normal(make):
    analysis, rng = make(), np.random.default_rng(1)
    space, model = analysis.fitter.spaces[0], analysis.pymc
    density, scalars = evaluator(model, [model.logp()]), len(space.structure.scalars(space.priors))
    gaps = []
    for points in rng.uniform(-1.5, 1.5, size=(3, 1, scalars + len(space.structure.pairs))):
        parameters, log_prior = Coordinates(space).parameters(points)
        # PyMC's density is of the logarithms, so the engine's is carried over to those.
        nudged = Coordinates(space).parameters(points + 1e-7)[0]
        log_prior -= sum(np.log(np.log(nudged[name] / parameters[name])) for name in Coordinates(space).names)
        whitened = rng.normal(size=len(model.coords["innovation"]))
        theirs = density(point_of(space, parameters, points[0, scalars:], whitened))[0]
        gaps.append(theirs - log_prior[0] - rough_solver(space).log_likelihood(parameters)[0] + whitened @ whitened / 2)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize(("errors", "distribution"), [("normal", stats.norm), ("student", stats.t(4))])
def test_censored_and_measured_values_have_scipys_densities(errors, distribution):
    table = simulate_fish(np.random.default_rng(0), years=7, fish=4).query("year != 2008")
    marks = pd.qcut(table["conc"], [0, 0.3, 0.8, 1], labels=["<", "", ">"]).astype(str)
    analysis = bm.Regression(table.assign(censored=marks), errors=errors, year_effect=False)
    rng = np.random.default_rng(2)
    space, model = analysis.fitter.spaces[0], analysis.pymc
    sample, (parameters, _) = space.sample, Coordinates(space).parameters(np.zeros((1, 4)))
    point = point_of(space, parameters, np.zeros(1), rng.normal(size=len(model.coords["innovation"])))
    pointwise, states = evaluator(model, [*model.logp(model["response"], sum=False), model["states"]])(point)
    mean, sd = states[sample.step, 0] + states[sample.step, 1] * sample.inputs["slope"], parameters["error_sd"][0]
    z = (sample.response - mean) / sd
    expected = np.choose(
        sample.side + 1, [distribution.logcdf(z), distribution.logpdf(z) - np.log(sd), distribution.logsf(z)]
    )
    assert set(sample.side) == {-1, 0, 1}
    np.testing.assert_allclose(pointwise, expected, atol=1e-6)
    np.testing.assert_allclose(checks.log_density(Draws(space, parameters, states[:, :, None], {}))[:, 0], expected)


@pytest.mark.parametrize("student", [False, True])
def test_the_censored_density_and_its_gradient_hold_far_into_the_tail(student):
    z, values = pt.vector(), np.array([-1e4, -300, -40, -8, -1, 0, 2, 8, 40, 1e4])
    log = log_below(z, student)
    ours, gradient = pytensor.function([z], [log, pt.grad(log.sum(), z)], mode=UNCOMPILED)(values)
    expected = np.log(special.stdtr(4, values)) if student else special.log_ndtr(values)
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-14)
    hazard = np.exp((stats.t(4) if student else stats.norm).logpdf(values) - expected)
    np.testing.assert_allclose(gradient, hazard, rtol=1e-6, atol=1e-14)


def test_partial_correlations_give_the_lkj_distribution():
    space = fish(x="length_cm,fat", priors={"correlation": "LKJ(3)"}).fitter.spaces[0]
    correlation = space.from_the_prior(3000, np.random.default_rng(3)).parameters["correlation"]
    for pair in space.structure.pairs:
        assert stats.kstest((correlation[pair] + 1) / 2, stats.beta(3.5, 3.5).cdf).pvalue > 0.001


def test_pymcs_prior_predictive_is_the_walk_itself():
    analysis = fish(priors={"intercept_sd": "Uniform(0.099, 0.101)", "intercept_start": "Normal(5, 0.2)"})
    states, response = pm.draw([analysis.pymc["states"], analysis.pymc["response"]], 400, 1, mode=UNCOMPILED)
    assert stats.kstest(states[:, -1, 0], stats.norm(5, np.sqrt(0.2**2 + 6 * 0.1**2)).cdf).pvalue > 0.001
    assert response.shape == (400, 24)


def test_groups_are_separate_parts_of_one_pymc_model():
    analysis = weights()
    samples = tuple(dataclasses.replace(analysis.fitter.data.samples[0], group=group) for group in ("2J", "3K"))
    names = [
        v.name
        for v in analysis.variant(checked=dataclasses.replace(analysis.fitter.data, samples=samples)).pymc.free_RVs
    ]
    assert {"group_1::delta_gap", "group_2::delta_gap"} <= set(names)
