"""The default count model on a small scheme, with priors narrowed to the range of real schemes.

The extrapolation bias is off: it is no part of the model, so a simulation from the model cannot test it.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import bayesmon as bm
from bayesmon.counts.estimates.prior import truth_and_data
from bayesmon.counts.simulate import simulate_counts
from studies.calibration import trim
from studies.calibration.harness import Match, Scenario

PRIORS = {
    "intercept": "Normal(1.5, 0.7)",
    "site_sd": "LogNormal(0, 0.3)",
    "site_timing": "Normal(0, 1)",
    "site_year_sd": "HalfNormal(0.3)",
    "phi": "LogNormal(-0.5, 1)",
    "year_sd": "HalfNormal(0.15)",
    "year_slope": "Normal(0, 0.05)",
}
PARAMETERS = ("site_sd", "site_year_sd", "rho", "phi", "year_sd", "size_sd", "spread_change", "buffering")


@cache
def template(sites: int = 25, years: int = 8) -> bm.Counts:
    return bm.Counts(
        simulate_counts(np.random.default_rng(0), sites=sites, years=years, late_share=0.3),
        priors=PRIORS,
        typical_count=8,
        extrapolation_bias=False,
    )


def from_the_prior(rng: np.random.Generator, *size: int) -> tuple[bm.Counts, xr.Dataset]:
    model = template(*size)
    truth, data = truth_and_data(model.fitter.design, model.fitter.priors, rng)
    return model.variant(checked=data), truth


@cache
def scarce() -> bm.Counts:
    counts = simulate_counts(np.random.default_rng(0), sites=50, years=8, late_share=0.5)
    return bm.Counts(
        counts, priors=PRIORS | {"intercept": "Normal(-1, 0.5)"}, typical_count=0.7, extrapolation_bias=False
    )


def occupied_only(rng: np.random.Generator) -> tuple[bm.Counts, xr.Dataset]:
    truth, data = truth_and_data(scarce().fitter.design, scarce().fitter.priors, rng, occupied_only=True)
    return scarce().variant(checked=data), truth


def given_up_when_empty(rng: np.random.Generator) -> tuple[bm.Counts, xr.Dataset]:
    """After a site's first count, seven in ten of its zeros are never handed in."""
    model, truth = from_the_prior(rng)
    data = model.fitter.data
    lost = (data.counts == 0) & (data.observed.cumsum(axis=1) > 1) & (rng.random(data.counts.shape) < 0.7)
    return model.variant(checked=replace(data, counts=np.where(lost, np.nan, data.counts))), truth


SCENARIOS = [
    Scenario("default model, 25 sites and 8 years", from_the_prior, ("fast",), PARAMETERS),
    Scenario(
        "default model, 10 sites and 5 years",
        lambda rng: from_the_prior(rng, 10, 5),
        ("fast", "nuts"),
        PARAMETERS,
        chains=2,
    ),
    Scenario("a scarce species, listed only at 50 sites that had it", occupied_only, ("fast",), PARAMETERS),
    Scenario("most zeros are not reported", given_up_when_empty, ("fast",), misspecified=True),
]


def matches(shared: Path) -> list[Match]:
    return trim.matches(shared)
