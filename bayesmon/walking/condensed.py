"""A dynamic regression's measurements, condensed to their sufficient statistics for the Kalman filter.

    y[i] = design[i] . state[step[i]] + Normal(0, variance[i]),    state[t] = state[t-1] + Normal(0, Q)

Within a step, write the weighted cross-products as X'WX = U'DU, with U unit upper triangular and D diagonal. All that
the measurements say of the state is then in the independent observations D^-1 U'^-1 X'Wy = U state + Normal(0, D^-1).
There are as many of those as states, so the cost is linear in the number of measurements. Jungbacker and Koopman (2015)
call this collapsing the observation vector.

Every array ends in a batch axis, with an entry for each set of parameters or one for all.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from bayesmon.engines.kalman import KalmanFilter

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True, eq=False)
class Condensed:
    """The condensed observations, step after step. Those that a step's measurements cannot supply are padding.

    Attributes
    ----------
    design, response, variance
        The rows of U as (observation, state, batch); the values and their error variances as (observation, batch).
    residual_squares
        The weighted sum of squares that no choice of states can explain.
    log_determinant
        The sum of log(2 pi variance) over the measurements.
    count
        The number of measurements.
    """

    design: np.ndarray
    response: np.ndarray
    variance: np.ndarray
    residual_squares: np.ndarray
    log_determinant: np.ndarray
    count: int

    @property
    def size(self) -> int:
        """The number of states, and so of observations in a step."""
        return self.design.shape[1]

    @property
    def means(self) -> slice:
        """Each step's first observation. If the first state is an intercept, that is the step's weighted mean."""
        return slice(None, None, self.size)

    def scaled(self, factor: np.ndarray) -> Self:
        """With every measurement's variance multiplied by `factor` (batch,)."""
        return dataclasses.replace(
            self,
            variance=self.variance * factor,
            residual_squares=self.residual_squares / factor,
            log_determinant=self.log_determinant + self.count * np.log(factor),
        )

    def filter(
        self, start_covariance: np.ndarray, step_covariance: np.ndarray, added_variance: np.ndarray | float = 0
    ) -> KalmanFilter:
        """For a first state of mean zero. The covariances are (state, state, batch)."""
        steps = dict.fromkeys(range(self.size, len(self.design), self.size), step_covariance)
        return KalmanFilter.of(self.design, start_covariance, steps, self.variance + added_variance)

    def log_likelihood(self, kalman: KalmanFilter, innovations: np.ndarray) -> np.ndarray:
        """Of the measurements, as (batch,), from the innovations (observation, batch) of the response."""
        deviance = self.log_determinant + self.residual_squares - np.log(self.variance).sum(axis=0)
        return kalman.log_density(innovations).sum(axis=0) - deviance / 2


def condense(
    step: np.ndarray, steps: int, design: Sequence[np.ndarray], response: np.ndarray, variance: np.ndarray
) -> Condensed:
    """Each column of the `design`, the `response` and the `variance` are (measurement, batch).

    A variance that all measurements share may be (1, batch). It comes out of the sums, which then serve all.
    """
    count = len(step)
    size = len(design)
    shared = len(variance) == 1
    weight = np.ones((count, 1)) if shared else 1 / variance
    columns = [*design, response]
    batch = max(values.shape[1] for values in (*columns, weight))
    products = np.zeros((steps, size, size + 1, batch))
    by_step = csr_array((np.ones(count), (step, np.arange(count))), shape=(steps, count))
    for i in range(size):
        weighted = weight * columns[i]
        for j in range(i, size + 1):
            products[:, i, j] = by_step @ (weighted * columns[j])

    precision = _eliminate(products).reshape(-1, batch)
    rows = products.reshape(-1, size + 1, batch)
    condensed = Condensed(
        design=rows[:, :size],
        response=rows[:, size],
        variance=1 / np.where(precision > 0, precision, 1),
        residual_squares=(weight * response**2).sum(axis=0) - (precision * rows[:, size] ** 2).sum(axis=0),
        log_determinant=count * np.log(2 * np.pi) - np.log(weight).sum(axis=0),
        count=count,
    )
    return condensed.scaled(variance[0]) if shared else condensed


def _eliminate(products: np.ndarray) -> np.ndarray:
    """Gaussian elimination in place, on the upper triangle of each step's [X'WX, X'Wy]. Gives D, (step, state, batch).

    A pivot is zero, and so is its row, where a step cannot tell a state from those before it, as with a single fish.
    """
    size = products.shape[1]
    pivots = np.stack([products[:, j, j] for j in range(size)], axis=1)
    for j in range(size):
        pivots[:, j] = np.where(products[:, j, j] > _NEGLIGIBLE * pivots[:, j], products[:, j, j], 0)
        products[:, j] /= np.where(pivots[:, j] > 0, pivots[:, j], np.inf)[:, None]
        for i in range(j + 1, size):
            products[:, i, i:] -= (pivots[:, j] * products[:, j, i])[:, None] * products[:, j, i:]
    return pivots
