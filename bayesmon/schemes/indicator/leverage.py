"""Which species move the indicator, by leaving out one at a time (the jackknife), at the point estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.questions.wording import signed_percent
from bayesmon.schemes.indicator.data import IndicatorData
from bayesmon.schemes.indicator.linking import chained

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN = 16


def leverage(data: IndicatorData) -> pd.DataFrame:
    """How much higher the indicator ends, relative to its first year, with each species than without it."""
    log = data.filled
    present = ~np.isnan(log)
    without = [chained(log, data.weights * (np.arange(len(log)) != i))[-1] for i in range(len(log))]
    first = present.argmax(axis=1)
    last = len(data.years) - 1 - present[:, ::-1].argmax(axis=1)
    rows = np.arange(len(log))
    columns = {
        "species": data.species,
        "first": data.years[first],
        "last": data.years[last],
        "weight": data.weights,
        "own_change": np.expm1(log[rows, last] - log[rows, first]),
        "leverage": np.expm1(chained(log, data.weights)[-1] - np.array(without)),
    }
    return pd.DataFrame(columns).sort_values("leverage", ignore_index=True)


def leverage_section(data: IndicatorData) -> Section:
    table = leverage(data)
    shown = table.loc[table["leverage"].abs().nlargest(_MOST_SHOWN).index.sort_values()].dropna()

    def draw(ax: Axes) -> None:
        colours = np.where(shown["leverage"] < 0, canvas.ALERT, canvas.BAYES)
        ax.barh(range(len(shown)), 100 * shown["leverage"], color=colours)
        ax.set_yticks(range(len(shown)), [canvas.short(name) for name in shown["species"]])
        ax.axvline(0, color=canvas.MUTED, lw=0.8)
        ax.set_xlabel("Effect on the indicator's last value (%)")
        ax.invert_yaxis()

    text = "How much lower or higher the indicator ends with each species than it would without."
    if len(shown):
        most = shown.loc[shown["leverage"].abs().idxmax()]
        text += f" The largest effect is that of {most['species']}, {signed_percent(most['leverage'])}."
    if table["leverage"].isna().any():
        text += " There is no figure for a species without which some years would not be linked."
    return Section("Each species' leverage", text, table=table, draw=draw, height=0.7 + 0.19 * max(len(shown), 4))
