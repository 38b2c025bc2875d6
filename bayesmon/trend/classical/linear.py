"""Weighted least squares on the estimates' natural scale, with a t test of the slope. Years are the first axis."""

from dataclasses import dataclass

import numpy as np

WINDOWS = (5, 10)


@dataclass(frozen=True, eq=False)
class Line:
    """A fitted line. `mean` is its value at the time `middle`, the weighted mean time.

    `se` is the slope's standard error, from the residuals alone, with so many `degrees` of freedom.
    """

    middle: np.ndarray
    mean: np.ndarray
    slope: np.ndarray
    se: np.ndarray
    degrees: int

    def at(self, time: float) -> np.ndarray:
        return self.mean + self.slope * (time - self.middle)

    @property
    def t(self) -> np.ndarray:
        # Points exactly on a level line leave only rounding error in both.
        return self.slope / np.maximum(self.se, 1e-12 * self.mean)

    @property
    def p_value(self) -> np.ndarray:
        """The two-sided p-value of the slope."""
        from scipy.special import stdtr

        return 2 * stdtr(self.degrees, -abs(self.t))


def fit_line(window: int, times: np.ndarray, values: np.ndarray, log_sd: np.ndarray) -> Line:
    """The line through `values`, (year, ...), for the test with this `window`. `log_sd` has their log-scale errors.

    The 5-year test weights by 1 / variance and the 10-year test by 1 / ln(1 + CV^2); without errors, both equally.
    """
    weights = np.ones_like(values)
    if log_sd.all():
        weights /= values**2 * np.expm1(log_sd**2) if window == WINDOWS[0] else log_sd**2
    weights /= weights.sum(axis=0)
    middle = (weights * times).sum(axis=0)
    mean = (weights * values).sum(axis=0)
    time_variance = (weights * (times - middle) ** 2).sum(axis=0)
    slope = (weights * (times - middle) * (values - mean)).sum(axis=0) / time_variance
    squares = (weights * (values - mean - slope * (times - middle)) ** 2).sum(axis=0)
    return Line(middle, mean, slope, np.sqrt(squares / time_variance / (len(values) - 2)), len(values) - 2)
