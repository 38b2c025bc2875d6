"""Growth's own pictures, tables and check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.errors import listing
from bayesmon.inference.sections import Section
from bayesmon.regression.checks import thinned
from bayesmon.regression.groups import of_group, stacked
from bayesmon.regression.growth.data import GrowthData
from bayesmon.regression.states import Draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTABLE_MISFIT = 0.03


def curves(data: GrowthData, draws: Draws) -> Section:
    draws, sample = thinned(draws), draws.space.sample

    def draw(ax: Axes) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        colours = ScalarMappable(Normalize(*sample.times[[0, -1]]), "viridis")
        ages, inputs = data.ages(sample), {name: values[:1] for name, values in sample.batched_inputs.items()}
        for step in np.unique(sample.step):
            own = ages[sample.step == step]
            grid = np.linspace(own.min(), own.max(), 25)
            since = {"age": grid[:, None] - data.youngest[sample.group]}
            along = draws.space.structure.design(inputs | since, draws.parameters)[1]
            weight = np.exp(np.median(draws.states[step, 0] + draws.states[step, 1] * along, axis=1))
            ax.plot(grid, weight, color=colours.to_rgba(sample.times[step]), lw=0.9)
        ax.scatter(ages, np.exp(sample.response), 7, colours.to_rgba(sample.times[sample.step]), lw=0, zorder=3)
        ax.set(xlabel="Age", ylabel=canvas.short(data.value), ylim=(0, None))
        canvas.year_axis(ax)
        bar = ax.figure.colorbar(colours, ax=ax, label="Cohort", aspect=30)
        bar.ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]

    text = "Each cohort's mean weights, and its fitted curve over the ages at which it was seen."
    return Section(f"Growth curves by cohort{of_group(sample.group)}", text, draw=draw, height=3.6)


def misfit(data: GrowthData, draws: Draws) -> pd.DataFrame:
    """By how much the means at each age lie above their curves, and whether that is too much to be chance."""
    draws, sample = thinned(draws), draws.space.sample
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
    return Section(
        "Shape of the curve", text, table=stacked(tables, data.groups), verdict="caution" if off else "passed"
    )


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
    return Section("Ages by cohort", text, table=stacked(tables, data.groups))
