"""The posterior probability of a decline for thousands of simulated series at once, by Gaussian conditioning.

    truth ~ Normal(drift * t, state[k]),    observed = truth + Normal(0, error[k]),    trend = c . truth
    P(trend < 0 | observed) = sum over k of weight[k] * Phi(-posterior mean[k] / posterior SD[k])

c gives the least-squares slope. k runs over one shared set of draws of the variances from their prior, and the weights
are proportional to the marginal likelihoods: importance sampling from the prior. Real fits would take hours.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from bayesmon.questions.changes import slope_weights

_BLOCK = 200


def with_slope(fluctuations: np.ndarray, slope: float) -> np.ndarray:
    """Series, (..., time), that keep their fluctuations but have exactly this least-squares slope."""
    times = np.arange(fluctuations.shape[-1])
    return fluctuations + (slope - fluctuations @ slope_weights(times))[..., None] * (times - times.mean())


@dataclass(frozen=True, eq=False)
class AnalysisPrior:
    """The prior of the future analysis, for each draw of its variances.

    Attributes
    ----------
    state, error
        The covariance of the true log values and of the errors, shape (draw, time, time).
    drift
        The mean change a year.
    """

    state: np.ndarray
    error: np.ndarray
    drift: float = 0.0

    def probability_of_decline(self, observed: np.ndarray) -> np.ndarray:
        """From log values, (series, time), to the posterior probability that each true trend is downward, (series,)."""
        times = observed.shape[1]
        contrast = slope_weights(np.arange(times))
        covariance = self.state + self.error
        precision = np.linalg.inv(covariance)
        cross_covariance = self.state @ contrast
        gain = np.einsum("kst,kt->ks", precision, cross_covariance)
        sd = np.sqrt(np.maximum(cross_covariance @ contrast - (gain * cross_covariance).sum(axis=1), 1e-20))
        log_determinant = np.linalg.slogdet(covariance)[1]
        residuals = observed - self.drift * np.arange(times)
        residuals -= residuals.mean(axis=1, keepdims=True)  # the level's prior is centred on the data
        flat_precision = precision.reshape(len(precision), -1)
        found = []
        # The rest is (series, draw), so the series go in blocks to bound memory.
        for block in np.array_split(residuals, math.ceil(len(residuals) / _BLOCK)):
            products = block[:, :, None] * block[:, None, :]
            mahalanobis = products.reshape(len(block), -1) @ flat_precision.T
            weights = softmax(-(mahalanobis + log_determinant) / 2, axis=1)
            mean = self.drift + block @ gain.T
            found.append((weights * ndtr(-mean / sd)).sum(axis=1))
        return np.concatenate(found)


def linear_power(slope: float, error: np.ndarray, probability: float) -> np.ndarray:
    """The power of a one-sided z test of the least-squares slope, for known error covariances, (..., time, time).

    It is ``Phi(|slope| / SE - Phi^-1(probability))``.
    """
    contrast = slope_weights(np.arange(error.shape[-1]))
    return ndtr(abs(slope) / np.sqrt(error @ contrast @ contrast) - ndtri(probability))
