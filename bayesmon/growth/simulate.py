"""Simulated weights at age."""

import numpy as np
import pandas as pd


def simulate_weights(
    rng: np.random.Generator,
    *,
    years: int = 20,
    first_year: int = 2005,
    ages: range = range(2, 10),
    delta: float = 0.8,
    log_weight_sd: float = 0.04,
    exponent_sd: float = 0.03,
    sigma: float = 0.3,
    tau: float = 0.04,
    year_sd: float = 0.0,
    drift: float = 0.0,
) -> pd.DataFrame:
    """Columns year, age, n and weight, and the `truth` behind the weight. The first cohort weighs 2 at age 5."""
    year, age = (grid.ravel() for grid in np.meshgrid(first_year + np.arange(years), ages, indexing="ij"))
    cohort = year - age - (year - age).min()
    steps = np.vstack([[np.log(2), 1.7], rng.normal([drift, 0], [log_weight_sd, exponent_sd], (cohort.max(), 2))])
    level, exponent = steps.cumsum(axis=0)[cohort].T
    truth = level + exponent * np.log((age - delta) / (5 - delta)) + rng.normal(0, year_sd, years)[year - first_year]
    n = 1 + rng.poisson(300 * np.exp(-0.6 * (age - ages[0])) * rng.lognormal(0, 0.5, len(age)))
    weight = rng.lognormal(truth, np.sqrt(sigma**2 / n + tau**2))
    return pd.DataFrame({"year": year, "age": age, "n": n, "weight": weight, "truth": np.exp(truth)})
