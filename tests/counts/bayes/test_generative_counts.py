"""The engines' algebra against the plain model, option by option."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import special

import bayesmon as bm
from bayesmon.counts.engine import likelihood
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.linear import PseudoData
from bayesmon.counts.engine.fast.omitted import OmittedSites
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import buffered_log_mean, quality_of
from bayesmon.counts.model.omission import ListingParameters, Omission
from bayesmon.counts.priors import with_listing
from bayesmon.counts.simulate import simulate_counts

UNCOMPILED = Mode(linker="py", optimizer=None)


def table(sites=4, **settings):
    rng = np.random.default_rng(5)
    counts = simulate_counts(rng, sites=sites, years=5, **settings)
    number = counts["site"].str[1:].astype(int)
    habitat, soil = rng.choice(list("abc"), len(counts)), np.where(number % 2, "sand", "clay")
    counts = counts.assign(latitude=-70 - number, longitude=(170 + 7 * number**2) % 360 - 180, who=counts.index % 3)
    return counts.assign(habitat=habitat, soil=soil, altitude=number**2, km=rng.uniform(1, 3, len(counts)))


def evaluator(model, outputs):
    """From the values of the free variables, on their own scales."""
    function = pm.compile(model.free_RVs, outputs, mode=UNCOMPILED, on_unused_input="ignore")
    return lambda values: function(*(values[variable.name] for variable in model.free_RVs))


@pytest.mark.parametrize(
    "settings",
    [
        {"x": "altitude", "effort": "km", "power": "estimate"},
        {"year_effects": "smooth", "group": "habitat,soil", "changing_spread": True},
        {"changepoints": "2000,2002", "group": "habitat", "overdispersion": False},
        {"year_effects": "free", "serial_correlation": False},
        {"year_effects": "none", "group": "soil", "buffering": False},
        {"spatial": True, "region": "soil"},
        {"month": "month", "observer": "who", "x": "km", "yearly_seasons": False},
    ],
)
def test_the_fast_engine_has_the_prior_and_likelihood_of_the_generative_model(settings):
    counts = table(5)
    if "month" in settings:
        counts = pd.concat([counts.assign(month=1), counts[::2].assign(month=2, who=0)])
    analysis = bm.Counts(counts, omitted_sites=False, **settings)
    design, model, rng = analysis.fitter.design, analysis.generative, np.random.default_rng(1)
    shared = SharedEffects(design)
    space = HyperparameterSpace(shared, analysis.fitter.priors)
    point = rng.normal(0, 0.5, len(space.names))
    given = {name: drawn[0] for name, (_, drawn) in space.variables(point[None]).items()}
    normal = [
        v
        for v in model.free_RVs
        if v.name not in given and not v.name.startswith(("unseen", "site_weight", "extrapolation"))
    ]
    values = {v.name: np.full(v.shape.eval(mode=UNCOMPILED), 0.5) for v in model.free_RVs} | given
    priors = {
        v.name: analysis.fitter.priors[v.name].parameters if v.name in analysis.fitter.priors else (0, 1)
        for v in normal
    }
    values |= {name: np.full_like(values[name], mean) for name, (mean, _) in priors.items()}

    # The qualities are linear in the normal variables, so steps of one prior SD give their covariance.
    size, chance = model["count"].owner.op.dist_params(model["count"].owner)[:2] * (1 + (not design.overdispersion))
    expected = evaluator(model, size * (1 - chance) / chance if design.overdispersion else size)

    def quality(values):
        return quality_of(np.log(expected(values)) - design.offset, given.get("buffering", 0), design.knee)

    mean = quality(values)
    steps = [
        100 * (quality(values | {name: values[name] + sd * step.reshape(values[name].shape) / 100}) - mean)
        for name, (_, sd) in priors.items()
        for step in np.eye(values[name].size)
    ]
    covariance = np.transpose(steps) @ steps
    weight, linear = rng.uniform(0.5, 3, len(mean)), rng.normal(size=len(mean))
    gain = covariance @ np.linalg.inv(covariance + np.diag(1 / weight))
    theta, near = space.at(point), Marginals(0 * linear, 1 + 0 * linear, 0 * linear)
    found = Approximation(shared).evaluate(theta, PseudoData(weight, linear), near, 0.0).marginals
    assert found.mean == pytest.approx(mean + gain @ (linear / weight - mean), abs=1e-6)
    assert found.variance == pytest.approx(np.diag(covariance - gain @ covariance), abs=1e-6)

    logs = buffered_log_mean(mean, theta.buffering, design.knee) + design.offset
    densities = likelihood.log_densities(design.counts, logs, theta.phi, theta.power)
    stated = evaluator(model, pm.logp(model["count"], design.counts.astype(int)))(values)
    assert densities - special.gammaln(design.counts + 1) == pytest.approx(stated)


def test_all_three_forms_have_one_factor_for_omitted_sites():
    analysis = bm.Counts(table(sites=12, mean_count=0.5), effort="km", changing_spread=True)
    design, shared = analysis.fitter.design, SharedEffects(analysis.fitter.design)
    assert design.lacks_empty_sites and design.empty_sites
    for model in (analysis.generative, analysis.pymc):
        names = [*with_listing(design, analysis.fitter.priors), "omitted_sites"]
        names += ["year_effect", "size_course"] if "year_effect" in model else ["year_walk", "size_walk"]
        names = [name for name in names if name in model]
        values = dict(zip(names, pm.draw([model[name] for name in names], random_seed=1, mode=UNCOMPILED), strict=True))
        if "year_effect" in values:
            rows = np.hstack(
                [values["intercept"] + values["year_effect"], values["site_timing"], *values["size_course"]]
            )
        else:
            rows = shared.matrix @ shared.joined(values)[0]
        site = (values[name] for name in ("site_sd", "site_year_sd", "rho"))
        variation = ListingParameters(
            *site, design.spread(values["spread_change"]), values["phi"], 1, values["empty_listed"], values["buffering"]
        )
        assert OmittedSites(Omission(shared), variation).expansion(rows).value == pytest.approx(values["omitted_sites"])


def test_the_generative_model_draws_the_quantities_and_counts_that_the_engines_prior_does():
    months = pd.concat([table(sites=6).assign(month=month) for month in (1, 2)])
    priors = {"site_sd": "HalfNormal(1)", "intercept": "Normal(1, 0.3)", "month_contrast": "Normal(0, 0.5)"}
    priors |= {"group_level": "Normal(0, 0.5)", "year_sd": "HalfNormal(0.01)", "year_slope": "Normal(0, 0.01)"}
    analysis = bm.Counts(
        months,
        group="soil",
        weight="altitude",
        observer="who",
        region="soil",
        spatial=True,
        yearly_seasons=False,
        priors=priors,
    )
    model, size = analysis.generative, 600
    names = ["total", "index", "regional_index", "index_by_region"]
    *plain, counts = pm.draw([model[name] for name in (*names, "count")], size, random_seed=1, mode=UNCOMPILED)
    assert counts.shape == (size, months["count"].count())
    ours = analysis.fitter.trajectories(analysis.fitter.prior_draws(4000, np.random.default_rng(1)), None)
    for name, drawn in zip(names, plain, strict=True):
        expected = np.quantile(ours[name].draws.to_numpy()[0, :, :, -1], [0.1, 0.5, 0.9], axis=0)
        shares = (drawn[:, None, :, -1] < expected).mean(axis=0)
        assert abs(shares - np.array([[0.1], [0.5], [0.9]])).max() < 3.5 * 0.5 / np.sqrt(size)
