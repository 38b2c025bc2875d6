"""Ordinary least squares; and, from that on the yearly means, the classical twins of drivers and interventions.

With controls, the response is the treated less the controls in each year: the paired before-after-control-impact
design of Stewart-Oaten, Murdoch and Parker (1986). Both take the years for independent, which is why a series that
wanders fools them.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmon.core.classical import Classical, parameter_rows
from bayesmon.core.drivers import Driver, Intervention
from bayesmon.questions.wording import amount, p_value_text, signed_percent

if TYPE_CHECKING:
    from bayesmon.core.analysis import Analysis


@dataclass(frozen=True)
class Coefficient:
    """An estimate with its confidence limits as `figures`, its standard error, and its two-sided t test."""

    figures: tuple[float, float, float]
    se: float
    p_value: float


def least_squares(design: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The coefficients, their covariance and the residual sum of squares, for a `design` X of (row, coefficient).

        b = (X'X)^-1 X'y,    var(b) = s^2 (X'X)^-1

    What the data do not determine is NaN: all three if the columns are collinear, and the last two without a degree of
    freedom. Columns are scaled to unit length, so that their units do not decide the rank.
    """
    rows, size = design.shape
    length = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    if rows < size or np.linalg.matrix_rank(design / length, rtol=1e-7) < size:
        return np.full(size, np.nan), np.full((size, size), np.nan), np.nan
    inverse = np.linalg.pinv(design / length) / length[:, None]
    coefficients = inverse @ response
    squares = float(((response - design @ coefficients) ** 2).sum()) if rows > size else np.nan
    return coefficients, inverse @ inverse.T * squares / max(rows - size, 1), squares


def _slope(response: np.ndarray, covariates: np.ndarray, term: int, interval: float) -> Coefficient | None:
    """The slope of the (time,) `response` on one of the (term, time) `covariates`, beside the rest and an intercept."""
    from scipy.special import stdtr, stdtrit

    design = np.vstack([covariates, np.ones(len(response))]).T
    estimates, covariance, squares = least_squares(design, response)
    if np.isnan(squares):
        return None
    degrees = len(response) - design.shape[1]
    estimate = estimates[term]
    se = np.sqrt(max(covariance[term, term], 1e-300))
    margin = stdtrit(degrees, (1 + interval) / 2) * se
    return Coefficient((estimate, estimate - margin, estimate + margin), se, 2 * stdtr(degrees, -abs(estimate) / se))


def _yearly_means(analysis: Analysis[Any], log: bool, places: tuple[str, ...] = ()) -> pd.Series:
    """The mean a unit of effort by year, of all the values or those of some sites or groups.

    With `log` it is the log of the mean where values are summed, and otherwise the mean of the logs. Zeros have none.
    """
    values = analysis.measurements.values
    if places:
        values = values[values["name"].isin(places) | values["group"].isin(places)]
    amounts = values["value"] / values["effort"]
    years = np.floor(values["time"])
    if not log:
        return amounts.groupby(years).mean()
    if analysis.intake.main_reader.summed:
        return np.log(amounts.groupby(years).mean().replace(0, np.nan)).dropna()
    return np.log(amounts.replace(0, np.nan)).groupby(years).mean().dropna()


def _differences(analysis: Analysis[Any], term: Intervention, log: bool) -> pd.Series:
    """The treated less the controls, in each year that has both."""
    return (_yearly_means(analysis, log, term.treated) - _yearly_means(analysis, log, term.controls)).dropna()


def parting_before(analysis: Analysis[Any], term: Intervention, log: bool) -> Coefficient | None:
    """The trend of the treated less the controls, in the years before the intervention."""
    before = _differences(analysis, term, log).loc[: term.year - 1]
    return _slope(before.to_numpy(), before.index.to_numpy()[None], 0, analysis.interval)


def with_terms(classical: Classical, analysis: Analysis[Any], log: bool) -> Classical:
    """The classical result, with a finding and a parameter for each term."""
    findings = []
    parameters: dict[str, tuple[float, ...]] = {}
    for term in analysis.terms:
        if found := _coefficient(analysis, term, log):
            estimate, lower, upper = term.per_unit * np.array(found.figures)
            parameters[f"effect[{term.name}]"] = (estimate, term.per_unit * found.se, lower, upper)
            findings.append(_finding(term, found, log, analysis.interval))
        else:
            findings.append(f"There are too few years for a least-squares estimate of {term.name!r}.")
    rows = parameter_rows(parameters, method="least_squares")
    frames = [frame for frame in (classical.parameters, rows) if len(frame)] or [rows]
    return dataclasses.replace(
        classical, findings=(*classical.findings, *findings), parameters=pd.concat(frames, ignore_index=True)
    )


def _coefficient(analysis: Analysis[Any], term: Driver | Intervention, log: bool) -> Coefficient | None:
    """One term's, with the others in the model. That of a driver of growth comes from the yearly changes."""
    if isinstance(term, Intervention) and term.controls:
        response = _differences(analysis, term, log)
    else:
        response = _yearly_means(analysis, log)
    values = response.to_numpy()
    covariates = analysis.terms.covariates(response.index.to_numpy())
    if term.shape == "trend":
        covariates = np.vstack([covariates, response.index])
    if term.shape == "growth":
        values = np.diff(values)
        covariates = np.diff(covariates)
    return _slope(values, covariates, analysis.terms.index(term), analysis.interval)


def _finding(term: Driver | Intervention, found: Coefficient, log: bool, interval: float) -> str:
    """The classical sentence on one term."""
    if isinstance(term, Driver):
        method = "Least squares"
        step = term.usual_step
        what = f"for each {term.usual_step_text}"
    else:
        method = "The before-after-control-impact contrast" if term.controls else "Least squares"
        step = 1
        what = f"{'a year ' * (term.shape == 'trend')}from {term.year}"
    figures = step * term.per_unit * np.array(found.figures)
    size, lower, upper = (signed_percent(np.expm1(x)) if log else amount(x, 2) for x in figures)
    return (
        f"{method} gives {size} {what} ({100 * interval:g}% confidence interval {lower} to {upper}; "
        f"{p_value_text(found.p_value)}). It takes the years for independent."
    )
