"""Ordinary least squares in each year alone, and how much worse the smoothed lines fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.errors import InputError
from bayesmon.report.least_squares import least_squares
from bayesmon.walking.classical.smoother import Start, States
from bayesmon.walking.groups import of_group
from bayesmon.walking.structure import Sample

_INFLATION = 10


@dataclass(frozen=True, eq=False)
class YearlyLines:
    """For each of the sample's times: its line, its number of measurements and its residual sum of squares."""

    sample: Sample
    design: np.ndarray
    lines: States
    count: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, sample: Sample, design: np.ndarray) -> "YearlyLines":
        """Least squares within each year alone. `design` is (row, coefficient)."""
        count = np.bincount(sample.step, minlength=len(sample.times))
        years = np.split(np.argsort(sample.step, kind="stable"), count.cumsum()[:-1])
        mean, covariance, squares = zip(*(least_squares(design[i], sample.response[i]) for i in years), strict=True)
        return cls(sample, design, States(np.array(mean), np.array(covariance)), count, np.array(squares))

    @property
    def degrees(self) -> np.ndarray:
        """Each year's residual degrees of freedom, or NaN where it has no line."""
        return np.where(np.isnan(self.squares), np.nan, self.count - self.design.shape[1])

    def paper_start(self) -> Start:
        """The first year's line. Warren's P0 is a rough guess at the steps' variances, inflated: here, ten times the
        mean square of the changes between successive yearly lines."""
        lines = self.lines.mean[~np.isnan(self.lines.mean[:, 0])]
        if len(lines) < 2:
            raise InputError(
                f"The paper's start needs two years that each give a line of their own{of_group(self.sample.group)}. "
                "Use --classical-start diffuse."
            )
        return Start(lines[0], np.diag(_INFLATION * (np.diff(lines, axis=0) ** 2).mean(axis=0)))

    def comparison(self, smoothed: np.ndarray) -> pd.DataFrame:
        """Each year's residual sum of squares about its own line and about the smoothed one."""
        sample = self.sample
        errors = sample.response - (self.design * smoothed[sample.step]).sum(axis=1)
        squares = np.bincount(sample.step, errors**2, len(sample.times))
        table = pd.DataFrame({"time": sample.times, "n": self.count, "rss_least_squares": self.squares})
        table["rss_smoothed"] = squares
        table["increase_percent"] = 100 * (squares / np.where(self.squares > 1e-12 * squares, self.squares, np.nan) - 1)
        return table[self.count > 0]
