"""From a column of seasons, dates, or years and months to the years that an analysis works with."""

from __future__ import annotations

import calendar
from typing import TYPE_CHECKING

import numpy as np

from bayesmon import limits
from bayesmon.errors import Message, Remedy
from bayesmon.periods import year_text
from bayesmon.tables.names import MONTH_NAMES, plain_name
from bayesmon.tables.table import among, distinct
from bayesmon.tables.times import (
    decimal_year,
    is_time_text,
    month_number,
    quiet_month,
    read_dates,
    season_start,
    with_dashes,
)

if TYPE_CHECKING:
    from bayesmon.tables.choosing import Chooser
    from bayesmon.tables.columns import Columns

_MONTHS = 12


def seasons(columns: Columns, column: str, texts: list[str]) -> dict[str, float]:
    """The first year of each text that is a season."""
    found: dict[str, float] = {text: start for text in texts if (start := season_start(text))}
    if found:
        text, year = next(iter(found.items()))
        columns.note(f"The seasons in column {column!r} are dated by their first year: {text} is {year}.")
    return found


def dates(columns: Columns, column: str, texts: list[str], fractional: bool) -> dict[str, float]:
    """The year of each text that is a date."""
    found, unclear = read_dates(texts)
    if not found:
        return {}
    if fractional or columns.season_start:
        marked = among(columns.table.cells[column], unclear)
        columns.reject(marked, column, "day and month could be in either order", "Write dates as 1990-06-30.")
    if start := columns.season_start:
        _note_seasons(columns, start)
        return {text: date.year - (date.month < start) for text, date in found.items()}
    columns.note(f"The dates in column {column!r} were read as {'decimal' if fractional else 'calendar'} years.")
    if not fractional and not unclear:
        _caution_on_winters(columns, column, {date.month for date in found.values()})
    return {text: decimal_year(date) if fractional else date.year for text, date in found.items()}


def by_season(columns: Columns, column: str, years: np.ndarray) -> np.ndarray:
    """Calendar years as seasons, if a season's start is given, by the months or dates in another column."""
    start = columns.season_start
    if start is None and (columns.saved or not columns.named(MONTH_NAMES)):
        return years
    source, months, calendar_years = months_of(columns, column, dates=start is not None)
    if start is None:
        if source and np.isfinite(years).all() and _starts_late_and_ends_early(years, months):
            _caution_on_winters(columns, source, set(months[months > 0].tolist()))
        return years
    if (years % 1 > 0).any():
        _note_seasons(columns, start)
        return np.floor(years - (start - 1) / 12 + 1e-9)
    if source is None:
        if columns.settings:
            columns.stop(f"--season-start needs dates, or a column of months beside {column!r}. Leave it out.")
        return years
    columns.reject(months == 0, source, "expected a month or a date", "It is needed for --season-start.")
    columns.settled.add(source)
    _note_seasons(columns, start)
    return (years if calendar_years is None else calendar_years) - (months < start)


def add_months(columns: Chooser, given: str | None) -> None:
    """Give the table a column of months, if the column named for them, or else that of the times, holds dates."""
    source = given or columns.chosen.get("time")
    if source not in columns.names or "month" in columns.presumed or not is_time_text(columns.table.cells[source][0]):
        return
    if source != columns.chosen.get("time") and len(set(columns.table.cells[source])) <= _MONTHS:
        return  # so few dates may themselves name the visits
    codes, cells = distinct(columns.table.cells[source])
    found, unclear = read_dates([str(cell) for cell in cells])
    if unclear or len(found) < len(cells):
        return
    name = f"month of {source}"
    months = np.array([str(found[str(cell)].month) for cell in cells], dtype=object)[codes]
    columns.table = columns.table.with_cells({name: months})
    columns.presumed["month"] = name
    columns.made.add(name)
    columns.settled.add(source)
    columns.note(f"The months were taken from the dates in column {source!r}.")


def months_of(columns: Columns, time: str, *, dates: bool = True) -> tuple[str | None, np.ndarray, np.ndarray | None]:
    """The column that gives each row's month, those months (0 if unknown), and the years too if it holds dates.

    That is the column named for months, or one with a usual name, or with `dates` the first that holds dates.
    """
    given = columns.settings.get("month")
    named = [given] if given in columns.names else columns.named([plain_name(given)] if given else MONTH_NAMES)
    for name in named or columns.named(MONTH_NAMES):
        codes, cells = distinct(columns.table.cells[name])
        months = np.array([month_number(cell) or 0 for cell in cells])
        if months.any():
            return name, months[codes], None
    for name in dict.fromkeys([*named, time, *columns.names] if dates else []):
        first = columns.table.cells[name][0]
        if is_time_text(with_dashes(first) if name in (*named, time, *columns.named(["date"])) else first):
            codes, cells = distinct(columns.table.cells[name])
            cells = [with_dashes(cell) for cell in cells]
            found, unclear = read_dates([str(cell) for cell in cells])
            days = [None if cell in unclear else found.get(str(cell)) for cell in cells]
            parts = np.array([(day.month, day.year) if day else (0, 0) for day in days])[codes]
            if found:
                return name, parts[:, 0], parts[:, 1].astype(float)
    return None, np.zeros(len(columns.table), dtype=int), None


def spell_out_dates(columns: Columns, column: str) -> None:
    """Write a column's dates year first, before rows are left out that show the order of day and month."""
    codes, cells = distinct(columns.table.cells[column])
    found = read_dates([cell for cell in cells if isinstance(cell, str)])[0]
    written = np.array([found[cell].isoformat() if cell in found else cell for cell in cells], dtype=object)
    columns.table = columns.table.with_cells({column: written[codes]})


def _starts_late_and_ends_early(years: np.ndarray, months: np.ndarray) -> bool:
    """Winters dated by calendar year begin with an autumn and end with a spring. Those dated by season do not."""
    middle = quiet_month(set(months[months > 0].tolist()))
    first = months[years == years.min()]
    last = months[years == years.max()]
    return middle is not None and bool(first.min() >= middle and last.max() < middle)


def _caution_on_winters(columns: Columns, column: str, months: set[int]) -> None:
    if middle := quiet_month(months):
        first = min(m for m in months if m >= middle)
        last = max(m for m in months if m < middle)
        text = (
            f"Column {column!r} runs from {calendar.month_name[first]} to {calendar.month_name[last]}, so each season "
            "is split over two calendar years."
        )
        columns.caution(Message(text, Remedy("To keep it whole", {"season_start": str(middle)})))


def _note_seasons(columns: Columns, start: int) -> None:
    if start > 1:
        columns.note(f"A year runs from {calendar.month_name[start]}, and is dated by the year in which it begins.")


def check_span(columns: Columns, column: str, times: np.ndarray) -> None:
    """Find years that are mistyped."""
    known = np.unique(times[np.isfinite(times)])
    if len(known) < 2:
        return
    if known[-1] > known[0] + limits.TIME_SPAN or known[-1] > 3000:
        middle = np.nanquantile(times, 0.5, method="lower")
        far = (times > min(middle + limits.TIME_SPAN / 2, 3000)) | (times < middle - limits.TIME_SPAN / 2)
        remedy = f"Correct it: years are at most 3000, and a series spans at most {limits.TIME_SPAN} of them."
        if 20_000 < known[0] < known[-1] < 60_000:
            remedy = "If these are a spreadsheet's day numbers, format the column as dates and save it again."
        columns.reject(far, column, "the year looks mistyped", remedy)
        return
    widest = int(np.argmax(np.diff(known)))
    gap = known[widest + 1] - known[widest]
    if gap > max(20, known[-1] - known[0] - gap):
        columns.note(
            f"Column {column!r} jumps from {year_text(known[widest])} to {year_text(known[widest + 1])}. "
            "Check that neither is mistyped."
        )
