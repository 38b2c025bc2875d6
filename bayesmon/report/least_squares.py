"""The classical twins of drivers and interventions: ordinary least squares on the yearly means.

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
from bayesmon.questions.wording import amount, signed_percent

if TYPE_CHECKING:
    from bayesmon.core.analysis import Analysis


@dataclass(frozen=True)
class Coefficient:
    """An estimate with its confidence limits as `figures`, its standard error, and its two-sided t test."""

    figures: tuple[float, float, float]
    se: float
    p_value: float


def regress(response: np.ndarray, covariates: np.ndarray, interval: float) -> list[Coefficient]:
    """The slopes of the (time,) `response` on (term, time) `covariates`, beside an intercept.

        b = (X'X)^-1 X'y,    var(b) = s^2 (X'X)^-1

    There are none without a degree of freedom, or if the covariates are collinear.
    """
    from scipy.special import stdtr, stdtrit

    design = np.vstack([covariates, np.ones(len(response))]).T
    degrees = len(response) - design.shape[1]
    if degrees < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
        return []
    estimates = np.linalg.lstsq(design, response)[0]
    variance = max(((response - design @ estimates) ** 2).sum() / degrees, 1e-300)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
    reach = stdtrit(degrees, (1 + interval) / 2) * errors
    p_values = 2 * stdtr(degrees, -abs(estimates) / errors)
    figures = zip(estimates, estimates - reach, estimates + reach, strict=True)
    return [Coefficient(*each) for each in zip(figures, errors, p_values, strict=True)][:-1]


def yearly_means(analysis: Analysis[Any], log: bool, places: tuple[str, ...] = ()) -> pd.Series:
    """Of all the values, or those of some sites or groups. A year of nothing but zeros has no logarithm."""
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
    return (yearly_means(analysis, log, term.treated) - yearly_means(analysis, log, term.controls)).dropna()


def parting_before(analysis: Analysis[Any], term: Intervention, log: bool) -> Coefficient | None:
    """The trend of the treated less the controls, in the years before the intervention."""
    before = _differences(analysis, term, log).loc[: term.year - 1]
    return next(iter(regress(before.to_numpy(), before.index.to_numpy()[None], analysis.interval)), None)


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
        response = yearly_means(analysis, log)
    values = response.to_numpy()
    covariates = analysis.terms.covariates(response.index.to_numpy())
    if term.shape == "trend":
        covariates = np.vstack([covariates, response.index])
    if term.shape == "growth":
        values = np.diff(values)
        covariates = np.diff(covariates)
    found = regress(values, covariates, analysis.interval)
    return found[analysis.terms.index(term)] if found else None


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
    test = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.2g}"
    return (
        f"{method} gives {size} {what} ({100 * interval:g}% confidence interval {lower} to {upper}; {test}). It takes "
        "the years for independent."
    )
