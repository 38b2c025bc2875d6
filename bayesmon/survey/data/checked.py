"""Checked survey data."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmon.survey.data.tows import Stratified


@dataclass(frozen=True, eq=False)
class Sums:
    """Values that are each the sum of several strata.

    `rows` is like that of `SurveyData`, with `sum` for `stratum`. `members` is true or false, as (sum, stratum).
    """

    rows: pd.DataFrame
    names: tuple[str, ...]
    members: np.ndarray


@dataclass(frozen=True, eq=False)
class SurveyData:
    """Index values by stratum and survey.

    Attributes
    ----------
    rows
        One row a value, in time order: the positions `stratum`, `survey` and `step` (in `times`); `log`, the log
        value or, where `censored`, the log of the limit that it lies below; `log_sd`, its stated error or the floor;
        and `used`, which is false for what a retrospective peel hides.
    reported
        The table's own rows, empty ones too, before any setting has changed them: `time`, the labels `group` (the
        stratum) and `survey`, `value` and `cv`. Management rules are defined on these.
    times
        Every year from the first row to the last; the surveyed times alone if those are fractional.
    strata, surveys
        Labels, or ("",) if there is just one. The first survey sets the scale.
    centre, offset
        The mean log value of each stratum, and how far each survey lies above the first. Priors are relative to
        these, which frees them from the data's units.
    size
        (stratum, time): how large each stratum was during the step to each time, as a log about the mean of all.
    stated
        Whether each survey comes with its own errors.
    sums
        The values that cover several strata, if there are any.
    tows
        The design-based estimates, if the data were tows.
    ceiling
        For proportions, 1 or 100. Every "log" is then a logit, as in `tables.proportions`.
    """

    rows: pd.DataFrame
    reported: pd.DataFrame
    times: np.ndarray
    strata: tuple[str, ...]
    surveys: tuple[str, ...]
    centre: np.ndarray
    offset: np.ndarray
    size: np.ndarray
    stated: np.ndarray
    sums: Sums | None = None
    tows: Stratified | None = None
    ceiling: float = np.inf

    @property
    def seen(self) -> pd.DataFrame:
        """The rows in use, with their `time`."""
        rows = self.rows[self.rows["used"]]
        return rows.assign(time=self.times[rows["step"]])

    @property
    def surveyed(self) -> np.ndarray:
        """Whether any value in use bears on each stratum at each time."""
        marked = np.zeros((len(self.strata), len(self.times)), dtype=bool)
        rows = self.rows[self.rows["used"]]
        marked[rows["stratum"], rows["step"]] = True
        if self.sums:
            for row in self.sums.rows.itertuples():
                marked[self.sums.members[row.sum], row.step] = True
        return marked

    @cached_property
    def blocks(self) -> np.ndarray:
        """A number for each stratum, which it shares with those that a sum ties it to."""
        block = np.arange(len(self.strata))
        for members in self.sums.members if self.sums else ():
            block[np.isin(block, block[members])] = block[members].min()
        return np.unique(block, return_inverse=True)[1]

    @cached_property
    def first(self) -> float:
        return float(self.times[self.surveyed.any(axis=0)][0])

    @cached_property
    def last(self) -> float:
        return float(self.times[self.surveyed.any(axis=0)][-1])

    def until(self, time: float) -> "SurveyData":
        return dataclasses.replace(self, rows=self.rows.assign(used=self.times[self.rows["step"]] <= time))
