"""TRIM's tables and pictures for the report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from bayesmon.core.sections import Section
from bayesmon.counts.classical.cautions import vanishing_times
from bayesmon.counts.classical.heatmap import HEIGHT, heatmap
from bayesmon.counts.classical.options import period_text
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.classical.series import Effect, Slope
from bayesmon.counts.classical.summary import summarise
from bayesmon.counts.data import CountData
from bayesmon.errors import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def of_data(data: CountData) -> list[Section]:
    """What was counted. These need no fit."""
    summary = summarise(data)
    text = (
        f"{summary.sites:,} sites have a positive count, and {len(summary.removed_sites):,} have none. The former "
        f"have {summary.positive_counts:,} positive counts, {summary.zero_counts:,} zeros and "
        f"{summary.missing_counts:,} gaps. The averages ignore which sites were counted, so they are not a trend."
    )
    averages = summary.times.rename(columns=lambda name: name.replace("index", "average_over_first_year"))
    found = [
        Section("Counts by site and year", draw=partial(heatmap, data), height=HEIGHT),
        Section("Counts in each year", text, table=averages),
    ]
    if len(summary.dominant_sites):
        text = "Each of these sites holds more than a tenth of all that was counted, and moves the index accordingly."
        found.append(Section("Sites that dominate the total", text, table=summary.dominant_sites))
    return found


def imputed_heatmap(trim: Trim, ax: Axes | None = None) -> Axes:
    return heatmap(trim.data, ax, filled=trim.solution.fitted / trim.data.cell_weights)


def of_fit(trim: Trim, slopes: Sequence[tuple[int, int]]) -> Iterator[Section]:
    yield _slopes(trim, slopes)
    yield _tests(trim)
    if trim.before_stepwise:
        steps = pd.DataFrame([(step.time, step.action, step.p) for step in trim.steps], columns=["time", "step", "p"])
        text = f"The changepoints that remain are {listing(trim.changepoints, most=100)}."
        yield Section("TRIM's stepwise selection", text, table=steps if len(steps) else None)
    if trim.coefficients:
        yield _coefficients(trim)
    text = "The counts that were made, and the values that TRIM fills in."
    yield Section("Counted and imputed", text, draw=partial(imputed_heatmap, trim), height=HEIGHT)


def _effect(effect: Effect) -> dict[str, str]:
    """To TRIM's four decimals: a report's usual three digits would make a slope of 1.004 look like none."""
    parts = {"additive": effect.additive, "SE": effect.se, "multiplicative": effect.multiplicative}
    return {name: "undefined" if math.isnan(value) else f"{value:z.4f}" for name, value in parts.items()}


def _slopes(trim: Trim, windows: Sequence[tuple[int, int]]) -> Section:
    whole = int(trim.data.times[0]), int(trim.data.times[-1])
    rows = []
    for group in (None, *trim.groups):
        for window, imputed in [(whole, True), (whole, False), *((window, True) for window in windows)]:
            slope = trim.slope(*window, group=group, imputed=imputed)
            if vanishing_times(trim, group, window):
                slope = Slope(math.nan, math.nan)
            rows.append(
                ({"group": group or "all sites"} if trim.groups else {})
                | {"years": period_text(window), "totals": "imputed" if imputed else "model"}
                | _effect(slope)
                | {"PECBMS class": slope.pecbms_class, "20-year class": slope.twenty_year_class}
            )
    text = (
        "Least-squares slopes through the log totals; a multiplicative slope of 0.97 is a decline of 3% a year. The "
        "PECBMS class sets the 95% confidence interval against 5% a year, and the other against 20% in 20 years."
    )
    return Section("TRIM's overall slopes", text, table=pd.DataFrame(rows))


def _tests(trim: Trim) -> Section:
    fit = trim.goodness_of_fit
    wald = trim.wald_tests
    tests = {
        "Fit: chi-square": fit.chi_square,
        "Fit: likelihood ratio": fit.likelihood_ratio,
        "Wald: slope": wald.slope,
        "Wald: deviations from a linear trend": wald.deviations,
        f"Wald: {trim.data.period}s": wald.months,
        **{f"Wald: covariate {name}": test for name, test in wald.covariates.items()},
        **{f"Wald: change in slope at {time}": test for time, test in wald.changepoints.items()},
    }
    rows = [(name, test.statistic, test.df, test.p) for name, test in tests.items() if test]
    estimated = {"overdispersion": trim.overdispersion, "serial correlation": trim.serial_correlation}
    text = "".join(f"The {name} is {value:,.3f}. " for name, value in estimated.items() if value is not None) + (
        f"The AIC, up to a constant, is {fit.aic:,.2f}. It and the two tests of fit hold only for independent Poisson "
        "counts. The Wald tests allow for overdispersion and serial correlation where those were estimated."
    )
    return Section("TRIM's tests", text, table=pd.DataFrame(rows, columns=["test", "statistic", "df", "p"]))


def _coefficients(trim: Trim) -> Section:
    rows = []
    for found in trim.coefficients:
        when = found.month or "-".join(str(time) for time in (found.start, found.end) if time is not None)
        term = trim.data.group_name(found.covariate, found.category) if found.covariate else "constant"
        rows.append(
            {"parameter": found.kind, "at": when} | ({"term": term} if trim.groups else {}) | _effect(found.effect)
        )
    text = "The time-related parameters of the loglinear model."
    if trim.groups:
        text += " The constant applies to the first category of each covariate, and the other terms add to it."
    return Section("TRIM's parameters", text, table=pd.DataFrame(rows))
