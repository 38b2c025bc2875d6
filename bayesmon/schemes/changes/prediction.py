"""Whether the new years' values fell where the old fit predicted.

The old fit forecasts the true value. An observation adds its own error to that, whose variance is what the new fit's
replicates of the year have beyond the variance of its true value. All is on the log scale for an amount:

    predicted = old forecast + Normal(0, var(replicates) - var(new true value))

A fit that reproduces its data has no replicates. Its new estimate then stands for the observation, with its own error.
"""

import numpy as np
import pandas as pd

from bayesmon.core.fit import Fit
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.questions.series import Series
from bayesmon.report.safeguard.agreement import Yearly

COLUMNS = ["group", "time", "observed", "predicted", "lower", "upper", "verdict"]


def predictions(old: Fit, new: Fit, years: Period | None) -> pd.DataFrame:
    """A row for each group and new time. The verdict is "as predicted", "above" or "below"."""
    rows = []
    if years and old.analysis.fitter.forecasts:
        along = "year" if "along" in new.analysis.fitter.views else None
        before = old.trajectory(along=along)
        # A default age or covariate value can move with the data, and the new value must be read at the old one.
        after = new.trajectory(**{name: before.view[name] for name in new.analysis.fitter.views if name in before.view})
        yearly = new.analysis.presenter.yearly(new) if "posterior_predictive" in new.tree and not along else {}
        rng = new.run.sampling.rng("checks")
        for group in (name for name in after.groups if name in before.groups):
            times = new.analysis.measurements.times(group)
            times = times[years.covers(times)]
            try:
                forecast = before.series(group, years)
            except InputError:
                continue  # as for a driver whose future was not known; a notice says that there was no forecast
            rows += _group(forecast, after.series(group), yearly.get(group), times, rng)
    return pd.DataFrame(rows, columns=COLUMNS)


def _group(
    forecast: Series, now: Series, yearly: Yearly | None, times: np.ndarray, rng: np.random.Generator
) -> list[list[object]]:
    """One group's rows: each new year's observation beside the old forecast with an observation's error added."""
    scale, natural = (np.log, np.exp) if now.positive else (np.asarray, np.asarray)

    def at(series: Series, time: float) -> np.ndarray:
        return scale(series.values[:, abs(series.times - time).argmin()])

    # An index with another base is the same index, moved.
    rebased = forecast.unit != now.unit and " = " in now.unit
    shift = np.median(at(now, forecast.first)) - np.median(at(forecast, forecast.first)) if rebased else 0
    rows: list[list[object]] = []
    for year in np.unique(np.floor(times)):
        time = times[np.floor(times) == year].mean()
        time = time if (now.times % 1).any() else year
        truth = at(now, time)
        observed = np.median(truth)
        variance = truth.var()
        if yearly and (own := np.floor(yearly.times) == year).any():
            observed += yearly.gaps[own].mean()
            variance = max(yearly.replicated[:, own].mean(axis=1).var() - variance, 0)
        ahead = at(forecast, time) + shift
        middle, lower, upper = now.summary(ahead + rng.normal(0, np.sqrt(variance), len(ahead)))
        verdict = "below" if observed < lower else "above" if observed > upper else "as predicted"
        rows.append([now.group, int(year), *natural(np.array([observed, middle, lower, upper])), verdict])
    return rows
