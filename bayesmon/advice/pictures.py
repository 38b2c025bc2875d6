"""The pictures that go with advice."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayesmon import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.questions.series import Series

# The Red List's own colours, from critically endangered to least concern.
_BANDS = {"CR": "#d81e05", "EN": "#fc7f3f", "VU": "#f9e814", "Below the thresholds": "#60c659"}


def spread(
    draws: np.ndarray, name: str, classical: float, previous: float | None = None, *, official: bool = True
) -> Callable[[Axes], None]:
    """How a figure varies over the posterior, with the classical one marked."""

    def draw(ax: Axes) -> None:
        low, high = np.quantile(draws, [0.001, 0.995])
        limits = (low, high) if high > 1.001 * low else (0.98 * low, 1.02 * high)
        weights = np.full(len(draws), 100 / len(draws))
        ax.hist(draws, 50, range=limits, weights=weights, color=canvas.BAYES, alpha=0.45, label="Posterior")
        if np.isfinite(classical):
            label = "Official figure" if official else "Classical figure"
            ax.axvline(classical, color=canvas.CLASSICAL, lw=2, label=label)
        if previous is not None:
            ax.axvline(previous, color=canvas.DATA, ls="--", lw=1.2, label="Previous")
        ax.set(xlabel=name[:1].upper() + name[1:], ylabel="Probability (%)")
        canvas.legend(ax)

    return draw


def categories(changes: np.ndarray, edges: list[float], classical: float, years: float) -> Callable[[Axes], None]:
    """The distribution of the change over the bands of the Red List categories, whose `edges` are changes."""

    def draw(ax: Axes) -> None:
        percent = 100 * changes
        right = np.clip(100 * np.quantile(changes, 0.99), 0, 190) + 10
        bounds = [-100, *(100 * edge for edge in edges), right]
        for (name, colour), low, high in zip(_BANDS.items(), bounds[:-1], bounds[1:], strict=True):
            ax.axvspan(low, high, color=colour, alpha=0.4, lw=0, label=name)
        ax.hist(percent, 100, range=(-100, right), color=canvas.DATA, alpha=0.75)
        if np.isfinite(classical):
            ax.axvline(100 * classical, color=canvas.BAYES, lw=2, label="Classical")
        ax.set(xlabel=f"Change over {years:g} years (%)", ylabel="Relative probability", xlim=(-100, right), yticks=[])
        canvas.legend(ax, 5)

    return draw


def against_thresholds(
    series: Series, thresholds: Mapping[str, float], first: float, classical: float, *, official: bool
) -> Callable[[Axes], None]:
    """The recent level with its one-sided 95% limit, the `classical` limit in the last year, and the thresholds."""

    def draw(ax: Axes) -> None:
        shown = (series.times >= first) & (series.times <= series.last)
        median, limit = np.quantile(series.values[:, shown], [0.5, 0.95], axis=0)
        ax.plot(series.times[shown], median, color=canvas.BAYES, lw=2, label="Best estimate")
        ax.plot(series.times[shown], limit, color=canvas.BAYES, ls=":", label="Upper 95% limit")
        if np.isfinite(classical):
            label = "Official limit" if official else "Mixed model's limit"
            ax.plot(series.last, classical, "v", color=canvas.CLASSICAL, label=label)
        for number, value in enumerate(thresholds.values()):
            ax.axhline(value, color=canvas.ALERT, ls="--", lw=1.2, label=None if number else "Threshold")
        if series.positive:
            canvas.log_axis(ax)
        ax.set_ylabel(canvas.axis_title(series.name))
        canvas.year_axis(ax)
        canvas.legend(ax)

    return draw
