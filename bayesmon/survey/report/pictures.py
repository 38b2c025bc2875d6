"""The survey's own pictures and tables."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.periods import Period, year_text
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.questions.wording import amount
from bayesmon.survey.data.checked import SurveyData
from bayesmon.tables.precision import cv_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def level_curve(index: Trajectory, last: float, recent: Period) -> Section:
    def draw(ax: Axes) -> None:
        for at, style, label in ((last, "-", f"In {year_text(last)}"), (recent, "--", f"Throughout {recent}")):
            curve = index.curve(at=at)
            ax.plot(curve["level"], 100 * curve["probability"], style, color=canvas.BAYES, label=label)
        ax.set(xlabel="Limit for the index", ylabel="Probability of being below (%)", ylim=(0, 100))
        ax.grid(alpha=0.25)
        canvas.legend(ax)

    text = (
        "Find a limit of your own on the horizontal axis, and read off how probable it is that the index is below it."
    )
    return Section("Any other limit", text, draw=draw, height=2.6)


def strata(data: SurveyData, index: Trajectory, share: Trajectory) -> Section:
    """The last year's index and share of each stratum, the largest first."""
    indices, parts = (each.to_frame().query(f"time == {data.last}").set_index("group") for each in (index, share))
    latest = {name: year_text(data.times[seen][-1]) for name, seen in zip(data.strata, data.surveyed, strict=True)}

    def with_interval(row: pd.Series, show: Callable[[float], str]) -> str:
        return f"{show(row['estimate'])} ({show(row['lower'])} to {show(row['upper'])})"

    rows = [
        [name, with_interval(indices.loc[name], amount), with_interval(parts.loc[name], "{:.1%}".format), latest[name]]
        for name in parts["estimate"].sort_values(ascending=False).index
    ]
    rows.append(["Total", with_interval(indices.loc[WHOLE], amount), "100%", ""])
    text = f"Each stratum's index and its share of the total, with {100 * index.interval:g}% intervals."
    table = pd.DataFrame(rows, columns=["stratum", "index", "share", "last_surveyed"])
    return Section(f"The strata in {year_text(data.last)}", text, table=table)


def shares(share: Trajectory) -> Section:
    text = "Each stratum's part of the total, with its credible interval."
    if len(share.groups) > len(canvas.PALETTE):
        largest = share.draws.mean(["chain", "draw", "time"]).to_series().nlargest(len(canvas.PALETTE)).index
        text += f" These are the {len(largest)} largest of {len(share.groups)}; estimates.csv has them all."
        share = dataclasses.replace(share, draws=share.draws.sel(group=list(largest)))
    return Section("Shares of the strata", text, draw=share.plot)


def coverage(data: SurveyData) -> Section:
    rows = data.seen.assign(cv=cv_of(data.seen["log_sd"].replace(0, np.nan)))
    table = rows.groupby(["stratum", "survey"], as_index=False).agg(
        first=("time", "min"),
        last=("time", "max"),
        values=("time", "size"),
        zeros=("censored", "sum"),
        median_cv=("cv", "median"),
    )
    for name, labels in (("stratum", data.strata), ("survey", data.surveys)):
        table[name] = np.array(labels)[table[name]] if len(labels) > 1 else pd.NA
    return Section("Years surveyed", table=table.dropna(axis=1, how="all"))
