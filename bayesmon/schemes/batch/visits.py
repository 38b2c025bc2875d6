"""Zeros for a species that was not recorded on a visit."""

import dataclasses

import numpy as np
import pandas as pd

from bayesmon.counts.data import reading
from bayesmon.counts.data.periods import find_periods, read_visit_dates
from bayesmon.errors import InputError
from bayesmon.tables import TIME_NAMES, Columns, Table
from bayesmon.tables.names import MONTH_NAMES

_SITES = (*reading.SITE_NAMES, *reading.LESSER_SITE_NAMES)
_FILLED_ROW = 0


class Visits:
    """The sites and years, and the dates, weeks or months if there are any, at which every species was looked for.

    The table's other columns, such as habitat or effort, describe the visit and are given to every species.
    A table of records can serve as the table of visits: a visit is then any site and year with a record.
    """

    def __init__(
        self, table: Table, named: dict[str, str | None], records: Table | None, season_start: int | None
    ) -> None:
        """`named` holds the user's choices of column, and `records` all species' rows if they are in one table."""
        self._table = table
        self._named = named
        self._season_start = season_start
        self._within = self._within_year(self._reader(table))
        columns = self._reader(table)
        keys = self._keys(columns)
        first = ~keys.duplicated()
        self._visits = keys[first]
        self._roles = {role: name for role, name in columns.chosen.items() if name not in columns.made}
        counts = Columns(table).find("value", self._given(columns, "value"), reading.COUNT_NAMES)
        frame = pd.DataFrame(table.cells).drop(columns=[*set(self._roles.values()), *filter(None, [counts])])
        self._own = {role: table.cells[name][first] for role, name in self._roles.items()}
        self._described = {name: frame[name].to_numpy()[first] for name in _constant(frame, keys)}
        self._of_records: list[str] = []
        if records:
            self._learn_from(records)

    @property
    def columns(self) -> set[str]:
        """The columns that say something of a visit, and so of the zeros too."""
        return {*self._roles.values(), *self._of_records, *self._described}

    def filled(self, table: Table) -> Table:
        """One species' records, with a count of zero for each visit that has none."""
        columns = self._reader(table)
        keys = self._keys(columns)
        value = columns.find("value", self._named["value"], reading.COUNT_NAMES)
        value = value or columns.require("value", None, reading.LESSER_COUNT_NAMES)
        visit = self._visit_of(keys, columns)
        absent = np.setdiff1d(np.arange(len(self._visits)), visit)

        added = {name: np.full(len(absent), "", dtype=object) for name in table.cells}
        added |= {name: cells[absent] for name, cells in self._described.items()}
        added |= {columns.chosen[role]: cells[absent] for role, cells in self._own.items()}
        added[value] = np.full(len(absent), "0", dtype=object)
        given = {name: cells[visit] for name, cells in self._described.items()} | table.cells
        notice = (
            f"{len(absent):,} of the {len(self._visits):,} visits in {self._table.name} have no record of this "
            f"species, and count as zeros. Messages call them row {_FILLED_ROW}."
        )
        full = dataclasses.replace(
            table,
            cells={name: np.concatenate([given[name], cells]) for name, cells in added.items()},
            rows=np.append(table.rows, np.full(len(absent), _FILLED_ROW)),
            notices=(*table.notices, notice),
        )
        return dataclasses.replace(full, checksum=full.digest())

    def _reader(self, table: Table) -> Columns:
        return Columns(table, season_start=self._season_start)

    def _within_year(self, columns: Columns) -> str | None:
        """What tells a site's visits in a year apart: "date" if months do not, else "month" (or week), or nothing."""
        keys = self._site_and_year(columns)
        dates = read_visit_dates(columns, self._given(columns, "month"))
        if dates and dates.share_a_month(keys):
            return "date"
        month = find_periods(columns, keys, None, self._given(columns, "month"), None)[0]
        if month is None or month not in columns.made or self._named["month"]:
            return month and "month"
        return "month" if pd.Series(columns.labels(month)).groupby(keys).nunique().max() > 1 else None

    def _given(self, columns: Columns, role: str) -> str | None:
        return self._named[role] if self._named[role] in columns.names else None

    def _site_and_year(self, columns: Columns) -> list[np.ndarray]:
        return [
            columns.labels(columns.require("site", self._given(columns, "site"), _SITES)),
            columns.years(columns.require("time", self._given(columns, "time"), TIME_NAMES)),
        ]

    def _keys(self, columns: Columns) -> pd.MultiIndex:
        keys = self._site_and_year(columns)
        given = self._given(columns, "month")
        if self._within == "date":
            if (dates := read_visit_dates(columns, given)) is None:
                raise columns.error(f"the visits in {self._table.name} are by date, so each record needs its date too.")
            columns.chosen["date"] = dates.column
            keys.append(dates.days.to_numpy())
        elif self._within:
            month = find_periods(columns, keys, None, given, None)[0]
            keys.append(columns.labels(month or columns.require("month", given, MONTH_NAMES)))
        columns.stop()
        return pd.MultiIndex.from_arrays(keys)

    def _visit_of(self, keys: pd.MultiIndex, columns: Columns) -> np.ndarray:
        visit = self._visits.get_indexer(keys)
        remedy = f"Add it to {self._table.name}, or the species that were not seen there would lack their zeros."
        columns.reject(visit < 0, columns.chosen["site"], "this site and time is not among the visits", remedy)
        columns.stop()
        return np.asarray(visit)

    def _learn_from(self, records: Table) -> None:
        """Columns that describe a site, not a species' record, also hold for the zeros."""
        columns = self._reader(records)
        keys = self._keys(columns)
        self._visit_of(keys, columns)
        self._of_records = list(columns.chosen.values())
        if not self._within and Columns(records).find("month", self._named["month"], MONTH_NAMES):
            raise InputError(f"{records.name} has months, so the visits in {self._table.name} need them too.")
        frame = pd.DataFrame(records.cells).drop(columns=[*columns.chosen.values(), *self._described], errors="ignore")
        sites = keys.get_level_values(0)
        for name in _constant(frame, sites):
            of_site = frame[name].groupby(sites).first().reindex(self._visits.get_level_values(0))
            self._described[name] = of_site.fillna("").to_numpy(object)


def _constant(frame: pd.DataFrame, keys: pd.Index) -> list[str]:
    """The columns that have one value for each key."""
    groups = keys.factorize()[0]
    return [name for name in frame if frame[name].groupby(groups).nunique().max() == 1]
