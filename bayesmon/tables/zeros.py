"""What a zero in a survey means: less than the least that the survey can see.

An estimate with a CV of c rests on about 1 / c^2 catches, so one catch amounts to about the estimate times c^2.
"""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.tables.columns import Columns

Limit = Annotated[float, Field(gt=0)] | Literal["smallest"] | None

_LEAST_CV = 0.01


def limits(columns: Columns, frame: pd.DataFrame, keys: list[str], given: Limit) -> pd.Series:
    """For each row, the limit of its series, with a notice if there are zeros.

    `frame` has the columns time, value and cv, and the `keys` that name a series. A series with no positive value takes
    the least limit of those that share its first key.
    """
    positive = frame[frame["value"] > 0].sort_values("time")
    one_catch = positive["value"] if given == "smallest" else positive["value"] * _cv(positive, keys) ** 2
    at_smallest = one_catch.where(positive["value"] == positive.groupby(keys)["value"].transform("min"))
    at_smallest = at_smallest.reindex(frame.index)
    limit = at_smallest.groupby([frame[key] for key in keys]).transform("min")
    limit = limit.fillna(at_smallest.groupby(frame[keys[0]]).transform("min"))
    if isinstance(given, float):
        limit[:] = given

    if (zero := frame["value"] == 0).any():
        meanings = {
            None: "the least that the survey can see: the smallest positive value times its squared CV",
            "smallest": "the smallest positive value of their series",
        }
        shown = listing(f"{each:,.4g}" if each < 1e4 else f"{each:,.0f}" for each in np.unique(limit[zero]))
        columns.note(
            f"Zeros ({listing(map(year_text, np.unique(frame['time'][zero])))}) are taken to mean less than "
            f"{meanings.get(given, 'the limit given')} ({shown}). Set that with --zero-limit. If there was no survey, "  # type: ignore[arg-type]
            "leave the cells empty."
        )
    return limit


def _cv(positive: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The stated CV or else, from successive log differences d, sqrt(mean(d^2) / 2): all change counts as error."""
    series = [positive[key] for key in keys]
    squares = np.log(positive["value"]).groupby(series).diff() ** 2
    estimated = np.sqrt(np.expm1(np.minimum(squares.groupby(series).transform("mean") / 2, 1)))
    return positive["cv"].fillna(estimated).fillna(1).clip(_LEAST_CV, 1)
