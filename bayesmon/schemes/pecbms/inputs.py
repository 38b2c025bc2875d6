"""One species' two files: its counts, and the arguments that say how to analyse them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bayesmon.counts.classical import TrimOptions
from bayesmon.counts.data import CountData, Integers
from bayesmon.counts.data.grid import Grid
from bayesmon.errors import InputError, listing
from bayesmon.tables import Columns, Dialect, Table, read_table

COUNTS = "_counts.csv"
ARGUMENTS = "_arg_input_stratum.csv"
_NAME = re.compile(r"(.+)_(\d{1,9})_(\d{1,9})_(\d{1,9})", re.ASCII)
_TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


@dataclass(frozen=True)
class Codes:
    """The parts of a name such as BMP_11870_1_63."""

    scheme: str
    species: int
    stratum_type: int
    stratum: int

    @classmethod
    def of(cls, name: str) -> "Codes":
        if not (match := _NAME.fullmatch(name)):
            raise InputError(
                f"{name}{COUNTS} is not named by scheme, species number, stratum type and stratum number. "
                f"Rename it and its arguments after the pattern BMP_11870_1_63{COUNTS}."
            )
        return cls(match[1], *map(int, match.groups()[1:]))


@dataclass(frozen=True, eq=False)
class Species:
    """Checked counts and arguments.

    Attributes
    ----------
    data
        Every site and year that has a row, counted or not, as the shell takes them.
    year_from
        The first year of the second slope, which runs to the last year.
    """

    name: str
    table: Table
    data: CountData
    options: TrimOptions
    year_from: int
    save_fitted: bool
    roles: dict[str, str]
    row_sites: np.ndarray
    cautions: list[str]


def both_files(stem: Path) -> list[Path]:
    """The counts and the arguments, from their path without the ending."""
    return [stem.with_name(stem.name + ending) for ending in (COUNTS, ARGUMENTS)]


def read_species(stem: Path, dialect: Dialect) -> Species:
    Codes.of(stem.name)
    counts_path, arguments_path = both_files(stem)
    arguments = _Arguments(read_table(arguments_path, dialect))
    if (named := arguments.text("File")) != stem.name:
        raise arguments.error("File", f"it names {named!r}, which is another species' file. Write {stem.name}.")
    table = read_table(counts_path, dialect)
    if table.decimal is None and not any("," in str(cell) for cells in table.cells.values() for cell in set(cells)):
        table = replace(table, decimal=".")  # as the shell reads 1.375
    columns = Columns(table, missing=dialect.missing)
    roles = {"site": "site", "time": "year", "value": "count"}
    roles |= {"weight": "weights"} if arguments.truth("Presence_weights") else {}
    roles |= {"month": "month"} if arguments.truth("Presence_monthfactors") else {}
    roles = {role: _column(columns, name) for role, name in roles.items()}
    data, cautions = _read_counts(columns, roles)

    base = arguments.year("Base_year_first_year", data.times), arguments.year("Base_year_last_year", data.times)
    if base[0] > base[1]:
        raise arguments.error("Base_year_last_year", f"{base[1]} is before the first base year. Correct it.")
    choice = arguments.text("Changepoints").lower()
    options = TrimOptions(
        model=2,
        changepoints="all" if choice in ("all", "auto") else arguments.changepoints(data.times),
        stepwise=choice == "auto",
        autodelete=True,
        overdispersion=arguments.truth("Overdispersion"),
        serial_correlation=arguments.truth("Serial_correlation"),
        base=base,
    )
    year_from = arguments.year("Year_from", data.times[:-1])
    save_fitted = arguments.truth("Save_fitted_values")
    sites = columns.labels(roles["site"])
    return Species(stem.name, columns.table, data, options, year_from, save_fitted, roles, sites, cautions)


def _column(columns: Columns, name: str) -> str:
    found = [column for column in columns.names if column.lower() == name.lower()]
    if not found:
        raise InputError(f"{columns.table.name} has no column {name!r}, only {listing(columns.names)}. Add it.")
    return found[0]


def _read_counts(columns: Columns, roles: dict[str, str]) -> tuple[CountData, list[str]]:
    keys = {roles["site"]: columns.labels(roles["site"]), roles["time"]: columns.years(roles["time"])}
    counts = columns.numbers(roles["value"])
    months = None
    columns.reject(counts < 0, roles["value"], "a count cannot be negative", "Write NA for a missing count.")
    if "month" in roles:
        labels = columns.labels(roles["month"])
        keys[roles["month"]] = labels
        names = _in_order(labels)
        months = np.array([names.index(label) for label in labels]), tuple(names)
    columns.reject_repeats(keys, "Keep one row for each, or set Presence_monthfactors to TRUE if these are months.")
    columns.stop()

    years = keys[roles["time"]].astype(np.int64)[:, None]
    grid = Grid(columns, keys[roles["site"]], years, months, counts[:, None], keep_empty=True)
    if len(set(np.diff(grid.times))) != 1:
        columns.stop("the years must be two or more, in equal steps. Give a year without counts its rows, with NA.")
    weights = None
    if "weight" in roles:
        given = columns.numbers(roles["weight"])
        bad = (grid.counted_rows | ~np.isnan(given)) & ~((given > 0) & np.isfinite(given))
        columns.reject(bad, roles["weight"], "expected a positive weight", "Correct it.")
        columns.stop()
        weights = np.nan_to_num(grid.filled(roles["weight"], given), nan=1)
    return CountData(grid.sites, grid.times, grid.counts, grid.months, weights=weights), _empty_ends(grid)


def _in_order(labels: Iterable[str]) -> list[str]:
    """Each label once: by size if all are whole numbers, and otherwise as they come."""
    distinct = list(dict.fromkeys(labels))
    return sorted(distinct, key=int) if all(label.isdecimal() for label in distinct) else distinct


def _empty_ends(grid: Grid) -> list[str]:
    counted = grid.times[~np.isnan(grid.counts).all(axis=(0, 2))]
    if not len(counted):
        grid.columns.stop("there are no counts.")
    if not len(empty := grid.times[(grid.times < counted[0]) | (grid.times > counted[-1])]):
        return []
    return [
        f"Nothing was counted in {listing(empty)}. As in RTRIM-shell, TRIM's indices and slopes include those years, "
        "with values that no count supports. Remove their rows to leave them out."
    ]


class _Arguments:
    """The one row of an arguments file."""

    def __init__(self, table: Table) -> None:
        if len(table) != 1:
            raise InputError(f"{table.name} has {len(table)} rows of arguments. Keep exactly one.")
        self._columns = Columns(table)

    def error(self, name: str, problem: str) -> InputError:
        return InputError(f"{self._columns.table.name}, column {name!r}: {problem}")

    def text(self, name: str) -> str:
        return str(self._columns.table.cells[_column(self._columns, name)][0])

    def truth(self, name: str) -> bool:
        if (given := self.text(name)).lower() not in _TRUTH:
            raise self.error(name, f"{given!r} is neither TRUE nor FALSE. Write one of those.")
        return _TRUTH[given.lower()]

    def year(self, name: str, allowed: Integers) -> int:
        if (given := self.text(name)) not in map(str, allowed):
            raise self.error(name, f"{given!r} is not one of the years {allowed[0]}-{allowed[-1]}. Choose one of them.")
        return int(given)

    def changepoints(self, times: Integers) -> tuple[int, ...]:
        """Years, or positions counted from 1, joined by dashes; older versions of the shell have commas."""
        given = self.text("Changepoints")
        allowed = times[:-1].tolist()
        words = re.split(r"[-,\s]+", given)
        numbers = sorted({int(word) for word in words}) if all(word.isdecimal() for word in words) else [0]
        if numbers[0] >= 1 and numbers[-1] <= len(allowed):
            return tuple(allowed[number - 1] for number in numbers)
        if set(numbers) <= set(allowed):
            return tuple(numbers)
        raise self.error(
            "Changepoints",
            f"{given!r} cannot be used. Write all, auto, or a list such as 1-2-4, either of positions from 1 to "
            f"{len(allowed)} or of years from {allowed[0]} to {allowed[-1]}.",
        )
