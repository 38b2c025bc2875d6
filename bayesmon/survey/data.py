"""Checked survey data."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.survey.tows import STRATUM_NAMES, Stratified, read_areas, stratify
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.precision import log_sd, stated_cv

_VALUE_NAMES = ("index", "biomass", "abundance", "estimate", "value", "cpue", "density", "count", "catch", "total")
FEWEST_VALUES = 3
MOST_VALUES_A_STRATUM = 600


@dataclass(frozen=True, eq=False)
class SurveyData:
    """Index values by stratum and survey.

    Attributes
    ----------
    rows
        One row a value, in time order: the positions `stratum`, `survey` and `step` (in `times`); `log`, the log
        value or, where `censored`, the log of the limit that it lies below; `log_sd`, its stated error or 0; and
        `used`, which is false for what a retrospective peel hides.
    times
        Every year from the first row to the last; the surveyed times alone if those are fractional.
    strata, surveys
        Labels, or ("",) if there is just one. The first survey sets the scale.
    centre, offset
        The mean log value of each stratum, and how far each survey lies above the first. Priors are relative to
        these, which frees them from the data's units.
    tows
        The design-based estimates, if the data were tows.
    """

    rows: pd.DataFrame
    times: np.ndarray
    strata: tuple[str, ...]
    surveys: tuple[str, ...]
    centre: np.ndarray
    offset: np.ndarray
    tows: Stratified | None = None

    @property
    def seen(self) -> pd.DataFrame:
        """The rows in use, with their `time`."""
        rows = self.rows[self.rows["used"]]
        return rows.assign(time=self.times[rows["step"]])

    @property
    def first(self) -> float:
        return float(self.seen["time"].min())

    @property
    def last(self) -> float:
        return float(self.seen["time"].max())

    @property
    def stated(self) -> np.ndarray:
        """Whether each survey comes with its own errors."""
        return self.rows.groupby("survey")["log_sd"].max().to_numpy() > 0

    def until(self, time: float) -> "SurveyData":
        return dataclasses.replace(self, rows=self.rows.assign(used=self.times[self.rows["step"]] <= time))


@dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    time: str | None
    value: str | None
    cv: str | None
    se: str | None
    group: str | None
    survey: str | None


def read_index(columns: Columns, roles: Roles, *, censor_zeros: bool, main_survey: str | None) -> SurveyData:
    frame = _read_values(columns, roles, columns.find("group", roles.group, STRATUM_NAMES))
    survey = columns.find("survey", roles.survey, ("survey",))
    frame["survey"] = columns.labels(survey) if survey else ""
    cv = stated_cv(columns, frame["value"].to_numpy(), cv=roles.cv, se=roles.se)
    frame["cv"] = np.nan if cv is None else cv
    keys = {"time": "time", "group": "stratum", "survey": "survey"}
    columns.reject_repeats(
        {columns.chosen[role]: frame[key].to_numpy() for role, key in keys.items() if role in columns.chosen},
        "Keep one row a year, or tell the rows apart with --group (strata) or --survey. If they are tows, give the "
        "strata's sizes with --areas.",
    )
    columns.stop()
    if (absent := frame["value"].isna()).any():
        columns.note(f"There is no value in {columns.rows(absent.to_numpy())}; those years count as not surveyed.")
    return _assemble(columns, frame, censor_zeros, main_survey)


def read_tows(columns: Columns, area_columns: Columns, roles: Roles, *, censor_zeros: bool) -> SurveyData:
    if roles.cv or roles.se or roles.survey:
        columns.stop("tows give their own variance and are one survey. Leave out --cv, --se and --survey.")
    stratum = columns.require("group", roles.group, STRATUM_NAMES)
    tows = _read_values(columns, roles, stratum)
    areas = read_areas(area_columns, stratum)
    remedy = f"Add it to {area_columns.table.name}, or correct the label."
    columns.reject(~tows["stratum"].isin(areas.index).to_numpy(), stratum, "the stratum has no area", remedy)
    columns.problems += area_columns.problems
    columns.stop()
    if (absent := tows["value"].isna()).all():
        columns.stop(f"column {columns.chosen['value']!r} holds no values.")
    if absent.any():
        columns.note(
            f"The tows in {columns.rows(absent.to_numpy())} have no value and are left out; an empty net is 0."
        )
    stratified = stratify(columns, tows[~absent], areas)
    years = stratified.years
    cv = (years["se"] / years["mean"]).where(years["se"] > 0)
    frame = pd.DataFrame({"time": years["time"], "value": years["mean"], "cv": cv, "stratum": "", "survey": ""})
    return dataclasses.replace(_assemble(columns, frame, censor_zeros, None), tows=stratified)


def _read_values(columns: Columns, roles: Roles, stratum: str | None) -> pd.DataFrame:
    time = columns.require("time", roles.time, TIME_NAMES)
    others = [name for name in columns.names if name != time]
    value = columns.require("value", roles.value or (others[0] if len(others) == 1 else None), _VALUE_NAMES)
    times, values = columns.times(time), columns.numbers(value)
    remedy = "Give the index on its natural scale, not as a logarithm; declare a code for missing with --missing."
    columns.reject(values < 0, value, "the value is negative", remedy)
    return pd.DataFrame({"time": times, "value": values, "stratum": columns.labels(stratum) if stratum else ""})


def _assemble(columns: Columns, frame: pd.DataFrame, censor_zeros: bool, main_survey: str | None) -> SurveyData:
    strata, surveys = list(frame["stratum"].unique()), _surveys(columns, frame, main_survey)
    limits.refuse_above(limits.SERIES, len(strata) * len(surveys), "The table has {} series", "Check --group.")
    earliest, final = frame["time"].min(), frame["time"].max()
    _check_enough(columns, frame)
    frame = _with_errors(columns, _with_zeros(columns, frame.dropna(subset="value"), censor_zeros)).sort_values(
        ["time", "stratum", "survey"]
    )
    most = frame.groupby("stratum").size().max()
    limits.refuse_above(MOST_VALUES_A_STRATUM, most, "One stratum has {} values", "Give one value a year.")

    times = np.unique(frame["time"])
    if (times % 1 == 0).all():
        times = np.arange(np.ceil(earliest), np.floor(final) + 1).astype(int)
    if times[-1] > frame["time"].max():
        last = year_text(frame["time"].max())
        columns.note(f"The last value is from {last}. Statements are about {last}, and later years are forecasts.")
    rows = pd.DataFrame(
        {
            "stratum": frame["stratum"].map(strata.index).to_numpy(int),
            "survey": frame["survey"].map(surveys.index).to_numpy(int),
            "step": np.searchsorted(times, frame["time"]),
            "log": np.log(frame["value"].to_numpy()),
            "log_sd": log_sd(frame["cv"].fillna(0).to_numpy()),
            "censored": frame["censored"].to_numpy(),
            "used": True,
        }
    )
    design = np.hstack([np.eye(len(strata))[rows["stratum"]], np.eye(len(surveys))[rows["survey"], 1:]])
    centre, offset = np.split(np.linalg.lstsq(design, rows["log"].to_numpy())[0], [len(strata)])
    named = [tuple(labels) if len(labels) > 1 else ("",) for labels in (strata, surveys)]
    data = SurveyData(rows, times, named[0], named[1], centre, np.append(0, offset))
    _note_unseen_ends(columns, data)
    return data


def _surveys(columns: Columns, frame: pd.DataFrame, main: str | None) -> list[str]:
    """The surveys, the main one first."""
    surveys = list(frame["survey"].unique())
    if main is not None and main not in surveys:
        columns.stop(f"there is no survey {main!r} (--main-survey). The surveys are {listing(map(repr, surveys))}.")
    main = surveys[0] if main is None else main
    if len(surveys) > 1:
        columns.note(f"The index is on the scale of survey {main!r}; choose another with --main-survey.")
        positive = frame[frame["value"] > 0]
        linked = positive["stratum"].isin(positive.loc[positive["survey"] == main, "stratum"])
        if apart := [name for name in surveys if name not in set(positive.loc[linked, "survey"])]:
            columns.stop(
                f"survey {listing(map(repr, apart))} has no positive value in a stratum where {main!r} has one, so its "
                "scale is unknown. Analyse it on its own."
            )
    return [main, *(name for name in surveys if name != main)]


def _check_enough(columns: Columns, frame: pd.DataFrame) -> None:
    positive = frame[frame["value"] > 0]
    if positive["time"].nunique() < FEWEST_VALUES:
        columns.stop(
            f"column {columns.chosen['value']!r} has a positive value in {positive['time'].nunique()} years, and at "
            f"least {FEWEST_VALUES} are needed to tell change from error."
        )
    if empty := [name for name in frame["stratum"].unique() if name not in set(positive["stratum"])]:
        columns.stop(f"stratum {listing(map(repr, empty))} has no positive value, so it has no level. Remove its rows.")
    for survey, rows in positive.groupby("survey"):
        spread = rows.groupby("stratum")["value"].agg(["nunique", "size"])
        if rows["cv"].isna().all() and (spread["nunique"] == 1).all() and (spread["size"] > 1).any():
            which = f" of survey {survey!r}" if survey else ""
            columns.stop(
                f"every positive value{which} in column {columns.chosen['value']!r} is the same, so there is no "
                "variation from which to estimate change or error. Check the column, or give errors with --cv or --se."
            )


def _with_zeros(columns: Columns, frame: pd.DataFrame, censor: bool) -> pd.DataFrame:
    zero = frame["value"] == 0
    years = listing(map(year_text, np.unique(frame["time"][zero])))
    if not censor:
        if zero.any():
            columns.note(f"Zeros ({years}) are treated as not surveyed, which overstates the stock where it is scarce.")
        return frame[~zero].assign(censored=False)
    positive = frame["value"].where(~zero)
    smallest = positive.groupby([frame["survey"], frame["stratum"]]).transform("min")
    smallest = smallest.fillna(positive.groupby(frame["survey"]).transform("min"))
    if zero.any():
        shown = listing(f"{limit:,.6g}" for limit in np.unique(smallest[zero]))
        columns.note(
            f"Zeros ({years}) are taken to mean less than the smallest positive value of their series ({shown}). "
            "To treat them as not surveyed, use --zeros missing."
        )
    return frame.assign(value=frame["value"].where(~zero, smallest), censored=zero)


def _with_errors(columns: Columns, frame: pd.DataFrame) -> pd.DataFrame:
    """A value without a CV, in a survey that states them, gets the largest of its series."""
    largest = frame.groupby(["survey", "stratum"])["cv"].transform("max")
    largest = largest.fillna(frame.groupby("survey")["cv"].transform("max"))
    if (filled := frame["cv"].isna() & largest.notna()).any():
        years = listing(map(year_text, np.unique(frame["time"][filled])))
        shown = listing(f"{cv:.2f}" for cv in np.unique(largest[filled]))
        columns.note(f"No precision is stated for {years}; the largest CV of the series ({shown}) was used.")
    return frame.assign(cv=frame["cv"].fillna(largest))


def _note_unseen_ends(columns: Columns, data: SurveyData) -> None:
    spans = data.seen.groupby("stratum")["time"].agg(["min", "max"])
    short = spans[(spans["min"] > data.first) | (spans["max"] < data.last)]
    if len(short):
        named = listing(f"{data.strata[i]} ({year_text(a)}-{year_text(b)})" for i, a, b in short.itertuples())
        columns.note(
            f"Not every stratum was surveyed from first to last: {named}. Outside those years they are projected."
        )
