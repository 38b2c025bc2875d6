"""Pennington's (1985) integrated moving average for an unbroken series, and the bootstrap of Helser and Hayes (1995).

A random walk seen with constant error has differences (1 - B) log y = (1 - theta B) c, where the error variance is
theta var(c) and the walk's is (1 - theta)^2 var(c). Series are (time,), and bootstrap replicates (replicate, time).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.errors import InputError
from bayesmon.periods import Period, Years


@dataclass(frozen=True, eq=False)
class MovingAverage:
    """The fitted ARIMA(0,1,1). `smoother` takes the log series to `smoothed`."""

    theta: float
    theta_se: float
    innovation_variance: float
    residuals: np.ndarray
    smoother: np.ndarray
    smoothed: np.ndarray

    @property
    def smoothed_sd(self) -> np.ndarray:
        """The SD of the smoothed log index about the true one: sqrt(error variance times the smoother's diagonal).

        That diagonal tends to 1 - theta at the ends, and to (1 - theta) / (1 + theta) within.
        """
        return np.sqrt(self.theta * self.innovation_variance * np.diag(self.smoother))

    @property
    def degenerate(self) -> bool:
        return not 0.005 < self.theta < 0.995


def fit_moving_average(log: np.ndarray, theta: float | None = None) -> MovingAverage:
    """Fit theta, unless it is given, by exact maximum likelihood within 0 and 1, where a walk with error has it.

    With D the differencing matrix, the differences have covariance var(c) C, where C = (1 - theta)^2 I + theta D D'.
    The smoother is I - theta D' C^-1 D.
    """
    differences = np.diff(log)
    differencing = np.diff(np.eye(len(log)), axis=0)
    of_errors = differencing @ differencing.T

    def covariance(theta: float) -> np.ndarray:
        return (1 - theta) ** 2 * np.eye(len(differences)) + theta * of_errors

    def innovations(theta: float) -> tuple[np.ndarray, float]:
        """The one-step errors, scaled to one variance, and minus the log-likelihood with that profiled out."""
        factor = np.linalg.cholesky(covariance(theta))
        residuals = np.linalg.solve(factor, differences)
        return residuals, len(residuals) / 2 * np.log(np.mean(residuals**2)) + np.log(np.diag(factor)).sum()

    theta_se = np.nan
    if theta is None:
        # Nested grids: the likelihood is flat, and often has a second peak at 1.
        theta = 0.5
        half_width = 0.5
        while half_width > 1e-7:
            grid = np.clip(np.linspace(theta - half_width, theta + half_width, 21), 0, 1)
            theta = float(min(grid, key=lambda value: innovations(value)[1]))
            half_width = half_width / 10
        curvature = np.diff([innovations(theta + step)[1] for step in (-1e-3, 0, 1e-3)], 2)[0] / 1e-6
        theta_se = curvature**-0.5 if curvature > 0 and 0.005 < theta < 0.995 else np.nan
    residuals = innovations(theta)[0]
    smoother = np.eye(len(log)) - theta * differencing.T @ np.linalg.solve(covariance(theta), differencing)
    return MovingAverage(theta, theta_se, float(np.mean(residuals**2)), residuals, smoother, smoother @ log)


def autocorrelations(log: np.ndarray, residuals: np.ndarray) -> pd.DataFrame:
    """The sample autocorrelations of the differences and of the residuals, with the 95% limit for white noise.

    The model correlates the differences at lag 1 only, and the residuals not at all.
    """
    lags = np.arange(1, min(len(residuals) // 3, 8) + 1)

    def at_lags(values: np.ndarray) -> list[float]:
        centred = values - values.mean()
        return [centred[lag:] @ centred[:-lag] / max(centred @ centred, 1e-300) for lag in lags]

    table = {"lag": lags, "differences": at_lags(np.diff(log)), "residuals": at_lags(residuals)}
    return pd.DataFrame(table).assign(limit=1.96 / np.sqrt(len(residuals)))


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Smoothed log series of imagined repeats of the survey. Its shares are frequencies, not probabilities."""

    times: np.ndarray
    replicates: np.ndarray
    quantile: float
    reference: Period

    @classmethod
    def of(
        cls,
        fitted: MovingAverage,
        times: np.ndarray,
        quantile: float,
        reference: Period,
        size: int,
        rng: np.random.Generator,
    ) -> "Bootstrap":
        """Add resampled residuals, scaled to the error's variance, to the fit, and smooth again with the same theta."""
        errors = np.sqrt(fitted.theta) * rng.choice(fitted.residuals - fitted.residuals.mean(), (size, len(times)))
        return cls(times, (fitted.smoothed + errors) @ fitted.smoother.T, quantile, reference)

    def share_below(self, at: Years) -> float:
        """The share of replicates in which every year of `at` is below that replicate's own reference quantile."""
        return float(self._below(at).mean())

    def cumulative(self, at: Years, over: Sequence[float] | None = None) -> pd.DataFrame:
        """The paper's curve: the share in which `at` is below the quantile and the quantile is at most each level.

        It rises to `share_below`, and is not the chance of being below that level. Levels are on the natural scale.
        """
        limits = np.exp(self._limits)
        lowest, highest = np.quantile(limits, [0.001, 0.999])
        levels = np.linspace(lowest, highest, 60) if over is None else np.asarray(over)
        share = (self._below(at) & (limits <= levels[:, None])).mean(axis=1)
        return pd.DataFrame({"level": levels, "share": share})

    @property
    def _limits(self) -> np.ndarray:
        return np.quantile(self.replicates[:, self.reference.covers(self.times)], self.quantile, axis=1)

    def _below(self, at: Years) -> np.ndarray:
        period = Period.of(at)
        if (
            period.first < np.floor(self.times[0])
            or period.last > self.times[-1]
            or not period.covers(self.times).any()
        ):
            raise InputError(f"The bootstrap covers {Period.of((self.times[0], self.times[-1]))}, not all of {period}.")
        return (self.replicates[:, period.covers(self.times)] < self._limits[:, None]).all(axis=1)
