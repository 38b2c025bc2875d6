"""The indices, the parameters by year, and the loadings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import canvas
from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.composite.report import statements
from bayesmon.core.sections import Section
from bayesmon.questions.trajectory import Trajectory
from bayesmon.report.heatmap import MOST_ROWS, heatmap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 6
_COLOURS = {statements.AGAINST: canvas.ALERT, statements.FOLLOWS: canvas.BAYES}


def indices(data: CompositeData, index: Trajectory) -> Section | None:
    if len(data.groups) > _MOST_PANELS:
        return None
    frame = index.to_frame()

    def draw(ax: Axes) -> None:
        panels = canvas.split(ax, len(data.groups))
        for panel, group in zip(panels, data.groups, strict=True):
            _draw_index(panel, group, frame[frame["group"] == group.name])
            panel.set_xlim(data.times[0] - 0.8, data.times[-1] + 0.8)
        canvas.legend(panels[0])
        if not index.reliable:
            panels[0].set_title("NOT RELIABLE", loc="right", color=canvas.ALERT)

    text = (
        "The index that complete data would have given, in standard deviations: 0 is average and higher is better. "
        f"Bars are {100 * index.interval:g}% intervals, which widen where parameters are missing."
    )
    title = "Index" if len(data.groups) == 1 else "Index by group"
    return Section(title, text, draw=draw, height=max(3.1, 0.4 + 1.7 * len(data.groups)))


def _draw_index(ax: Axes, group: Group, rows: pd.DataFrame) -> None:
    share = group.seen.mean(axis=1)
    ax.axhline(0, color=canvas.MUTED, lw=0.8)
    ax.vlines(rows["time"], rows["lower"], rows["upper"], color=canvas.BAYES, alpha=0.4, lw=2)
    ax.plot(rows["time"], rows["estimate"].where(share > 0), color=canvas.BAYES, lw=0.8)
    ax.plot(
        rows["time"], rows["estimate"].where(share >= 0.5), "o", ms=4, color=canvas.BAYES, label="Half or more measured"
    )
    few = rows["estimate"].where((share > 0) & (share < 0.5))
    ax.plot(rows["time"], few, "o", ms=4, color=canvas.BAYES, mfc="white", label="Fewer than half")
    ax.set_ylabel(canvas.axis_title(f"{canvas.short(group.name, 14)} index".strip()))
    canvas.year_axis(ax)


def parameters_by_year(data: CompositeData) -> Section:
    scores = pd.concat(pd.DataFrame(group.values.T, group.parameters, group.times) for group in data.groups)
    text = "Each measurement in its parameter's standard deviations, with blue for better and red for worse."
    return heatmap("Parameters by year", text, scores.reindex(columns=data.times))


def loadings(groups: list[Group], posterior: xr.Dataset, interval: float) -> Section:
    table = pd.concat([statements.loading_table(group, posterior, interval) for group in groups], ignore_index=True)
    shown = table.head(MOST_ROWS)
    column = table.columns[2]
    label = "Correlation with " + ("the shared signal" if column == "loading" else "the other parameters")

    def draw(ax: Axes) -> None:
        colours = [_COLOURS.get(verdict, canvas.MUTED) for verdict in shown["verdict"]]
        ax.axvline(0, color=canvas.MUTED, lw=0.8)
        ax.hlines(shown.index, shown["lower"], shown["upper"], colors=colours, lw=1.5)
        ax.scatter(shown[column], shown.index, s=16, c=colours)
        ax.set_yticks(shown.index, [canvas.short(name, 32) for name in shown["parameter"]], fontsize=7.5)
        ax.set(xlim=(-1, 1), ylim=(len(shown) - 0.5, -0.5), xlabel=label)

    text = (
        f"How closely each parameter follows its group, with {100 * interval:g}% intervals. Blue ones move with the "
        "rest, red ones against it, and grey ones add little or are unclear. Each counts equally in the index."
    )
    return Section("Loadings", text, table=table, draw=draw, height=0.8 + 0.17 * len(shown))


def extremes(groups: list[Group], posterior: xr.Dataset) -> Section:
    table = pd.concat([statements.extreme_years(group, posterior) for group in groups], ignore_index=True)
    text = "The measured parameters that contribute most, with their part of the index. All the parts add up to it."
    return Section("What drives the extreme years", text, table=table)


def factor(signal: Trajectory, weak: bool) -> Section:
    text = "What the parameters have in common, with each weighted by how well it shows that."
    return Section("The shared signal", text + " Where they share little, it is poorly known." * weak, draw=signal.plot)


def coverage(data: CompositeData) -> Section:
    frames = [
        group.described[["scale", "flipped"]].assign(
            group=group.name,
            years=group.seen.sum(axis=0),
            first=[group.times[seen][0] for seen in group.seen.T],
            last=[group.times[seen][-1] for seen in group.seen.T],
            standard_errors=np.any(group.error, axis=0),
        )
        for group in data.groups
    ]
    return Section("The parameters", table=pd.concat(frames).reset_index(names="parameter"))
