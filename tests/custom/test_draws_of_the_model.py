"""A fit's draws are draws of its generative model, on small simulated tables. Nothing is compiled for PyMC."""

import warnings
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot
from pytensor.compile.mode import Mode
from scipy import stats

import bayesmon as bm
from bayesmon.anomaly.simulate import simulate_series
from bayesmon.composite.simulate import simulate_parameters
from bayesmon.core.draws import flat
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.simulate import simulate_counts
from bayesmon.engines import forward
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish

UNCOMPILED = {"compile_kwargs": {"mode": Mode(linker="py", optimizer="fast_compile")}, "progressbar": False}
DRAWS = 100


def rng():
    return np.random.default_rng(1)


def index(*labels):
    """Eight years of each label, with a driver."""
    parts = [pd.DataFrame({"year": range(2001, 2009), "place": label, "warmth": np.cos(range(8))}) for label in labels]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(value=np.exp(4 + rng().normal(0, 0.3, len(table)) - 0.1 * (table["year"] - 2000)), cv=0.2)


def fish():
    return simulate_fish(rng(), years=7, fish=5)[["year", "length_cm", "conc"]].assign(
        warmth=lambda t: np.cos(t["year"])
    )


def parameters():
    return simulate_parameters(rng(), loadings=(0.8, 0.7, 0.6), years=10, missing=0.15).drop(columns="truth")


def series():
    return simulate_series(rng(), first_year=2001, years=13, baseline_years=8, shift=2)


def counts():
    table = simulate_counts(rng(), sites=8, years=6)
    number = table["site"].str[1:].astype(int)
    return table.assign(soil=np.where(number % 2, "sand", "clay"), who=table.index % 3, warmth=np.cos(table["year"]))


def surveys():
    trawl = index("a", "b").assign(survey="trawl")
    whole = index("ab").assign(value=lambda table: 3 * table["value"], survey="sonar")
    return pd.concat([trawl, whole, trawl[:5].assign(survey="sonar", value=20.0)]).drop(columns="warmth")


PLAIN = {
    "survey": lambda: bm.Survey(index("a").drop(columns="place"), driver="warmth", drift=True),
    "trend": lambda: bm.Trend(index("a").drop(columns="place"), driver="warmth"),
    "regression": lambda: bm.Regression(fish(), x="length_cm", driver="warmth", drift=True),
    "growth": lambda: bm.Growth(simulate_weights(rng(), years=5, ages=range(2, 6))),
    "composite": lambda: bm.Composite(parameters()),
    "anomaly": lambda: bm.Anomaly(series(), baseline="2001:2008"),
    "counts": lambda: bm.Counts(counts().drop(columns="who"), group="soil", driver="warmth"),
}
FURTHER = {
    "strata and sums": lambda: bm.Survey(surveys(), group="place", sums={"ab": "a,b"}),
    "stocks": lambda: bm.Trend(index("a", "b")[2:].drop(columns="warmth"), group="place", total=False),
    "stations": lambda: bm.Regression(pd.concat([fish().assign(site="A"), fish()[5:].assign(site="B")]), x="length_cm"),
    "two indices": lambda: bm.Composite(parameters(), files={"prey": parameters()[2:].rename(columns=str.upper)}),
    "two series": lambda: bm.Anomaly(
        pd.concat([series().assign(series="a"), series()[1:].assign(series="b")]).assign(se=0.1),
        baseline="2001:2008",
        errors="student",
        serial_correlation=False,
    ),
    "observers": lambda: bm.Counts(
        counts().drop(columns="warmth"), observer="who", region="soil", year_effects="smooth", changing_spread=True
    ),
}


@cache
def fitted(case):
    fit = (PLAIN | FURTHER)[case]().fit(draws=DRAWS, engine="fast", progress=False)
    return fit, fit.to_pymc(DRAWS) if fit.analysis.name == "counts" else fit.posterior


def assert_same_distribution(ours, theirs):
    """Of each element. Draws are (draw, ...), and the level allows for their number and for repeats among the draws."""
    ours, theirs = (each.reshape(len(each), -1) for each in (ours, theirs))
    kept = ~np.isnan(ours[0])
    assert ours.shape[1] == theirs.shape[1]
    assert stats.ks_2samp(ours[:, kept].round(5), theirs[:, kept].round(5), method="asymp").pvalue.min() > 1e-5


@pytest.mark.parametrize("name", PLAIN)
def test_pymcs_posterior_predictive_agrees_with_the_fits_own(name):
    fit, draws = fitted(name)
    model = fit.analysis.generative
    observed = model.observed_RVs[0].name
    redrawn = ["factors"] if name == "composite" else []  # its own replicates are of new years
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The effect of Potentials")
        predicted = pm.sample_posterior_predictive(
            draws, model, sample_vars=[observed, *redrawn], random_seed=1, **UNCOMPILED
        )
    theirs = flat(predicted["posterior_predictive"][observed])
    (ours,) = map(flat, fit.posterior["posterior_predictive"].data_vars.values())
    # The fit's own are logarithms, or standardised.
    (data,) = fit.posterior["observed_data"].data_vars.values()
    if name == "composite":
        described = fit.analysis.fitter.data.groups[0].described
        place = [fit.analysis.fitter.data.parameters.index(each) for each in data["parameter"].values]
        ours = described["centre"].to_numpy()[place] + described["spread"].to_numpy()[place] * ours
    assert_same_distribution(ours, theirs if name in ("composite", "anomaly", "counts") else np.log(theirs))
    assert np.isfinite(
        pm.compute_log_likelihood(draws.copy(), model=model, **UNCOMPILED)["log_likelihood"][observed]
    ).all()


@pytest.mark.parametrize("case", PLAIN | FURTHER)
def test_the_free_variables_give_the_fits_quantities_and_can_be_read_back(case):
    fit, draws = fitted(case)
    fitter, model = fit.analysis.fitter, fit.analysis.generative
    assert {variable.name for variable in model.free_RVs} <= set(draws["posterior"].data_vars)
    whole = forward.completed(model, draws["posterior"].to_dataset(), 1)
    ours = flat(fit.trajectory().draws)
    if fit.analysis.name in ("growth", "composite", "counts"):  # some of their random numbers are drawn afresh
        assert_same_distribution(ours, flat(whole[fitter.headline]))
    else:
        theirs = flat(whole[fitter.headline]).reshape(ours.shape)
        np.testing.assert_allclose(np.where(np.isnan(ours), np.nan, theirs), ours, rtol=1e-4, atol=1e-4)

    again = fit.of(
        fit.analysis, fit.run.sampling, fitter.from_generative(Sampled(whole, fit.diagnostics), fit.run.sampling)
    )
    assert again.quantities == fit.quantities
    assert list(again.parameters()["name"]) == list(fit.parameters()["name"])
    for name in fit.quantities:
        assert_same_distribution(flat(fit.trajectory(name).draws), flat(again.trajectory(name).draws))


@pytest.mark.parametrize("case", ["counts", "observers"])
def test_the_variables_of_counts_give_back_every_cell_of_the_engines_draws(case):
    from bayesmon.counts.estimates import posterior, variables

    fit, draws = fitted(case)
    fitter = fit.analysis.fitter
    kept = posterior.sample(fitter.design, fitter.priors, fit.run.sampling, variables._KeepingCells).posterior
    np.testing.assert_allclose(draws["posterior"]["quality"], kept["quality"], atol=1e-4)


def test_an_intervention_on_the_model_holds_the_rest_of_each_draw():
    fit, draws = fitted("survey")
    model = pm.do(fit.analysis.generative, {"term_effect": [0.0]})
    without = pm.sample_posterior_predictive(draws, model, var_names=["index"], **UNCOMPILED)["posterior_predictive"]
    np.testing.assert_allclose(without["index"], fit.trajectory("counterfactual").draws.squeeze("group"))


def test_arviz_has_the_prior_and_whole_counts():
    tree = fitted("survey")[1]
    az.plot_prior_posterior(tree, var_names=["process_sd", "drift"])
    az.plot_ppc_dist(tree, group="prior_predictive")
    az.plot_ppc_rootogram(fitted("counts")[0].posterior)
    pyplot.close("all")
    assert float(tree["prior"]["process_sd"].median()) == pytest.approx(stats.halfnorm.median(), abs=0.12)
    gaps = tree["log_prior"]["process_sd"] - stats.halfnorm.logpdf(tree["posterior"]["process_sd"])
    assert np.ptp(gaps.values) < 1e-9
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own use of xarray
        assert az.psense_summary(tree, var_names=["process_sd"]).shape[0] == 1


def test_to_pymc_has_every_group_under_the_models_names():
    fit = fitted("trend")[0]
    tree = fit.to_pymc(draws=20)
    assert {"prior", "prior_predictive", "log_prior", "log_likelihood", "observed_data"} <= set(tree.children)
    assert tree["posterior_predictive"]["estimate"].shape == (4, 20, 8)
    np.testing.assert_allclose(tree["posterior"]["abundance"], fit.trajectory().draws[:, ::5, 0])


def test_a_free_correlation_matrix_gives_back_the_true_values(monkeypatch):
    """From the prior's parameters, since only NUTS fits this form."""
    from bayesmon.composite.engine import states

    table = parameters().melt("year", var_name="parameter").dropna().assign(se=0.2)
    fitter = bm.Composite(table, covariance="unstructured").fitter
    draws = fitter.prior_draws(5, rng())
    made = []
    draw = states.true_values
    monkeypatch.setattr(states, "true_values", lambda *given: made.append(draw(*given)) or made[-1])
    whole = forward.completed(fitter.generative(), fitter.to_generative(draws, Sampling()), 1)
    np.testing.assert_allclose(flat(whole["true"]), made[0][0], atol=1e-8)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("survey", {"shocks": (7,)}),
        ("trend", {"shocks": (2, 8)}),
        ("regression", {"steps": (6, 2), "year_effect_z": (7,)}),
        (
            "growth",
            {"steps": (7, 2), "age_effect_z": (4,)} | {f"year_{part}_z": (3,) for part in ("effect", "tilt", "bend")},
        ),
    ],
)
def test_the_released_standard_normals_keep_their_names_and_shapes(name, shapes):
    model = fitted(name)[0].analysis.generative
    drawn = pm.draw([model[each] for each in shapes], 100, random_seed=1, **UNCOMPILED["compile_kwargs"])
    for values, shape in zip(drawn, shapes.values(), strict=True):
        assert values.shape[1:] == shape and stats.kstest(values.ravel(), "norm").pvalue > 1e-3
