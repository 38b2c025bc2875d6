"""The generative models of `regression` and `growth`, against the engines' form of them. Nothing here is compiled."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode

import bayesmon as bm
from bayesmon.core.fitter import PLAIN_VIEW
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish
from bayesmon.walking.report import checks
from bayesmon.walking.states import Draws

UNCOMPILED = Mode(linker="py", optimizer="fast_compile")


def fish(*, censor=False, **settings):
    table = simulate_fish(np.random.default_rng(0), years=6, fish=4).query("year != 2008")
    table = table[["year", "length_cm", "conc"]].assign(fat=np.cos(np.arange(20)))
    marks = np.select([censor & (table["conc"] < 280), censor & (table["conc"] == table["conc"].max())], ["<", ">"], "")
    return bm.Regression(table.assign(censored=marks, month=np.resize([3, 6, 9], 20)), **{"month": "none"} | settings)


def weights(**settings):
    return bm.Growth(simulate_weights(np.random.default_rng(0), years=5, ages=range(2, 7)), **settings)


def innovations(space, drawn):
    """The generative model's random numbers as the one standard normal vector of the engines' form."""
    names = space.structure.start_names
    mean, sd = space.structure.start(space.priors)
    starts = (np.array([drawn[name] for name in names]) - mean) / sd
    steps = drawn["steps"].ravel() if space.structure.walking else []
    return np.concatenate([starts, steps, *(drawn[f"{effect.name}_z"] for effect in space.effects)])


@pytest.mark.parametrize(
    "make",
    [
        fish,
        lambda: fish(x="length_cm,fat", drift=True, censor=True, year_effect=False),
        lambda: fish(x="none", errors="student", censor=True),
        lambda: fish(response="raw", errors="student", fixed="intercept,slope"),
        lambda: fish(month="month"),
        weights,
        lambda: weights(delta=0.5, errors="student", year_runs=False, standard_age=3.5, along="year"),
    ],
)
def test_the_same_random_numbers_give_the_same_states_likelihood_and_quantities(make):
    analysis = make()
    space, model, engine_form = analysis.fitter.spaces[0], analysis.generative, analysis.pymc
    variables = [*model.free_RVs, *model.deterministics]
    values = pm.draw(variables, random_seed=1, mode=UNCOMPILED)
    drawn = {variable.name: value for variable, value in zip(variables, values, strict=True)}
    plain = remove_value_transforms(model)
    function = plain.compile_fn(
        plain.logp(plain.observed_RVs, sum=False), inputs=plain.value_vars, on_unused_input="ignore", mode=UNCOMPILED
    )
    (density,) = function({variable.name: drawn[variable.name] for variable in plain.value_vars})

    given = drawn | {"innovations": innovations(space, drawn)}
    outputs = [engine_form[name] for name in ("states", *(effect.name for effect in space.effects))]
    function = pytensor.function(engine_form.free_RVs, outputs, mode=UNCOMPILED, on_unused_input="ignore")
    states, *effects = (each[..., None] for each in function(*(given[v.name] for v in engine_form.free_RVs)))
    parameters = {name: drawn[name][None] for name in space.structure.scalars(space.priors)}
    parameters = space.with_correlation(
        parameters, list(2 * drawn.get("partial_correlation", np.empty(0))[:, None] - 1)
    )
    draws = Draws(space, parameters, states, {e.name: v for e, v in zip(space.effects, effects, strict=True)})

    log = getattr(analysis, "response", "log") == "log"
    np.testing.assert_allclose(checks.log_density(draws, log=log)[:, 0], density, rtol=1e-6, atol=1e-6)
    for name, trajectory in analysis.fitter.trajectories(analysis.fitter.stored([draws], 1), PLAIN_VIEW).items():
        assert list(model.coords["time"]) == list(trajectory.times)
        # A year without data has random numbers of its own in each.
        seen = (trajectory.times >= trajectory.observed_from) & ~trajectory.to_frame()["forecast"]
        np.testing.assert_allclose(trajectory.draws.values.ravel()[seen], drawn[name][seen], rtol=1e-6)


def test_groups_stand_side_by_side_over_their_own_years():
    table = simulate_fish(np.random.default_rng(0), years=6, fish=3)[["year", "length_cm", "conc"]]
    model = bm.Regression(pd.concat([table.assign(site="A"), table[table["year"] > 2006].assign(site="B")])).generative
    level, second = pm.draw([model["level"], model["group_2::level"]], random_seed=1, mode=UNCOMPILED)
    assert model.named_vars_to_dims["level"] == ("group", "time")
    np.testing.assert_array_equal(level[1], [np.nan, np.nan, *second])


def test_arviz_compares_scales_fairly_and_has_replicates():
    table = simulate_fish(np.random.default_rng(0), years=8, fish=15)[["year", "length_cm"]]
    table["conc"] = np.random.default_rng(1).normal(0.3, 0.1, len(table))
    fits = {scale: bm.Regression(table, response=scale).fit(draws=150, progress=False) for scale in ("raw", "log")}
    raw, log = (az.loo(fit.posterior).elpd for fit in fits.values())
    assert 0 < raw - log < 40
    replicates = fits["raw"].posterior["posterior_predictive"]["response"]
    assert [replicates.mean(), replicates.std()] == pytest.approx([table["conc"].mean(), table["conc"].std()], rel=0.1)
