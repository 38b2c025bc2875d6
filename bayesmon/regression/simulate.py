"""Simulated measurements."""

import dataclasses

import numpy as np
import pandas as pd

from bayesmon.walking.states import Draws
from bayesmon.walking.structure import Sample

STANDARD_LENGTH = 50


def simulate_fish(
    rng: np.random.Generator,
    *,
    years: int = 20,
    fish: int = 10,
    first_year: int = 2005,
    intercept_sd: float = 0.08,
    slope_sd: float = 0.002,
    error_sd: float = 0.25,
    drift: float = 0.0,
) -> pd.DataFrame:
    """Columns year, length_cm and conc, and the true `level` at 50 cm and `slope`, which start at 300 and 0.02.

    As in real samples, each year's fish have their own mean length and range.
    """
    steps = np.vstack([[np.log(300), 0.02], rng.normal([drift, 0], [intercept_sd, slope_sd], (years - 1, 2))])
    intercept, slope = np.repeat(steps.cumsum(axis=0), fish, axis=0).T
    middle = rng.normal(np.log(STANDARD_LENGTH), 0.08, years)
    spread = rng.uniform(0.04, 0.2, years)
    length = rng.lognormal(middle.repeat(fish), spread.repeat(fish)).round(1)
    conc = rng.lognormal(intercept + slope * (length - STANDARD_LENGTH), error_sd)
    year = first_year + np.arange(years).repeat(fish)
    return pd.DataFrame({"year": year, "length_cm": length, "conc": conc, "level": np.exp(intercept), "slope": slope})


def remeasured(truth: Draws, rng: np.random.Generator) -> Sample:
    """New values for the same specimens, none censored, from one draw of the parameters and states."""
    sample = truth.space.sample
    return dataclasses.replace(sample, response=truth.replicates(rng)[:, 0], side=np.zeros_like(sample.side))
