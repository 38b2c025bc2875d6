"""The generalised abundance index (Dennis and others 2016), the classical twin for weekly counts.

    count[i,t,w] ~ Poisson(N[i,t] * a[t,w]),    log a[t,:] a cubic spline, and a[t,:] adds up to one
    sum over the visited weeks of count[i,t,:] ~ Poisson(site[i] * year[t] * sum over those weeks of a[t,:])

The first stage fits each year's flight curve alone, with N concentrated out and a penalty chosen by AIC (Eilers and
Marx 1996). The second gives the index, which is year[t] over its base. Intervals come from resampling the sites, with
the curves held as they are. Arrays are (site, time, week) or (site, time).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from bayesmon.core.classical import Classical, estimate_rows, parameter_rows
from bayesmon.counts.classical import sections
from bayesmon.counts.classical.fitting import fit_trim
from bayesmon.counts.classical.options import NotEstimable, TrimOptions, period_text, span
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.data import CountData, Floats, Integers
from bayesmon.counts.data.periods import period_numbers
from bayesmon.errors import listing
from bayesmon.questions.changes import slope_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPLINES = 10
_PENALTIES = np.geomspace(100, 0.001, 6)
_RESAMPLES = 500
_MOST_STEPS = 500
_TINY = 1e-100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GaiResult(Classical):
    """The classical result for weekly counts. `curves` has each year's share of the season in each week."""

    curves: pd.DataFrame
    _data: CountData
    _options: TrimOptions

    @cached_property
    def trim(self) -> Trim:
        """TRIM's fit to the same counts, with one pattern of weeks for all years."""
        return fit_trim(self._data, self._options)

    def heatmap(self, ax: Axes | None = None) -> Axes:
        """The counts and the values that TRIM imputes, site by time."""
        return sections.imputed_heatmap(self.trim, ax)


def gai_result(data: CountData, options: TrimOptions, interval: float, rng: np.random.Generator) -> GaiResult:
    """The index of the whole and of each group. Of the options, only the base is used."""
    base = options.base or (int(data.times[0]),) * 2
    in_base = span(data.times, base, "base time")
    counts = np.nan_to_num(data.sums)
    if not counts[:, in_base].any():
        raise NotEstimable(f"There is no positive count in the base, {period_text(base)}. Choose another with --base.")
    curves = flight_curves(counts, data.exposure, period_numbers(data.months))
    sums = (data.cell_weights * counts).sum(axis=2)
    seen = (data.exposure * curves).sum(axis=2)
    resamples = rng.multinomial(len(sums), np.full(len(sums), 1 / len(sums)), _RESAMPLES)
    multiplicities = np.vstack([np.ones(len(sums)), resamples])

    limits = [(1 - interval) / 2, (1 + interval) / 2]
    estimates = []
    slopes = {}
    for group, cells in (("", np.ones(counts.shape, dtype=bool)), *data.groups()):
        inside = cells.all(axis=2)
        years = year_effects(inside * sums, inside * seen, multiplicities)
        with np.errstate(divide="ignore", invalid="ignore"):
            indices = pd.DataFrame(years / years[:, in_base].mean(axis=1, keepdims=True)).replace(np.inf, np.nan)
        resampled = indices[1:]
        bounds = resampled.quantile(limits).to_numpy()
        estimates.append(estimate_rows("index", data.times, indices.iloc[0], resampled.std(), *bounds, group=group))
        found = pd.Series([_slope(data.times, each) for each in years])
        slopes[group] = found[0], found[1:].std(), *found[1:].quantile(limits)
    return GaiResult(
        title="Generalised abundance index",
        estimates=pd.concat(estimates, ignore_index=True),
        parameters=parameter_rows({f"slope[{group}]" if group else "slope": row for group, row in slopes.items()}),
        findings=tuple(_findings(data, slopes, interval)),
        notices=tuple(_notices(data, counts)),
        curves=pd.DataFrame(curves, pd.Index(data.times, name="time"), data.months),
        _data=data,
        _options=options,
    )


def flight_curves(counts: Floats, exposure: Floats, weeks: Floats) -> Floats:
    """The share of each year's season in each week, as (time, week). Both arguments are zero in the gaps.

    A year in which no site with an animal was visited in several weeks takes the curve of the nearest that has one.
    """
    from scipy.interpolate import BSpline  # slow to import

    size = max(min(_SPLINES, len(weeks)), 4)
    knots = weeks[0] + np.ptp(weeks) * np.arange(-3, size + 1) / (size - 3)
    basis = BSpline.design_matrix(weeks, knots, 3, extrapolate=True).toarray()
    informative = counts.any(axis=2) & ((exposure > 0).sum(axis=2) > 1)
    fitted = np.flatnonzero(informative.any(axis=0))
    if not len(fitted):
        raise NotEstimable("No site with an animal was visited in several weeks of a year. Use --twin trim.")
    curves = np.array([_curve(counts[informative[:, t], t], exposure[informative[:, t], t], basis) for t in fitted])
    return curves[abs(np.arange(counts.shape[1])[:, None] - fitted).argmin(axis=1)]


def year_effects(sums: Floats, seen: Floats, multiplicities: Floats) -> Floats:
    """The Poisson fit of sites and years by iterative proportional fitting, once for each bootstrap sample.

    `sums` and `seen`, the share of the season that was visited, are (site, time). `multiplicities`, (sample, site),
    has how often each site was drawn. Returns (sample, time), with NaN in a year without a visit to an occupied site.
    """
    site_sums = multiplicities * sums.sum(axis=1)
    year_sums = multiplicities @ sums
    years = np.ones(year_sums.shape)
    for _ in range(_MOST_STEPS):
        expected = site_sums / (years @ seen.T + _TINY) @ seen
        before = years
        years = year_sums / (expected + _TINY)
        if np.allclose(years, before, rtol=1e-6, atol=0):
            break
    return np.where(expected > 0, years, np.nan)


def _curve(counts: Floats, exposure: Floats, basis: Floats) -> Floats:
    """One year's P-spline, shape (week,), from (site, week) and the B-spline `basis`, (week, spline).

    Given each site's sum the counts are multinomial. That is fitted by Newton's method at each penalty in turn, and the
    fit with the lowest AIC is kept.
    """
    differences = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    sums = counts.sum(axis=1, keepdims=True)
    coefficients = np.zeros(basis.shape[1])
    candidates = []
    for penalty in _PENALTIES:
        # The slight ridge fixes the level, which the shares do not.
        roughness = penalty * differences.T @ differences + 1e-6 * np.eye(len(coefficients))
        for _ in range(_MOST_STEPS):
            shares = exposure * special.softmax(basis @ coefficients) + _TINY
            shares /= shares.sum(axis=1, keepdims=True)
            expected = sums * shares
            information = basis.T @ (np.diag(expected.sum(axis=0)) - expected.T @ shares) @ basis
            score = (counts - expected).sum(axis=0) @ basis - roughness @ coefficients
            step = np.linalg.solve(information + roughness, score)
            coefficients = coefficients + step / max(1, abs(step).max() / 2)
            if score @ step < 1e-6:
                break
        degrees = np.trace(np.linalg.solve(information + roughness, information))
        candidates.append((degrees - np.sum(counts * np.log(shares)), special.softmax(basis @ coefficients)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _slope(times: Integers, years: Floats) -> float:
    """The least-squares slope of the log index over the years in which it is positive."""
    known = years > 0
    return float(np.log(years[known]) @ slope_weights(times[known])) if known.sum() > 1 else np.nan


def _findings(data: CountData, slopes: dict[str, tuple[float, ...]], interval: float) -> Iterator[str]:
    for group, (slope, _, lower, upper) in list(slopes.items())[:9]:
        subject = f"The trend{f' of group {group}' if group else ''} over {data.times[0]}-{data.times[-1]}"
        limits = f"{100 * interval:g}% confidence interval {np.expm1(lower):+.1%} to {np.expm1(upper):+.1%}"
        yield f"{subject} is " + ("undefined." if np.isnan(slope) else f"{np.expm1(slope):+.1%} a year ({limits}).")


def _notices(data: CountData, counts: Floats) -> Iterator[str]:
    yield (
        "The classical result for weekly counts is the generalised abundance index, whose intervals come from "
        "resampling the sites. --twin trim gives TRIM's, with one pattern of weeks for all years."
    )
    if len(empty := data.times[~counts.any(axis=(0, 2))]):
        yield f"Its trend leaves out the years without a positive count: {listing(empty)}."
    if data.continuous or data.observers is not None:
        yield "It has no place for observers or continuous covariates, and ignores them."
