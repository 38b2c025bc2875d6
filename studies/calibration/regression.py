"""The default regression model: 12 years of 6 fish. Censoring is studied in studies/regression_recovery.py."""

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
def template(years: int = 12, fish: int = 6, **settings: Any) -> bm.Regression:
    table = simulate_fish(np.random.default_rng(0), years=years, fish=fish).query("year != 2010")
    return bm.Regression(table[["year", "length_cm", "conc"]], standard_x=50, **settings)


def from_the_prior(model: Any, rng: np.random.Generator) -> tuple[Any, xr.Dataset]:
    truth = model._spaces[0].from_the_prior(1, rng)
    data = dataclasses.replace(model._checked, samples=(remeasured(truth, rng),))
    return model._variant(checked=data), model._stored([truth], 1)


def changed(model: Any, **arrays: np.ndarray) -> Any:
    sample = dataclasses.replace(model._checked.samples[0], **arrays)
    return model._variant(checked=dataclasses.replace(model._checked, samples=(sample,)))


def with_batch_errors(rng: np.random.Generator) -> tuple[bm.Regression, xr.Dataset]:
    model, truth = from_the_prior(template(), rng)
    sample = model._checked.samples[0]
    return changed(model, response=sample.response + rng.normal(0, 0.2, len(sample.times))[sample.step]), truth


_PARAMETERS = ("intercept_sd", "slope_sd", "rho", "error_sd", "slope")
SCENARIOS = [
    Scenario("default model", lambda rng: from_the_prior(template(), rng), ("fast",), _PARAMETERS),
    Scenario(
        "default model, 5 years of 5 fish",
        lambda rng: from_the_prior(template(5, 5), rng),
        ("nuts",),
        _PARAMETERS,
        chains=2,
    ),
    Scenario(
        "with drift and year effects",
        lambda rng: from_the_prior(template(drift=True, year_effect=True), rng),
        ("fast",),
        (*_PARAMETERS, "drift", "year_sd"),
    ),
    Scenario("each year's fish share an error of 20%", with_batch_errors, misspecified=True),
]


def matches(shared: Path) -> list[Match]:
    difference = largest_difference(shared / "data" / "pike_storvindeln_hg.csv")
    return [Match("Pike mercury states, covariances and log-likelihood", "statsmodels", difference, "absolute")]
