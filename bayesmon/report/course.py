"""The report's section on a smoothed index: its picture, and the years when it was falling or rising."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance
from bayesmon.questions.trajectory import WHOLE, Trajectory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SURE = 0.95
"""The probability from which a year is called falling or rising."""

_COLOURS = {"falling": canvas.CLASSICAL, "rising": canvas.PALETTE[2]}


def directions(course: Series) -> pd.DataFrame:
    """The stretches of years in which the course was falling, rising, or not clearly either.

    Each step from one time to the next is judged on its own. The change and its limits are over the whole stretch.
    """
    times = course.times
    values = course.values
    falls = np.array([Chance.of(step < 0).probability for step in np.diff(values).T])
    verdicts = np.select([falls >= SURE, falls <= 1 - SURE], ["falling", "rising"], "unclear")
    starts = np.flatnonzero(np.append(True, verdicts[1:] != verdicts[:-1]))
    rows = []
    for first, last in zip(starts, [*starts[1:], len(verdicts)], strict=True):
        change = course.summary(100 * (values[:, last] / values[:, first] - 1))
        rows.append([course.group, int(times[first]), int(times[last]), str(verdicts[first]), *change])
    return pd.DataFrame(rows, columns=["group", "from", "to", "direction", "percent_change", "lower", "upper"])


def course_section(smoothed: Trajectory, yearly: Trajectory) -> Section:
    """The picture and the sentence are of the whole; the table has the groups too."""
    table = pd.concat([directions(smoothed.series(group)) for group in smoothed.groups], ignore_index=True)
    whole = table[table["group"] == WHOLE]
    course = smoothed.series()
    found = [
        f"{direction} in {listing([f'{first}-{last}' for first, last in own[['from', 'to']].to_numpy()], most=10)}"
        for direction in _COLOURS
        if len(own := whole[whole["direction"] == direction])
    ]
    verdict = f"was {', and '.join(found)}" if found else "was not clearly falling or rising in any single year"
    text = (
        f"The {smoothed.label} is the long-term course, without the good and bad years. It {verdict}. A year counts "
        f"as falling or rising from a probability of {SURE:.0%}; a slow change can be clear over many years and in "
        "none of them alone. The points are the yearly estimates, on the curve's scale."
    )

    def draw(ax: Axes) -> None:
        middle, lower, upper = course.band()
        points = np.median(yearly.series().values, axis=0)
        label = f"{100 * course.interval:g}% interval"
        ax.fill_between(course.times, lower, upper, color=canvas.BAYES, alpha=0.16, lw=0, label=label)
        ax.plot(course.times, middle, color=canvas.BAYES, lw=1.5, label="Smoothed")
        for direction, colour in _COLOURS.items():
            for i, (first, last) in enumerate(whole.loc[whole["direction"] == direction, ["from", "to"]].to_numpy()):
                inside = (course.times >= first) & (course.times <= last)
                named = None if i else direction.capitalize()
                ax.plot(course.times[inside], middle[inside], color=colour, lw=3.5, label=named)
        scale = np.exp(np.log(middle / points).mean())
        ax.plot(course.times, scale * points, "o", ms=3, color=canvas.DATA, label="Yearly")
        ax.set_ylabel(canvas.axis_title(f"smoothed index ({course.unit})"))
        ax.set_ylim(bottom=0)
        canvas.year_axis(ax)
        canvas.legend(ax)

    return Section("The long-term course", text, table=table, draw=draw)
