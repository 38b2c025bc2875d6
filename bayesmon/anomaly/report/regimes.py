"""From draws of the regimes to a list of steps, and their picture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesmon import canvas
from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.core.draws import Arrays
from bayesmon.core.sections import Section
from bayesmon.questions.statement import Chance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WITHIN = 2
"""A step's probability is that of one within so many years of its date."""
_WORTH_LISTING = 0.1


@dataclass(frozen=True, eq=False)
class Step:
    """The first `time` of a new regime, its chance, and its size on the working scale in the draws that have it."""

    time: float
    chance: Chance
    sizes: np.ndarray


def steps(series: Series, draws: Arrays) -> list[Step]:
    """In order of time. The likeliest date is taken first, and then the likeliest of those not near it, and so on."""
    starts = draws["regime_start"].copy()
    jumps = np.diff(draws["regime_level"], prepend=np.nan)
    found = []
    while starts.any():
        time = series.times[starts.sum(axis=0).argmax()]
        near = abs(series.times - time) <= WITHIN
        present = starts[:, near].any(axis=1)
        if present.mean() >= _WORTH_LISTING:
            sizes = np.where(starts[:, near] > 0, jumps[:, near], 0).sum(axis=1)[present]
            found.append(Step(float(time), Chance.of(present), series.scale * sizes))
        starts[:, near] = 0
    return sorted(found, key=lambda step: step.time)


def picture(data: AnomalyData, series: Series, draws: Arrays, label: str, interval: float) -> Section:
    def draw(ax: Axes) -> None:
        upper_panel, lower_panel = canvas.split(ax, 2, columns=1)
        shares = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
        lower, middle, upper = data.natural(series, np.quantile(draws["regime_level"], shares, axis=0))
        upper_panel.fill_between(series.times, lower, upper, step="mid", color=canvas.BAYES, alpha=0.16, lw=0)
        upper_panel.step(series.times, middle, where="mid", color=canvas.BAYES, lw=2)
        upper_panel.plot(series.times, data.natural(series, series.typical), "o", ms=3, color=canvas.DATA)
        upper_panel.set_ylabel(canvas.axis_title(label))
        width = 0.8 * np.diff(series.times).min()
        canvas.bars(lower_panel, series.times, 0, 100 * draws["regime_start"].mean(axis=0), width, color=canvas.BAYES)
        lower_panel.set(ylabel="Chance of a step (%)", ylim=(0, 100), xlim=upper_panel.get_xlim())
        canvas.year_axis(upper_panel)
        canvas.year_axis(lower_panel)

    text = (
        f"Above, the values and the level of their regime, with its {100 * interval:g}% interval. Below, the "
        "probability that a new regime began in each year. No baseline plays a part in this."
    )
    return Section(f"Regimes: {series.name}" if series.name else "Regimes", text, draw=draw, height=4.2)
