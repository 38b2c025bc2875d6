"""Wild values, years and sites, found from the table alone, since a model that has seen one bends to fit it.

A value is judged by its spike: its residual from a running median of three (Tukey 1977). At either end of a series,
the missing neighbour is extrapolated from the next two values.

    spike[t] = x[t] - median(x[t-1], x[t], x[t+1]),    with x[t-1] = 2 x[t+1] - x[t+2] at the start

That is zero along a trend and at a step, so neither a steep decline nor a collapse is wild. It is studentised by the
series' other successive differences. Years are judged in the same way, by the year effects of a two-way additive fit,
and sites by the size of their residuals from that fit.

Each function takes some rows of `Measurements.values`, in order of series and time.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesmon.questions.changes import NEGLIGIBLE
from bayesmon.questions.projection import long_gaps

FALSE_ALARMS = 0.05
"""The chance of taking some year of a normal series for wild."""

_POOLED_DEGREES = 10
"""The degrees of freedom that a series' scale borrows from the other series."""
_MISSED_ANIMALS = 10
"""A year of zeros is surprising if the years around it had this many times the smallest positive value."""
_OUTLYING_SCORE = 3.5
"""The modified z-score beyond which Iglewicz and Hoaglin (1993) call a value an outlier."""
_FEWEST_VALUES = 5
_SWEEPS = 20
_ORDINARY_SPIKE = np.log(2)
"""A year is never wild within this of its neighbours: populations halve and double."""


@dataclass(frozen=True, eq=False)
class Outlier:
    """Some rows of the measurements, and by how much they move their year's sum or mean, as a log ratio.

    A "stray" is a first or last year that lies far from all the others.
    """

    kind: Literal["value", "year", "stray", "site"]
    rows: pd.DataFrame
    influence: float


def of_amounts(values: pd.DataFrame, *, summed: bool, sites: bool) -> list[Outlier]:
    """For values on a ratio scale, of which a year's are `summed` or else averaged. `sites` are judged too.

    The spikes are those of log(value / effort). One is an outlier only if it also moves its year's figure by more than
    a negligible share. Arrays are (value,).
    """
    amounts = (values["value"] / values["effort"]).clip(lower=0).to_numpy()
    if len(values) < _FEWEST_VALUES or not amounts.any():
        return []
    series = pd.factorize(values["series"])[0]
    years, year = np.unique(np.floor(values["time"]), return_inverse=True)
    offset = _zero_offset(amounts, series) if (amounts == 0).any() else 0
    log = np.log(amounts + offset)

    spike, wild = _spikes(log, series, len(years))
    despiked = np.maximum(np.exp(log - spike) - offset, 0)
    if (values["value"] % 1 == 0).all():
        # A count of 4 between zeros is no surprise: twice the square root of a Poisson count has an SD of 1.
        wild &= 2 * abs(np.sqrt(amounts) - np.sqrt(despiked)) * np.sqrt(values["effort"].to_numpy()) > _OUTLYING_SCORE
    influence = abs(spike) / np.bincount(year)[year]
    if summed:
        sums = np.bincount(year, amounts + offset)[year]
        influence = np.maximum(influence, abs(np.log((sums - amounts + despiked) / sums)))
    wild &= influence > NEGLIGIBLE

    residuals = _two_way_fit(np.where(wild, log - spike, log), series, year)[1]
    found = _wild_years(values, year, amounts, _two_way_fit(log, series, year), wild)
    for outlier in found:
        wild[values.index.isin(outlier.rows.index)] = False
    found += [Outlier("value", values.iloc[[i]], influence[i]) for i in np.flatnonzero(wild)]
    if sites:
        found += _wild_sites(values, year, np.where(wild, despiked, amounts) + offset, residuals, summed)
    return found + _strays(values)


def of_differences(values: pd.DataFrame) -> list[Outlier]:
    """For series that each have their own unit, and may be negative. Positive ones must be wild as logarithms too.

    The wild values of one year make one outlier, whose influence is the sum of their spikes in SDs of their series.
    """
    influence = pd.Series(0.0, values.index)
    for _, own in values.groupby("series"):
        x = own["value"].to_numpy()
        series = np.zeros(len(own), dtype=int)
        if len(own) < _FEWEST_VALUES or np.ptp(x) == 0:
            continue
        spike, wild = _spikes(x, series, len(own))
        if (x > 0).all():
            wild &= _spikes(np.log(x), series, len(own))[1]
        influence[own.index[wild]] = abs(spike[wild]) / (x - spike).std()
    by_year = values[influence > 0].groupby(np.floor(values["time"]))
    found = [Outlier("year" if len(rows) > 1 else "value", rows, influence[rows.index].sum()) for _, rows in by_year]
    return found + _strays(values)


def _zero_offset(amounts: np.ndarray, series: np.ndarray) -> float:
    """Added before logs are taken: one animal, or the smallest value times a squared CV, as `survey` does."""
    positive = amounts > 0
    smallest = amounts[positive].min()
    differences = np.diff(np.log(amounts[positive]))[np.diff(series[positive]) == 0]
    if smallest == 1 or not differences.any():
        return smallest
    return smallest * min(np.mean(differences**2) / 2, 1)


def _spikes(
    x: np.ndarray, series: np.ndarray, tests: int, noise: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Each value's spike, and whether it is wild by a t test with Bonferroni's allowance for so many `tests`.

    `x`, its `series` number and both results are (value,). `noise` is a variance that a value has beyond its series'.
    """
    from scipy.special import stdtrit

    def neighbour(steps: int, values: np.ndarray = x) -> np.ndarray:
        return pd.Series(values, dtype=float).groupby(series).shift(steps).to_numpy()

    before = neighbour(1)
    after = neighbour(-1)
    low_side = np.where(np.isnan(before), 2 * after - neighbour(-2), before)
    high_side = np.where(np.isnan(after), 2 * before - neighbour(2), after)
    spike = np.nan_to_num(x - np.median([low_side, x, high_side], axis=0))

    # The mean absolute difference without the value's own two, shrunk towards that of the other series. For normal
    # differences, sqrt(pi / 2) times that is their SD.
    differences = abs(x - np.array([before, after]))
    total = np.bincount(series, np.nan_to_num(differences[0]))
    count = np.bincount(series, np.isfinite(differences[0]))
    others = count.sum() - count[series]
    borrowed = np.minimum(others, _POOLED_DEGREES)
    pooled = (total.sum() - total[series]) / np.maximum(others, 1)
    degrees = np.maximum(count[series] - np.isfinite(differences).sum(axis=0) + borrowed, 1)
    mean_difference = (total[series] - np.nansum(differences, axis=0) + borrowed * pooled) / degrees
    sd = np.sqrt(np.pi / 2 * mean_difference**2 + noise)

    distinct, place = np.unique(degrees, return_inverse=True)
    critical = -stdtrit(distinct, FALSE_ALARMS / 2 / tests)[place]
    wild = abs(spike) > critical * sd + 1e-9

    # An end is judged by extrapolation from its neighbour, which tells nothing if that is wild.
    unjudged = (np.isnan(before) & (neighbour(-1, wild) == 1)) | (np.isnan(after) & (neighbour(1, wild) == 1))
    return np.where(unjudged, 0, spike), wild & ~unjudged


def _two_way_fit(x: np.ndarray, series: np.ndarray, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares for x = series effect + year effect + residual, by backfitting.

    The arguments are (value,). Returns the year effects, as (year,), and the residuals, as (value,).
    """
    year_effect = np.zeros(year.max() + 1)
    for _ in range(_SWEEPS):
        series_effect = np.bincount(series, x - year_effect[year]) / np.bincount(series)
        year_effect = np.bincount(year, x - series_effect[series]) / np.bincount(year)
    return year_effect, x - series_effect[series] - year_effect[year]


def _wild_years(
    values: pd.DataFrame, year: np.ndarray, amounts: np.ndarray, fitted: tuple[np.ndarray, np.ndarray], wild: np.ndarray
) -> list[Outlier]:
    """Years of several values that are wild together. One that has just one `wild` value is put down to that.

    `fitted` is the result of `_two_way_fit`, whose year effects are tested by their spikes. The rest are (value,).
    """
    year_effect, residuals = fitted
    counts = np.bincount(year)
    if len(counts) < 3:
        return []
    spike, marked = _spikes(year_effect, np.zeros(len(counts), dtype=int), len(counts), residuals.var() / counts)
    marked &= (abs(spike) > _ORDINARY_SPIKE) & (np.bincount(year, wild) != 1)

    # Zeros in every series, for one year or more between ordinary ones, or for the last year alone
    means = pd.Series(np.bincount(year, amounts) / counts).replace(0, np.nan)
    around = np.minimum(means.ffill(), means.bfill()).fillna(means.shift().iloc[-1:])
    empty = means.isna() & (counts * around >= _MISSED_ANIMALS * amounts[amounts > 0].min())
    influence = np.where(empty, np.inf, abs(spike))
    return [Outlier("year", values[year == t], influence[t]) for t in np.flatnonzero((marked | empty) & (counts > 1))]


def _wild_sites(
    values: pd.DataFrame, year: np.ndarray, amounts: np.ndarray, residuals: np.ndarray, summed: bool
) -> list[Outlier]:
    """Sites that keep to the common course far less than the others do, and are large enough to bend it.

    The test is a modified z-score of the log of each site's root mean square residual. Arrays are (value,).
    """
    site = pd.factorize(values["name"])[0]
    spread = np.sqrt(np.bincount(site, residuals**2) / np.bincount(site))
    judged = (np.bincount(site) >= _FEWEST_VALUES) & (np.bincount(site, values["value"]) > 0) & (spread > 0)
    if judged.sum() < _FEWEST_VALUES - 1:
        return []
    gaps = np.log(spread[judged]) - np.median(np.log(spread[judged]))
    found = []
    for each in np.flatnonzero(judged)[0.6745 * gaps > _OUTLYING_SCORE * np.median(abs(gaps))]:
        own = site == each
        sums = np.bincount(year, amounts)
        without_residuals = np.bincount(year, np.where(own, amounts * np.exp(-residuals), amounts))
        moved = np.log(sums / without_residuals) if summed else np.bincount(year, own * residuals) / np.bincount(year)
        if np.ptp(moved) > NEGLIGIBLE:
            found.append(Outlier("site", values[own], np.ptp(moved)))
    return found


def _strays(values: pd.DataFrame) -> list[Outlier]:
    """A first or last year beyond a long gap, as when a year was typed wrongly."""
    year = np.floor(values["time"])
    years = np.unique(year)
    if len(years) < 4:
        return []
    long = long_gaps(years)
    return [Outlier("stray", values[year == years[end]], np.inf) for end in (0, -1) if long[end]]
