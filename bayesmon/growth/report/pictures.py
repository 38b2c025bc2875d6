"""Growth's own pictures, tables and check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.growth.data import GrowthData
from bayesmon.growth.report.weights import AtAge
from bayesmon.walking.groups import of_group, one_table
from bayesmon.walking.report.checks import thinned
from bayesmon.walking.report.pictures import panels_height, small_panels
from bayesmon.walking.states import Draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTABLE_MISFIT = 0.03
_MOST_AGES = 24
_YEARS_SHOWN = 15


def curves(data: GrowthData, draws: Draws) -> Section:
    draws = thinned(draws)
    sample = draws.space.sample

    def draw(ax: Axes) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        colours = ScalarMappable(Normalize(*sample.times[[0, -1]]), "viridis")
        ages = data.ages(sample)
        grid = np.union1d(np.linspace(ages.min(), ages.max(), 40), ages.round(1).clip(ages.min()))
        weights = np.exp([np.median(AtAge(draws, ages.min(), age).log_curve(), axis=1) for age in grid])
        for step in np.unique(sample.step):
            own = ages[sample.step == step]
            seen = (grid >= own.min()) & (grid <= own.max())
            ax.plot(grid[seen], weights[seen, step], color=colours.to_rgba(sample.times[step]), lw=0.9)
        ax.scatter(ages, np.exp(sample.response), 7, colours.to_rgba(sample.times[sample.step]), lw=0, zorder=3)
        ax.set(xlabel="Age", ylabel=canvas.short(data.value), ylim=(0, None))
        canvas.year_axis(ax)
        bar = ax.figure.colorbar(colours, ax=ax, label="Cohort", aspect=30)
        bar.ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]

    text = "Each cohort's mean weights, and its fitted curve over the ages at which it was seen."
    text += " The curves leave out good and bad years." * draws.space.structure.year_effect
    return Section(f"Growth curves by cohort{of_group(sample.group)}", text, draw=draw, height=3.6)


def misfit(data: GrowthData, draws: Draws) -> pd.DataFrame:
    """By how much the means at each age lie above their curves, and whether that is too much to be chance.

    It is the precision-weighted mean residual of log weight, and notable beyond three of its standard errors.
    """
    draws = thinned(draws)
    sample = draws.space.sample
    errors = sample.response - draws.expected().mean(axis=1)
    weight = 1 / draws.space.variance(draws.parameters).mean(axis=1)
    sums = pd.DataFrame({"means": 1, "weight": weight, "error": weight * errors}).groupby(data.ages(sample)).sum()
    mean = sums["error"] / sums["weight"]
    notable = (abs(mean) * np.sqrt(sums["weight"]) > 3) & (abs(mean) > _NOTABLE_MISFIT)
    table = pd.DataFrame({"means": sums["means"], "percent_above_curve": 100 * np.expm1(mean), "notable": notable})
    return table.rename_axis("age").reset_index()


def shape_check(data: GrowthData, parts: Sequence[Draws]) -> Section:
    tables = [misfit(data, draws) for draws in parts]
    off = [
        f"{row.age:g}{of_group(group)} ({row.percent_above_curve:+.0f}%)"
        for group, table in zip(data.groups, tables, strict=True)
        for row in table[table["notable"]].itertuples()
    ]
    text = "At no age do the mean weights lie consistently above or below their cohorts' curves."
    if off:
        text = (
            f"The mean weights lie consistently off their cohorts' curves at age {listing(off)}. The intervals do not "
            "allow for this. Changes between cohorts suffer less than the weights themselves; a narrower range of "
            "ages will fit better."
        )
    # A misfit at the age that is reported is a notice too; at another it moves no statement.
    table = one_table(tables, data.groups)
    return Section("Shape of the curve", text, table=table, verdict="caution" if off else "passed")


def forecast(data: GrowthData, table: pd.DataFrame, interval: float) -> Section:
    """The picture is of the first group."""
    sample = data.samples[0]
    own = table[table["group"] == sample.group] if sample.group else table
    ages = own["age"].unique()[: _MOST_AGES + len(data.plus_copies)]
    ages = [age for age in ages if age not in data.plus_copies]

    def draw(ax: Axes) -> None:
        recent = sample.year > sample.last_year - _YEARS_SHOWN
        panels = small_panels(ax, [f"Age {age:g}" for age in ages], "Year", data.value)
        for panel, age in zip(panels, ages, strict=True):
            rows = recent & (np.floor(data.ages(sample)) == np.floor(age))
            ahead = own[own["age"] == age]
            panel.plot(sample.year[rows], np.exp(sample.response[rows]), "o", ms=2, color=canvas.DATA)
            panel.vlines(ahead["time"], ahead["lower"], ahead["upper"], color=canvas.BAYES, alpha=0.5, lw=1.2)
            panel.plot(ahead["time"], ahead["estimate"], "o", ms=2.5, color=canvas.BAYES)
            panel.set_xlim(sample.year[recent].min() - 1, ahead["time"].max() + 1)
            panel.margins(y=0.3)
            panel.tick_params(labelleft=True)
            panel.locator_params(axis="x", integer=True)

    text = (
        f"The mean weights to be expected at each age, with {100 * interval:g}% intervals for those that will be "
        f"observed in samples like the recent ones. The picture has the last years' data{of_group(sample.group)} too."
    )
    return Section("Forecast weights at age", text, table=table, draw=draw, height=panels_height(len(ages)))


def coverage(data: GrowthData) -> Section:
    tables = []
    for sample in data.samples:
        n = sample.inputs["size"] * (data.typical_n or np.nan)
        rows = pd.DataFrame({"cohort": sample.times[sample.step], "age": data.ages(sample), "n": n})
        table = rows.groupby("cohort", as_index=False).agg(
            ages=("age", "size"), youngest=("age", "min"), oldest=("age", "max"), total_n=("n", "sum")
        )
        tables.append(table if data.typical_n else table.drop(columns="total_n"))
    text = (
        "The first cohorts were seen only when old and the last only when young. Their curves lean on their neighbours."
    )
    return Section("Ages by cohort", text, table=one_table(tables, data.groups))
