"""Checked abundance estimates."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.tables import TIME_NAMES, Columns, Precision, abundance, proportions
from bayesmon.tables.abundance import STOCKS, STRATA, SURVEY_VALUES, TREND_VALUES, ZeroLimit, own_or_else, value_column
from bayesmon.tables.precision import LARGEST_CV, cv_of, log_sd
from bayesmon.tables.wide import lengthen
from bayesmon.trend.data.replicates import with_replicates

FEWEST_TIMES = 3
MOST_TIMES = 300
MOST_STOCK_TIMES = 10_000
MANY_STOCKS = 6
"""Beyond this, what there is to say of each stock goes into tables and lists."""
_FEW_TIMES = 8
_SLOTS_STEP = 4
_UNRELATED = 10
"""Chi-squared per degree of freedom at which estimates of the same times cannot be of the same thing."""


@dataclass(frozen=True)
class TrendRoles:
    """The columns that the user named."""

    time: str | None
    value: str | None
    group: str | None
    precision: Precision


@dataclass(frozen=True, eq=False)
class Stock:
    """One series, with one pooled estimate at each date.

    Attributes
    ----------
    name
        Its label, or "" if there is only one.
    dates, log, log_sd
        The log estimates and their stated errors, which are 0 if the table states none.
    censored
        Marks the zeros, whose `log` is that of the limit that they lie below.
    replicates
        The bootstrap replicates supplied for each date, if any.
    times
        Where the trend is reported: the dates, and one time in each year that has none.
    centre, origin
        The mean log estimate and the mean date. Priors are relative to these, which frees them from the units.
    slots
        The length that the model pads the data to, so that stocks and peels share one program.
    rows
        The estimates as given: columns time, value, log_sd, censored, and stated, which is false where log_sd was
        filled in. A zero has its limit as its value.
    reported_sd
        `log_sd` before any floor.
    ceiling
        For proportions, 1 or 100. The `log` and `log_sd` are then of logits, as in `tables.proportions`.
    """

    name: str
    dates: np.ndarray
    log: np.ndarray
    log_sd: np.ndarray
    censored: np.ndarray
    replicates: tuple[np.ndarray, ...]
    times: np.ndarray
    centre: float
    origin: float
    slots: int
    rows: pd.DataFrame
    reported_sd: np.ndarray
    ceiling: float = np.inf

    @property
    def last(self) -> float:
        return float(self.dates[-1])

    @property
    def positions(self) -> np.ndarray:
        """Each date's position in `times`."""
        return np.searchsorted(self.times, self.dates)

    def until(self, time: float) -> "Stock":
        kept = slice(np.searchsorted(self.dates, time, side="right"))
        by_date = ("dates", "log", "log_sd", "censored", "reported_sd", "replicates")
        shorter = {name: getattr(self, name)[kept] for name in by_date}
        rows = self.rows[self.rows["time"] <= time]
        return dataclasses.replace(self, times=self.times[self.times <= time], rows=rows, **shorter)

    def named(self, text: str) -> str:
        """A sentence, headed by the stock's name if it has one."""
        return f"{self.name}: {text}" if self.name else text


type Stocks = tuple[Stock, ...]


def read(
    columns: Columns, roles: TrendRoles, replicate_table: Columns | None, min_cv: float | None, zero_limit: ZeroLimit
) -> Stocks:
    frame = _read_rows(columns, roles, replicate_table)
    names = list(frame["group"].unique())
    limits.refuse_above(limits.SERIES, len(names), "The table has {} stocks", "Check --group.")
    _refuse_all_zero(columns, frame.dropna(subset="value"))
    frame = abundance.with_limits_and_cvs(columns, frame.sort_values("time", kind="stable"), zero_limit)
    frame["log_sd"] = _errors(columns, frame)
    counts = frame.groupby("group")["time"].nunique().reindex(names, fill_value=0)
    _check_counts(columns, counts)
    slots = _SLOTS_STEP * math.ceil(counts.max() / _SLOTS_STEP)
    stocks = tuple(
        _stock(columns, name if len(names) > 1 else "", frame[frame["group"] == name], slots) for name in names
    )
    if min_cv is not None:
        stocks = _floored(columns, stocks, min_cv)
    size = len(stocks) * len(np.unique(np.concatenate([stock.times for stock in stocks])))
    remedy = "Split the file, or run the stocks with the batch command."
    limits.refuse_above(MOST_STOCK_TIMES, size, "Stocks times distinct dates is {}", remedy)
    return stocks


def as_proportions(columns: Columns, stocks: Stocks, logit: bool | None, *, summed: bool) -> Stocks:
    """The same stocks on the logit scale, if their values are proportions."""
    rows = pd.concat([stock.rows for stock in stocks])
    cv = cv_of(rows["log_sd"].where(rows["stated"]).to_numpy())
    ceiling = proportions.ceiling_of(columns, rows["value"].to_numpy(), cv, logit, summed=summed)

    def on_logit_scale(stock: Stock) -> Stock:
        values = np.exp(stock.log)
        log = proportions.to_logit(values, ceiling)
        log_sd = proportions.logit_sd(stock.log_sd, values, ceiling)
        return dataclasses.replace(stock, log=log, log_sd=log_sd, centre=float(log.mean()), ceiling=ceiling)

    return tuple(map(on_logit_scale, stocks)) if np.isfinite(ceiling) else stocks


def _refuse_all_zero(columns: Columns, frame: pd.DataFrame) -> None:
    zero = frame["value"] == 0
    if empty := [name for name, all_zero in zero.groupby(frame["group"]).all().items() if all_zero]:
        which = f" for {listing(map(repr, empty))}" if empty != [""] else ""
        columns.stop(f"every estimate{which} is zero, so there is no level to follow. Remove those rows.")


def _floored(columns: Columns, stocks: Stocks, min_cv: float) -> Stocks:
    sd = abundance.floored(columns, np.concatenate([stock.log_sd for stock in stocks]), min_cv)
    parts = np.split(sd, np.cumsum([len(stock.dates) for stock in stocks])[:-1])
    return tuple(dataclasses.replace(stock, log_sd=own) for stock, own in zip(stocks, parts, strict=True))


def pooled(log: np.ndarray, log_sd: np.ndarray) -> tuple[float, float]:
    """The precision-weighted mean of log estimates and its SD; without stated errors, the plain mean and 0."""
    if len(log) == 1 or not log_sd.all():
        return float(log.mean()), float(log_sd[0])
    weights = log_sd**-2.0
    return float(weights @ log / weights.sum()), float(weights.sum() ** -0.5)


def _read_rows(columns: Columns, roles: TrendRoles, replicate_table: Columns | None) -> pd.DataFrame:
    value_names = own_or_else(columns, TREND_VALUES, SURVEY_VALUES)
    group_names = own_or_else(columns, STOCKS, STRATA)
    lengthen(
        columns,
        "group",
        time=roles.time,
        value=roles.value,
        label=roles.group,
        usual_values=value_names,
        usual_labels=group_names,
    )
    time = columns.require("time", roles.time, TIME_NAMES)
    group = columns.find("group", roles.group, group_names)
    value = value_column(columns, roles.value, value_names, taken=[time, group])
    frame, within_years = abundance.read_estimates(columns, roles.precision, most_dates=MOST_TIMES)

    values = frame["value"].to_numpy()
    unreal = (values > 1e30) | ((values > 0) & (values < 1e-30))
    columns.reject(unreal, value, "the estimate is beyond any real size", "Correct it.")
    too_large = frame["cv"].to_numpy() > LARGEST_CV
    for column in filter(None, map(columns.chosen.get, ("cv", "se"))):
        columns.reject(too_large, column, "the error is over 1,000 times the estimate", "Check its units.")
    frame = with_replicates(columns, frame.assign(cv=frame["cv"].clip(upper=LARGEST_CV)), replicate_table)
    compared = frame.drop(columns="replicates").join(pd.DataFrame(within_years, frame.index).add_prefix("in "))
    copies = compared.duplicated().to_numpy() & (values > 0) & frame["time"].notna().to_numpy()
    columns.reject(copies, value, "the row repeats an earlier one", "Remove it, or it would count twice.")

    frame = abundance.with_yearly_means(columns, frame)
    return frame.assign(replicates=[np.empty(0)] * len(frame)) if within_years else frame


def _errors(columns: Columns, frame: pd.DataFrame) -> np.ndarray:
    """The SD of each log estimate, or zeros if the table states no precision."""
    if not frame["stated"].any():
        columns.note(
            "No precision is stated, so one error is estimated for all times. If the table has it, name the columns "
            "with --cv, --se, or --lower and --upper."
        )
        return np.zeros(len(frame))
    sd = log_sd(frame["cv"].to_numpy())
    if np.median(sd[frame["stated"]]) > np.sqrt(np.log(2)):
        columns.note("Most CVs are above 100%. If they are percentages, put % in the column's name.")
    return np.maximum(sd, 1e-9)


def _check_counts(columns: Columns, counts: pd.Series) -> None:
    def which(marked: pd.Series) -> str:
        return f" for {listing(map(repr, counts.index[marked]))}" if len(counts) > 1 else ""

    if (scant := counts < FEWEST_TIMES).any():
        columns.stop(
            f"column {columns.chosen['value']!r} has estimates at fewer than {FEWEST_TIMES} times{which(scant)}, which "
            "is too few to tell a trend from error."
        )
    limits.refuse_above(MOST_TIMES, counts.max(), "One series has {} dates", "Give one estimate a year or season.")
    if (few := counts < _FEW_TIMES).any():
        columns.note(f"With estimates at only {counts[few].max()} times{which(few)}, the priors have much say.")


def _stock(columns: Columns, name: str, rows: pd.DataFrame, slots: int) -> Stock:
    """One stock from its rows in order of time. Estimates of the same date are pooled by their precision."""
    if rows["value"].nunique() == 1 and not rows["log_sd"].any():
        columns.stop(
            f"every estimate{f' for {name!r}' if name else ''} in column {columns.chosen['value']!r} is the same, so "
            "their error cannot be estimated. Check the column, or state errors with --cv or --se."
        )
    dates, starts, sizes = np.unique(rows["time"], return_index=True, return_counts=True)
    logs = np.split(np.log(rows["value"].to_numpy()), starts[1:])
    errors = np.split(rows["log_sd"].to_numpy(), starts[1:])
    log, log_sd = np.array([pooled(*pair) for pair in zip(logs, errors, strict=True)]).T
    if (sizes > 1).any():
        chi_squares = [
            (((own - mean) / sd) ** 2).sum() if sd.all() else 0 for own, sd, mean in zip(logs, errors, log, strict=True)
        ]
        log_sd = log_sd * _birge_ratios(columns, name, dates, sizes - 1, np.array(chi_squares))
    replicates = tuple(
        rows["replicates"].iloc[i] if n == 1 else np.empty(0) for i, n in zip(starts, sizes, strict=True)
    )
    years = np.floor(dates)
    unsurveyed = np.setdiff1d(np.arange(years[0], years[-1]), years) + np.quantile(dates % 1, 0.5, method="lower")
    times = np.union1d(dates, unsurveyed)
    given = rows[["time", "value", "log_sd", "censored", "stated"]]
    centre = float(log.mean())
    origin = float(dates.mean())
    censored = np.logical_and.reduceat(rows["censored"].to_numpy(), starts)
    return Stock(name, dates, log, log_sd, censored, replicates, times, centre, origin, slots, given, log_sd)


def _birge_ratios(
    columns: Columns, name: str, dates: np.ndarray, degrees: np.ndarray, chi_squares: np.ndarray
) -> np.ndarray:
    """The factor on each date's pooled error, with notices. Arrays are (date,).

    It is the Birge ratio, sqrt(chi-squared / degrees), where the date's estimates conflict at the 1% level, and else 1.
    """
    from scipy.special import chdtrc

    repeated = degrees > 0
    of = f" of {name}" if name else ""
    if repeated.mean() > 0.5 and np.median(chi_squares[repeated] / degrees[repeated]) > _UNRELATED:
        columns.stop(
            f"most times{of} have several estimates, which differ far beyond their errors. If they are of different "
            "stocks, name the column that tells them apart with --group."
        )
    columns.note(
        f"The estimates{of} for the same time ({listing(map(year_text, dates[repeated]))}) were pooled, as independent "
        "measurements that share that year's conditions. If they are of different stocks, use --group."
    )
    conflicting = repeated & (chdtrc(np.maximum(degrees, 1), chi_squares) < 0.01)
    if conflicting.any():
        columns.note(
            f"The estimates{of} for {listing(map(year_text, dates[conflicting]))} differ by more than their errors "
            "allow, so the error of their mean was widened to match."
        )
    return np.where(conflicting, np.sqrt(chi_squares / np.maximum(degrees, 1)), 1)
