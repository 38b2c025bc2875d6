"""The formulas of the count model. Each takes numbers, arrays or tensors.

A site's quality is the linear predictor: the sum of all effects, on the log scale. By the buffer effect, numbers change
more, in proportion, at poor sites than at good ones. So the inverse link is a hyperbola and not the identity::

    log_mean = quality - buffering * (sqrt((quality - knee)**2 + 4) - 2)

The slope is one at the knee, the log of the mean count. It tends to 1 + buffering far below, and to 1 - buffering far
above.
"""

from typing import Any

import numpy as np

type Array = Any
"""A number, a NumPy array or a PyTensor tensor."""

WIDTH = 2.0
LARGEST_LOG = 100.0
"""Log means are capped here, so that a wild draw cannot overflow."""


def buffered_log_mean(quality: Array, buffering: Array, knee: Array, width: Array = WIDTH) -> Array:
    """The log of the expected count. A loop in single precision passes the width in that precision."""
    above = quality - knee
    return quality - buffering * (np.sqrt(above * above + width * width) - width)


def quality_of(log_mean: Array, buffering: Array, knee: Array) -> Array:
    """The inverse of `buffered_log_mean`."""
    above = log_mean - knee - buffering * WIDTH
    flatness = 1 - buffering**2
    return knee + (above + buffering * np.sqrt(above**2 + flatness * WIDTH**2)) / flatness


def buffering_slope(quality: Array, buffering: Array, knee: Array) -> Array:
    """The derivative of `buffered_log_mean` in the quality."""
    above = quality - knee
    return 1 - buffering * above / np.sqrt(above * above + WIDTH * WIDTH)


def sensitivity(log_mean: Array, buffering: Array, knee: Array) -> Array:
    """The derivative of the log mean in the quality, at a site with this log mean."""
    return buffering_slope(quality_of(log_mean, buffering, knee), buffering, knee)


def departure_covariance(times: int, site_year_sd: Array, rho: Array) -> Array:
    """The covariance of a stationary AR(1) series less its mean, shape (time, time)."""
    lags = abs(np.subtract.outer(np.arange(times), np.arange(times)))
    centring = np.eye(times) - 1 / times
    return centring @ (site_year_sd**2 / (1 - rho**2) * rho**lags) @ centring


def departure_sd(distance: Array, site_year_sd: Array, rho: Array) -> Array:
    """The SD of an AR(1) series given its value so many steps away."""
    return site_year_sd * ((1 - (rho * rho) ** distance) / (1 - rho * rho)) ** 0.5


def excess_dispersion(mean: Array, phi: Array, power: Array) -> Array:
    """A count's variance over its mean, less one. It is the scale of the gamma that mixes the Poisson."""
    return phi * mean ** (power - 1)
