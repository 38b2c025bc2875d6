"""The probability of a decline for thousands of simulated series at once.

Given its variances, each model of change is Gaussian, so the trend's posterior is known exactly. The variances are
integrated out over one shared set of draws from their prior, where a fit for each series would take hours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax

_BLOCK = 200


def slope_weights(times: int) -> np.ndarray:
    """Takes a yearly series to its least-squares slope, which is what a trend statement is about."""
    centred = np.arange(times) - (times - 1) / 2
    return centred / (centred @ centred)


def with_slope(fluctuations: np.ndarray, slope: float) -> np.ndarray:
    """Series that keep their ups and downs, but have exactly this trend."""
    times = fluctuations.shape[-1]
    return fluctuations + (slope - fluctuations @ slope_weights(times))[..., None] * (
        np.arange(times) - (times - 1) / 2
    )


@dataclass(frozen=True, eq=False)
class FuturePrior:
    """What the future analysis believes, for each draw of its prior: the covariance of the true log values and of
    the errors, as (draw, time, time), and the mean change a year."""

    state: np.ndarray
    error: np.ndarray
    drift: float = 0.0

    def decline(self, observed: np.ndarray) -> np.ndarray:
        """For each row of log values, the posterior probability that the true trend is downward."""
        times = observed.shape[1]
        contrast = slope_weights(times)
        covariance = self.state + self.error
        precision = np.linalg.inv(covariance)
        across = self.state @ contrast
        gain = np.einsum("kst,kt->ks", precision, across)
        sd = np.sqrt(np.maximum(across @ contrast - (gain * across).sum(axis=1), 1e-20))
        log_determinant = np.linalg.slogdet(covariance)[1]
        residuals = observed - self.drift * np.arange(times)
        residuals -= residuals.mean(axis=1, keepdims=True)
        found = []
        for some in np.array_split(residuals, -(-len(residuals) // _BLOCK)):
            squares = (some[:, :, None] * some[:, None, :]).reshape(len(some), -1) @ precision.reshape(len(sd), -1).T
            weights = softmax(-(squares + log_determinant) / 2, axis=1)
            found.append((weights * ndtr(-(self.drift + some @ gain.T) / sd)).sum(axis=1))
        return np.concatenate(found)


def linear_power(slope: float, error: np.ndarray, probability: float) -> np.ndarray:
    """The closed form for a one-sided test of the least-squares slope, when the errors' covariance is known."""
    contrast = slope_weights(error.shape[-1])
    return ndtr(abs(slope) / np.sqrt(error @ contrast @ contrast) - ndtri(probability))
