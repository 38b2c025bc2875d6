"""Choosing the rows, years and columns of a table that an analysis is to see."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from bayesmon.errors import InputError, listing, suggestion
from bayesmon.periods import Period
from bayesmon.settings import Names, PeriodSetting, RepeatedNames
from bayesmon.tables.cells import leave_out
from bayesmon.tables.columns import Columns
from bayesmon.tables.dating import months_of, spell_out_dates
from bayesmon.tables.names import TIME_NAMES, label_text, matching
from bayesmon.tables.numbers import is_missing, read_number
from bayesmon.tables.table import Table, distinct
from bayesmon.tables.times import month_number, quiet_month, year_headings
from bayesmon.tables.wide import lengthen_months

_RANGE = re.compile(r"(.*?)\s*:\s*(.*)|([\d.]+)\s*[\u2013-]\s*([\d.]+)")


def _conditions(given: object) -> object:
    """Read repeated COLUMN=VALUE flags. Those about the same column add to its list of values."""
    if not isinstance(given, str | list | tuple):
        return given
    conditions: dict[str, list[str]] = {}
    for item in [given] if isinstance(given, str) else given:
        name, equals, value = str(item).partition("=")
        if not equals:
            raise ValueError("write each as COLUMN=VALUE, COLUMN=A,B, COLUMN=LOW:HIGH or COLUMN!=VALUE")
        conditions.setdefault(name.strip(), []).append(value.removeprefix("=").strip())
    return {name: values[0] if len(values) == 1 else values for name, values in conditions.items()}


def _month(given: object) -> int | None:
    if given is not None and month_number(str(given)) is None:
        raise ValueError("Give a month, such as 7 or July")
    return None if given is None else month_number(str(given))


def _season(given: object) -> tuple[int, ...]:
    """Months in the order of their season, from a list of single ones and ranges, which may cross New Year."""
    months: list[int] = []
    for item in given if isinstance(given, list | tuple | range) else str(given).split(","):
        ends = [month_number(end.strip()) or 0 for end in re.split("[:\u2013-]", str(item))]
        if 0 in ends or len(ends) > 2:
            raise ValueError("Give months, such as 6:8, Nov:Feb or 3,4,10")
        months += [(ends[0] + step - 1) % 12 + 1 for step in range((ends[-1] - ends[0]) % 12 + 1)]
    return tuple(dict.fromkeys(months))


Conditions = Annotated[dict[str, Any], BeforeValidator(_conditions)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Selection:
    """The part of a table to use.

    Parameters
    ----------
    where
        Keep only some rows: site=North, a list such as site=North,East, a range such as age=2:9, or site!=South.
    years
        Keep only these years, such as 1990:2020.
    months
        Keep only these months, such as 6:8 or Nov:Feb. A season that crosses New Year is dated by its first year.
    zero_where
        Rows in which an empty value means that none were found, such as status=absent.
    missing_where
        Rows in which nothing was counted or measured, whatever their value says, such as "status=not counted".
    drop
        Rows to leave out, by their numbers in the file, such as 13 or 13,20-25; or one cell, such as 13:North.
    season_start
        The month in which a year begins, such as 7 for winters. A season is dated by its first year.
    ignore
        Columns to leave aside, which are then neither recognised nor warned about.
    unit
        Column of the values' units. They are converted to the commonest, or to one given as in unit=mg/kg.
    """

    where: Conditions = field(default_factory=dict)
    years: PeriodSetting | None = None
    months: Annotated[tuple[int, ...], BeforeValidator(_season)] = ()
    zero_where: Conditions = field(default_factory=dict)
    missing_where: Conditions = field(default_factory=dict)
    drop: RepeatedNames = ()
    season_start: Annotated[int | None, BeforeValidator(_month)] = None
    ignore: Names = ()
    unit: str | None = None

    @staticmethod
    def among(given: Mapping[str, Any]) -> "Selection":
        """The selection among some settings that have been checked."""
        return Selection(
            **{each.name: given[each.name] for each in dataclasses.fields(Selection) if each.name in given}
        )

    @property
    def first_month(self) -> int | None:
        """The month in which a year begins: as given, or the first of a season that crosses New Year."""
        if self.season_start or not self.months:
            return self.season_start
        if len(self.months) == 12 or list(self.months) != sorted(self.months):
            return self.months[0]
        return quiet_month(self.months) if {1, 12} <= set(self.months) else None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Seasonal:
    """The setting of a yearly analysis that also takes monthly data.

    The table
    ---------
    month
        Column of months or dates. A year's value is then made from its departures from the seasonal norm (default:
        where a year has several months).
    """

    month: str | None = None


def narrow(columns: Columns, selection: Selection, time: str | None) -> None:
    """Narrow the reader of the main table to the rows and columns that the user chose, with notices."""
    aside = ignored(columns.table, selection.ignore)
    if selection.drop:
        leave_out(columns, selection.drop)
    _mark_rows(columns, selection)
    lengthen_months(columns, aside)
    whole = columns.table
    columns.turn_to(narrowed(whole, selection.where))
    keep_times(columns, selection, time, lenient=False)
    by = [condition_column(whole, key) for key in selection.where]
    if len(columns.table) < len(whole):
        reasons = by + ["month"] * bool(selection.months) + ["year"] * bool(selection.years)
        kept = f"{len(columns.table):,} of the {len(whole):,} rows of {whole.name}"
        columns.note(f"{kept} are kept, chosen by {listing(dict.fromkeys(reasons))}.")
    columns.settled.update(name for name in by if len(set(columns.table.cells.get(name, ()))) == 1)
    if aside:
        columns.note(f"Left aside (--ignore): {listing(map(repr, aside))}.")
        columns.turn_to(without(columns.table, aside))


def keep_times(columns: Columns, selection: Selection, time: str | None, *, lenient: bool) -> None:
    """Narrow a reader to the chosen months and years. If `lenient`, a table that has none stays whole."""
    if selection.months:
        _keep_months(columns, selection.months, time, lenient=lenient)
    if selection.years:
        trial = Columns(columns.table, season_start=columns.season_start, settings=columns.settings)
        columns.turn_to(_within_years(trial, selection.years, time, lenient=lenient))


def _mark_rows(columns: Columns, selection: Selection) -> None:
    """Find the rows that --zero-where and --missing-where name."""
    table = columns.table
    if selection.zero_where:
        columns.zero_rows = _marked(columns, selection.zero_where, "--zero-where")
        columns.note(f"In {len(columns.zero_rows):,} rows of {table.name}, an empty value is a zero (--zero-where).")
    if selection.missing_where:
        columns.missing_rows = _marked(columns, selection.missing_where, "--missing-where")
        columns.note(f"In {len(columns.missing_rows):,} rows of {table.name}, the value is missing (--missing-where).")


def _marked(columns: Columns, conditions: Mapping[str, Any], setting: str) -> np.ndarray:
    """The numbers of the rows that meet any of the conditions. The columns that they are about are then settled."""
    table = columns.table
    marked = np.zeros(len(table), dtype=bool)
    for key, given in conditions.items():
        column = condition_column(table, key)
        # One series of a batch may well have no such row.
        met = _meeting(table, key, given, lenient=True)
        if not met.any():
            columns.note(f"No row has {given!r} in column {column!r} ({setting}).")
        else:
            columns.settled.add(column)
        marked |= met
    return table.rows[marked]


def _keep_months(columns: Columns, wanted: tuple[int, ...], time: str | None, *, lenient: bool) -> None:
    source, months, _ = months_of(columns, time if time in columns.names else columns.names[0])
    if source is None:
        if lenient:
            return
        raise columns.error("--months needs dates, or a column of months. Leave it out.")
    columns.reject(months == 0, source, "expected a month or a date", "It is needed for --months.")
    columns.stop()
    if not np.isin(months, wanted).any():
        columns.stop(f"no row is from those months (--months). It has {listing(np.unique(months), most=12)}.")
    spell_out_dates(columns, source)
    columns.turn_to(columns.table.take(np.isin(months, wanted)))


def condition_column(table: Table, key: str) -> str:
    """The column that a condition is about. The first sign of !=, <= and >= ends up in the condition's key."""
    return Columns(table).require("where", key if key in table.cells else key.rstrip("!<> "))


def narrowed(table: Table, where: Mapping[str, Any], *, lenient: bool = False) -> Table:
    """The rows that meet every condition. If `lenient`, a condition that does not fit this table is passed over."""
    # Exclusions come first, while the labels that they name are still there to be checked.
    for key, given in sorted(where.items(), key=lambda item: not item[0].endswith("!")):
        try:
            keep = _meeting(table, key, given, lenient)
        except InputError:
            if lenient:
                continue
            raise
        table = table.take(keep) if keep.any() else table
    return table


def _meeting(table: Table, key: str, given: object, lenient: bool) -> np.ndarray:
    """Mark the rows that meet one condition. Its `key` ends in "!", "<" or ">" for !=, <= and >=."""
    column = condition_column(table, key)
    sign = "" if key in table.cells else key[-1]
    codes, cells = distinct(table.cells[column])
    labels = [label_text(cell) for cell in cells]
    numbers = np.array([_number(cell, table.decimal) for cell in cells], dtype=float)
    items: list[str] = []
    for item in given if isinstance(given, list | tuple | range) else [given]:
        items += [str(item)] if str(item) in labels else [part.strip() for part in str(item).split(",")]
    met = np.zeros(len(cells), dtype=bool)
    for item in items:
        found = _fitting({"<": f":{item}", ">": f"{item}:"}.get(sign, item), labels, numbers)
        if not found.any() and not lenient:
            raise InputError(
                f"{table.name}: no row left has {item!r} in column {column!r} (--where). {suggestion(item, labels)}"
            )
        met |= found
    if sign == "!" and met.all():
        raise InputError(f"{table.name}: no row is left without {listing(map(repr, items))} in {column!r} (--where).")
    return (~met if sign == "!" else met)[codes]


def _fitting(item: str, labels: list[str], numbers: np.ndarray) -> np.ndarray:
    """Mark the labels that are the item, or the same number, or lie in its range."""
    if not item:
        return np.array([is_missing(label) for label in labels])
    named = {label.removesuffix(".0") for label in matching(item, labels)}
    if named:
        return np.array([label.removesuffix(".0") in named for label in labels])
    if (number := _number(item)) is not None:
        return numbers == number
    match = _RANGE.fullmatch(item)
    if match is None:
        return np.zeros(len(labels), dtype=bool)
    low, high = (end for end in match.groups() if end is not None)
    ends = np.array([_number(low) if low else -np.inf, _number(high) if high else np.inf], dtype=float)
    return (numbers >= ends[0]) & (numbers <= ends[1])


def _number(cell: str | float, decimal: str | None = None) -> float | None:
    number = read_number(cell, decimal or ".")
    return read_number(cell, ",") if number is None else number


def _within_years(columns: Columns, years: Period, time: str | None, *, lenient: bool) -> Table:
    """The rows of these years or, in a table with a column for each year, their columns."""
    table = columns.table
    headings = year_headings(table.cells)
    try:
        column = columns.require("time", time, TIME_NAMES)
    except InputError:
        if len(headings) < 2:
            if lenient:
                return table
            raise
        inside = years.covers(np.array(list(headings.values()), dtype=float))
        outside = [name for name, kept in zip(headings, inside, strict=True) if not kept]
        if not inside.any():
            raise InputError(f"{table.name} has no column for any of {years} (--years).") from None
        return without(table, outside)
    times = columns.times(column)
    whole = all(end % 1 == 0 for span in years.spans for end in span)
    inside = years.covers(np.floor(times) if whole else times)
    if not inside.any() and np.isfinite(times).any():
        span = Period.of((np.nanmin(times), np.nanmax(times)))
        raise InputError(f"{table.name} has no row in {years} (--years). Its years are {span}.")
    return table.take(inside | np.isnan(times))  # a year that cannot be read is reported later


def ignored(table: Table, patterns: Sequence[str]) -> list[str]:
    """The columns that --ignore names."""
    if len(patterns) > 1 and (",".join(patterns) in table.cells or ", ".join(patterns) in table.cells):
        return [Columns(table).require("ignore", ",".join(patterns))]
    found = [matching(pattern, table.cells) or [Columns(table).require("ignore", pattern)] for pattern in patterns]
    return list(dict.fromkeys(name for names in found for name in names))


def without(table: Table, names: Sequence[str]) -> Table:
    """The table less these columns."""
    cells = {name: column for name, column in table.cells.items() if name not in names}
    if not cells:
        raise InputError(f"{table.name}: no column is left (--ignore).")
    return dataclasses.replace(table, cells=cells)
