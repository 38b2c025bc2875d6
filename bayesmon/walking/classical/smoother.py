"""The likelihood and the states of a dynamic regression for given variances, from a proper or a diffuse start.

An unknown start d adds Z d to the observations, where Z is their design. So the columns of Z go through the Kalman
filter beside y, and d is estimated by generalised least squares. This is the augmented filter of de Jong (1991):

    d = (Z'V^-1 Z)^-1 Z'V^-1 y,    state = state(y) + (I - state(Z)) d

where state(.) is what the filter or smoother makes of a series from a start of zero, and V is the covariance of y
from that start. The filter takes the observations one at a time, and each step has as many as there are states.
"""

from dataclasses import dataclass

import numpy as np

from bayesmon.engines.kalman import KalmanFilter
from bayesmon.walking.condensed import Condensed


@dataclass(frozen=True, eq=False)
class States:
    """Means (step, coefficient) and covariances. They are NaN while a diffuse start leaves them undetermined."""

    mean: np.ndarray
    covariance: np.ndarray

    def combined(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and SD of a weighted sum of the coefficients. The weights may differ between steps."""
        weights = np.broadcast_to(weights, self.mean.shape)
        variance = np.einsum("ti,tij,tj->t", weights, self.covariance, weights)
        return (weights * self.mean).sum(axis=1), np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True, eq=False)
class Start:
    """What is known of the state one step before the data: Warren's a0 and P0."""

    mean: np.ndarray
    covariance: np.ndarray


def log_likelihood(data: Condensed, step_covariance: np.ndarray, start: Start | None) -> np.ndarray:
    """As (batch,), for a `step_covariance` of (state, state, batch).

    With no `start` it is the diffuse likelihood (Durbin and Koopman 2012, section 7.2): that from a start of zero,
    plus (s' S^-1 s - log det S) / 2, with the information S = Z'V^-1 Z and the score s = Z'V^-1 y.
    """
    kalman, columns = _filter(data, step_covariance, start)
    innovations = kalman.innovations(columns)
    from_zero = data.log_likelihood(kalman, innovations[:, 0])
    products = np.einsum("nib,njb,nb->bij", innovations, innovations, 1 / kalman.variance)
    information = products[:, 1:, 1:]
    score = products[:, 1:, :1]
    explained = (score * np.linalg.solve(information, score)).sum(axis=(1, 2))
    return from_zero + (explained - np.linalg.slogdet(information)[1]) / 2


def smooth(data: Condensed, step_covariance: np.ndarray, start: Start | None) -> dict[str, States]:
    """The "predicted" states, which run one step past the data, and the "filtered" and "smoothed" ones.

    The data are a batch of one, and `step_covariance` is (state, state).
    """
    kalman, columns = _filter(data, step_covariance[:, :, None], start)
    ends = slice(data.size - 1, None, data.size)  # each step's last observation
    standardised = kalman.innovations(columns)[..., 0] / np.sqrt(kalman.variance)
    products = (standardised[:, :, None] * standardised[:, None]).cumsum(axis=0)[ends]

    def with_start(means: np.ndarray, covariance: np.ndarray, products: np.ndarray) -> States:
        if start is None:
            return _with_estimated_start(means[ends, ..., 0], covariance[ends, ..., 0], products)
        return States(start.mean + means[ends, :, 0, 0], covariance[ends, ..., 0])

    filtered = with_start(kalman.filtered(columns), kalman.filtered_covariance(), products)
    smoothed = with_start(kalman.smoothed(columns), kalman.smoothed_covariance(), products[-1:])
    before = start or Start(np.full(data.size, np.nan), np.full(step_covariance.shape, np.nan))
    predicted = States(
        np.concatenate([[before.mean], filtered.mean]),
        np.concatenate([[before.covariance], filtered.covariance]) + step_covariance,
    )
    return {"predicted": predicted, "filtered": filtered, "smoothed": smoothed}


def _filter(data: Condensed, step_covariance: np.ndarray, start: Start | None) -> tuple[KalmanFilter, np.ndarray]:
    """The filter, and the series for it as (observation, column, batch): y and Z, or y less its prior mean."""
    if start is None:
        return data.filter(step_covariance, step_covariance), np.hstack([data.response[:, None], data.design])
    kalman = data.filter(start.covariance[:, :, None] + step_covariance, step_covariance)
    return kalman, (data.response - start.mean @ data.design)[:, None]


def _with_estimated_start(means: np.ndarray, covariance: np.ndarray, products: np.ndarray) -> States:
    """Add the effect of d and its uncertainty. `means` is (step, state, column).

    `products` holds [y Z]' V^-1 [y Z] over the data that count, for each step or once for all.
    """
    effect = np.eye(means.shape[1]) - means[:, :, 1:]
    information = products[:, 1:, 1:]
    scale = np.sqrt(np.maximum(np.diagonal(information, axis1=1, axis2=2), 1e-300))
    known = np.linalg.eigvalsh(information / scale[:, :, None] / scale[:, None, :])[:, 0] > 1e-11
    inverse = np.full(information.shape, np.nan)
    inverse[known] = np.linalg.inv(information[known])
    mean = means[:, :, 0] + np.matvec(effect @ inverse, products[:, 1:, 0])
    return States(mean, covariance + effect @ inverse @ effect.mT)
