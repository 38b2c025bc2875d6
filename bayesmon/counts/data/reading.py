"""From a long or wide table to checked counts."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.counts.data import Categorical, CountData, Floats, Integers
from bayesmon.counts.data.geography import area_weights, read_places, read_regions
from bayesmon.counts.data.grid import Grid
from bayesmon.counts.data.periods import find_periods, read_visit_dates
from bayesmon.errors import listing
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.names import is_off, plain_name
from bayesmon.tables.numbers import is_missing
from bayesmon.tables.times import month_number, quiet_month, season_start
from bayesmon.tables.wide import lengthen

SITE_NAMES = ("site", "site_id", "siteid", "site_code", "site_name", "site_no", "plot", "plot_id", "plotid", "route")
LESSER_SITE_NAMES = ("transect", "square", "station", "colony", "location", "locality", "telgebied", "gebiet", "lokal")
COUNT_NAMES = ("count", "counts", "aantal", "anzahl", "antal", "antall", "effectif", "nombre", "conteo")
LESSER_COUNT_NAMES = ("abundance", "number", "n", "individuals", "pairs", "territories", "total", "value")
WEIGHT_NAMES = ("weight", "weights")
LARGEST = 1e15

# R and spreadsheets put a letter or a word before a heading that is a number.
_TIME_HEADING = re.compile(r"(?:(?:x|y|yr|year|t|count|n)[ _.]?(?=\d{4}))?(\d{1,4})(?:\.0)?", re.IGNORECASE | re.ASCII)


def read_counts(
    columns: Columns,
    *,
    site: str | None = None,
    time: str | None = None,
    value: str | None = None,
    month: str | None = None,
    weight: str | None = None,
    groups: Sequence[str] = (),
    continuous: Sequence[str] = (),
    effort: str | None = None,
    observer: str | None = None,
    absent_is_zero: bool = False,
    period: str | None = None,
    replicates: bool = False,
    in_season_order: bool = False,
    coordinates: Mapping[str, str | None] | None = None,
    region: str | None = None,
    areas: Columns | None = None,
) -> CountData:
    """Read a table with a row for each count, or with a row for each site and a column for each year.

    An absent row and an empty cell both mean that nothing was counted. Only the site, time, count and month are
    recognised by name: the other columns change the model, so they are used only when asked for.
    Several counts in one period are replicates if their dates differ, or if `replicates` says that they are.
    """
    headings = _time_headings(columns) if time is None and value is None else {}
    if not headings:
        values = (*COUNT_NAMES, *LESSER_COUNT_NAMES)
        labels = (*SITE_NAMES, *LESSER_SITE_NAMES)
        lengthen(columns, "site", time=time, value=value, label=site, usual_values=values, usual_labels=labels)
    site = columns.find("site", site, SITE_NAMES) or columns.find("site", None, LESSER_SITE_NAMES)
    if site is None and headings and columns.names[0] not in headings:
        site = columns.names[0]
    site = columns.require("site", site)
    keys = {site: columns.labels(site)}
    if headings:
        counts = np.column_stack([_counts(columns, heading) for heading in headings])
        times = np.broadcast_to(list(headings.values()), counts.shape)
    else:
        time = columns.require("time", time, TIME_NAMES)
        value = columns.find("value", value, COUNT_NAMES) or columns.require("value", None, LESSER_COUNT_NAMES)
        keys[time] = columns.years(time)
        counts = _counts(columns, value)[:, None]
        times = keys[time][:, None]
    dates = None
    if month is not None or period is not None or pd.DataFrame(keys).duplicated().any():
        dates = None if is_off(month) else read_visit_dates(columns, month)
        month, period = find_periods(columns, list(keys.values()), dates, month, period)
    if month is not None:
        keys[month] = columns.labels(month)
    if not replicates:
        columns.reject_repeats(
            keys | ({dates.column: dates.days.date} if dates else {}),
            "Keep one row for each. If these are visits within a year, name their column with --month. If they are "
            "repeated counts of the same animals, give --replicates.",
        )
    if len(set(columns.chosen.values())) < len(columns.chosen):
        columns.stop("the site, time, count and month must be different columns.")
    columns.stop()

    months = None if month is None else _months(keys[month], columns.season_start, in_season_order)
    grid = Grid(columns, keys[site], times.astype(np.int64), months, counts)
    if repeated := int((grid.replicates > 1).sum()):
        within = period if month and period != "visit" else "period" if month else "year"
        columns.note(
            f"Several visits to a site in one {within} count as replicates, and give their mean ({repeated:,} times)."
        )
    if (fractions := counts % 1 > 0).any():
        columns.note(f"{fractions.sum():,} of the counts are not whole numbers. TRIM takes them as they are.")
    if weight is None and (unused := [name for name in columns.names if plain_name(name) in WEIGHT_NAMES]):
        columns.note(f"Column {unused[0]!r} was not used. To weight the sites by it, name it with --weight.")
    weight = columns.find("weight", weight)
    effort = columns.find("effort", effort)
    observer = columns.find("observer", observer)
    groups = [name for given in groups if (name := columns.find("group", given))]
    continuous = [name for given in continuous if (name := columns.find("continuous", given))]
    if absent_is_zero:
        if lacking := [repr(name) for name in (effort, observer, *continuous) if name]:
            columns.stop(f"an absent row has no {listing(lacking)}. Add the rows with a count of 0, or drop --absent.")
        grid.take_absent_rows_for_zeros()
    regions = read_regions(grid, region) if region or areas else None
    weights = None if weight is None else grid.filled(weight, _numbers(grid, weight, positive=True))
    if regions and areas:
        by_site = area_weights(areas, regions, columns.chosen["region"])
        weights = by_site[:, None, None] * (np.ones(grid.shape) if weights is None else weights)
    data = CountData(
        grid.sites,
        grid.times,
        grid.counts,
        grid.months,
        weights=weights,
        covariates={name: _covariate(grid, name) for name in groups},
        continuous={name: grid.averaged(_numbers(grid, name)) for name in continuous},
        effort=None if effort is None else grid.averaged(_numbers(grid, effort, positive=True)),
        observers=None if observer is None else _observers(grid, observer),
        places=None if coordinates is None else read_places(grid, coordinates),
        regions=regions,
        replicates=np.maximum(grid.replicates, 1) if repeated else None,
        period=period or "month",
    )
    columns.stop()
    return data


def describe(data: CountData) -> str:
    """The data in one sentence."""
    months = f" in {len(data.months)} {'weeks' if data.period == 'week' else 'months'}" if data.months else ""
    return (
        f"{data.observed.sum():,} counts at {len(data.sites):,} site{'s' * (len(data.sites) != 1)}, "
        f"{data.times[0]}-{data.times[-1]}{months}; "
        f"{1 - data.observed.mean():.0%} of the possible counts are missing."
    )


def _time_headings(columns: Columns) -> dict[str, int]:
    """The year of each column of a wide table; nothing for a long one."""
    found = {}
    for name in columns.names:
        if match := _TIME_HEADING.fullmatch(name):
            found[name] = int(match[1])
        elif year := season_start(name):
            found[name] = year
    if len(found) < 2 or any(plain_name(name) in TIME_NAMES for name in columns.names):
        return {}
    years = list(found.values())
    if repeated := [repr(name) for name, year in found.items() if years.count(year) > 1]:
        columns.stop(f"the columns {listing(repeated)} stand for the same year. Keep one for each.")
    if max(years) - min(years) > limits.TIME_SPAN:
        columns.stop(f"the headings run from {min(years)} to {max(years)}. Correct the one that is not a year.")
    first, last = (columns.names.index(name) for name in (next(iter(found)), next(reversed(found))))
    if between := [repr(name) for name in columns.names[first:last] if name not in found]:
        columns.stop(f"{listing(between)} stands among the years but is not one. Correct the heading, or move it.")
    if after := [repr(name) for name in columns.names[last + 1 :] + columns.names[:first] if re.search(r"\d{4}", name)]:
        columns.note(f"Column {listing(after)} was not read as a year. If it is one, make the year its whole heading.")
    columns.note(f"The table was read as wide: a row for each site, and columns for {min(years)} to {max(years)}.")
    return found


def _counts(columns: Columns, column: str) -> Floats:
    counts = columns.numbers(column)
    if (negative := counts < 0).any():
        remedy = f"If this marks a missing count, declare it with --missing={counts[negative][0]:g}."
        columns.reject(negative, column, "a count cannot be negative", remedy)
    columns.reject(counts > LARGEST, column, "the count is impossibly large", "Correct it.")
    return counts


def _numbers(grid: Grid, column: str, *, positive: bool = False) -> Floats:
    """A column that must have a value wherever there is a count."""
    values = grid.columns.numbers(column)
    grid.require(column, np.isnan(values))
    if positive:
        usable = (values > 1 / LARGEST) & (values < LARGEST)
        remedy = "Correct it, or leave the count empty."
        grid.columns.reject(grid.counted_rows & ~usable, column, "expected a positive number of ordinary size", remedy)
        values = np.where(usable, values, np.nan)
    return values


def _categories(labels: np.ndarray, *, sort: bool = True) -> tuple[Integers, tuple[str, ...]]:
    """Codes, -1 for an empty label, and the labels: in order of size if they are numbers."""
    found = [label for label in pd.unique(labels) if label]
    if all(label.isdecimal() for label in found):
        found.sort(key=lambda label: (len(label), label))
    elif sort:
        found.sort()
    return pd.Index(found, dtype=object).get_indexer(labels), tuple(found)


def _months(labels: np.ndarray, start: int | None, in_season_order: bool) -> tuple[Integers, tuple[str, ...]]:
    """As `_categories`, in the order of the season if it has a start, or if one is to be found."""
    codes, names = _categories(labels, sort=False)
    numbers = [month_number(name) for name in names]
    if None in numbers or (start is None and not in_season_order):
        return codes, names
    start = start or quiet_month([number for number in numbers if number]) or 1
    order = np.argsort([(number - start) % 12 for number in numbers if number], kind="stable")
    return np.argsort(order)[codes], tuple(names[i] for i in order)


def _covariate(grid: Grid, column: str) -> Categorical:
    columns = grid.columns
    labels = columns.labels(column, required=False)
    grid.require(column, labels == "")
    counted = set(labels[grid.counted_rows])
    # NA can be a region. It is taken for a gap only where it never stands beside a count.
    gaps = [label for label in pd.unique(labels) if is_missing(label) and label not in counted]
    if doubtful := sorted(repr(label) for label in counted if label and is_missing(label)):
        columns.note(f"In column {column!r}, {listing(doubtful)} was taken as a category, not as a missing value.")
    codes, names = _categories(np.where(pd.Series(labels).isin(gaps), "", labels))
    present, codes = np.unique(grid.filled(column, np.where(codes < 0, np.nan, codes)), return_inverse=True)
    kept = tuple(names[int(code)] for code in present)
    if lost := sorted(set(names) - set(kept)):
        columns.note(f"There are no results for {column} {listing(map(repr, lost))}: all its counts are missing.")
    remedy = "A group is a category such as a habitat or a region; merge some, or choose another column."
    limits.refuse_above(limits.SERIES, len(kept), f"Column {column!r} has {{}} categories", remedy)
    return Categorical(kept, codes)


def _observers(grid: Grid, column: str) -> Categorical:
    labels = grid.columns.labels(column, required=False)
    grid.require(column, labels == "")
    codes, names = _categories(np.where(grid.counted_rows, labels, ""))
    if (grid.averaged(codes.astype(float)) != grid.place(codes))[grid.replicates > 1].any():
        grid.columns.note(f"Where replicates differ in {column!r}, their mean count is put down to the last of them.")
    return Categorical(names, np.where(np.isnan(grid.counts), -1, grid.place(codes)).astype(np.int64))
