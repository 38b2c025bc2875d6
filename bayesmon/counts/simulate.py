"""Simulated monitoring schemes."""

import numpy as np
import pandas as pd

from bayesmon.counts.model.simulation import departures, draw_counts

__all__ = ["departures", "draw_counts", "simulate_counts"]


def simulate_counts(
    rng: np.random.Generator,
    *,
    sites: int = 100,
    years: int = 20,
    first_year: int = 2000,
    mean_count: float = 5.0,
    trend: float = 0.0,
    year_sd: float = 0.05,
    site_sd: float = 1.0,
    site_year_sd: float = 0.15,
    rho: float = 0.7,
    phi: float = 0.5,
    power: float = 1.0,
    missing: float = 0.3,
    late_share: float = 0.0,
    late_effect: float = 0.0,
    spread_change: float = 0.0,
) -> pd.DataFrame:
    """Columns site, year, count (NaN where not counted) and expected, whose sum in a year is the true total.

    Parameters
    ----------
    mean_count
        The mean of the expected counts over all sites and years.
    trend, year_sd
        The mean and SD of the yearly step in the log count that all sites share.
    site_sd, site_year_sd, rho, phi, power, spread_change
        As in the model.
    missing
        The share of counts that is lost at random. Every site keeps at least one.
    late_share, late_effect
        The share of sites that join in a later year, and how much higher their log count is.
    """
    late = np.arange(sites) < round(late_share * sites)
    year = np.append(0, rng.normal(trend, year_sd, years - 1).cumsum())
    site = rng.normal(late * late_effect, site_sd)
    own = site[:, None] + departures((sites, years, 1), site_year_sd, rho, rng)[..., 0]
    expected = np.exp(year + np.exp(spread_change * np.linspace(-0.5, 0.5, years)) * own)
    expected *= mean_count / expected.mean()

    joined = np.where(late, rng.integers(max(years // 4, 1), max(3 * years // 4, 2), sites), 0)
    chance = np.where(np.arange(years) >= joined[:, None], rng.random((sites, years)), -1)
    counted = (chance >= missing) | (chance == chance.max(axis=1, keepdims=True))
    return pd.DataFrame(
        {
            "site": np.repeat([f"S{i + 1:0{len(str(sites))}}" for i in range(sites)], years),
            "year": np.tile(first_year + np.arange(years), sites),
            "count": np.where(counted, draw_counts(expected, phi, power, rng), np.nan).ravel(),
            "expected": expected.ravel(),
        }
    )
