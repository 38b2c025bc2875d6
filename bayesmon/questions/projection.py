"""Years and places that have no data. What is said of them is a projection, and is worded as one."""

from collections.abc import Mapping

import numpy as np

from bayesmon.periods import Period, year_text

LONG_GAP = 5
"""More empty years in a row than this, and than three of the series' usual intervals, are not bridged by data."""

WORTH_SAYING = 0.25
"""The share of a statement's years, or of a total in one of its key years, from which a projection is mentioned."""

type Shares = Mapping[float, float]
"""At each time, the share of a quantity that is projected. Times with none are left out."""


def long_gaps(years: np.ndarray) -> np.ndarray:
    """Mark each interval between these sorted, distinct years that is long."""
    intervals = np.diff(years)
    return intervals - 1 > max(LONG_GAP, 3 * np.median(intervals)) if len(intervals) else np.zeros(0, dtype=bool)


def without_data(times: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """Mark the times before the first of the `surveyed` times, after the last, or within a long gap."""
    years = np.unique(np.floor(surveyed))
    open_to_the_left = np.concatenate([[True], long_gaps(years), [True]])
    return open_to_the_left[np.searchsorted(years, np.floor(times))] & ~np.isin(np.floor(times), years)


def runs(times: np.ndarray, marked: np.ndarray) -> list[tuple[float, float]]:
    """The first and last time of each unbroken stretch of marked times."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]]))).reshape(-1, 2)
    return [(float(times[start]), float(times[stop - 1])) for start, stop in edges]


def remark(times: np.ndarray, shares: np.ndarray, key: np.ndarray, used: np.ndarray, group: str) -> str:
    """What a statement must add about its projected times, if anything. All arrays are by time.

    `key` marks the times that it names, and `used` all those that it rests on, such as the years within a trend.
    """
    empty = used & (shares == 1)
    if (empty & key).any() or empty.sum() >= WORTH_SAYING * used.sum() > 0:
        extent = "a projection" if (empty == used).all() else "partly a projection"
        where = f"{group} in " if group else ""
        return f"This is {extent}: there are no data for {where}{Period(tuple(runs(times, empty)))}."
    most = int(np.argmax(shares * key))
    if key[most] and shares[most] >= WORTH_SAYING:
        share = min(shares[most], 0.99)
        return f"In {year_text(times[most])}, {share:.0%} of the total is projected, for lack of a survey."
    return ""
