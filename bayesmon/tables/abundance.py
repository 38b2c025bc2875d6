"""The reader of abundance estimates with their precision, by group, for `survey` and `trend`.

Once an analysis has chosen its columns, `read_estimates`, `with_yearly_means` and `with_limits_and_cvs` follow in turn.
They pass on a frame with the columns time, value, cv (NaN where none is stated), group and survey. A series is the rows
of one group and survey, whose labels are "" if the table has no such column.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.settings import PERCENT
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import words_of
from bayesmon.tables.precision import Precision, cv_of, log_sd, read_cv
from bayesmon.tables.seasonal import read_months, yearly_values

CvFloor = Annotated[float, PERCENT, Field(gt=0, le=2)]
ZeroLimit = Annotated[float, Field(gt=0)] | Literal["smallest"] | None

_SHARED_VALUES = ("index", "biomass", "abundance", "estimate", "value", "density", "count", "total")
SURVEY_VALUES = (*_SHARED_VALUES, "cpue", "catch")
TREND_VALUES = (*_SHARED_VALUES, "population", "nhat")
STRATA = ("stratum", "strata", "group", "region")
COLONIES = ("subpopulation", "colony")
STOCKS = ("stock", "group", "species", "region", "stratum", *COLONIES)

_SERIES = ["survey", "group"]
_LEAST_CV = 0.01


def own_or_else(columns: Columns, own: Sequence[str], others: Sequence[str]) -> Sequence[str]:
    """An analysis's own usual headings if the table has one of them, so that the others never make it ambiguous."""
    return own if columns.named(own) else others


def value_column(columns: Columns, given: str | None, usual: Sequence[str], taken: Sequence[str | None]) -> str:
    """The column that was named, or else the only one that is not `taken`, or else the one with a usual heading."""
    others = [name for name in columns.names if name not in taken]
    return columns.require("value", given or (others[0] if len(others) == 1 else None), usual)


def read_estimates(
    columns: Columns, precision: Precision, *, most_dates: int = 0
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """A row for each of the table's, and the columns that tell a year's rows apart if the table is monthly.

    A series of up to `most_dates` dates without seasons keeps them, as decimal years.
    """
    labels = {role: columns.labels(columns.chosen[role]) for role in ("group", "survey") if role in columns.chosen}
    within_years = read_months(columns, columns.chosen["time"], list(labels.values()), most_dates=most_dates)
    times = columns.times(columns.chosen["time"], fractional=most_dates > 0 and not within_years)
    values = read_values(columns)
    cv = read_cv(columns, values, precision)
    frame = pd.DataFrame({"time": times, "value": values, "group": "", "survey": ""} | labels)
    return frame.assign(cv=np.nan if cv is None else cv), within_years


def read_values(columns: Columns) -> np.ndarray:
    """The chosen column of values, none of which may be negative."""
    value = columns.chosen["value"]
    values = columns.numeric[value] if columns.members else columns.numbers(value)
    remedy = "If these are logarithms, give --value-scale; declare a code for missing with --missing."
    columns.reject(values < 0, value, "the value is negative", remedy)
    return values


def with_yearly_means(columns: Columns, frame: pd.DataFrame) -> pd.DataFrame:
    """Stop at any problem so far, and point out odd values. A monthly table then gives a row a series and year."""
    columns.stop()
    absent = frame["value"].isna().to_numpy()
    if absent.any() and columns.months is None:
        columns.note(f"There is no value in {columns.rows(absent)}; those times count as not surveyed.")
    _note_placeholder(columns, frame["value"].to_numpy())
    if columns.months is None:
        return frame
    rows = frame.assign(se=frame["cv"] * frame["value"], row=np.arange(len(frame)))
    years = yearly_values(columns, rows, ["group", "survey"], sampled=True)
    known = (years["se"] > 0) & (years["value"] > 0)
    return years.assign(cv=(years["se"] / years["value"]).where(known)).drop(columns=["se", "row"])


def with_limits_and_cvs(columns: Columns, frame: pd.DataFrame, zero_limit: ZeroLimit) -> pd.DataFrame:
    """The rows with a value, with each zero at its limit and each absent CV filled in if its survey states any.

    The new column `censored` marks the zeros, and `stated` the rows whose CV is their own.
    """
    frame = frame.dropna(subset="value")
    zero = frame["value"] == 0
    values = frame["value"].mask(zero, _zero_limits(columns, frame, zero_limit))
    return frame.assign(value=values, cv=_every_cv(columns, frame), censored=zero, stated=frame["cv"].notna())


def floored(columns: Columns, sd: np.ndarray, min_cv: float | None) -> np.ndarray:
    """SDs of logarithms, raised to that of `min_cv`. Where none is stated (0), the estimated error adds to that."""
    floor = log_sd(np.array(min_cv or 0))
    if raised := int(((sd > 0) & (sd < floor)).sum()):
        columns.note(f"{raised} of {len(sd)} CVs were raised to {min_cv:g} (--min-cv).")
    return np.maximum(sd, floor)


def names_separate_things(heading: str) -> bool:
    """Whether a column of groups is headed as one of things that nobody would add up."""
    return bool(words_of(heading) & {"species", "taxon", "stock", "series", "survey", "method", "indicator"})


def _note_placeholder(columns: Columns, values: np.ndarray) -> None:
    """Speak up if whole counts have one small fraction among them, as is often written for none."""
    known = values[values > 0]
    fractions = known[known % 1 > 0]
    if 1 < len(fractions) < len(known) / 2 and np.ptp(fractions) == 0 and fractions[0] < 1:
        columns.note(
            f"{len(fractions)} values are {fractions[0]:g}, and all others are whole. If that stands for none, the "
            "percentage changes of those series rest on an arbitrary number; a total hardly does. The survey analysis "
            "takes a zero as it is."
        )


def _every_cv(columns: Columns, frame: pd.DataFrame) -> pd.Series:
    """The column cv, with each gap filled by the largest CV of its series or, failing that, of its survey."""
    largest = frame.groupby(_SERIES)["cv"].transform("max")
    largest = largest.fillna(frame.groupby("survey")["cv"].transform("max"))
    if len(filled := frame[frame["cv"].isna() & largest.notna()]):
        labels = (filled["group"] + " " + filled["time"].map(year_text)).str.strip()
        shown = listing(f"{cv:.2g}" for cv in np.unique(largest[filled.index]))
        where = listing(labels.unique())
        columns.note(f"No precision is stated for {where}; the largest CV of the series ({shown}) was used.")
    return frame["cv"].fillna(largest)


def _zero_limits(columns: Columns, frame: pd.DataFrame, given: ZeroLimit) -> pd.Series:
    """For each row, the least that the survey can see in its series, with a notice if there are zeros.

    An estimate with a CV of c rests on about 1 / c^2 catches, so one catch amounts to about the estimate times c^2.
    That is taken at the smallest positive value. A series with none takes the least limit of its survey.
    """
    positive = frame[frame["value"] > 0].sort_values("time")
    one_catch = positive["value"] if given == "smallest" else positive["value"] * _stated_or_rough_cv(positive) ** 2
    smallest = positive["value"] == positive.groupby(_SERIES)["value"].transform("min")
    frame = frame.assign(limit=one_catch.where(smallest))
    limit = frame.groupby(_SERIES)["limit"].transform("min")
    limit = limit.fillna(frame.groupby("survey")["limit"].transform("min"))
    meaning = "the least that the survey can see: the smallest positive value times its squared CV"
    if given == "smallest":
        meaning = "the smallest positive value of their series"
    elif given is not None:
        limit[:] = given
        meaning = "the limit given"

    if (zero := frame["value"] == 0).any():
        shown = listing(f"{each:,.4g}" if each < 1e4 else f"{each:,.0f}" for each in np.unique(limit[zero]))
        columns.note(
            f"Zeros ({listing(map(year_text, np.unique(frame['time'][zero])))}) are taken to mean less than {meaning} "
            f"({shown}). Set that with --zero-limit. If there was no survey, leave the cells empty."
        )
    return limit


def _stated_or_rough_cv(positive: pd.DataFrame) -> pd.Series:
    """The stated CV, or else that of a log variance of mean(d^2) / 2, with d the series' successive log differences."""
    series = [positive[key] for key in _SERIES]
    squares = np.log(positive["value"]).groupby(series).diff() ** 2
    log_variance = np.minimum(squares.groupby(series).transform("mean") / 2, 1)
    return positive["cv"].fillna(cv_of(np.sqrt(log_variance))).fillna(1).clip(_LEAST_CV, 1)
