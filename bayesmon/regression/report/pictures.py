"""The regression's own pictures and tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.regression.data import RegressionData
from bayesmon.walking.groups import of_group, one_table
from bayesmon.walking.report.checks import thinned
from bayesmon.walking.report.pictures import panels_height, small_panels
from bayesmon.walking.states import Draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 48
_MOST_POINTS = 100


def adjusted_means(data: RegressionData, posterior: xr.Dataset, shift: float) -> pd.DataFrame:
    """Each year's mean, with its specimens moved along the fitted slopes to the standards, the first plus `shift`.

    Limits count at face value, so a year that has any gives a ceiling.
    """
    frames = []
    for sample in data.samples:
        own = posterior.sel(group=sample.group) if sample.group else posterior
        response = sample.response
        for i, covariate in enumerate(data.covariates):
            slopes = own[covariate.coefficient].sel(time=sample.times).mean(["chain", "draw"]).to_numpy()
            distance = sample.inputs[covariate.coefficient] - (0 if i else shift)
            response = response - slopes[sample.step] * distance
        for name in data.contrasts:
            response = response - float(own[name].mean()) * sample.inputs[name]
        rows = pd.DataFrame({"time": sample.year, "value": response, "censored": sample.side < 0})[sample.used]
        years = rows.groupby("time", as_index=False).agg({"value": "mean", "censored": "any"})
        frames.append(years.assign(group=sample.group, value=data.natural(years["value"]), source="Year's mean"))
    return pd.concat(frames, ignore_index=True)


def yearly_lines(data: RegressionData, draws: Draws, interval: float) -> Section:
    draws = thinned(draws)
    sample = draws.space.sample
    first = data.covariates[0]
    years = sample.years[-_MOST_PANELS:]

    def draw(ax: Axes) -> None:
        x = sample.inputs["slope"]
        response = sample.response
        for i, name in enumerate(draws.space.structure.coefficients[2:], 2):
            response = response - draws.states[:, i].mean(axis=1)[sample.step] * sample.inputs[name]
        grid = np.linspace(x.min(), x.max(), 15)
        room = 0.06 * np.ptp(response)
        for panel, year in zip(small_panels(ax, list(years), first.column, data.value), years, strict=True):
            step = year - sample.times[0]
            rows = np.flatnonzero(sample.year == year)
            intercept = draws.states[step, 0] + (step * draws.states[step, -1] if draws.space.structure.drift else 0)
            lines = intercept + grid[:, None] * draws.states[step, 1]
            tail = (1 - interval) / 2
            lower, median, upper = data.natural(np.quantile(lines, [tail, 0.5, 1 - tail], axis=1))
            panel.fill_between(first.standard + grid, lower, upper, color=canvas.BAYES, alpha=0.18, lw=0)
            panel.plot(first.standard + grid, median, color=canvas.BAYES, lw=1.2)
            rows = rows[:: math.ceil(len(rows) / _MOST_POINTS)]
            for side, marker, face in ((0, "o", canvas.DATA), (-1, "v", "white"), (1, "^", "white")):
                shown = rows[sample.side[rows] == side]
                points = first.standard + x[shown], data.natural(response[shown])
                panel.plot(*points, marker, ms=2 + abs(side), mew=0.5, color=canvas.DATA, mfc=face)
            panel.set_ylim(*data.natural(np.array([response.min() - room, response.max() + 4 * room])))
            if data.log:
                log_axis(panel)

    text = (
        f"Each year's specimens, and its line with a {100 * interval:g}% interval. The line also draws on other years."
    )
    text += " Open triangles are limits, and point to where the true value lies." * bool(sample.censored.any())
    text += " Specimens are adjusted to the standard of the other covariates." * (len(data.covariates) > 1)
    text += " The effects of drivers and any intervention are taken off both." * ("term_1" in sample.inputs)
    text += " The lines leave out each year's passing effect." * draws.space.structure.year_effect
    text += f" These are the last {_MOST_PANELS} years." * (len(sample.years) > _MOST_PANELS)
    text += f" At most {_MOST_POINTS} specimens a year are shown." * bool(np.bincount(sample.step).max() > _MOST_POINTS)
    return Section(f"Year by year{of_group(sample.group)}", text, draw=draw, height=panels_height(len(years)))


def log_axis(panel: Axes) -> None:
    """With few enough labels for a small panel."""
    canvas.log_axis(panel)
    low, high = panel.get_ylim()
    ticks = [tick for tick in panel.get_yticks() if low <= tick <= high]
    panel.set_yticks(ticks[:: math.ceil(len(ticks) / 4) or 1])
    panel.set_yticks([], minor=True)


def coverage(data: RegressionData) -> Section:
    tables = []
    for sample in data.samples:
        rows = pd.DataFrame({"year": sample.year, "below": sample.side < 0})
        summaries = {"specimens": ("below", "size"), "below_limit": ("below", "sum")}
        if data.covariates:
            rows["x"] = data.covariates[0].standard + sample.inputs["slope"]
            summaries |= {"smallest": ("x", "min"), "largest": ("x", "max")}
        tables.append(rows.groupby("year", as_index=False).agg(**summaries))
    text = "The number of specimens, and of those below a limit."
    for first in data.covariates[:1]:
        text += f" The last columns give the range of {first.column}. A narrow one says little about that year's slope."
    return Section("Specimens by year", text, table=one_table(tables, data.groups))
