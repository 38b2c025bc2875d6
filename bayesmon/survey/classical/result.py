"""Choosing the classical estimator that the data allow, and putting its result into words and tables."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.classical import Classical, critical_z, estimate_rows, lognormal_rows, parameter_rows
from bayesmon.core.sections import Section
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.wording import amount, quantile_name
from bayesmon.survey.classical.pennington import Bootstrap, autocorrelations, fit_moving_average
from bayesmon.survey.classical.random_walk import fit_random_walk
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.data.tows import Stratified
from bayesmon.survey.priors import SurveyStructure
from bayesmon.tables.precision import log_sd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REPLICATES = 10_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyClassical(Classical):
    """A classical survey result. The further attributes are there for an unbroken series without stated errors."""

    bootstrap: Bootstrap | None = None
    autocorrelations: pd.DataFrame | None = None


@dataclass(frozen=True)
class Request:
    """The settings of the classical result. `recent` has the years that are judged jointly."""

    theta: float | None
    quantile: float
    reference: Period
    recent: Period
    interval: float


def classical(
    data: SurveyData, structure: SurveyStructure, request: Request, rng: np.random.Generator
) -> SurveyClassical:
    """Pennington's method for one unbroken series without stated errors, or a given theta; else the random walk."""
    rows = data.seen
    unbroken = len(data.strata) == len(data.surveys) == 1 and not rows["censored"].any()
    unbroken = unbroken and np.allclose(np.diff(rows["time"]), 1) and not structure.drift
    if unbroken and (request.theta is not None or not rows["log_sd"].any()):
        result = _pennington(data, request, rng)
    elif request.theta is not None:
        raise InputError(
            "A fixed theta needs one series with a positive value every year and no drift. Leave out --theta."
        )
    else:
        result = _random_walk(data, structure, request)
    return _with_tows(result, data.tows, request.interval) if data.tows else result


def _latest_and_limit(times: np.ndarray, log: np.ndarray, last: float, request: Request) -> str:
    latest = log[times == last][0]
    limit = np.quantile(log[request.reference.covers(times)], request.quantile)
    return (
        f"The smoothed index in {year_text(last)} is {amount(np.exp(latest))}; the {quantile_name(request.quantile)} "
        f"of {request.reference} is {amount(np.exp(limit))}."
    )


def _pennington(data: SurveyData, request: Request, rng: np.random.Generator) -> SurveyClassical:
    """The ARIMA(0,1,1) fit. With innovation SD s, process_sd = (1 - theta) s and error_sd = sqrt(theta) s."""
    times = data.seen["time"].to_numpy()
    log = data.seen["log"].to_numpy()
    if np.ptp(log) == 0:
        raise InputError("A constant series has no variance for a fixed theta to share out. Leave out --theta.")
    fitted = fit_moving_average(log, request.theta)
    theta = fitted.theta
    innovation_sd = np.sqrt(fitted.innovation_variance)
    half_width = critical_z(request.interval) * fitted.theta_se
    parameters: dict[str, tuple[float, ...]] = {
        "theta": (theta, fitted.theta_se, *np.clip([theta - half_width, theta + half_width], 0, 1)),
        "innovation_variance": (fitted.innovation_variance,),
        "process_sd": ((1 - theta) * innovation_sd,),
        "error_sd": (np.sqrt(theta) * innovation_sd,),
    }
    correlations = autocorrelations(log, fitted.residuals)
    text = "The model correlates differences at lag 1 only, and residuals not at all. Chance stays within the limit."
    sections = [Section("Autocorrelations", text, table=correlations)] if len(correlations) else []
    findings = [_latest_and_limit(times, fitted.smoothed, data.last, request)]
    notices = []
    bootstrap = None
    if request.theta is not None:
        notices.append(f"Theta is fixed at {theta:g} for the classical result only, which then uses no stated errors.")
    if fitted.degenerate:
        blame = "change, so nothing is smoothed" if theta < 0.5 else "error, so the smoothed index is flat"
        notices.append(
            f"The classical theta is {theta:.0f}: all variation is put down to {blame}. Its intervals are too narrow "
            "and there is no bootstrap. Pennington suggests fixing --theta between 0.3 and 0.4 for short series."
        )
    else:
        bootstrap = Bootstrap.of(fitted, times, request.quantile, request.reference, _REPLICATES, rng)
        findings.append(
            f"Of {_REPLICATES:,} bootstrap repeats of the survey, {bootstrap.share_below(data.last):.1%} put "
            f"{year_text(data.last)} below their own {quantile_name(request.quantile)}, and "
            f"{bootstrap.share_below(request.recent):.1%} all of {request.recent}."
        )
        sections.append(_cumulative_section(bootstrap, [Period.of(data.last), request.recent]))
    return SurveyClassical(
        title="Pennington's smoother",
        estimates=lognormal_rows("index", times, fitted.smoothed, fitted.smoothed_sd, request.interval),
        parameters=parameter_rows(parameters),
        findings=tuple(findings),
        sections=tuple(sections),
        notices=tuple(notices),
        bootstrap=bootstrap,
        autocorrelations=correlations,
    )


def _cumulative_section(bootstrap: Bootstrap, periods: list[Period]) -> Section:
    name = quantile_name(bootstrap.quantile)

    def draw(ax: Axes) -> None:
        for period, style in zip(periods, ("-", "--"), strict=True):
            curve = bootstrap.cumulative(period)
            ax.plot(curve["level"], 100 * curve["share"], style, color=canvas.CLASSICAL, label=str(period))
        ax.set(xlabel=f"Level of the {name}", ylabel="Share of repeats (%)", ylim=(0, 100))
        canvas.legend(ax)

    text = (
        f"The share of bootstrap repeats in which the index is below the {name} and the {name} is itself at most the "
        "level shown (Helser and Hayes 1995). The curve ends at the overall share. It is not the chance of being below "
        "that level."
    )
    return Section("The bootstrap's cumulative curve", text, draw=draw, height=2.5)


def _random_walk(data: SurveyData, structure: SurveyStructure, request: Request) -> SurveyClassical:
    """The maximum-likelihood walk of each stratum and their total, with lognormal limits."""
    positive = data.seen[~data.seen["censored"]]
    if structure.drift and (positive.groupby("stratum")["time"].nunique() < 2).any():
        raise InputError("A classical drift needs positive values in two years of every stratum. Leave out --drift.")
    walk = fit_random_walk(data, structure)
    total = np.logaddexp.reduce(walk.log, axis=0)
    frames = [lognormal_rows("index", data.times, total, walk.total_log_sd, request.interval)]
    if len(data.strata) > 1:
        for stratum, log, sd in zip(data.strata, walk.log, walk.log_sd, strict=True):
            frames.append(lognormal_rows("index", data.times, log, sd, request.interval, group=stratum))

    z = critical_z(request.interval)
    with np.errstate(over="ignore"):
        parameters: dict[str, tuple[float, ...]] = {
            name: (value, value * se, value * np.exp(-z * se), value * np.exp(z * se))
            for name, (value, se) in walk.parameters.items()
        }
    for stratum, drift, se in zip(data.strata, walk.drift, walk.drift_se, strict=True) if structure.drift else ():
        parameters[f"drift[{stratum}]" if stratum else "drift"] = (drift, se, drift - z * se, drift + z * se)
    notices = []
    if data.rows["censored"].any():
        notices.append(
            "The classical random walk cannot use zeros and leaves them out, so it runs high where they are."
        )
    if walk.at_zero:
        notices.append(f"The classical estimate of {listing(walk.at_zero)} is zero, so its intervals are too narrow.")
    problems = [] if walk.converged else ["The likelihood has no clear maximum: the data cannot separate its SDs."]
    finding = _latest_and_limit(data.times, total, data.last, request)
    if final := _final_zeros(data):
        problems.append(f"It has left out the final zeros ({final}), so its figures for those years are no estimate.")
        finding += f" That is no estimate of {year_text(data.last)}: the walk has left out the zeros ({final})."
    return SurveyClassical(
        title="the maximum-likelihood random walk",
        estimates=pd.concat(frames, ignore_index=True),
        parameters=parameter_rows(parameters),
        findings=(finding,),
        notices=tuple(notices),
        problems=tuple(problems),
    )


def _final_zeros(data: SurveyData) -> str:
    """The years after the last one in which anything was found anywhere."""
    rows = data.seen
    later = rows["time"][rows["time"] > rows["time"][~rows["censored"]].max()]
    return str(Period.of((later.min(), later.max()))) if len(later) else ""


def _with_tows(result: SurveyClassical, tows: Stratified, interval: float) -> SurveyClassical:
    """Add the design-based estimates and, if the strata's areas are known, the smoothed total."""
    years = tows.years
    frames = [result.estimates]
    sizes = {"index": 1.0}
    table = years
    if tows.area:
        frames.append(result.estimates.assign(quantity="total"))
        frames[1][["estimate", "sd", "lower", "upper"]] *= tows.area
        sizes["total"] = tows.area
        table = years.assign(total=tows.area * years["mean"])
    cv = years["se"] / years["mean"]
    factor = np.exp(critical_z(interval) * log_sd(cv))
    for quantity, size in sizes.items():
        mean = size * years["mean"]
        se = size * years["se"]
        frames.append(
            estimate_rows(quantity, years["time"], mean, se, mean / factor, mean * factor, method="stratified")
        )
    text = "The mean per tow, and that mean times the whole area." if tows.area else "The mean per tow."
    section = Section("Stratified estimates", text, table=table.assign(cv=cv))
    return dataclasses.replace(
        result, estimates=pd.concat(frames, ignore_index=True), sections=(*result.sections, section)
    )
