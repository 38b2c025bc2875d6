"""Totals or indices over time with their covariance matrix, and what follows from them by the delta method.

    Var f(estimate) = gradient' covariance gradient,    for an index, a log change or a log slope f

Estimates and gradients are (time,). Equation numbers are the TRIM manual's (Pannekoek and van Strien 2005).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesmon.counts.classical.options import span
from bayesmon.counts.data import Floats, Integers
from bayesmon.errors import InputError
from bayesmon.questions.changes import slope_weights, trend_class

type Period = int | tuple[int, int]

MOST_CV = 3.0
"""An estimate whose standard error is more than so many times itself says nothing on the log scale."""


def as_period(period: Period) -> tuple[int, int]:
    """The first and last time."""
    return (period, period) if isinstance(period, int | np.integer) else period


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided confidence interval extends."""
    if not 0 < level < 1:
        raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, not {level}.")
    return float(special.ndtri((1 + level) / 2))


@dataclass(frozen=True)
class Effect:
    """An estimate on the log scale (additive) and as a factor (multiplicative). NaN where it is undefined."""

    additive: float
    se: float

    @property
    def multiplicative(self) -> float:
        return float(np.exp(self.additive))

    @property
    def multiplicative_se(self) -> float:
        return self.multiplicative * self.se

    @property
    def p(self) -> float:
        """Two-sided p-value against no effect, from the normal distribution."""
        return float(2 * special.ndtr(-abs(self.additive) / self.se)) if self.se > 0 else np.nan

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Confidence interval of the additive estimate."""
        margin = normal_quantile(level) * self.se
        return self.additive - margin, self.additive + margin


@dataclass(frozen=True)
class Slope(Effect):
    """A change per unit of time. As in TRIM, classes judge the multiplicative slope plus or minus 1.96 SE."""

    def _limits(self, level: float) -> tuple[float, float]:
        margin = normal_quantile(level) * self.multiplicative_se
        return self.multiplicative - margin, self.multiplicative + margin

    def significant(self, level: float = 0.95) -> bool:
        """Whether the interval of the multiplicative slope excludes 1."""
        lower, upper = self._limits(level)
        return self.se > 0 and (lower > 1 or upper < 1)

    @property
    def pecbms_class(self) -> str:
        """The class of the Pan-European Common Bird Monitoring Scheme, whose limits are 5% a year."""
        lower, upper = self._limits(0.95)
        return trend_class(lower - 1, upper - 1) if self.se > 0 else "not classified"

    @property
    def twenty_year_class(self) -> str:
        """The class of the manual's Appendix C, whose limits are 20% in 20 years (19 yearly steps)."""
        lower, upper = self._limits(0.95)
        if not self.se > 0:
            return "not classified"
        fall = 0.8 ** (1 / 19)
        rise = 1.2 ** (1 / 19)
        small = lower > fall and upper < rise
        if not self.significant():
            return "stable" if small else "poorly known"
        direction = "increase" if lower > 1 else "decline"
        if lower > rise or upper < fall:
            return f"substantial {direction}"
        return f"non-substantial {direction}" if small else direction


@dataclass(frozen=True, eq=False)
class Series:
    """Estimates for each time, with their covariance matrix.

    A period is a time, or a first and last time; it stands for the mean over its times. A ratio to zero and a slope
    through a zero are undefined, and come back as NaN.
    """

    times: Integers
    estimate: Floats
    covariance: Floats

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Confidence limits, symmetric on the log scale so that they cannot be negative.

        For an estimate that is zero, or as good as zero beside its standard error, they start at zero.
        """
        margin = normal_quantile(level) * self.se
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            factor = np.exp(margin / self.estimate)
            zero = MOST_CV * self.estimate <= self.se
            upper = np.where(zero, self.estimate + margin, self.estimate * factor)
            return np.where(zero, 0, self.estimate / factor), upper

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each time: estimate, standard error and confidence limits."""
        lower, upper = self.interval(level)
        columns = {"time": self.times, "estimate": self.estimate, "sd": self.se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns)

    def relative_to(self, base: Period) -> "Series":
        """The indices, which average 1 over the base period."""
        mean = self._mean_over(base, "base time")
        level = mean @ self.estimate or np.nan
        index = self.estimate / level
        gradient = (np.eye(len(index)) - np.outer(index, mean)) / level
        return Series(self.times, index, gradient @ self.covariance @ gradient.T)

    def change(self, start: Period, end: Period) -> Effect:
        """The change from one time or period to another: multiplicative 0.7 is a decline of 30%."""
        before = self._mean_over(start, "start")
        after = self._mean_over(end, "end")
        first = before @ self.estimate
        last = after @ self.estimate
        if not (first > 0 and last > 0):
            return Effect(np.nan, np.nan)
        return Effect(float(np.log(last / first)), self._se_of(after / last - before / first))

    def slope(self, start: int | None = None, end: int | None = None) -> Slope:
        """The least-squares slope of the logarithms, with intercept (2.8a), over all times or from start to end."""
        window = (self.times[0] if start is None else start, self.times[-1] if end is None else end)
        inside = self._mean_over(window, "time") > 0
        if inside.sum() < 2:
            raise InputError(f"A slope needs two times or more, but it starts and ends in {window[0]}.")
        values = self.estimate[inside]
        if not (values > 0).all():
            return Slope(np.nan, np.nan)
        weights = slope_weights(self.times[inside])
        gradient = np.zeros(len(self.times))
        gradient[inside] = weights / values
        return Slope(float(weights @ np.log(values / values[0])), self._se_of(gradient))

    def slope_through(self, base: Period) -> Slope:
        """The least-squares slope of the log indices, forced through the middle of the base period (2.8b)."""
        mean = self._mean_over(base, "base time")
        if not (self.estimate > 0).all():
            return Slope(np.nan, np.nan)
        level = mean @ self.estimate
        distance = self.times - mean @ self.times
        weights = distance / (distance @ distance)
        gradient = weights / self.estimate - weights.sum() * mean / level
        return Slope(float(weights @ np.log(self.estimate / level)), self._se_of(gradient))

    def _mean_over(self, period: Period, role: str) -> Floats:
        """The weights, shape (time,), that give the mean over a period. `role` names it in an error."""
        inside = np.zeros(len(self.times))
        inside[span(self.times, as_period(period), role)] = 1
        return inside / inside.sum()

    def _se_of(self, gradient: Floats) -> float:
        """The delta-method standard error sqrt(g' V g) of a function of the estimates with the gradient g, (time,)."""
        variance = gradient @ self.covariance @ gradient
        # What is left of an exact cancellation, as in a trend that the model fixes at zero, is rounding error.
        rounding = 1e-13 * (np.abs(gradient) @ np.abs(self.covariance) @ np.abs(gradient))
        return float(np.sqrt(variance)) if variance > rounding else 0.0
