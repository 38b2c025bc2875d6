"""From the settings of `Driven` and their tables to checked terms."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmon.core.drivers import Driver, Intervention, Terms
from bayesmon.errors import InputError, listing, suggestion
from bayesmon.periods import Period
from bayesmon.tables import TIME_NAMES, Columns, Table
from bayesmon.tables.measurements import Measurements
from bayesmon.tables.names import label_text
from bayesmon.tables.selection import narrowed

if TYPE_CHECKING:
    from bayesmon.core.intake import Intake

_LONGEST_GAP = 3
_FEWEST_ON_EACH_SIDE = 2


def without_drivers(given: dict[str, Any]) -> Table:
    """The data without the drivers' columns, which could else pass for values."""
    table = given["data"]
    if given["driver_table"] is not None:
        return table
    taken = [Columns(table).require("driver", name) for name in given["driver"]]
    return dataclasses.replace(table, cells={name: cells for name, cells in table.cells.items() if name not in taken})


def read_terms(given: dict[str, Any], intake: Intake) -> Terms:
    """`given` holds the analysis's settings, and `intake` has read its data."""
    reader = intake.main_reader
    names = given["driver"]
    lags = given["lag"] or (0,)
    if len(lags) not in (1, len(names)) or any(lag < 0 or lag % 1 for lag in lags):
        raise InputError("--lag takes whole years, none of them negative: one number, or one for each --driver.")
    years = np.unique(np.floor(Measurements(reader).values["time"])).astype(int)
    if given["driver_table"] is not None:
        intake.other(given["driver_table"])  # so that it is on record, and is never overwritten
    terms: list[Driver | Intervention] = []
    for name, lag in zip(names, np.resize(lags, len(names)).astype(int), strict=True):
        column, yearly = _yearly_values(given, reader, name)
        terms.append(_driver(reader, column, yearly, years, int(lag), given["acts_on"]))
    if given["intervention"] is not None:
        terms.append(_intervention(reader, given, years))
    return Terms(terms)


def _yearly_values(given: dict[str, Any], main: Columns, name: str) -> tuple[str, pd.Series]:
    """A driver's column and its value in each year. --years and --drop do not apply, since a lag needs earlier rows."""
    own = given["driver_table"] is None
    table = narrowed(given["data"] if own else given["driver_table"], given["where"], lenient=not own)
    reader = Columns(table, missing=given["missing"], season_start=main.season_start)
    column = reader.require("driver", name)
    years = np.floor(reader.times(reader.require("time", given["time"] if own else None, TIME_NAMES)))
    values = pd.Series(reader.numbers(column))
    reader.stop()
    for text in reader.cautions:
        main.caution(text)
    by_year = values.dropna().groupby(years[values.notna()].astype(int))
    if (by_year.nunique() > 1).any():
        main.note(f"Column {column!r} has several values in a year, and their mean was used as the driver.")
    return column, by_year.mean()


def _driver(reader: Columns, name: str, yearly: pd.Series, years: np.ndarray, lag: int, shape: Any) -> Driver:
    """The driver from its value by year: lagged, with short gaps bridged. `years` are those of the data."""
    yearly.index += lag
    if yearly.nunique() < 2:
        reader.stop(f"the driver {name!r} does not vary, so it can explain nothing. Check --driver.")
    values = yearly.reindex(range(min(years[0], yearly.index[0]), max(years[-1], yearly.index[-1]) + 1))
    absent = values.isna()
    # What acts on the growth rate matters in the years without data too.
    needed = absent & values.index.isin(range(years[0], years[-1] + 1) if shape == "growth" else years)
    gap = absent.groupby((~absent).cumsum()).transform("sum")
    early = values.index < yearly.index[0]
    if (lacking := needed & ((gap > np.where(early, lag, _LONGEST_GAP)) | (values.index > yearly.index[-1]))).any():
        reader.stop(
            f"the driver {name!r} has no value for {listing(values.index[lacking] - lag)}. Fill those in, or keep to "
            f"the years that it covers with --years {Period.of((yearly.index[0], yearly.index[-1]))}."
        )
    if (bridged := needed & ~early).any():
        reader.note(f"The driver {name!r} lacks {listing(values.index[bridged] - lag)}, which a straight line bridges.")
    if (needed & early).any():
        reader.note(f"With its lag, the driver {name!r} begins in {yearly.index[0]}. Before that it is at its mean.")
    values = values.interpolate().dropna()
    within = values.loc[years[0] : years[-1]]
    if not within.std() > 0:
        reader.stop(f"the driver {name!r} does not vary in the years of the data, so it can explain nothing.")
    return Driver(name, values.loc[years[0] :].to_dict(), float(within.mean()), float(within.std()), lag, shape)


def _intervention(reader: Columns, given: dict[str, Any], years: np.ndarray) -> Intervention:
    """The intervention, with the sites or groups that --treated names, and the rest as controls."""
    year = given["intervention"]
    if min((years < year).sum(), (years >= year).sum()) < _FEWEST_ON_EACH_SIDE:
        reader.stop(
            f"an intervention in {year} needs {_FEWEST_ON_EACH_SIDE} years of data before it, and as many from then "
            f"on. The data are of {Period.of((years[0], years[-1]))}."
        )
    if not given["treated"]:
        return Intervention(year, given["intervention_shape"])

    place = reader.chosen.get("site", reader.chosen.get("group", ""))
    if place not in reader.labelled:
        reader.stop("--treated needs sites or groups, of which some are controls. Name their column, or leave it out.")
    column, equals, wanted = given["treated"].rpartition("=")
    column = Columns(reader.table).require("treated", column) if equals else place
    reader.settled.add(column)
    places = reader.labelled[place]
    marks = np.array([label_text(cell) for cell in reader.table.cells[column]])
    labels = [wanted] if wanted in marks else [label.strip() for label in wanted.split(",")]
    for label in labels:
        if label not in marks:
            reader.stop(f"no row has {label!r} in column {column!r} (--treated). {suggestion(label, set(marks))}")
    treated = tuple(dict.fromkeys(places[np.isin(marks, labels)]))
    controls = tuple(dict.fromkeys(places[~np.isin(marks, labels)]))
    if both := [name for name in treated if name in controls]:
        reader.stop(f"{listing(both)} is both treated and a control. Give it one label in {column!r} for all years.")
    if not controls:
        reader.stop("everything is treated, so there are no controls. Leave out --treated.")
    return Intervention(year, given["intervention_shape"], treated, controls)
