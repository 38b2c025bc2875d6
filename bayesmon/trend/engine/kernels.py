"""The covariance of log abundance and of its derivative. Hyperparameters are arrays with one value for each draw."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal

import numpy as np

type Kernel = Literal["matern32", "matern52", "squared_exponential"]

JITTER = 1e-10
"""Added to variances, since a very smooth process is singular to machine precision."""


def correlation(kernel: Kernel, distance: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
    """The correlation of values `distance` length scales apart. With PyTensor's `exp` it serves the PyMC model."""
    if kernel == "matern32":
        r = 3**0.5 * distance
        return (1 + r) * exp(-r)
    if kernel == "matern52":
        r = 5**0.5 * distance
        return (1 + r + r**2 / 3) * exp(-r)
    return exp(-(distance**2) / 2)


def covariance(
    elapsed: np.ndarray,
    amplitude: np.ndarray,
    length_scale: np.ndarray,
    *,
    drift_sd: float,
    level_sd: float,
    kernel: Kernel = "matern32",
) -> np.ndarray:
    """The prior covariance of log abundance as (draws, times, times), without any error of observation.

    `elapsed` is in years since the time that the level refers to.
    """
    lags, which = _lags(tuple(elapsed))
    bends = amplitude[:, None] ** 2 * correlation(kernel, lags / length_scale[:, None])
    return bends[:, which] + (level_sd**2 + drift_sd**2 * np.outer(elapsed, elapsed))


def with_derivative(kernel: Kernel, times: np.ndarray, length_scale: np.ndarray) -> np.ndarray:
    """The covariance of a process of unit amplitude and of its derivative per length scale.

    Value and derivative alternate, time after time, so that later times only extend the Cholesky factor.
    """
    gaps = times[:, None] - times
    lags, which = _lags(tuple(times))
    distance = lags / length_scale[:, None]
    fall, curvature = derivatives(kernel, distance)
    table = np.concatenate([correlation(kernel, distance), curvature, -fall, fall], axis=1)
    block = np.zeros((2 * len(times), 2 * len(times)), dtype=int)
    block[1::2, 1::2], block[1::2, ::2], block[::2, 1::2] = 1, 2 + (gaps < 0), 2 + (gaps > 0)
    joint = np.take(table, block * len(lags) + which.repeat(2, axis=0).repeat(2, axis=1), axis=1)
    diagonal = np.arange(len(block))
    joint[:, diagonal, diagonal] += JITTER
    return joint


@lru_cache(4)
def _lags(times: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct distances between the times, and which of them each pair has, as (time, time)."""
    return np.unique(abs(np.subtract.outer(times, times)), return_inverse=True)


def derivatives(kernel: Kernel, distance: Any, exp: Callable[[Any], Any] = np.exp) -> tuple[Any, Any]:
    """Minus the first and second derivatives of `correlation`."""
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
