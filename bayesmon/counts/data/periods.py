"""The periods within a year: months, weeks, or visits with labels of their own."""

import dataclasses
import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.counts.data import Floats
from bayesmon.tables import Columns
from bayesmon.tables.names import MONTH_NAMES, is_off, plain_name
from bayesmon.tables.table import distinct
from bayesmon.tables.times import is_time_text, month_number, read_dates

WEEK_NAMES = ("week", "weeks", "weekno", "week_no", "week_number", "woche", "semaine", "semana", "vecka", "uke", "uge")
DATE_NAMES = ("date", "datum", "fecha", "dato", "visit_date", "visitdate", "survey_date", "eventdate", "event_date")
_MONTHS = 12
_WEEKS = 52


@dataclass(frozen=True, eq=False)
class Dates:
    """A column that holds the date of every row."""

    column: str
    days: pd.DatetimeIndex

    def share_a_month(self, keys: list[np.ndarray]) -> float:
        """The share of the rows whose site and year, the `keys`, has another date in the same month."""
        return float((pd.Series(self.days).groupby([*keys, self.days.month]).transform("nunique") > 1).mean())


def read_visit_dates(columns: Columns, given: str | None = None) -> Dates | None:
    """From the column named for the months, that of the times, or one called date: the first that holds dates."""
    for name in (given, columns.chosen.get("time"), *columns.named(DATE_NAMES)):
        if name in columns.names and is_time_text(columns.table.cells[name][0]):
            codes, cells = distinct(columns.table.cells[name])
            found, unclear = read_dates([str(cell) for cell in cells])
            if len(found) == len(cells) and not unclear:
                return Dates(name, pd.DatetimeIndex([found[str(cell)] for cell in cells])[codes])
    return None


def find_periods(
    columns: Columns, keys: list[np.ndarray], dates: Dates | None, given: str | None, period: str | None
) -> tuple[str | None, str]:
    """The column of the periods, which may be made from the dates, and what they are: "month", "week" or "visit".

    `keys` are each row's site and year. Weeks are taken where they are asked for, or where months are too coarse.
    """
    if is_off(given):
        return columns.find("month", given, MONTH_NAMES), "month"
    weeks = [name for name in columns.named(WEEK_NAMES) if name not in columns.chosen.values()]
    months = columns.named(MONTH_NAMES)
    if given is None and weeks and period != "month" and not columns.saved:
        coarse = not months or pd.MultiIndex.from_arrays([*keys, columns.table.cells[months[0]]]).has_duplicates
        given = weeks[0] if coarse or period == "week" else None
    if dates and given in (None, dates.column):
        if period == "week" or (period is None and dates.share_a_month(keys) > 0.5):
            return _add_weeks(columns, dates), "week"
        if given is None and not months and dates.column != columns.chosen.get("time"):
            columns.note(f"The months were taken from the dates in column {dates.column!r}.")
            return _add_column(columns, dates, "month", dates.days.month), "month"
    column = columns.find("month", given, MONTH_NAMES)
    if column is None or period:
        return column, period or "month"
    if plain_name(column) in WEEK_NAMES:
        return column, "week"
    labels = map(str, set(columns.table.cells[column]))
    named = all(label.isalpha() and month_number(label) for label in labels)
    return column, "month" if named or column in (*months, *columns.made) else "visit"


def _add_weeks(columns: Columns, dates: Dates) -> str:
    """Weeks are counted from the start of the season, and a date is in the same week in every year."""
    start = datetime.date(2001, columns.season_start or 1, 1)
    day_of_year = dates.days.day_of_year - (dates.days.is_leap_year & (dates.days.month > 2))
    elapsed = (day_of_year - start.timetuple().tm_yday) % 365
    columns.note(f"The dates in column {dates.column!r} were put into weeks, counted from 1 {start:%B}.")
    return _add_column(columns, dates, "week", np.minimum(elapsed // 7 + 1, _WEEKS))


def _add_column(columns: Columns, dates: Dates, period: str, numbers: pd.Index) -> str:
    name = f"{period} of {dates.column}"
    cells = columns.table.cells | {name: numbers.astype(str).to_numpy(object)}
    columns.table = dataclasses.replace(columns.table, cells=cells)
    columns.chosen["month"] = name
    columns.made.add(name)
    columns.settled.update([dates.column, *columns.named(MONTH_NAMES)])
    return name


def period_numbers(labels: tuple[str, ...]) -> Floats:
    """The number of each period, which goes on rising after New Year. Other labels are numbered in their order."""
    numbers = [int(label) if label.isdecimal() else month_number(label) for label in labels]
    if None in numbers:
        return np.arange(1.0, len(labels) + 1)
    values = np.array(numbers, dtype=float)
    year = _MONTHS if values.max() <= _MONTHS else _WEEKS
    return values + year * np.append(0, np.diff(values) < 0).cumsum()
