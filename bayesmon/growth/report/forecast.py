"""The mean weights that will be observed at every age in the coming years, as a stock assessment needs them."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmon.growth.data import GrowthData
from bayesmon.growth.report.weights import AtAge
from bayesmon.walking.groups import of_group, one_table
from bayesmon.walking.states import Draws
from bayesmon.walking.structure import Sample

_RECENT_SAMPLES = 5


def cohorts_needed(data: GrowthData, years: int) -> int:
    """How many new cohorts reach the youngest age within so many years."""
    return max(s.last_year + years - math.floor(data.youngest[s.group]) - int(s.times[-1]) for s in data.samples)


def future_weights(
    data: GrowthData, parts: Sequence[Draws], years: int, interval: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Columns time, age, estimate, lower and upper. The draws must hold the `cohorts_needed`."""
    tables = []
    tail = (1 - interval) / 2
    for number, draws in enumerate(parts):
        sample = draws.space.sample
        frames = []
        times = sample.last_year + 1 + np.arange(years)
        for age, sizes in _ages(data, sample).items():
            at = AtAge(draws, data.youngest[sample.group], age, number)
            true = at.log_weight()[times - math.floor(age) - sample.times[0]]
            inputs = at.inputs | {"size": rng.choice(sizes, true.shape)}
            scale = np.sqrt(draws.space.structure.variance(inputs, draws.parameters))
            errors = draws.space.structure.errors(true.shape, rng)
            lower, upper = np.exp(np.quantile(true + scale * errors, [tail, 1 - tail], axis=1))
            columns = {"time": times, "age": age, "estimate": np.exp(np.median(true, axis=1))}
            frames.append(pd.DataFrame(columns | {"lower": lower, "upper": upper}))
        frames += [frames[-1].assign(age=age) for age in data.plus_copies]
        table = pd.concat(frames).sort_values(["time", "age"])
        tables.append(table.astype({"age": int}) if (table["age"] % 1 == 0).all() else table)
    return one_table(tables, data.groups)


def _ages(data: GrowthData, sample: Sample) -> dict[float, np.ndarray]:
    """One age in each year of life from the youngest to the oldest, with the sizes of its latest samples."""
    rows = pd.DataFrame({"year": sample.year, "age": data.ages(sample), "size": sample.inputs["size"]})
    rows = rows[sample.used].sort_values("year")
    ages = {}
    for whole in range(math.floor(rows["age"].min()), math.floor(rows["age"].max()) + 1):
        own = rows[np.floor(rows["age"]) == whole].tail(_RECENT_SAMPLES)
        if len(own):
            ages[round(float(own["age"].median()), 6)] = own["size"].to_numpy()
        else:
            ages[whole + rows["age"].min() % 1] = np.array([rows["size"].min()])
    return ages


def lowestoft_files(table: pd.DataFrame) -> dict[str, str]:
    """The estimates in the Lowestoft format, by file name. Groups are numbered, and named in the title."""
    if "group" not in table:
        return {"forecast.dat": _lowestoft(table, "")}
    groups = enumerate(table.groupby("group", sort=False), 1)
    return {f"forecast-{number}.dat": _lowestoft(rows, str(group)) for number, (group, rows) in groups}


def _lowestoft(table: pd.DataFrame, group: str) -> str:
    grid = table.pivot(index="time", columns="age", values="estimate")
    head = [
        " ".join(f"Forecast mean weight at age{of_group(group)}".split()),
        "1 4",
        f"{grid.index[0]} {grid.index[-1]}",
        f"{math.floor(grid.columns[0])} {math.floor(grid.columns[-1])}",
        "1",
    ]
    rows = [" ".join(np.format_float_positional(w, 5, fractional=False, trim="-") for w in row) for row in grid.values]
    return "\n".join([*head, *rows, ""])
