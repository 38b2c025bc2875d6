"""One value a year from monthly data, through departures from the seasonal norm.

The norm comes from a two-way fit to the years t and months m that have a value, whichever of these fits better:

    y[t, m] = level[t] + norm[m]        (least squares)
    y[t, m] = level[t] x norm[m]        (the ratio estimator, for values that are never negative)

A year's value is its fitted mean over all the months. So a full year has its plain mean, and neither a part year nor a
change of sampling season is a change of level. Arrays are (year, month), with NaN where there is no value.
"""

import calendar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.errors import Message, Remedy, listing
from bayesmon.periods import year_text
from bayesmon.tables.columns import Columns
from bayesmon.tables.dating import months_of
from bayesmon.tables.names import is_off
from bayesmon.tables.table import repeats

_ITERATIONS = 2000
_SEASONAL = 1e-3
"""The p-value of the months' effects at which values that could be analysed by date are taken to have seasons."""


def read_months(columns: Columns, time: str, labels: list[np.ndarray], *, most_dates: int = 0) -> dict[str, np.ndarray]:
    """Set `columns.months` if the table is monthly, and give the columns that then tell a year's rows apart.

    `labels` name the series. An analysis that takes up to `most_dates` dates as they are keeps to that, unless the
    values have seasons.
    """
    given = columns.settings.get("month", "none" if columns.settings else "")  # a further table has no settings
    if is_off(given) or (columns.saved and given is None):
        return {}
    asked = columns.column_named("month", given) if given else None
    source, months, _ = months_of(columns, time)
    if asked and source != asked:
        columns.stop(f"column {asked!r} holds neither months nor dates (--month).")
    if source is None:
        return {}
    if not (given or "month" in columns.chosen):
        trial = Columns(columns.table, missing=columns.missing, season_start=columns.season_start, saved=True)
        keys = [trial.times(time), *labels]
        years = set(zip(*keys, strict=True))
        year_months = set(zip(*keys, months, strict=True))
        by_month = repeats(keys).mean() > 0.5 and len(year_months) > len(years)
        if not by_month or (source == time and most_dates and _best_by_date(columns, keys, months, most_dates)):
            return {}
    take_months(columns, source, months)
    days = columns.named(["day"]) if source != time else []
    columns.settled.update(days)
    return {name: columns.table.cells[name] for name in (source, *days)}


def take_months(columns: Columns, source: str, months: np.ndarray) -> None:
    """Make each row's month, which `source` gave, a label of its series."""
    columns.reject(months == 0, source, "expected a month, or a date written as 1990-06-30", "Correct it.")
    columns.chosen["month"] = source
    columns.months = months
    if source == columns.chosen.get("time") or len(set(columns.table.cells[source])) > 12:
        columns.labelled[f"month of {source}"] = np.array(calendar.month_name, dtype=object)[months]
        columns.made.add(f"month of {source}")
    else:
        columns.labels(source, required=False)


def _best_by_date(columns: Columns, keys: list[np.ndarray], months: np.ndarray, most_dates: int) -> bool:
    """Whether the dates are few enough to be analysed as they are, and the values have no seasons.

    That is the F test of the months in a two-way analysis of variance of the log values, by year and month.
    """
    from scipy.special import fdtrc

    values = pd.Series(Columns(columns.table, missing=columns.missing, saved=True).numbers(columns.chosen["value"]))
    if len(set(keys[0])) < 3:
        return True
    if values.groupby(keys[1:] or np.zeros(len(values))).size().max() > most_dates:
        return False
    logs = np.log(values.where(values > 0))
    departures = (logs - logs.groupby(keys).transform("mean")).dropna()
    dummies = pd.get_dummies(pd.Series(months)[departures.index], dtype=float)
    design = dummies - dummies.groupby([key[departures.index] for key in keys]).transform("mean")
    effects, _, rank, _ = np.linalg.lstsq(design, departures)
    residual = ((departures - design @ effects) ** 2).sum()
    degrees = len(departures) - len(set(zip(*keys, strict=True))) - rank
    if rank < 1 or degrees < 2:
        return True
    ratio = ((departures**2).sum() - residual) / rank / max(residual / degrees, 1e-300)
    return bool(fdtrc(rank, degrees, ratio) > _SEASONAL)


def yearly_values(columns: Columns, rows: pd.DataFrame, by: list[str], *, sampled: bool = False) -> pd.DataFrame:
    """One row for each series and year, if the table is monthly.

    `rows` has the columns `by`, which name the series, and time, value, se (NaN where none is stated) and row, the
    position in the table. Further columns keep their first value. A part year's se is larger by the error of having
    only those months. If the values are `sampled`, as a survey's are, their scatter is an error of a full year too.
    """
    if columns.months is None or rows["value"].isna().all():
        return rows
    rows = rows.assign(month=columns.months[rows["row"]]).dropna(subset="value")
    parts = [
        _one_series(columns, own, " ".join(filter(None, key)), sampled) for key, own in rows.groupby(by, sort=False)
    ]
    years = pd.concat(parts, ignore_index=True)
    text = "Each year's value is the mean of its months, made from their departures from the seasonal norm."
    if rows.duplicated([*by, "time", "month"]).any():
        text += " Several values of one month were averaged first."
    if len(partial := np.unique(years["time"][years["part"]])):
        text += f" Months are lacking in {listing(map(year_text, partial))}, whose errors are the larger for it."
    columns.note(text)
    return years.drop(columns=["month", "part"])


def _one_series(columns: Columns, rows: pd.DataFrame, name: str, sampled: bool) -> pd.DataFrame:
    """A row for each year of one series, with its value, its standard error, and whether it is a `part` year."""
    rows = _regular_months(columns, rows, name)
    cells = rows.assign(variance=rows["se"].fillna(rows["se"].max()) ** 2).groupby(["time", "month"])
    values = cells["value"].mean().unstack()
    stated = (cells["variance"].mean() / cells.size()).unstack().to_numpy()
    seen = values.notna().to_numpy()
    _refuse_separate_seasons(columns, seen, values, name)
    fit = _best_fit(values.to_numpy())
    variance = fit.part_year_variance()
    if np.isfinite(stated).any():
        variance += np.nanmean(stated, axis=1) / seen.shape[1]
    elif sampled:
        variance += fit.full_year_variance()
    years = rows.groupby("time", as_index=False).first()
    return years.assign(value=fit.level, se=np.sqrt(variance) if variance.any() else np.nan, part=~seen.all(axis=1))


def _regular_months(columns: Columns, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Without the months that were sampled too seldom to have a norm."""
    years = rows.groupby("month")["time"].nunique()
    rare = years.index[years < max(min(2, years.max()), years.max() / 3)]
    if len(rare):
        months = listing(calendar.month_name[month] for month in rare)
        columns.note(f"Sampled too seldom to have a norm, and left out{f' of {name}' if name else ''}: {months}.")
    return rows[~rows["month"].isin(rare)]


def _refuse_separate_seasons(columns: Columns, seen: np.ndarray, values: pd.DataFrame, name: str) -> None:
    """Months can be compared only through years that have both, directly or by way of other months."""
    linked = np.linalg.matrix_power(seen.T @ seen > 0, 12)[seen.sum(axis=0).argmax()]
    if not linked.all():
        own = listing(calendar.month_name[month] for month in values.columns[linked])
        others = listing(calendar.month_name[month] for month in values.columns[~linked])
        text = (
            f"no year{f' of {name}' if name else ''} has values both from {own} and from {others}, so the change of "
            "season cannot be told from a real change."
        )
        columns.stop(
            Message(text, Remedy("To keep one season", {"months": ",".join(map(str, values.columns[linked]))}))
        )


@dataclass(frozen=True, eq=False)
class _TwoWay:
    """A fit in which a year's level is the weighted mean of the levels that its months imply.

    Attributes
    ----------
    level
        Each year's value, shape (year,).
    relative
        Whether departures and errors are in proportion to the level.
    departures
        The level that each month implies, less the year's.
    weights
        Each month's weight in a full year, shape (month,).
    """

    level: np.ndarray
    relative: bool
    departures: np.ndarray
    weights: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        """What each year's errors are in proportion to. A year of zeros is no surer than the next lowest."""
        return np.maximum(self.level, self.level[self.level > 0].min()) if self.relative else np.ones(len(self.level))

    @property
    def month_variances(self) -> np.ndarray:
        """The variance of each month's departures, with Bessel's correction for the year's level, shape (month,)."""
        count = np.isfinite(self.departures).sum(axis=1, keepdims=True)
        squares = np.where(count > 1, self.departures**2 * count / np.maximum(count - 1, 1), np.nan)
        return _mean(squares, otherwise=0)

    def full_year_variance(self) -> np.ndarray:
        """The sampling variance of a mean of all the months, taken as independent, shape (year,)."""
        return self.scale**2 * (self.weights**2 @ self.month_variances)

    def part_year_variance(self) -> np.ndarray:
        """The variance of a year's value about what all its months would have given, shape (year,).

        That difference is a contrast c of the months, whose variance is -c'Gc / 2, where G is the variogram: the mean
        squared difference between two months of a year. It is never taken to be less than for independent months.
        """
        seen = np.isfinite(self.departures)
        own = seen * self.weights
        contrast = own / np.maximum(own.sum(axis=1, keepdims=True), 1e-300) - self.weights
        variances = self.month_variances
        differences = self.departures[:, :, None] - self.departures[:, None, :]
        variogram = _mean(differences**2, otherwise=variances[:, None] + variances)
        variance = np.maximum(-np.einsum("ti,ij,tj->t", contrast, variogram, contrast) / 2, contrast**2 @ variances)
        years = max(seen.sum(axis=0).min(), 2)
        allowance = (years + 1) / (years - 1)  # for a norm that was fitted to so many years
        if self.relative:
            # A missed bloom is a far larger error than a caught one, which only the logarithms show.
            ratios = 1 + self.departures[seen.all(axis=1)] @ contrast.T
            squared_logs = _mean(np.log(np.where(ratios > 1e-9, ratios, np.nan)) ** 2, otherwise=0)
            variance = np.expm1(allowance * np.maximum(np.log1p(variance), squared_logs))
        else:
            variance = allowance * variance
        return np.where(seen.all(axis=1), 0, self.scale**2 * variance)


def _mean(values: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
    """The mean over the first axis, skipping NaN; `otherwise` where no year has a value."""
    count = np.isfinite(values).sum(axis=0)
    return np.where(count > 0, np.nansum(values, axis=0) / np.maximum(count, 1), otherwise)


def _best_fit(values: np.ndarray) -> _TwoWay:
    """The fit with the smaller residual sum of squares, among those that give a possible level."""
    additive, additive_squares = _additive(values)
    if np.nanmin(values) < 0 or np.nanmax(values) == 0:
        return additive
    ratio, ratio_squares = _ratio(values)
    return additive if additive_squares <= ratio_squares and additive.level.min() > 0 else ratio


def _additive(values: np.ndarray) -> tuple[_TwoWay, float]:
    """level[t] + norm[m] by least squares, and its residual sum of squares."""
    years, months = values.shape
    year, month = np.nonzero(np.isfinite(values))
    effects = np.linalg.lstsq(np.hstack([np.eye(years)[year], np.eye(months)[month]]), values[year, month])[0]
    residuals = values - effects[:years, None] - effects[years:]
    level = effects[:years] + effects[years:].mean()
    return _TwoWay(level, False, residuals, np.full(months, 1 / months)), float(np.nansum(residuals**2))


def _ratio(values: np.ndarray) -> tuple[_TwoWay, float]:
    """level[t] x norm[m] by iterative proportional fitting (the Poisson ML fit), and its residual sum of squares."""
    seen = np.isfinite(values)
    norm = np.ones(values.shape[1])
    for _ in range(_ITERATIONS):
        level = np.nansum(values, axis=1) / np.maximum(seen @ norm, 1e-300)
        previous = norm
        norm = np.nansum(values, axis=0) / np.maximum(level @ seen, 1e-300)
        norm /= norm.mean()
        if np.allclose(norm, previous, rtol=1e-12, atol=0):
            break
    fitted = level[:, None] * norm
    departures = np.where(fitted > 0, values / np.maximum(fitted, 1e-300) - 1, 0 * values)
    return _TwoWay(level, True, departures, norm / norm.sum()), float(np.nansum((values - fitted) ** 2))
