"""Several series over time from one table: a column for each (wide), or a column that names them (long)."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError, Message, flag, listing
from bayesmon.periods import year_text
from bayesmon.tables.columns import Columns
from bayesmon.tables.headings import CV_NAMES, SE_NAMES
from bayesmon.tables.names import TIME_NAMES, is_off, matching, plain_name
from bayesmon.tables.numbers import holds_numbers, is_missing, is_number
from bayesmon.tables.precision import FORMS, Precision, log_sd, read_se
from bayesmon.tables.seasonal import read_months, yearly_values
from bayesmon.tables.units import read_unit
from bayesmon.tables.wide import lengthen_years

VALUE_NAMES = ("value", "index", "estimate", "abundance", "biomass", "density", "count", "mean")


@dataclass(frozen=True)
class PanelRoles:
    """The columns that the user named. `labels` together name the series of a long table.

    With `usually_one`, a column with a usual name is the only series, and those beside it are taken as its annotations.
    `precision` offers every form of it, in place of `se` and `cv`.
    """

    time: str | None = None
    value: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    se: str | None = None
    cv: str | None = None
    usually_one: bool = False
    precision: Precision | None = None


def read_panel(columns: Columns, roles: PanelRoles, label_role: str, usual_labels: tuple[str, ...]) -> pd.DataFrame:
    """One row a value: series, time, value, se (NaN if none is stated), and the `column` and `row` it came from."""
    value = next(iter(roles.value), None)
    label = next(iter(roles.labels), None)
    lengthen_years(columns, label_role, time=roles.time, value=value, label=label, usual_labels=usual_labels)
    time = columns.require("time", roles.time, TIME_NAMES)
    times = columns.times(time)
    found = [columns.find(label_role, name, usual_labels) for name in _rejoined(columns, roles.labels)]
    found = found or [columns.find(label_role, None, usual_labels)]
    labels = {name: columns.labels(name) for name in found if name}
    within_years = read_months(columns, time, list(labels.values()))
    values = _value_columns(columns, roles, [time, *labels, *columns.chosen.values(), *within_years], long=bool(labels))
    columns.series = values if len(values) > 1 else []
    columns.reject_repeats(
        {time: times} | labels | within_years,
        f"Keep one row a year, or name every column that tells the series apart with --{label_role} A,B.",
    )
    frames = []
    for column in values:
        parts = [*labels.values(), *([[column] * len(times)] if len(values) > 1 or not labels else [])]
        numbers = columns.numbers(column)
        frame = {
            "series": ["_".join(words) for words in zip(*parts, strict=True)],
            "time": times,
            "value": numbers,
            "se": _standard_errors(columns, roles, column, numbers, alone=len(values) == 1),
            "column": column,
            "row": np.arange(len(times)),
        }
        frames.append(pd.DataFrame(frame))
    columns.stop()
    rows = pd.concat(frames, ignore_index=True)
    limits.refuse_above(limits.SERIES, rows["series"].nunique(), "The table has {} series", f"Check --{label_role}.")
    if rows["value"].isna().all():
        columns.stop(f"there are no values in {listing(map(repr, values))}.")
    return yearly_values(columns, rows, ["series"])


def transformed(columns: Columns, rows: pd.DataFrame, scale: Literal["log", "logit"]) -> pd.DataFrame:
    """Values and standard errors on another scale. Those that have no place on it are recorded as problems.

    The error of a logarithm is that of a lognormal, and the error of a logit is by the delta method: se / (p (1 - p)).
    """
    value = rows["value"]
    if scale == "log":
        bad = value <= 0
        problem = "a value of zero or less has no logarithm"
        remedy = "Leave the series on its own scale, or replace the value by one that you can defend."
    else:
        bad = (value <= 0) | (value >= 1)
        problem = "the logit needs a proportion above 0 and below 1"
        remedy = (
            "Divide percentages by 100. For exactly 0 or 1, enter (successes + 0.5) / (trials + 1), or leave the "
            "series on its own scale."
        )
    for column, own in rows[bad].groupby("column"):
        reject_rows(columns, own, str(column), problem, remedy)
    value = value.mask(bad)
    if scale == "log":
        return rows.assign(value=np.log(value), se=log_sd(rows["se"] / value))
    return rows.assign(value=np.log(value / (1 - value)), se=rows["se"] / (value * (1 - value)))


def reject_rows(columns: Columns, rows: pd.DataFrame, column: str, problem: str, remedy: str) -> None:
    """Record a problem in the table's rows that these rows of a panel came from."""
    columns.reject(np.isin(np.arange(len(columns.table)), rows["row"]), column, problem, remedy)


def with_every_error(columns: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """Give a value without a standard error the largest of its series, or 0 in a series that states none."""
    largest = rows.groupby("series")["se"].transform("max")
    if len(filled := rows[rows["se"].isna() & largest.notna()]):
        where = listing(f"{row.series} {year_text(row.time)}" for row in filled.itertuples())
        columns.note(f"No standard error is stated for {where}; the largest of the series was used.")
    if largest.notna().any() and largest.isna().any():
        columns.note(
            f"No standard errors are stated for {listing(rows['series'][largest.isna()].unique())}, so their sampling "
            "error counts as real variation."
        )
    return rows.assign(se=rows["se"].fillna(largest).fillna(0))


def _rejoined(columns: Columns, names: tuple[str, ...]) -> list[str]:
    """The names, unless they are one column's name that was split at its commas."""
    joined = [name for name in columns.names if "," in name and plain_name(name) == plain_name(",".join(names))]
    return joined or list(dict.fromkeys(names))


def _value_columns(columns: Columns, roles: PanelRoles, taken: list[str], *, long: bool) -> list[str]:
    """The columns of values: those named, or the one with a usual name, or else all of numbers that are not `taken`."""
    errors = {*SE_NAMES, *CV_NAMES, *(plain_name(name) for name in (roles.se, roles.cv) if name)}
    if given := roles.precision:
        errors |= {plain_name(getattr(given, role)) for role in given.named_forms()}
    errors |= {own for name in columns.names for own in _error_names(name)}
    others = [name for name in columns.names if name not in taken and plain_name(name) not in errors]
    if roles.value:
        wanted = [name for each in _rejoined(columns, roles.value) for name in matching(each, others) or [each]]
        named = list(dict.fromkeys(columns.require("value", name) for name in wanted))
        if len(named) > 1:
            del columns.chosen["value"]
        return named
    if long or "value" in columns.presumed:
        return [columns.require("value", others[0] if len(others) == 1 else None, VALUE_NAMES)]
    if roles.usually_one and (usual := columns.find("value", None, VALUE_NAMES)):
        return [usual]
    numeric = [name for name in others if holds_numbers(columns.table.cells[name])]
    if not numeric:
        columns.stop("there is no column of numbers beside the years. Name one with --value.")
    for name in (name for name in others if name not in numeric and _numbers_with_units(columns.table.cells[name])):
        text = f"Column {name!r} has words beside its numbers, so it is left out. Move the unit to its heading."
        columns.caution(Message(text, columns.ignoring("If it is no series", name)))
    if skipped := [name for name in others if name not in numeric]:
        columns.note(f"{columns.table.name} has no series of numbers in {listing(map(repr, skipped))}.")
    if len(numeric) == 1:
        return [columns.require("value", numeric[0])]
    columns.note(
        f"Each of {len(numeric)} columns of {columns.table.name} was taken as a series: {listing(numeric)}. "
        "Choose others with --value."
    )
    return numeric


def _numbers_with_units(cells: np.ndarray) -> bool:
    """Whether most cells are like 3.1 kg."""
    found = [str(cell).split(maxsplit=1) for cell in set(cells) if not is_missing(cell)]
    return (
        sum(len(parts) == 2 and is_number(parts[0]) and bool(read_unit(parts[1])) for parts in found) > len(found) / 2
    )


def _error_names(column: str) -> tuple[str, str]:
    return f"{plain_name(column)}_se", f"se_{plain_name(column)}"


def _standard_errors(columns: Columns, roles: PanelRoles, value: str, numbers: np.ndarray, alone: bool) -> np.ndarray:
    """The errors of one column of values, NaN where none is stated. It is `alone` if there is no other such column."""
    given = roles.precision or Precision(se=roles.se, cv=roles.cv)
    named = given.named_forms()
    if {"se", "cv"} <= set(named):
        raise InputError("Give the precision once, with either --cv or --se.")
    own = next((name for name in columns.names if plain_name(name) in _error_names(value)), None)
    if alone:
        given = dataclasses.replace(given, se=own) if own and not named and given.se is None else given
        errors = read_se(columns, numbers, given, FORMS if roles.precision else ("se", "cv"))
        return np.full(len(numbers), np.nan) if errors is None else errors
    if named:
        columns.stop(f"{flag(named[0])} goes with one column of values. For several, name the errors like {value}_se.")
    if loose := columns.named((*SE_NAMES, *CV_NAMES)):
        columns.note(
            f"Column {loose[0]!r} is not used: with several columns of values, name their errors like NAME_se."
        )
    if own is None or is_off(given.se):
        return np.full(len(numbers), np.nan)
    errors = columns.numbers(own)
    remedy = "No estimate is exact: correct it, or leave the cell empty."
    columns.reject(np.isfinite(numbers) & (errors <= 0), own, "the precision is zero or negative", remedy)
    return errors
