"""The status table: each series' change and trend over its last so many years, and the alerts that follow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.core.fit import Fit
from bayesmon.counts.classical import Trim
from bayesmon.periods import Period
from bayesmon.questions import changes
from bayesmon.questions.statement import Chance, why_fragile
from bayesmon.questions.trajectory import WHOLE

type Window = dict[str, Any]

WINDOWS = (5, 10, 12, 25)
ALL = "all"
FALLS = {"probability_of_fall_25": 0.25, "probability_of_fall_50": 0.5}
COLUMNS = [
    *("series", "window", "first", "last", "change", "change_lower", "change_upper"),
    *("trend", "trend_lower", "trend_upper", "trend_class", "probability_of_decline", *FALLS),
    *("method", "change_of", "trend_of", "reliable", "cautions", "fragile", "fragile_because"),
]


def of_fit(fit: Fit) -> list[Window]:
    """Every window that ends in the last year, the longest first, so that a rerun can choose others without a fit.

    Trends are of the headline quantity, as PECBMS takes them, and changes of the `smoothed_quantity`.
    """
    yearly = fit.trajectory()
    if not yearly.positive or WHOLE not in yearly.groups:
        return []
    series = yearly.series()
    course = fit.trajectory(smoothed_quantity(fit)).series()
    if (series.values <= 0).any():
        return []
    windows = []
    end = Period.of(series.last)
    for first in _starts(series.times, series.first, series.last):
        sizes = changes.total_changes(course, Period.of(first), end)
        slopes = changes.yearly_changes(series, Period.of(first), end)
        window = _window(first, series.last, series.summary(sizes), series.summary(slopes))
        window["trend_class"] = changes.trend_class(*np.quantile(slopes, [0.025, 0.975]))
        window["probability_of_decline"] = Chance.of(slopes < 0).probability
        window |= {column: Chance.of(sizes < -fall).probability for column, fall in FALLS.items()}
        window |= {"method": "bayes", "change_of": course.quantity, "trend_of": series.quantity}
        windows.append(window | _fragility(fit, course.quantity, first))
    return windows


def smoothed_quantity(fit: Fit) -> str:
    """The headline's smoothed course, if it has one: between two single years, a change tells which was the better."""
    headline = fit.quantities[0]
    return f"smoothed_{headline}" if f"smoothed_{headline}" in fit.quantities else headline


def _fragility(fit: Fit, smoothed: str, first: float) -> Window:
    """Whether the window's trend, or its chance of one of the falls, hangs on something in the table."""
    statements = []
    if fit.review.alternatives:
        statements = [fit.trajectory().trend(start=first)]
        statements += [fit.trajectory(smoothed).decline(by=fall, start=first) for fall in FALLS.values()]
    reason = why_fragile(statements)
    return {"fragile": bool(reason), "fragile_because": reason}


def of_trim(trim: Trim, interval: float) -> list[Window]:
    """The same from TRIM's imputed index, with confidence limits and no probabilities."""
    times = trim.data.times
    windows = []
    for first in map(int, _starts(times, times[0], times[-1])):
        change = trim.change(first, int(times[-1]))
        slope = trim.slope(first)
        sizes = [np.expm1(np.minimum([each.additive, *each.interval(interval)], 50)) for each in (change, slope)]
        window = _window(first, times[-1], *sizes) | {"trend_class": slope.pecbms_class}
        windows.append(window | {"method": "classical", "change_of": "index", "trend_of": "index"})
    return windows


def of_overall_trend(row: dict[str, Any]) -> Window:
    """The one window that a classical series' line of summary.csv gives."""
    window = _window(row["first"], row["last"], [None] * 3, [row[name] for name in ("trend", "lower", "upper")])
    return window | {"trend_class": row.get("trend_class"), "method": "classical", "trend_of": "index"}


def chosen(windows: list[Window], lengths: Sequence[int]) -> list[Window]:
    """Those of these lengths, and then the whole."""
    found = [window | {"window": str(n)} for n in sorted(set(lengths)) for window in windows if _length(window) == n]
    return found + [window | {"window": ALL} for window in windows[:1]]


def status_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    records = [
        {"fragile": False}
        | window
        | {"series": row["series"], "reliable": row["status"] == "done", "cautions": row.get("cautions")}
        for row in rows
        for window in row.get("windows", ())
    ]
    return pd.DataFrame(records).reindex(columns=COLUMNS)


@dataclass(frozen=True)
class Alert:
    """The reliable series in which a fall beyond `fall` over a window is at least likely, the surest first."""

    window: str
    fall: float
    series: list[str]
    judged: int
    expected_false: float
    fragile: list[str]
    """The series, flagged or not, whose answer over this window is fragile."""


def alerts(table: pd.DataFrame) -> list[Alert]:
    """An alert for each window and size of fall, from the status table."""
    found = []
    for window in window_names(table):
        for column, fall in FALLS.items():
            judged = table[(table["window"] == window) & table["reliable"]].dropna(subset=column)
            flagged = judged[judged[column] >= changes.LIKELY].sort_values(column, ascending=False, kind="stable")
            if len(judged):
                fragile = list(judged["series"][judged["fragile"]])
                series = list(flagged["series"])
                found.append(Alert(window, fall, series, len(judged), false_flags(flagged[column]), fragile))
    return found


def false_flags(probabilities: pd.Series) -> float:
    """The expected number of wrong flags is the sum of their chances of being wrong, however they are correlated."""
    return float((1 - probabilities).sum())


def window_names(table: pd.DataFrame) -> list[str]:
    return sorted(set(table["window"]), key=lambda name: np.inf if name == ALL else int(name))


def _starts(times: np.ndarray, first: float, last: float) -> list[float]:
    """The first years of the windows: the series' own, and each time that lies whole years before the last."""
    whole_years_before = (times > first) & (times < last) & (np.round(last - times, 6) % 1 == 0)
    return [first, *times[whole_years_before]] if first < last else []


def _length(window: Window) -> float:
    return round(window["last"] - window["first"], 6)


def _window(first: float, last: float, change: Iterable[float | None], trend: Iterable[float | None]) -> Window:
    window: Window = {"first": first, "last": last}
    for name, sizes in (("change", change), ("trend", trend)):
        window |= zip((name, f"{name}_lower", f"{name}_upper"), sizes, strict=True)
    return window
