"""The trend's own pictures and tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.periods import Period
from bayesmon.questions.projection import runs
from bayesmon.questions.statement import Statement
from bayesmon.questions.wording import signed_percent
from bayesmon.report.plots import change_caption, draw_change, leading_change
from bayesmon.trend.data.stocks import Stocks
from bayesmon.trend.report.curve import Curve, probability_of_decline
from bayesmon.trend.report.quantities import RECENT_YEARS, recent_start

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKED = 0.9
"""The probability of decline from which a time is shaded: "very likely"."""
_MOST_PANELS = 12
_WIDE_RANGE = 30


def headline(abundance: Curve, slope: Curve, statements: Sequence[Statement], groups: list[str]) -> Section:
    change = next(filter(None, (leading_change(statements, abundance.series(group)) for group in groups)), None)

    def draw(ax: Axes, group: str) -> None:
        rows = abundance.select(group).to_frame()
        abundance.plot(ax, group=group, log=rows["upper"].max() > _WIDE_RANGE * rows["estimate"].min())
        _outline(ax, rows)
        _shade_declines(ax, slope, group)
        if change and change.group == group:
            draw_change(ax, abundance, change)
        for said in statements:
            plain = (said.quantity, said.group) == ("abundance", group) and "base" not in said.arguments
            if plain and said.kind in ("below", "above") and said.estimate is not None:
                ax.axhline(said.estimate, color=canvas.ALERT, ls="--", lw=1.3, label="Limit")
                break

    percent = f"{100 * abundance.interval:g}%"
    text = (
        "The line is the best estimate of the abundance. At any one time the true value lies in the darker band with "
        f"probability 50%, and within the lighter one with probability {percent}; the whole curve lies between the "
        f"thin lines with probability {percent}. Red shading marks times when a decline is very likely ({MARKED:.0%} "
        "or more)."
    )
    text += change_caption(change)
    return _by_group("Abundance", text, groups, draw, 3.4)


def growth(slope: Curve, groups: list[str]) -> Section:
    def draw(ax: Axes, group: str) -> None:
        slope.plot(ax, group=group)
        _outline(ax, slope.select(group).to_frame())
        _shade_declines(ax, slope, group)
        ax.axhline(0, color=canvas.DATA, lw=0.8)

    text = "The rate of change of log abundance: -0.05 is a loss of about 5% a year."
    if len(groups) == 1:
        falling, rising = (listing(_periods(slope, "", sign)) or "no year" for sign in (-1, 1))
        text += f" Taking each time alone, a decline is very likely in {falling}; an increase, in {rising}."
    return _by_group("Growth rate", text, groups, draw, 2.9)


def decline_probability(slope: Curve, groups: list[str]) -> Section:
    def draw(ax: Axes, group: str) -> None:
        series = slope.series(group)
        past = series.times <= series.last
        percent = 100 * probability_of_decline(series)
        ax.plot(series.times[past], percent[past], color=canvas.BAYES, lw=2)
        ax.axhline(100 * MARKED, color=canvas.ALERT, ls="--", lw=1)
        ax.set(ylabel="Probability of decline (%)", ylim=(-2, 102))
        canvas.year_axis(ax)

    text = (
        "The probability, in percent, that the abundance was falling at each time. A slow decline can be clear over "
        "ten years although no single year shows it."
    )
    return _by_group("Probability of decline", text, groups, draw, 2.2)


def turning_points(abundance: Curve, slope: Curve) -> Section:
    rows = []
    for group in abundance.groups:
        trend = abundance.trend(start=recent_start(abundance, group), group=group)
        rate, lower, upper = (
            signed_percent(float(share or 0), 1) for share in (trend.estimate, trend.lower, trend.upper)
        )
        row = {"stock": group or "(total)", "recent_trend": f"{rate} ({lower} to {upper})"}
        row["very_likely_falling"] = ", ".join(_periods(slope, group, -1))
        for name, said in (("highest", abundance.peak(group=group)), ("lowest", abundance.low_point(group=group))):
            row[f"{name}_in"] = f"{Period.of(said.estimate)} ({Period.of(said.details['range'])})"
        rows.append(row)
    text = (
        f"Each stock's change a year over its last {RECENT_YEARS} years, and the likeliest times of its peak and low "
        f"point, with their {100 * abundance.interval:g}% ranges."
    )
    return Section("Declines, peaks and low points", text, table=pd.DataFrame(rows))


def coverage(stocks: Stocks) -> Section:
    rows = [
        {
            "stock": stock.name,
            "first": stock.dates[0],
            "last": stock.last,
            "estimates": len(stock.rows),
            "years_without": len(stock.times) - len(stock.dates),
            "median_cv": np.sqrt(np.expm1(stock.rows["log_sd"].median() ** 2)) or np.nan,
        }
        for stock in stocks
    ]
    return Section("Years surveyed", table=pd.DataFrame(rows))


def _by_group(title: str, text: str, groups: list[str], draw: Callable[[Axes, str], None], height: float) -> Section:
    shown = groups[:_MOST_PANELS]

    def draw_all(ax: Axes) -> None:
        for panel, group in zip(canvas.split(ax, len(shown), columns=2), shown, strict=True):
            draw(panel, group)
            if len(shown) == 1:
                canvas.legend(panel, 2)
                continue
            if legend := panel.get_legend():
                legend.remove()
            panel.set_ylabel("")
            panel.set_title(canvas.short(group), loc="left")
            canvas.year_axis(panel, 4)

    if len(groups) > len(shown):
        text += f" These are the first {len(shown)} of {len(groups)} stocks; estimates.csv has them all."
    if len(groups) > 1:
        title = f"{title} by group"
        height = 0.2 + 1.7 * math.ceil(len(shown) / 2)
    return Section(title, text, draw=draw_all, height=height)


def _outline(ax: Axes, rows: pd.DataFrame) -> None:
    for limit, label in (("simultaneous_lower", "Whole-curve band"), ("simultaneous_upper", None)):
        ax.plot(rows["time"], rows[limit], color=canvas.BAYES, lw=0.6, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, rows["simultaneous_lower"].min()), max(high, 1.03 * rows["simultaneous_upper"].max()))


def _marked(slope: Curve, group: str, sign: int) -> tuple[np.ndarray, np.ndarray]:
    series = slope.series(group)
    past = series.times <= series.last
    falling = probability_of_decline(series)
    return series.times[past], (falling if sign < 0 else 1 - falling)[past] >= MARKED


def _periods(slope: Curve, group: str, sign: int) -> list[str]:
    return [str(Period.of(span)) for span in runs(*_marked(slope, group, sign))]


def _shade_declines(ax: Axes, slope: Curve, group: str) -> None:
    times, marked = _marked(slope, group, -1)
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    for i, (first, last) in enumerate(runs(np.arange(len(times)), marked)):
        label = None if i else "Decline very likely"
        ax.axvspan(edges[int(first)], edges[int(last) + 1], color=canvas.ALERT, alpha=0.1, lw=0, label=label, zorder=0)
