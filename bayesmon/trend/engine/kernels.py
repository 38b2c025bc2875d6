"""Stationary covariance functions, and those of their derivatives (Rasmussen and Williams 2006, 4.2 and 9.4).

    matern32:             k = (1 + r) exp(-r),              r = sqrt(3) d
    matern52:             k = (1 + r + r^2 / 3) exp(-r),    r = sqrt(5) d
    squared_exponential:  k = exp(-d^2 / 2)

d is the distance in length scales. `amplitude` and `length_scale` are (draw,), and covariances (draw, time, time).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

type Kernel = Literal["matern32", "matern52", "squared_exponential"]

JITTER = 1e-10
"""Added to variances, since a very smooth process is singular to machine precision."""


def correlation(kernel: Kernel, distance: np.ndarray, exp: Callable = np.exp) -> np.ndarray:
    """k(d). With PyTensor's `exp` it takes and gives tensors, for the PyMC model."""
    if kernel == "matern32":
        r = 3**0.5 * distance
        return (1 + r) * exp(-r)
    if kernel == "matern52":
        r = 5**0.5 * distance
        return (1 + r + r**2 / 3) * exp(-r)
    return exp(-(distance**2) / 2)


def derivatives(kernel: Kernel, distance: np.ndarray, exp: Callable = np.exp) -> tuple[np.ndarray, np.ndarray]:
    """-k'(d) and -k''(d): the covariance of a value with an earlier derivative, and that of two derivatives."""
    if kernel == "matern32":
        r = 3**0.5 * distance
        decay = 3 * exp(-r)
        return distance * decay, (1 - r) * decay
    if kernel == "matern52":
        r = 5**0.5 * distance
        decay = 5 / 3 * exp(-r)
        return distance * (1 + r) * decay, (1 + r - r**2) * decay
    decay = exp(-(distance**2) / 2)
    return distance * decay, (1 - distance**2) * decay


def covariance(
    elapsed: np.ndarray,
    amplitude: np.ndarray,
    length_scale: np.ndarray,
    *,
    drift_sd: float,
    level_sd: float,
    kernel: Kernel = "matern32",
) -> np.ndarray:
    """The prior covariance of log abundance: level_sd^2 + drift_sd^2 s t + amplitude^2 k.

    `elapsed` has the times s and t, in years since the time that the level refers to.
    """
    lags, lag_of_pair = _lags(tuple(elapsed))
    by_lag = amplitude[:, None] ** 2 * correlation(kernel, lags / length_scale[:, None])
    return by_lag[:, lag_of_pair] + (level_sd**2 + drift_sd**2 * np.outer(elapsed, elapsed))


def with_derivative(kernel: Kernel, times: np.ndarray, length_scale: np.ndarray) -> np.ndarray:
    """The covariance (draw, 2 time, 2 time) of a process of unit amplitude and of its derivative per length scale.

    Value and derivative alternate, time after time, so that later times only extend the Cholesky factor.
    """
    lags, lag_of_pair = _lags(tuple(times))
    distance = lags / length_scale[:, None]
    mixed, of_derivatives = derivatives(kernel, distance)
    joint = np.empty((len(length_scale), 2 * len(times), 2 * len(times)))
    joint[:, ::2, ::2] = correlation(kernel, distance)[:, lag_of_pair]
    joint[:, ::2, 1::2] = np.sign(times[:, None] - times) * mixed[:, lag_of_pair]
    joint[:, 1::2, ::2] = -joint[:, ::2, 1::2]
    joint[:, 1::2, 1::2] = of_derivatives[:, lag_of_pair]
    joint += JITTER * np.eye(2 * len(times))
    return joint


@lru_cache(4)
def _lags(times: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct distances between the times, and which of them each pair has, as (time, time)."""
    return np.unique(abs(np.subtract.outer(times, times)), return_inverse=True)
