"""From the values that were read to checked data: zeros, missing errors, surveys, sums of strata and levels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import listing, suggestion
from bayesmon.periods import year_text
from bayesmon.survey.data import sets
from bayesmon.survey.data.checked import Sums, SurveyData
from bayesmon.tables import Columns, proportions
from bayesmon.tables.abundance import ZeroLimit, floored, with_limits_and_cvs
from bayesmon.tables.precision import log_sd

FEWEST_VALUES = 3
MOST_VALUES_A_STRATUM = 600


@dataclass(frozen=True)
class Choices:
    """The settings that say how values are to be taken."""

    censor_zeros: bool
    main_survey: str | None
    min_cv: float | None
    sums: Mapping[str, object]
    zero_limit: ZeroLimit
    logit: bool | None


def assemble(columns: Columns, frame: pd.DataFrame, choices: Choices) -> SurveyData:
    """`frame` is that of `tables.abundance`, whose groups are the strata and any sums of them."""
    reported = frame
    labels = list(frame["group"].unique())
    if absent := [name for name in choices.sums if name not in labels]:
        columns.stop(f"no row has the stratum {listing(map(repr, absent))} (--sums). {suggestion(absent[0], labels)}")
    strata = [label for label in labels if label not in choices.sums]
    sums = sets.members(choices.sums, strata, "--sums")
    surveys = _surveys(columns, frame, choices.main_survey, sums)
    limits.refuse_above(limits.SERIES, len(strata) * len(surveys), "The table has {} series", "Check --group.")
    earliest = frame["time"].min()
    final = frame["time"].max()
    _check_enough(columns, frame, choices.min_cv is not None)
    values = frame["value"].to_numpy(float)
    cv = frame["cv"].to_numpy(float)
    ceiling = proportions.ceiling_of(columns, values, cv, choices.logit, summed=len(labels) > 1)
    if not choices.censor_zeros:
        frame = _without_zeros(columns, frame)
    frame = with_limits_and_cvs(columns, frame, choices.zero_limit).sort_values(["time", "group", "survey"])
    most = frame.groupby("group").size().max()
    limits.refuse_above(MOST_VALUES_A_STRATUM, most, "One stratum has {} values", "Give one value a year.")

    times = np.unique(frame["time"])
    if (times % 1 == 0).all():
        times = np.arange(np.ceil(earliest), np.floor(final) + 1).astype(int)
    if times[-1] > frame["time"].max():
        last = year_text(frame["time"].max())
        columns.note(f"The last value is from {last}. Statements are about {last}, and later years are forecasts.")
    values = frame["value"].to_numpy()
    stated_sd = log_sd(frame["cv"].fillna(0).to_numpy())
    rows = pd.DataFrame(
        {
            "stratum": frame["group"].map([*strata, *sums].index).to_numpy(int),
            "survey": frame["survey"].map(surveys.index).to_numpy(int),
            "step": np.searchsorted(times, frame["time"]),
            "log": proportions.to_logit(values, ceiling),
            "log_sd": proportions.logit_sd(floored(columns, stated_sd, choices.min_cv), values, ceiling),
            "censored": frame["censored"].to_numpy(),
            "used": True,
        }
    )
    stated = frame.groupby("survey")["stated"].any()[surveys].to_numpy()
    rows, summed = _split_off_sums(columns, rows, strata, sums)
    centre, offset = _levels(rows, summed, len(strata), len(surveys))
    size = _sizes(rows, centre, len(times))
    data = SurveyData(
        rows, reported, times, _named(strata), _named(surveys), centre, offset, size, stated, summed, ceiling=ceiling
    )
    _note_unseen_ends(columns, data)
    return data


def _named(labels: list[str]) -> tuple[str, ...]:
    return tuple(labels) if len(labels) > 1 else ("",)


def _split_off_sums(
    columns: Columns, rows: pd.DataFrame, strata: list[str], sums: dict[str, list[str]]
) -> tuple[pd.DataFrame, Sums | None]:
    if not sums:
        return rows, None
    summed = rows[rows["stratum"] >= len(strata)]
    if len(strata) < 2:
        columns.stop("there is only one stratum for --sums to add up. Give its rows that stratum's name.")
    if summed["censored"].any():
        columns.stop("a sum of strata (--sums) cannot be zero. Leave those cells empty, or use --zeros missing.")
    summed = summed.assign(stratum=summed["stratum"] - len(strata)).rename(columns={"stratum": "sum"})
    members = np.array([np.isin(strata, inside) for inside in sums.values()])
    columns.note(f"These are sums of strata: {'; '.join(f'{name} of {listing(s)}' for name, s in sums.items())}.")
    direct = rows[rows["stratum"] < len(strata)].reset_index(drop=True)
    return direct, Sums(summed.reset_index(drop=True), tuple(sums), members)


def _levels(rows: pd.DataFrame, sums: Sums | None, strata: int, surveys: int) -> tuple[np.ndarray, np.ndarray]:
    """The strata's centres and the surveys' offsets, by least squares on log value = centre + offset."""
    design = np.hstack([np.eye(strata)[rows["stratum"]], np.eye(surveys)[rows["survey"], 1:]])
    centre, offset = np.split(np.linalg.lstsq(design, rows["log"].to_numpy())[0], [strata])
    offset = np.append(0, offset)
    if sums:
        ratios = sums.rows["log"] - np.log(sums.members @ np.exp(centre))[sums.rows["sum"]]
        for survey in set(sums.rows["survey"]) - set(rows["survey"]):
            offset[survey] = ratios[sums.rows["survey"] == survey].mean()
    return centre, offset


def _sizes(rows: pd.DataFrame, centre: np.ndarray, times: int) -> np.ndarray:
    """Each stratum's log size during each step, about the mean of all, shape (stratum, time).

    It is the mean of the main survey's log values before and after the step, or the centre if that survey has none.
    """
    size = np.repeat(centre[:, None], times, axis=1)
    for stratum, own in rows[rows["survey"] == 0].groupby("stratum"):
        log = own["log"].to_numpy()
        after = np.searchsorted(own["step"], np.arange(times))
        size[stratum] = (log[np.maximum(after - 1, 0)] + log[np.minimum(after, len(log) - 1)]) / 2
    return size - size.mean()


def _surveys(columns: Columns, frame: pd.DataFrame, main: str | None, sums: dict[str, list[str]]) -> list[str]:
    """The surveys, the main one first."""
    surveys = list(frame["survey"].unique())
    if main is not None and main not in surveys:
        columns.stop(f"there is no survey {main!r} (--main-survey). The surveys are {listing(map(repr, surveys))}.")
    main = next(iter(frame.loc[~frame["group"].isin(sums), "survey"])) if main is None else main
    if len(surveys) > 1:
        columns.note(f"The index is on the scale of survey {main!r}; choose another with --main-survey.")
        positive = frame[frame["value"] > 0]
        known = set(positive.loc[positive["survey"] == main, "group"]) - set(sums)
        linked = positive["group"].isin([*known, *(name for name in sums if known & set(sums[name]))])
        if not known:
            columns.stop(f"survey {main!r} has no positive value for a single stratum. Choose another --main-survey.")
        if apart := [name for name in surveys if name not in set(positive.loc[linked, "survey"])]:
            columns.stop(
                f"survey {listing(map(repr, apart))} has no positive value in a stratum where {main!r} has one, so its "
                "scale is unknown. If it sees several strata as one, name them with --sums. If the column only names "
                "areas, use --survey none. Otherwise analyse it on its own."
            )
    return [main, *(name for name in surveys if name != main)]


def _check_enough(columns: Columns, frame: pd.DataFrame, floored: bool) -> None:
    positive = frame[frame["value"] > 0]
    if positive["time"].nunique() < FEWEST_VALUES:
        columns.stop(
            f"column {columns.chosen['value']!r} has a positive value in {positive['time'].nunique()} years, and at "
            f"least {FEWEST_VALUES} are needed to tell change from error."
        )
    if empty := [name for name in frame["group"].unique() if name not in set(positive["group"])]:
        columns.stop(f"stratum {listing(map(repr, empty))} has no positive value, so it has no level. Remove its rows.")
    for survey, rows in positive.groupby("survey"):
        spread = rows.groupby("group")["value"].agg(["nunique", "size"])
        if not floored and rows["cv"].isna().all() and (spread["nunique"] == 1).all() and (spread["size"] > 1).any():
            which = f" of survey {survey!r}" if survey else ""
            columns.stop(
                f"every positive value{which} in column {columns.chosen['value']!r} is the same, so there is no "
                "variation from which to estimate change or error. Check the column, or give errors with --cv or --se."
            )


def _without_zeros(columns: Columns, frame: pd.DataFrame) -> pd.DataFrame:
    zero = frame["value"] == 0
    if zero.any():
        years = listing(map(year_text, np.unique(frame["time"][zero])))
        columns.note(f"Zeros ({years}) are treated as not surveyed, which overstates the stock where it is scarce.")
    return frame[~zero]


def _note_unseen_ends(columns: Columns, data: SurveyData) -> None:
    stratum, step = np.nonzero(data.surveyed)
    spans = pd.Series(data.times[step]).groupby(stratum).agg(["min", "max"])
    short = spans[(spans["min"] > data.first) | (spans["max"] < data.last)]
    if len(short):
        named = listing(f"{data.strata[i]} ({year_text(a)}-{year_text(b)})" for i, a, b in short.itertuples())
        columns.note(
            f"Not every stratum was surveyed from first to last: {named}. Outside those years they are projected."
        )
