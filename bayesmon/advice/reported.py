"""The index as it stands in the table, whatever the model made of it: what the catch rules are defined on."""

import numpy as np
import pandas as pd

from bayesmon.advice.rule import Subject
from bayesmon.errors import InputError, listing
from bayesmon.periods import year_text
from bayesmon.survey.analysis import Survey
from bayesmon.tables.precision import cv_of
from bayesmon.trend.data.stocks import Stock, pooled


def table_rows(subject: Subject) -> pd.DataFrame:
    """The subject's rows: `time`, `group`, `survey` (ordered, the main one first), `value` and `variance`.

    An empty cell is NaN, and so is a variance that is not stated.
    """
    analysis = subject.fit.analysis
    if isinstance(analysis, Survey):
        data = analysis.fitter.data
        rows = data.reported[~data.reported["group"].isin(data.sums.names if data.sums else ())]
        rows = rows.assign(survey=pd.Categorical(rows["survey"] if data.surveys[0] else [""] * len(rows), data.surveys))
        if subject.series.quantity == "total" and data.tows:
            rows["value"] *= data.tows.area
    else:
        rows = pd.concat(map(_stock_rows, analysis.fitter.data)).assign(survey="")
    rows = rows[rows["group"] == subject.group] if subject.group else rows
    variance = ((rows["value"] * rows["cv"]) ** 2).mask(rows["value"] == 0, 0)
    return rows[["time", "group", "survey", "value"]].assign(variance=variance)


def reported(subject: Subject) -> dict[str, pd.DataFrame]:
    """For each survey, the main one first: its `value` and `variance` by time.

    The whole is the sum of the strata. It is NaN when any of them was not surveyed.
    """
    rows = table_rows(subject)
    groups = rows["group"].nunique()
    if zeros_are_ignored(subject) and (rows["value"] == 0).any():
        subject.cautions.append(
            "The official figure takes the zeros as they stand, but the posterior leaves them out (--zeros missing). "
            "If a zero is a survey that failed, leave its cell empty."
        )
    surveys = {}
    for survey, own in rows.groupby("survey", observed=True):
        by_time = own.groupby("time")
        whole = by_time[["value", "variance"]].sum(min_count=groups)
        if whole["value"].notna().any():
            surveys[str(survey)] = whole
        if len(partial := whole.index[by_time["value"].count().between(1, groups - 1)]):
            by = f" by {survey}" if survey else ""
            text = f"The rule leaves out {listing(map(year_text, partial))}, when not every stratum was surveyed{by}."
            is_latest = whole["value"].loc[partial[-1] :].isna().all()
            (subject.cautions if is_latest else subject.notices).append(text)
    if not surveys:
        raise InputError(
            "The rule needs one reported index, and in no year were all the strata surveyed. Choose one with --group, "
            "or fit the combined index that the assessment uses."
        )
    return surveys


def main_index(subject: Subject) -> pd.DataFrame:
    """The main survey's part of `reported`, at the times that have a value."""
    (name, index), *others = reported(subject).items()
    index = index.dropna(subset="value")
    if others:
        subject.notices.append(f"The official figure takes one index, that of {name}; the posterior uses all surveys.")
    if others and index.index[-1] < subject.series.last:
        subject.cautions.append(
            f"The official figure rests on {name}, which ends in {year_text(index.index[-1])}, although other surveys "
            "go on. If the assessment uses one of those, fit the table again with it as --main-survey."
        )
    return index


def final_zeros(subject: Subject) -> dict[str, float]:
    """The strata whose last values are all zero, each with the time of the first of those."""
    rows = table_rows(subject).dropna(subset="value")
    last_found = rows["time"].where(rows["value"] > 0).groupby(rows["group"]).transform("max")
    return {str(group): float(own.min()) for group, own in rows[rows["time"] > last_found].groupby("group")["time"]}


def zeros_are_ignored(subject: Subject) -> bool:
    """Whether the posterior takes zeros for years without a survey."""
    return getattr(subject.fit.analysis, "zeros", None) == "missing"


def _stock_rows(stock: Stock) -> pd.DataFrame:
    """Several estimates for one date give their pooled value."""

    def estimate(rows: pd.DataFrame) -> float:
        values = rows["value"].to_numpy()
        return values[0] if len(rows) == 1 else np.exp(pooled(np.log(values), rows["log_sd"].to_numpy())[0])

    by_time = stock.rows.groupby("time")
    value = np.where(stock.censored, 0, [estimate(rows) for _, rows in by_time])
    cv = np.where(by_time["stated"].all(), cv_of(stock.reported_sd), np.nan)
    return pd.DataFrame({"time": stock.dates, "group": stock.name, "value": value, "cv": cv})
