"""The default regression model: 12 years of 6 fish."""

import dataclasses
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import bayesmon as bm
from bayesmon.regression.simulate import remeasured, simulate_fish
from studies.calibration.harness import Match, Scenario
from studies.regression_statsmodels import largest_difference


@cache
def template(years: int = 12, fish: int = 6, priors: tuple[str, ...] = (), **settings: Any) -> bm.Regression:
    table = simulate_fish(np.random.default_rng(0), years=years, fish=fish).query("year != 2010")
    return bm.Regression(table[["year", "length_cm", "conc"]], standard_x=50, priors=priors, **settings)


def from_the_prior(model: Any, rng: np.random.Generator) -> tuple[Any, xr.Dataset]:
    truth = model.fitter.spaces[0].from_the_prior(1, rng)
    data = dataclasses.replace(model.fitter.data, samples=(remeasured(truth, rng),))
    return model.variant(checked=data), model.fitter.stored([truth], 1)


def changed(model: Any, **arrays: np.ndarray) -> Any:
    sample = dataclasses.replace(model.fitter.data.samples[0], **arrays)
    return model.variant(checked=dataclasses.replace(model.fitter.data, samples=(sample,)))


def with_batch_errors(rng: np.random.Generator) -> tuple[bm.Regression, xr.Dataset]:
    model, truth = from_the_prior(template(year_effect=False), rng)
    sample = model.fitter.data.samples[0]
    return changed(model, response=sample.response + rng.normal(0, 0.2, len(sample.times))[sample.step]), truth


def censored(rng: np.random.Generator) -> tuple[bm.Regression, xr.Dataset]:
    """Two laboratories have limits near the first year's level, fixed before the values are seen."""
    model, truth = from_the_prior(template(priors=("intercept_start=Normal(5.7, 0.5)",)), rng)
    sample = model.fitter.data.samples[0]
    limit = rng.choice([5.3, 5.8], len(sample.response))
    return changed(model, response=np.maximum(sample.response, limit), side=-1 * (sample.response < limit)), truth


_PARAMETERS = ("intercept_sd", "slope_sd", "rho", "error_sd", "year_sd", "slope")
SCENARIOS = [
    Scenario("default model", lambda rng: from_the_prior(template(), rng), ("fast",), _PARAMETERS),
    Scenario(
        "default model, 5 years of 5 fish",
        lambda rng: from_the_prior(template(5, 5), rng),
        ("nuts",),
        _PARAMETERS,
        chains=2,
    ),
    Scenario("with drift", lambda rng: from_the_prior(template(drift=True), rng), ("fast",), (*_PARAMETERS, "drift")),
    Scenario("about half the values censored", censored, ("fast",), _PARAMETERS),
    Scenario("Student-t errors", lambda rng: from_the_prior(template(errors="student"), rng), ("fast",), _PARAMETERS),
    Scenario("no year effect, though each year's fish share an error of 20%", with_batch_errors, misspecified=True),
]


def matches(shared: Path) -> list[Match]:
    difference = largest_difference(shared / "data" / "pike_storvindeln_hg.csv")
    return [Match("Pike mercury states, covariances and log-likelihood", "statsmodels", difference, "absolute")]
