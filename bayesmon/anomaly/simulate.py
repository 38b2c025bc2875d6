"""Simulated series."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmon.anomaly.data import Series
from bayesmon.anomaly.engine.predictive import stationary
from bayesmon.anomaly.priors import ErrorStructure
from bayesmon.core.draws import Arrays
from bayesmon.core.priors import Prior


def simulate_values(
    rng: np.random.Generator,
    size: int,
    *,
    years: int = 25,
    baseline_years: int = 15,
    mean: float = 1.0,
    sd: float = 0.3,
    shift: float = 0.0,
    shift_after: int | None = None,
    slope: float = 0.0,
    sd_ratio: float = 1.0,
    rho: float = 0.0,
    error_sd: float = 0.0,
) -> np.ndarray:
    """`size` series in rows.

    After the baseline the level changes by `slope` SDs a year and the SD is multiplied by `sd_ratio`. After
    `shift_after` years (default: the baseline) the level steps by `shift` SDs.
    """
    year = np.arange(1, years + 1)
    stepped = year > (baseline_years if shift_after is None else shift_after)
    level = shift * stepped + slope * np.maximum(year - baseline_years, 0)
    noise = stationary(year, np.full(size, rho), rng) * np.where(year > baseline_years, sd_ratio, 1)
    return rng.normal(mean + sd * (level + noise), error_sd)


def simulate_series(rng: np.random.Generator, first_year: int = 1995, **settings: Any) -> pd.DataFrame:
    """One series of `simulate_values`, in columns year and value."""
    values = simulate_values(rng, 1, **settings)[0]
    return pd.DataFrame({"year": first_year + np.arange(len(values)), "value": values})


def prior_draws(
    series: Series, structure: ErrorStructure, priors: dict[str, Prior], size: int, rng: np.random.Generator
) -> Arrays:
    """Parameters from the priors, with years that all arise under baseline conditions."""
    draws = {name: priors[name].draw(rng, size) for name in ("scaled_mean", "scaled_sd", "rho") if name in priors}
    path = stationary(series.times, draws.get("rho", np.zeros(size)), rng)
    departure = path * np.sqrt(structure.inflation(rng, path.shape))
    true = draws["scaled_mean"][:, None] + draws["scaled_sd"][:, None] * departure
    return draws | {"departure": departure, "replicate": rng.normal(true, series.error)}
