"""The z procedures of de la Mare and Constable (2000), with critical values by simulation."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.core.classical import Classical, estimate_rows, parameter_rows
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.questions.wording import amount

_SIMULATED_VALUES = 400_000
CUT_OFF = 10


def whole_series_z(values: np.ndarray) -> np.ndarray:
    """The 1996 statistic: each value against the mean and SD of all, along the last axis."""
    return baseline_z(values, np.ones(values.shape[-1], dtype=bool))


def baseline_z(values: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Each value against the mean and SD of those that `baseline` marks, along the last axis."""
    normal = values[..., baseline]
    return (values - normal.mean(axis=-1, keepdims=True)) / normal.std(axis=-1, ddof=1, keepdims=True)


def whole_series_critical(years: int, rng: np.random.Generator, alpha: float = 0.05) -> float:
    """The |z| that a share `alpha` of the values in normal series of this length exceed."""
    values = rng.standard_normal((_SIMULATED_VALUES // years, years))
    return float(np.quantile(abs(whole_series_z(values)), 1 - alpha))


def baseline_critical(years: int, rng: np.random.Generator, alpha: float = 0.05) -> float:
    """The |z| that a share `alpha` of later values exceed, after a normal baseline of this length."""
    # A normal sample's mean and SD are independent with known laws, so they are drawn without the sample.
    later, mean = rng.standard_normal((2, _SIMULATED_VALUES))
    sd = np.sqrt(rng.chisquare(years - 1, _SIMULATED_VALUES) / (years - 1))
    return float(np.quantile(abs(later - mean / np.sqrt(years)) / sd, 1 - alpha))


def classical(data: AnomalyData, alpha: float, interval: float, rng: np.random.Generator) -> Classical:
    own_limit = cache(lambda years: baseline_critical(years, rng, alpha))
    whole_limit = cache(lambda years: whole_series_critical(years, rng, alpha))
    estimates = []
    parameters = []
    tables = []
    findings = []
    for series in data.series:
        values = series.typical
        inside = series.baseline
        name = series.name
        z = baseline_z(values, inside)
        whole = whole_series_z(values)
        limit = own_limit(int(inside.sum()))
        limit_1996 = whole_limit(len(values))
        flagged = ~inside & (abs(z) > limit)
        flagged_1996 = abs(whole) > limit_1996
        estimates += [
            estimate_rows("departure", series.times, z, group=name),
            estimate_rows("departure", series.times, whole, group=name, method="whole_series"),
        ]
        tag = f"[{name}]" if name else ""
        own: dict[str, tuple[float, ...]] = {
            f"baseline_mean{tag}": (series.centre.mean() + series.scale * values[inside].mean(),),
            f"baseline_sd{tag}": (series.scale * values[inside].std(ddof=1),),
            f"critical_z{tag}": (limit,),
        }
        findings.append(
            f"{f'{name}: the' if name else 'The'} baseline procedure flags {_years(series, flagged)} (|z| above "
            f"{limit:.2f}; chance alone would give {alpha * (~inside).sum():.2g}). The 1996 whole-series procedure "
            f"flags {_years(series, flagged_1996)} (|z| above {limit_1996:.2f})."
        )
        if len(values) > 2 * CUT_OFF:
            shifts = listing(map(year_text, series.times[list(sequential_shifts(values))])) or "no year"
            findings.append(
                f"Rodionov's sequential t test{f' of {name}' if name else ''} (a cut-off of {CUT_OFF} years, p = 0.05) "
                f"finds a new regime in {shifts}. It takes the years for independent."
            )
        if data.controls and series.followed:
            own[f"impact{tag}"], p_value = _welch(series, interval)
            change, _, lower, upper = (amount(value, 2) for value in own[f"impact{tag}"])
            findings.append(
                f"The mean {'log ratio to' if data.log else 'difference from'} the controls"
                f"{f' of {name}' if name else ''} changed by {change} ({100 * interval:g}% confidence interval {lower} "
                f"to {upper}; Welch's t test, p = {p_value:.2g})."
            )
        parameters += [parameter_rows(own), parameter_rows({f"critical_z{tag}": (limit_1996,)}, method="whole_series")]
        columns = {"z": z, "flagged": flagged, "whole_series_z": whole, "whole_series_flagged": flagged_1996}
        tables.append(pd.DataFrame({"series": name, "year": series.times} | columns))

    text = (
        "The whole-series procedure lets anomalies inflate the SD that they are judged by, so it misses more of them "
        "as they accumulate."
    )
    uncertain = any(series.drawn or series.error.any() for series in data.series)
    return Classical(
        title="the baseline z procedure",
        estimates=pd.concat(estimates, ignore_index=True),
        parameters=pd.concat(parameters, ignore_index=True),
        findings=tuple(findings),
        sections=(Section("The two z procedures", text, table=pd.concat(tables, ignore_index=True)),),
        notices=("The classical procedures take each year's best estimate as exact.",) if uncertain else (),
    )


def sequential_shifts(values: np.ndarray, cut_off: int = CUT_OFF, p: float = 0.05) -> dict[int, float]:
    """The position and regime shift index of each shift, by the sequential t test of Rodionov (2004).

    A value that differs from its regime's mean by more than the least significant difference of two means of
    `cut_off` years starts a new one, if the next `cut_off` values' cumulative excess over that never turns negative.
    """
    sd = np.sqrt(np.lib.stride_tricks.sliding_window_view(values, cut_off).var(axis=1, ddof=1).mean())
    least_difference = stdtrit(2 * cut_off - 2, 1 - p / 2) * sd * np.sqrt(2 / cut_off)
    shifts: dict[int, float] = {}
    start = 0
    for i in range(1, len(values)):
        # A new regime is judged against the mean of its first years until it has that many.
        mean = values[max(start, i - cut_off) : max(i, start + cut_off)].mean()
        side = np.sign(values[i] - mean)
        index = np.cumsum(side * (values[i : i + cut_off] - mean) - least_difference) / (cut_off * sd)
        if (index > 0).all():
            shifts[i] = float(index[-1])
            start = i
    return shifts


def _years(series: Series, marked: np.ndarray) -> str:
    latest = listing(map(year_text, series.times[marked][-12:]), most=12) or "no year"
    return f"{marked.sum()} years, most recently {latest}" if marked.sum() > 12 else latest


def _welch(series: Series, interval: float) -> tuple[tuple[float, ...], float]:
    """The later mean less the baseline's, with its standard error and limits; and the p-value."""
    before, after = (series.scale * series.typical[years] for years in (series.baseline, series.later))
    counts = np.array([len(before), len(after)])
    variances = np.array([before.var(ddof=1), after.var(ddof=1)]) / counts
    change = after.mean() - before.mean()
    error = np.sqrt(variances.sum())
    degrees = error**4 / (variances**2 / (counts - 1)).sum()
    margin = stdtrit(degrees, (1 + interval) / 2) * error
    return (change, error, change - margin, change + margin), float(2 * stdtr(degrees, -abs(change) / error))
