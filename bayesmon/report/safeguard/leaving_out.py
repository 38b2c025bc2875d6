"""The analysis again without its outliers, by the very flags that the user is given."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmon import progress
from bayesmon.core.run import Alternative
from bayesmon.errors import InputError, flag, listing, quoted
from bayesmon.periods import Period, year_text
from bayesmon.questions.projection import runs
from bayesmon.report.safeguard import outliers
from bayesmon.report.safeguard.outliers import Outlier

if TYPE_CHECKING:
    from bayesmon.core.analysis import Analysis
    from bayesmon.core.fit import Fit

_MOST_AT_ONCE = 3
_DRAWS = 1000
"""Enough for a probability to within 0.03, where a material change is 0.2."""


def find_outliers(fit: Fit, groups: Sequence[str]) -> dict[str, list[Outlier]]:
    """For each of these groups that has any, the outlier that moves it most, and up to two that come near that."""
    analysis = fit.analysis
    summed = bool(analysis.intake.main_reader.summed)
    found = {}
    for group in [] if analysis.measurements.empty else groups:
        own = analysis.measurements.of(group)
        if fit.trajectory().positive:
            candidates = outliers.of_amounts(own, summed=summed, sites=analysis.presenter.of_a_scheme)
        else:
            candidates = outliers.of_differences(own)
        candidates.sort(key=lambda outlier: -outlier.influence)
        if candidates:
            found[group] = [each for each in candidates if each.influence >= candidates[0].influence / 2]
    return {group: each[:_MOST_AT_ONCE] for group, each in found.items()}


def without_outliers(fit: Fit, found: dict[str, list[Outlier]]) -> Alternative | None:
    """One refit serves all groups. There is none if too little would be left."""
    analysis = fit.analysis
    everything = [outlier for each in found.values() for outlier in each]
    progress.stage("Refitting without the wild values")
    try:
        other = refitted(fit, analysis.changed(**_settings(analysis, everything)))
    except InputError:
        return None
    reasons = {}
    remedies = {}
    for group, own in found.items():
        named = listing(described(analysis, outlier) for outlier in own)
        reasons[group] = f"Without {named}"
        remedies[group] = (
            f"Check {named}: the rest of the table makes that very surprising. Correct what is wrong, or leave it "
            f"out with {_flags(_settings(analysis, own))}."
        )
    times = np.concatenate([outlier.rows["time"] for outlier in everything])
    # A year that was typed wrongly is no finding, even for a statement whose job is to report wild values.
    misdated = any(outlier.kind == "stray" for outlier in everything)
    return Alternative(other, reasons, remedies, () if misdated else analysis.presenter.reports_outliers_in(times))


def refitted(fit: Fit, analysis: Analysis[Any]) -> Fit:
    """A quick fit of another analysis, which takes the same questions."""
    sampling = fit.run.sampling
    sampling = dataclasses.replace(
        sampling, engine="fast", draws=min(sampling.draws, max(_DRAWS // sampling.chains, 10))
    )
    with progress.showing(False):
        return fit.made(analysis, sampling, for_arviz=False).asking(forecast_years=fit.run.forecast_years)


def described(analysis: Analysis[Any], outlier: Outlier) -> str:
    """Such as "the count of 2,021 at S01 in 2021 (row 13)"."""
    first = outlier.rows.iloc[0]
    rows = listing(outlier.rows["row"].unique(), most=3)
    place = f"(row{'s' * (outlier.rows['row'].nunique() > 1)} {rows})"
    noun, at = ("count", "at") if "site" in analysis.columns else ("value", "for")
    if outlier.kind == "site":
        return f"{'site ' * (noun == 'count')}{first['name']}"
    if len(outlier.rows) > 1:
        noun = noun if outlier.rows["value"].any() else "zero"
        return f"the {len(outlier.rows):,} {noun}s of {int(first['time'])} {place}"
    where = f" {at} {first['name']}" if first["name"] else ""
    return f"the {noun} of {first['value']:,.10g}{where} in {year_text(first['time'])} {place}"


def _settings(analysis: Analysis[Any], found: Sequence[Outlier]) -> dict[str, Any]:
    """The settings that leave these out, on top of what the user has left out already."""
    values = analysis.measurements.values
    reader = analysis.intake.main_reader
    years = np.floor(values["time"])
    settings: dict[str, Any] = {}
    lost_years = []
    cells = []
    for outlier in found:
        first = outlier.rows.iloc[0]
        column = reader.chosen.get("site", reader.chosen.get("group", ""))
        whole_year = len(outlier.rows) == (years == np.floor(first["time"])).sum() > 1
        if outlier.kind == "site" and hasattr(analysis, "exclude"):
            settings["exclude"] = (*settings.get("exclude", analysis.exclude), first["name"])
        elif outlier.kind == "site" and column in reader.whole.cells:
            where = settings.setdefault("where", dict(analysis.where))
            where[f"{column}!"] = [*np.atleast_1d(where.get(f"{column}!", [])).tolist(), first["name"]]
        elif whole_year:
            lost_years.append(np.floor(first["time"]))
        else:
            cells += _cells(analysis, outlier)
    if cells:
        settings["drop"] = tuple(dict.fromkeys([*analysis.drop, *cells]))
    if lost_years:
        span = np.arange(years.min(), years.max() + 1)
        kept = ~np.isin(span, lost_years) & (analysis.years.covers(span) if analysis.years else True)
        settings["years"] = Period(tuple(runs(span, kept)))
    return settings


def _cells(analysis: Analysis[Any], outlier: Outlier) -> list[str]:
    """As --drop takes them. Where an absent row would stand for a zero, the cell is emptied and the row stays."""
    reader = analysis.intake.main_reader
    emptied = (
        reader.chosen["value"] if getattr(analysis, "absent", None) == "zero" and outlier.kind == "value" else None
    )
    rows = outlier.rows
    headings = [
        analysis.measurements.heading(*pair) or emptied for pair in zip(rows["name"], rows["time"], strict=True)
    ]
    cells = []
    for heading, numbers in rows["row"].groupby(pd.Series(headings, rows.index).fillna("")):
        in_file = np.concatenate([reader.members.get(number, [number]) for number in numbers])  # a haul has several
        span = np.arange(in_file.min(), in_file.max() + 1)
        for first, last in runs(span, np.isin(span, in_file)):
            cells.append(f"{first:.0f}" + f"-{last:.0f}" * (last > first) + f":{heading}" * bool(heading))
    return cells


def _flags(settings: dict[str, Any]) -> str:
    """Those settings as they are typed on the command line."""
    words = []
    for name, value in settings.items():
        if name == "where":
            arguments = [f"{key}={label}" for key, labels in value.items() for label in np.atleast_1d(labels)]
        elif name == "years":
            arguments = [",".join(f"{first:.0f}:{last:.0f}" for first, last in value.spans)]
        else:
            arguments = [",".join(value)]
        words += [f"{flag(name)} {quoted(argument)}" for argument in arguments]
    return " ".join(words)
