"""The values that an analysis has read, one a row, whatever the table's shape, each with its place in the file."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmon.tables.columns import Columns
from bayesmon.tables.times import heading_year
from bayesmon.tables.wide import long_copy

_NOT_SERIES = ("observer", "unit", "censored")


class Measurements:
    """Every value that is not missing, in order of series and time. There are none in a table of draws.

    The columns of `values` are `time` and `value`; `effort`, which is 1 if there is none; `series`, a number for what
    is followed through time, such as a site in one month; `name`, the site, stratum, age or parameter; `group`; and
    `row`, as the file numbers it.
    """

    def __init__(self, reader: Columns) -> None:
        self.reader = reader
        self._times: dict[str, np.ndarray] = {}

    @cached_property
    def values(self) -> pd.DataFrame:
        return _long_form(long_copy(self.reader))

    @property
    def empty(self) -> bool:
        return self.values.empty

    def of(self, group: str) -> pd.DataFrame:
        """One group's values; or all of them, for the whole and for a group that no column names."""
        values = self.values
        if group and (own := values["group"] == group).any():
            return values[own]
        if group and (own := values["name"].str.replace(", ", "_") == group).any():
            return values[own]
        return values

    def times(self, group: str) -> np.ndarray:
        """The distinct times at which a group has a value."""
        if group not in self._times:
            self._times[group] = np.unique(self.of(group)["time"])
        return self._times[group]

    def heading(self, name: str, time: float) -> str | None:
        """In a wide table, the column that holds the value of this series at this time. In a long one, None."""
        reader = self.reader
        read = {column for column in reader.chosen.values() if column not in reader.made}
        if reader.value_name in read and not reader.series:
            return None
        for heading in reader.whole.cells:
            age = "age " + "".join(re.findall(r"\d+", heading)[:1])
            if heading not in read and ({heading, age} & {name, *name.split(", ")} or heading_year(heading) == time):
                return heading
        return None


def _long_form(reader: Columns) -> pd.DataFrame:
    """The frame that `Measurements.values` describes."""
    chosen = reader.chosen
    numeric = reader.numeric
    headings = reader.series or [reader.value_name]
    time = numeric.get(chosen.get("time", ""))
    if time is None and "cohort" in chosen:
        time = numeric[chosen["cohort"]] + np.floor(numeric[chosen["age"]])
    if time is None or "draw" in chosen or not set(headings) <= set(numeric):
        return pd.DataFrame(columns=["time", "value", "effort", "series", "name", "group", "row"], dtype=float)

    others = [chosen.get(role) for role in _NOT_SERIES]
    labels = {name: cells for name, cells in reader.labelled.items() if name not in others}
    if "age" in chosen:
        labels[chosen["age"]] = np.array([f"age {age:g}" for age in numeric[chosen["age"]]], dtype=object)
    if chosen.get("month") in labels:
        labels[chosen["month"]] = np.array(
            [f"month {m}" if m.isdigit() else m for m in labels[chosen["month"]]], object
        )
    naming = [labels[chosen["site"]]] if chosen.get("site") in labels else list(labels.values())
    series = np.zeros(len(time), dtype=int)
    for cells in labels.values():
        series = pd.factorize(series * len(time) + pd.factorize(cells)[0])[0]

    frames = []
    for number, heading in enumerate(headings):
        own = [np.full(len(time), heading, dtype=object)] if reader.series else []
        names = [*naming, *own] or [np.full(len(time), "", dtype=object)]
        frame = {
            "time": time,
            "value": numeric[heading],
            "effort": numeric.get(chosen.get("effort", ""), 1.0),
            "series": series * len(headings) + number,
            "name": sum((", " + part for part in names[1:]), names[0]),
            "group": labels.get(chosen.get("group", ""), heading if reader.series else ""),
            "row": reader.table.rows,
        }
        frames.append(pd.DataFrame(frame))
    values = pd.concat(frames).dropna(subset=["time", "value", "effort"])
    return values.sort_values(["series", "time"], kind="stable", ignore_index=True)
