"""The Monte Carlo indicator of Soldaat and others (2017), from indices and standard errors.

    log index[s, t] ~ Normal(log of the published index, (its standard error / the index)**2),    all independent

Each replicate is chained as in `linking`. Estimates and standard errors are the replicates' means and SDs on the log
scale.
"""

import numpy as np
import pandas as pd

from bayesmon.core.classical import Classical, critical_z, lognormal_rows, parameter_rows
from bayesmon.periods import Period
from bayesmon.questions.changes import trend_class
from bayesmon.questions.wording import signed_percent
from bayesmon.schemes.indicator.data import IndicatorData
from bayesmon.schemes.indicator.linking import bridged, contribution, loess

REPLICATES = 10_000
RECENT_YEARS = 10


def simulated(data: IndicatorData, species: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Replicates of one species' log indices, shape (size, year)."""
    return data.log[species] + data.log_sd[species] * rng.standard_normal((size, len(data.years)))


def soldaat(data: IndicatorData, base: Period, interval: float, rng: np.random.Generator) -> Classical:
    """The indicator and its LOESS, relative to the base, with least-squares slopes over all years and the last ten."""
    years = data.years
    log = np.zeros((REPLICATES, len(data.years)))
    for species, shares in enumerate(data.shares):
        log += contribution(bridged(simulated(data, species, REPLICATES, rng)), shares)
    frames = []
    for quantity, line in (("indicator", log), ("smoothed", log @ loess(len(years)).T)):
        relative = line - np.log(np.exp(line[:, base.covers(years)]).mean(axis=1, keepdims=True))
        frames.append(lognormal_rows(quantity, years, relative.mean(axis=0), relative.std(axis=0, ddof=1), interval))

    parameters: dict[str, tuple[float, ...]] = {}
    findings = []
    windows = {"slope": len(years)} | ({"recent_slope": RECENT_YEARS} if len(years) > RECENT_YEARS else {})
    for name, length in windows.items():
        slopes = np.polyfit(years[-length:] - years[-1], log[:, -length:].T, 1)[0]
        slope = slopes.mean()
        se = slopes.std(ddof=1)
        parameters[name] = (slope, se, slope - critical_z(interval) * se, slope + critical_z(interval) * se)
        label = trend_class(np.expm1(slope - critical_z(0.95) * se), np.expm1(slope + critical_z(0.95) * se))
        findings.append(
            f"Over {Period.of((years[-length], years[-1]))} the slope is {signed_percent(np.expm1(slope), 1)} a year "
            f"(standard error {se:.2%}): {label}."
        )
    return Classical(
        title="the Monte Carlo method of Soldaat et al.",
        estimates=pd.concat(frames, ignore_index=True),
        parameters=parameter_rows(parameters),
        findings=tuple(findings),
    )
