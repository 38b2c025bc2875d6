"""The formulas of the count model. Each takes numbers, arrays or tensors.

A site's quality adds up all effects on the log scale. By the buffer effect, numbers change more, in proportion, at poor
sites than at good ones, so the log of the expected count bends away from the quality::

    log_mean = quality - buffering * (sqrt((quality - knee)**2 + 4) - 2)

The slope is one at the knee, the log of the mean count. It tends to 1 + buffering far below, and to 1 - buffering far
above.
"""

from typing import Any

import numpy as np

WIDTH = 2.0


def buffered_log_mean(quality: Any, buffering: Any, knee: Any, width: Any = WIDTH) -> Any:
    """The log of the expected count. A loop in single precision passes the width in that precision."""
    above = quality - knee
    return quality - buffering * (np.sqrt(above * above + width * width) - width)


def quality_of(log_mean: Any, buffering: Any, knee: Any) -> Any:
    """The inverse of `buffered_log_mean`."""
    above = log_mean - knee - buffering * WIDTH
    flatness = 1 - buffering**2
    return knee + (above + buffering * np.sqrt(above**2 + flatness * WIDTH**2)) / flatness


def buffering_slope(quality: Any, buffering: Any, knee: Any) -> Any:
    """The derivative of `buffered_log_mean` in the quality."""
    above = quality - knee
    return 1 - buffering * above / np.sqrt(above * above + WIDTH * WIDTH)


def sensitivity(log_mean: Any, buffering: Any, knee: Any) -> Any:
    """The share of a change in quality that a site with this log mean feels."""
    return buffering_slope(quality_of(log_mean, buffering, knee), buffering, knee)


def departure_covariance(times: int, site_year_sd: Any, rho: Any) -> Any:
    """The covariance of a stationary AR(1) series less its mean, shape (time, time)."""
    lags = abs(np.subtract.outer(np.arange(times), np.arange(times)))
    centring = np.eye(times) - 1 / times
    return centring @ (site_year_sd**2 / (1 - rho**2) * rho**lags) @ centring


def drift_sd(distance: Any, site_year_sd: Any, rho: Any) -> Any:
    """The SD of an AR(1) series so many steps from a known value."""
    return site_year_sd * ((1 - (rho * rho) ** distance) / (1 - rho * rho)) ** 0.5


def excess_dispersion(mean: Any, phi: Any, power: Any) -> Any:
    """A count's variance over its mean, less one. It is the scale of the gamma that mixes the Poisson."""
    return phi * mean ** (power - 1)
