"""TRIM's data file (manual, section 3.1), and the covariance matrices that can go with it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.counts.classical.strata import check_covariance
from bayesmon.counts.data import Categorical, CountData, Floats, Integers
from bayesmon.counts.data.grid import Grid
from bayesmon.counts.data.reading import LARGEST
from bayesmon.counts.trimfiles.commands import FIELDS, Commands
from bayesmon.counts.trimfiles.text import beside, locate, read_text
from bayesmon.errors import InputError, listing
from bayesmon.tables import Columns, Table
from bayesmon.tables.numbers import read_number


@dataclass(frozen=True, eq=False)
class DataFile:
    """The data of one run.

    Attributes
    ----------
    table
        The records, with an empty cell for each missing count.
    data
        Every site and time of the file, with the weights and covariates that the run uses.
    categories
        How many categories each covariate of the file has.
    site_covariances
        What COVIN reads, as (site, time, time).
    """

    table: Table
    data: CountData
    categories: dict[str, int]
    site_covariances: Floats | None
    paths: list[Path]
    notices: list[str]


def read_data(commands: Commands, folder: Path) -> DataFile:
    """Read the file that the commands describe. `folder` is that of the command file."""
    path, notices = locate(commands.file, folder)
    names = [*FIELDS[: 4 if commands.weight else 3], *commands.labels]
    layout = f"The commands ask for {listing(names, most=14)}. Correct the file, or NCOVARS and WEIGHT."
    columns = Columns(_records(path, names, layout))
    sites = _whole_numbers(columns, "site", 0, "Number the sites, and remove any line of headings.")
    times = _whole_numbers(columns, "time", 0, "Give years, or number the times from 1.")
    counts = _counts(columns, commands.missing)
    columns.stop()
    columns.years("time")
    columns.reject_repeats({"site": sites, "time": times}, "Keep one record for each.")
    weights = _weights(columns) if commands.weighting else None
    codes = {
        name: _whole_numbers(columns, name, 1, "Number the categories from 1.") for name in commands.used_covariates
    }
    columns.stop()

    grid = Grid(columns, sites.astype(str).astype(object), times[:, None], None, counts[:, None], keep_empty=True)
    _check_times(grid, commands.ntimes)
    data = CountData(
        grid.sites,
        grid.times,
        grid.counts,
        weights=None if weights is None else grid.filled("weight", weights),
        covariates={name: _covariate(grid, name, values) for name, values in codes.items()},
    )
    cells = columns.table.cells | {"count": np.where(np.isnan(counts), "", columns.table.cells["count"])}
    cells |= {name: values.astype(str).astype(object) for name, values in ({"site": sites} | codes).items()}
    if commands.weight and not commands.weighting:
        columns.note("The data file has weights, but WEIGHTING is off, so they were not used.")
        del cells["weight"]
    paths = [path, _covariance_path(path)] if commands.covin else [path]
    return DataFile(
        table=replace(columns.table, cells=cells),
        data=data,
        categories={name: len(pd.unique(cells[name])) for name in commands.labels},
        site_covariances=_covariances(paths[1], data) if commands.covin else None,
        paths=paths,
        notices=notices + columns.notices,
    )


def _records(path: Path, names: list[str], layout: str) -> Table:
    text = read_text(path, None)
    limits.refuse_above(limits.ROWS, len(text.lines), f"{path.name} has {{}} lines", "Split it.")
    size = len(text.lines) * len(names)
    limits.refuse_above(limits.TABLE_CELLS, size, f"{path.name} should have {{}} values", layout)
    cells = np.empty((len(text.lines), len(names)), dtype=object)
    for at, (number, line) in enumerate(text.lines):
        values = line.split()
        if len(values) != len(names):
            raise InputError(
                f"{path.name}, line {number}: expected {len(names)} values with spaces between them, "
                f"but found {len(values)}. {layout}"
            )
        cells[at] = values
    rows = np.array([number for number, _ in text.lines])
    columns = dict(zip(names, cells.T, strict=True))
    return Table(path.name, columns, rows, text.checksum, decimal=".", notices=tuple(text.notices), path=path)


def _numbers(columns: Columns, name: str) -> Floats:
    """NaN for what is no number. A comma is never taken for a thousands mark, as 1,500 may be a weight of 1.5."""
    codes, cells = pd.factorize(columns.table.cells[name])
    return np.array([None if "," in cell else read_number(cell, ".") for cell in cells], dtype=float)[codes]


def _whole_numbers(columns: Columns, name: str, least: int, remedy: str) -> Integers:
    values = _numbers(columns, name)
    sound = (values >= least) & (values < LARGEST) & (values % 1 == 0)
    columns.reject(~sound, name, f"expected a whole number of {least} or more", remedy)
    return np.where(sound, values, least).astype(np.int64)


def _counts(columns: Columns, missing: int | None) -> Floats:
    counts = _numbers(columns, "count")
    columns.reject(np.isnan(counts), "count", "expected a number", "Write a missing count as the code of MISSING.")
    if missing is not None:
        counts[counts == missing] = np.nan
    if (negative := counts < 0).any():
        remedy = f"If this marks a missing count, declare it with MISSING {counts[negative][0]:g}."
        columns.reject(negative, "count", "a count cannot be negative", remedy)
    columns.reject(counts > LARGEST, "count", "the count is impossibly large", "Correct it.")
    if missing is not None and (counts >= missing).any() and missing >= 0:
        columns.note(f"The missing code {missing} is within the range of the counts. Every {missing} was left out.")
    return counts


def _weights(columns: Columns) -> Floats:
    weights = _numbers(columns, "weight")
    sound = (weights > 1 / LARGEST) & (weights < LARGEST)
    columns.reject(
        ~sound, "weight", "expected a positive number", "Use a decimal point, and weight missing counts too."
    )
    return weights


def _covariate(grid: Grid, name: str, values: Integers) -> Categorical:
    present, codes = np.unique(grid.filled(name, values.astype(float)), return_inverse=True)
    limits.refuse_above(limits.SERIES, len(present), f"Covariate {name!r} has {{}} categories", "Merge some.")
    return Categorical(tuple(f"{value:.0f}" for value in present), codes)


def _check_times(grid: Grid, ntimes: int) -> None:
    columns = grid.columns
    times = grid.times
    if len(times) != ntimes:
        columns.stop(f"NTIMES is {ntimes}, but the file has {len(times)}: {listing(times, most=12)}. Correct one.")
    if absent := grid.counts.size - len(columns.table):
        columns.note(f"The data file has no record for {absent:,} of the site-times. They were taken as missing.")
    if (np.diff(times) > 1).any():
        columns.note("The times are not consecutive. Slopes are per unit of time, not from one survey to the next.")
    counted = times[~np.isnan(grid.counts).all(axis=(0, 2))]
    if counted.size and (outside := times[(times < counted[0]) | (times > counted[-1])]).size:
        columns.note(f"TRIM's own results do cover {listing(outside)}, by extrapolation: nothing was counted then.")


def _covariance_path(data_file: Path) -> Path:
    name = f"{data_file.stem}.icv"
    if found := beside(data_file.parent, name):
        return found
    raise InputError(f"COVIN is on, but there is no {name} beside the data file. Put it there, or switch COVIN off.")


def _covariances(path: Path, data: CountData) -> Floats:
    """A square matrix for each site, in the order of the data file: over all times, or over those that it counted."""
    n_sites, n_times, _ = data.counts.shape
    layout = (
        f"It should hold a matrix for each of the {n_sites:,} sites, one below the other: {n_times} x {n_times}, or "
        "with a line and a column for each time at which the site was counted."
    )
    lines = read_text(path, None).lines
    limits.refuse_above(limits.TABLE_CELLS, n_sites * n_times**2, f"{path.name} would give {{}} values", "Split it.")
    matrices = np.zeros((n_sites, n_times, n_times))
    start = 0
    for site, matrix, counted in zip(data.sites, matrices, data.observed[:, :, 0], strict=True):
        whole = start < len(lines) and len(lines[start][1].split()) == n_times
        whole = whole and (counted.any() or len(lines) == n_sites * n_times)
        times = np.arange(n_times) if whole else np.flatnonzero(counted)
        if start + len(times) > len(lines):
            raise InputError(f"{path.name}: there are only {len(lines):,} lines. {layout}")
        for time, (number, line) in zip(times, lines[start : start + len(times)], strict=True):
            values = [None if "," in word else read_number(word, ".") for word in line.split()]
            if len(values) != len(times) or None in values:
                raise InputError(f"{path.name}, line {number}: expected {len(times)} numbers for site {site}. {layout}")
            matrix[time, times] = values
        check_covariance(matrix, n_times, f"site {site} in {path.name}")
        start += len(times)
    if start < len(lines):
        raise InputError(f"{path.name}: there are {len(lines):,} lines, and the sites take {start:,}. {layout}")
    return matrices
