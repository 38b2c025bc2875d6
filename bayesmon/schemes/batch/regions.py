"""What the stations of a region show together: the share that meet a threshold, and their mean trend.

The share that officially meet it has a Clopper-Pearson interval, which takes the stations for a sample of the region.
The number that truly lie below it is a sum of independent events with the stations' posterior probabilities.

The mean trend is that of a random-effects meta-analysis of the stations' log trends y, with standard errors s:

    y[i] ~ Normal(mean, s[i]^2 + tau^2)

tau is the estimate of Paule and Mandel (1982). The interval uses t on one less than the number of stations, as in Knapp
and Hartung (2003, Statistics in Medicine 22: 2693-2710). With this tau, their truncated scale factor is 1.
"""

import math
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

ALL_REGIONS = "all"
COLUMNS = [
    *("region", "substance", "threshold_name", "stations", "assessed", "met"),
    *("share_met", "share_met_lower", "share_met_upper", "share_below", "share_below_lower", "share_below_upper"),
    *("trends", "mean_trend", "mean_trend_lower", "mean_trend_upper"),
]
_UNJUDGED = {"threshold_name": "", "assessed": 0}
_LIMITS = np.array([0.025, 0.975])


def by_region(stations: pd.DataFrame) -> pd.DataFrame:
    """A row for each region, substance and threshold, from the rows of the assessment. Several regions have a total."""
    if stations["region"].nunique() > 1:
        stations = pd.concat([stations.sort_values("region"), stations.assign(region=ALL_REGIONS)])
    elif not stations["region"].any():
        stations = stations.assign(region=ALL_REGIONS)
    rows = []
    for substance, everywhere in stations.groupby("substance"):
        for region, own in everywhere.groupby("region", sort=False):
            each_once = own.drop_duplicates(["series", "group"])
            shared = {"region": region, "substance": substance, "stations": len(each_once)} | _trend(each_once)
            judged = own[own["status"].isin(["met", "not met"])].groupby("threshold_name")
            rows += [shared | {"threshold_name": name} | _shares(part) for name, part in judged] or [shared | _UNJUDGED]
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    return table.astype(dict.fromkeys(["assessed", "met"], "Int64"))


def mean_effect(estimates: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The random-effects mean of two or more estimates with standard `errors`, both (station,), and its standard error.

    tau**2 makes the weighted sum of squares equal to its degrees of freedom, or is zero if that is already smaller.
    """
    from scipy.optimize import brentq

    def excess_scatter(variance: float) -> float:
        weights = 1 / (errors**2 + variance)
        return float(weights @ (estimates - np.average(estimates, weights=weights)) ** 2) - (len(estimates) - 1)

    between = brentq(excess_scatter, 0, 2 * estimates.var(ddof=1)) if excess_scatter(0) > 0 else 0
    weights = 1 / (errors**2 + between)
    return float(np.average(estimates, weights=weights)), math.sqrt(1 / weights.sum())


def number_of_events(probabilities: np.ndarray) -> np.ndarray:
    """The Poisson-binomial distribution: the chances that 0, 1, ... of these independent events happen."""
    return reduce(np.convolve, ([1 - p, p] for p in probabilities), np.ones(1))


def _shares(stations: pd.DataFrame) -> dict[str, Any]:
    """The share that officially meet the threshold, and the share truly below it, each with 95% limits."""
    from scipy.stats import binomtest

    met = int((stations["status"] == "met").sum())
    found: dict[str, Any] = {"assessed": len(stations), "met": met}
    found |= _with_limits("share_met", met / len(stations), *binomtest(met, len(stations)).proportion_ci())
    if len(chances := stations.loc[stations["reliable"], "probability_below"].to_numpy(float)):
        numbers = np.searchsorted(number_of_events(chances).cumsum(), [0.5, *_LIMITS])
        found |= _with_limits("share_below", *numbers / len(chances))
    return found


def _trend(stations: pd.DataFrame) -> dict[str, Any]:
    """The mean of the official trends as a share a year, with 95% limits, if there are two or more."""
    from scipy.special import stdtrit

    known = stations[stations["official"]].dropna(subset="trend")
    if len(known) < 2:
        return {"trends": len(known)}
    mean, error = mean_effect(np.log1p(known["trend"].to_numpy(float)), known["log_trend_se"].to_numpy(float))
    limits = mean + stdtrit(len(known) - 1, _LIMITS) * error
    return {"trends": len(known)} | _with_limits("mean_trend", *np.expm1([mean, *limits]))


def _with_limits(name: str, *values: float) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
