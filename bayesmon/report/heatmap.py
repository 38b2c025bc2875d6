"""A picture of several series by year, in standard deviations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 60
_RANGE = 3


def heatmap(
    title: str, text: str, scores: pd.DataFrame, marked: pd.DataFrame | None = None, *, high: str = "blue"
) -> Section:
    """`scores` has a row for each series and a column for each time; `marked` cells get a dot.

    `high` is the colour of high values: blue where that means better, and red where it means warmer or more.
    """
    if len(scores) > MOST_ROWS:
        text += f" These are the first {MOST_ROWS} of {len(scores)} series."
    scores = scores.head(MOST_ROWS)
    times = scores.columns.to_numpy(float)
    step = min(np.diff(times).min(initial=1), 1)
    edges = np.column_stack([times - step / 2, times + step / 2]).ravel()
    cells = np.full((len(scores), 2 * len(times) - 1), np.nan)  # every other column is the gap between two times
    cells[:, ::2] = scores.to_numpy(float)

    def draw(ax: Axes) -> None:
        ax.set_facecolor("#c9ccd1")
        colours = "RdBu" if high == "blue" else "RdBu_r"
        rows = np.arange(len(scores) + 1) - 0.5
        mesh = ax.pcolormesh(edges, rows, cells, cmap=colours, vmin=-_RANGE, vmax=_RANGE, rasterized=True)
        if marked is not None:
            row, column = np.nonzero(marked.head(MOST_ROWS).to_numpy(bool))
            ax.plot(times[column], row, "o", ms=3.5, color="black", mec="white", mew=0.6)
        ax.set_yticks(range(len(scores)), [canvas.short(str(name), 32) for name in scores.index], fontsize=7.5)
        ax.set_ylim(len(scores) - 0.5, -0.5)
        ax.tick_params(axis="y", length=0)
        canvas.year_axis(ax, 6)
        ax.figure.colorbar(mesh, ax=ax, label="SDs", extend="both", aspect=max(6, len(scores)), pad=0.02)

    return Section(title, f"{text} Grey means no data.", draw=draw, height=max(1.2, 0.7 + 0.17 * len(scores)))
