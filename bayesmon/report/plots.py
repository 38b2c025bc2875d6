"""Pictures of trajectories and classical estimates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period
from bayesmon.questions.question import view_of
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Statement
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.questions.wording import quantile_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit

MOST_PANELS = 12
_WIDE_RANGE = 60
_MARKERS = "os^DvP"
_DASHED_LINES = {
    "trend": "the average trend over those years",
    "change": "the level that the change is measured from",
    "decline": "the level that it would have to fall below",
    "increase": "the level that it would have to rise above",
}


def plot_trajectory(trajectory: Trajectory, ax: Axes | None, *, group: str | None = None, log: bool = False) -> Axes:
    """One group with its bands and data or, where there is no whole, a line for each group."""
    with canvas.axes(ax) as ax:
        if group is None and WHOLE not in trajectory.groups and len(trajectory.groups) > 1:
            _draw_groups(ax, trajectory)
            name = trajectory.label
        else:
            series = trajectory.series(group)
            draw_bands(ax, series)
            draw_observed(ax, trajectory.observed, series.group)
            name = series.name
        finish(ax, trajectory, name, log=log)
    return ax


def draw_bands(ax: Axes, series: Series) -> None:
    """The median and two credible bands. The median is dotted where it is a forecast or a projection."""
    tail = (1 - series.interval) / 2
    lower, inner_lower, median, inner_upper, upper = np.quantile(
        series.values, [tail, 0.25, 0.5, 0.75, 1 - tail], axis=0
    )
    times = series.times
    projected = series.projected_shares == 1
    ax.plot(times, np.where(projected, np.nan, median), color=canvas.BAYES, lw=2, label="Best estimate", zorder=3)
    label = f"50% and {100 * series.interval:g}% intervals"
    ax.fill_between(times, lower, upper, color=canvas.BAYES, alpha=0.16, lw=0, label=label)
    ax.fill_between(times, inner_lower, inner_upper, color=canvas.BAYES, alpha=0.2, lw=0)
    if projected.any():
        # The dotted line reaches to the nearest years with data.
        dotted = np.convolve(projected, np.ones(3))[1:-1] > 0
        label = "Projection" if projected[times <= series.last].any() else "Forecast"
        ax.plot(times, np.where(dotted, median, np.nan), color=canvas.BAYES, lw=2, ls=":", label=label)
        for edge in times[dotted & ~projected]:
            ax.axvline(edge, color=canvas.MUTED, lw=0.8)


def draw_observed(ax: Axes, observed: pd.DataFrame | None, group: str) -> None:
    """One group's data: a marker for each source, a triangle for a censored value, and any error bars."""
    if observed is None or (rows := observed[observed["group"] == group]).empty:
        return
    censored = rows["censored"].astype(bool) if "censored" in rows else pd.Series(False, rows.index)
    size = 3.5 if len(rows) < 150 else 1.5
    exact = rows[~censored]
    for i, (source, part) in enumerate(exact.groupby("source", sort=False) if "source" in rows else [("", exact)]):
        marker = _MARKERS[i % len(_MARKERS)]
        face = "white" if i % 2 else canvas.DATA
        ax.plot(
            part["time"], part["value"], marker, ms=size, color=canvas.DATA, mfc=face, label=source or "Data", zorder=4
        )
    if censored.any():
        limits = rows[censored]
        ax.plot(limits["time"], limits["value"], "v", ms=size + 1, mfc="white", color=canvas.DATA, label="Below this")
    if "lower" in rows and rows["lower"].notna().any():
        # A few very wide bars must not flatten everything else.
        from matplotlib.collections import LineCollection

        bars = [[(row.time, row.lower), (row.time, row.upper)] for row in rows.dropna(subset="lower").itertuples()]
        ax.add_collection(LineCollection(bars, color=canvas.DATA, lw=0.6, alpha=0.5), autolim=False)


def finish(ax: Axes, trajectory: Trajectory, name: str, *, log: bool = False) -> None:
    """Scale and label the axes, add the legend, and stamp a picture that is not reliable."""
    low, high = ax.dataLim.intervaly
    if trajectory.positive and low > 0 and log:
        canvas.log_axis(ax)
    elif trajectory.positive and 0 <= low < 0.5 * high:
        ax.set_ylim(bottom=0)
    scale = ", ".join(filter(None, [trajectory.unit, "log scale" * (ax.get_yscale() == "log")]))
    ax.set_ylabel(canvas.axis_title(f"{name} ({scale})" if name and scale else name) or scale)
    if trajectory.time_label != "year":
        ax.set_xlabel(trajectory.time_label.capitalize())
    canvas.year_axis(ax)
    canvas.legend(ax)
    if not trajectory.reliable:
        style = {"color": canvas.ALERT, "fontsize": 18, "alpha": 0.6, "ha": "center", "zorder": 9}
        ax.text(0.5, 0.5, "NOT RELIABLE", transform=ax.transAxes, **style)  # type: ignore[arg-type]


def _draw_groups(ax: Axes, trajectory: Trajectory) -> None:
    few = len(trajectory.groups) <= len(canvas.PALETTE)
    for i, (group, rows) in enumerate(trajectory.to_frame().groupby("group", sort=False)):
        colour = canvas.PALETTE[i] if few else canvas.BAYES
        ax.plot(
            rows["time"],
            rows["estimate"],
            color=colour,
            lw=1.8 if few else 0.7,
            label=canvas.short(group) if few else None,
        )
        if few:
            ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=colour, alpha=0.13, lw=0)


def needs_log(series: Series) -> bool:
    """Whether a linear axis would hide the low years."""
    if not series.positive:
        return False
    lower, median, upper = np.quantile(series.values, [0.025, 0.5, 0.975], axis=0)
    return bool(lower.min() > 0 and upper.max() > _WIDE_RANGE * median.min())


def headline(fit: Fit) -> Section:
    """The picture that goes with the first statement."""
    if own := fit.analysis.presenter.headline_picture(fit):
        return own
    trajectory = fit.as_reported()
    if WHOLE not in trajectory.groups and len(trajectory.groups) > 1:
        return panels(trajectory) or Section("")
    series = trajectory.series()
    change = leading_change(fit.statements, series)
    limit = None if change else next((said for said in fit.statements if _is_limit(said, series)), None)

    def draw(ax: Axes) -> None:
        draw_bands(ax, series)
        draw_observed(ax, trajectory.observed, series.group)
        if change:
            draw_change(ax, trajectory, change)
        if limit:
            _draw_limit(ax, limit)
        finish(ax, trajectory, series.name, log=needs_log(series))

    text = (
        f"The line is the best estimate of the {series.name}. The true value lies in the darker band with probability "
        f"50%, and within the lighter one with probability {100 * series.interval:g}%."
    )
    text += change_caption(change)
    if limit:
        text += " The dashed line is the limit" + (
            ", which has its own uncertainty." if limit.lower != limit.upper else "."
        )
    return Section(canvas.axis_title(series.name), text, draw=draw, height=3.3)


def _is_limit(statement: Statement, series: Series) -> bool:
    return _is_about(statement, series) and statement.kind in ("below", "above") and statement.estimate is not None


def _is_about(statement: Statement, series: Series) -> bool:
    """Whether a statement is about this quantity, group and view."""
    return (statement.quantity, statement.group, view_of(statement)) == (series.quantity, series.group, series.view)


def leading_change(statements: Sequence[Statement], series: Series) -> Statement | None:
    """The first statement, if it is a trend or a change in this series."""
    return next((said for said in statements[:1] if said.kind in _DASHED_LINES and _is_about(said, series)), None)


def change_caption(said: Statement | None) -> str:
    """The sentence that a caption gains from `draw_change`."""
    return f" The dashed line is {_DASHED_LINES[said.kind]}." if said else ""


def draw_change(ax: Axes, trajectory: Trajectory, said: Statement) -> None:
    """Show what a trend or a change is about: the line through its years, or the level that it is measured from."""
    assert said.estimate is not None
    start = Period.of(said.arguments["start"])
    end = Period.of(said.arguments["end"])
    series = trajectory.series(said.group, end)
    span = Period.of((start.first, end.last))
    times = series.times[series.within(span)]
    style = {"color": canvas.ALERT, "ls": "--", "lw": 1.3, "zorder": 5}
    if said.kind == "trend":
        middles = np.median(series.during(span), axis=0)
        steps = times - times.mean()
        if series.positive:
            line = np.exp(np.log(middles).mean() + np.log1p(said.estimate) * steps)
        else:
            line = middles.mean() + said.estimate * steps
        ax.plot(times, line, label=f"Trend, {span}", **style)  # type: ignore[arg-type]
        return
    by = said.arguments.get("by", 0) * (-1 if said.kind == "decline" else 1)
    level = np.median(series.during(start).mean(axis=1)) * (1 + by)
    label = f"{abs(by):.0%} {'below' if by < 0 else 'above'} {start}" if by else f"Level of {start}"
    ax.plot(times[[0, -1]], [level, level], label=label, **style)  # type: ignore[arg-type]


def _draw_limit(ax: Axes, limit: Statement) -> None:
    assert limit.estimate is not None and limit.lower is not None and limit.upper is not None
    label = "Limit"
    if "quantile" in limit.arguments:
        label = f"{quantile_name(limit.arguments['quantile']).capitalize()}, {Period.of(limit.arguments['reference'])}"
    elif "year" in limit.arguments:
        label = f"Level of {Period.of(limit.arguments['year'])}"
    ax.axhline(limit.estimate, color=canvas.ALERT, ls="--", lw=1.3, label=label)
    ax.axhspan(limit.lower, limit.upper, color=canvas.ALERT, alpha=0.08, lw=0)


def panels(trajectory: Trajectory) -> Section | None:
    """A small picture for each group."""
    groups = [group for group in trajectory.groups if group != WHOLE]
    if len(groups) < 2:
        return None
    shown = groups[:MOST_PANELS]

    def draw(ax: Axes) -> None:
        titles = canvas.distinct(shown)
        for panel, group, title in zip(canvas.split(ax, len(shown), columns=2), shown, titles, strict=True):
            series = trajectory.series(group)
            draw_bands(panel, series)
            draw_observed(panel, trajectory.observed, group)
            finish(panel, trajectory, "", log=needs_log(series))
            if legend := panel.get_legend():
                legend.remove()
            panel.set_title(title, loc="left")
            canvas.year_axis(panel, 4)

    text = f"Best estimates with 50% and {100 * trajectory.interval:g}% intervals. Each panel has its own scale."
    if len(groups) > len(shown):
        text += f" These are the first {len(shown)} of {len(groups)} groups; estimates.csv has them all."
    title = f"{trajectory.label[:1].upper()}{trajectory.label[1:]} by group"
    return Section(title, text, draw=draw, height=0.2 + 1.7 * math.ceil(len(shown) / 2))


def plot_classical(
    classical: Classical, ax: Axes | None, *, quantity: str | None = None, group: str | None = None
) -> Axes:
    """One quantity and group of a classical result, with its confidence band."""
    table = classical.estimates
    table = table[table["method"] == "classical"] if (table["method"] == "classical").any() else table
    if table.empty:
        raise InputError("This classical result has no estimates over time to plot.")
    quantity = quantity or table["quantity"].iloc[0]
    rows = table[table["quantity"] == quantity]
    if group is None and len(rows):
        group = WHOLE if (rows["group"] == WHOLE).any() else rows["group"].iloc[0]
    if (rows := rows[rows["group"] == group]).empty:
        known = listing(dict.fromkeys(f"{row.quantity} {row.group}".strip() for row in table.itertuples()))
        raise InputError(f"The classical result has no such quantity or group. It has {known}.")
    with canvas.axes(ax) as ax:
        ax.plot(rows["time"], rows["estimate"], color=canvas.CLASSICAL, marker="o", ms=3, label="Classical estimate")
        if rows["lower"].notna().any():
            ax.fill_between(
                rows["time"],
                rows["lower"],
                rows["upper"],
                color=canvas.CLASSICAL,
                alpha=0.15,
                lw=0,
                label="Confidence interval",
            )
        ax.set_ylabel(canvas.axis_title(quantity.replace("_", " ") + (f" for {group}" if group else "")))
        canvas.year_axis(ax)
        canvas.legend(ax)
    return ax
