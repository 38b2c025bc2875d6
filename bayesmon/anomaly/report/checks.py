"""Whether the baseline behaves as the model says. Only baseline years are used: the others are what is judged."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.anomaly.engine.predictive import baseline_covariance, draws_of
from bayesmon.core.sections import Section
from bayesmon.engines import gaussian
from bayesmon.report.checks import predictive_check

_FEWEST = 5
_REMEDY = " The limits assume a steady baseline: consider {}--errors student, --log, or other baseline years."


def baseline_check(data: AnomalyData, posterior: xr.Dataset) -> Section:
    """With several series each feature is averaged over them, so that chance does not raise a caution in every run."""
    real = []
    simulated = []
    for series in (each for each in data.series if each.baseline.sum() >= _FEWEST):
        replicate = draws_of(series, posterior)["replicate"]
        times = series.times[series.baseline]
        real.append(_features(series.values[series.rows_for(len(replicate))][:, series.baseline], times))
        simulated.append(_features(replicate[:, series.baseline], times))
    statistics: dict[str, tuple[float | np.ndarray, np.ndarray]] = {}
    for name in real[0] if real else ():
        observed, replicated = (np.mean([each[name] for each in side], axis=0) for side in (real, simulated))
        statistics[name] = (observed, replicated)
    check = dataclasses.replace(predictive_check(statistics), title="Predictive check of the baseline")
    if check.verdict != "caution":
        return check
    remedy = _REMEDY.format("" if "baseline_rho" in posterior else "--serial-correlation, ")
    return dataclasses.replace(check, text=check.text + remedy)


def _features(values: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    """The test statistics as (draw,), of baselines (draw, year)."""
    z = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    return {
        "correlation of successive years": (z[:, 1:] * z[:, :-1]).mean(axis=1),
        "correlation with time": z @ (times - times.mean()) / (len(times) * times.std()),
        "largest departure": abs(z).max(axis=1),
        "skewness": (z**3).mean(axis=1),
    }


def for_arviz(data: AnomalyData, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The baseline values, their replicates, and each one's density given the others, on the data's own scale."""
    if data.series[0].drawn:
        return {}
    rows = pd.concat(
        pd.DataFrame({"series": each.name, "year": each.times, "value": data.natural(each, each.typical)})[
            each.baseline
        ]
        for each in data.series
    )
    density = np.hstack([_left_out(series, posterior) for series in data.series])
    values = rows["value"].to_numpy()
    density -= np.log(values * (1 - values / data.value_ceiling)) if data.log else 0
    replicates = [data.natural(each, draws_of(each, posterior)["replicate"][:, each.baseline]) for each in data.series]
    described = {"series": rows["series"].to_numpy(str), "year": rows["year"].to_numpy(float)}
    return gaussian.arviz_groups(
        "value", rows["value"].to_numpy(), described, np.hstack(replicates), density, posterior
    )


def _left_out(series: Series, posterior: xr.Dataset) -> np.ndarray:
    """Each baseline value's log density given the others, as (draw, year)."""
    own = series.only(series.baseline)
    draws = draws_of(own, posterior)
    residuals = own.values - draws["scaled_mean"][:, None]
    if "rho" not in draws:
        sd = np.sqrt(draws["scaled_sd"][:, None] ** 2 * draws.get("inflation", 1) + own.error**2)
        return gaussian.normal_logpdf(residuals, sd) - np.log(own.scale)
    parts = [
        gaussian.left_out(residuals[some], baseline_covariance(own, draws, some) + np.diag(own.error**2))
        for some in gaussian.chunks(len(residuals), len(own.times))
    ]
    return np.vstack([gaussian.normal_logpdf(*part) for part in parts]) - np.log(own.scale)
