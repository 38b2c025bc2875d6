"""The Kalman filter and smoothers for states that follow a random walk, taking observations one at a time.

    x[0] ~ Normal(0, P0),    x[i] = x[i-1] + Normal(0, Q[i]),    y[i] = z[i] . x[i] + Normal(0, h[i])

This is the univariate treatment of Durbin and Koopman (2012, section 6.4). It divides by scalars only, so a singular
covariance does no harm. V stands for the covariance of y.

Every array ends in batch axes, written "...", for independent series and draws of the parameters. They broadcast, and
y may have further ones in front of them. An observation with z = 0 and h = 1 is padding, and changes no state.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """The gains and variances, which do not depend on y.

    Attributes
    ----------
    design
        z, as (observation, state, ...).
    start_covariance
        P0, as (state, state, ...).
    step_covariances
        Q[i] by the number of each observation that follows a step, as (k, k, ...). Only the first k states move.
    gain
        The change in the state for a unit innovation, as (observation, state, ...).
    variance
        Of each innovation, as (observation, ...).
    """

    design: np.ndarray
    start_covariance: np.ndarray
    step_covariances: Mapping[int, np.ndarray]
    gain: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls,
        design: np.ndarray,
        start_covariance: np.ndarray,
        step_covariances: Mapping[int, np.ndarray],
        error_variance: np.ndarray,
    ) -> Self:
        """Run the recursion for the state's covariance. `error_variance` is h, as (observation, ...)."""
        count, size = design.shape[:2]
        shapes = {each.shape[2:] for each in (design, start_covariance, *step_covariances.values())}
        batch = np.broadcast_shapes(error_variance.shape[1:], *shapes)
        covariance = start_covariance + np.zeros((size, size, *batch))
        gain = np.empty((count, size, *batch))
        variance = np.empty((count, *batch))
        for i in range(count):
            if (step := step_covariances.get(i)) is not None:
                covariance[: len(step), : len(step)] += step
            cross_covariance = _dot(design[i], covariance)
            variance[i] = _dot(design[i], cross_covariance) + error_variance[i]
            gain[i] = cross_covariance / variance[i]
            covariance -= gain[i, :, None] * cross_covariance
        return cls(design, start_covariance, step_covariances, gain, variance)

    def innovations(self, y: np.ndarray) -> np.ndarray:
        """Each observation less its prediction from those before it. Both are (observation, ...)."""
        batch = np.broadcast_shapes(y.shape[1:], self.variance.shape[1:])
        state = np.zeros((self.design.shape[1], *batch))
        innovations = np.empty((len(y), *batch))
        for i in range(len(y)):
            innovations[i] = y[i] - _dot(self.design[i], state)
            state += _outer(self.gain[i], innovations[i])
        return innovations

    def log_density(self, innovations: np.ndarray) -> np.ndarray:
        """Of each observation given those before it, without the constant in 2 pi: (observation, ...)."""
        return -0.5 * (np.log(self.variance) + innovations**2 / self.variance)

    def filtered(self, y: np.ndarray) -> np.ndarray:
        """The mean of each x[i] given y up to i, as (observation, state, ...)."""
        return np.einsum("ns...,n...->ns...", self.gain, self.innovations(y)).cumsum(axis=0)

    def filtered_covariance(self) -> np.ndarray:
        """The covariances that go with `filtered`, as (observation, state, state, ...)."""
        changes = -np.einsum("ns...,nr...,n...->nsr...", self.gain, self.gain, self.variance)
        for i, step in self.step_covariances.items():
            changes[i, : len(step), : len(step)] += step
        return self.start_covariance + changes.cumsum(axis=0)

    def solve(self, y: np.ndarray) -> np.ndarray:
        """V^-1 y as (observation, ...), by the disturbance smoother."""
        solution = self.innovations(y)
        score = np.zeros((self.design.shape[1], *solution.shape[1:]))
        for i in reversed(range(len(y))):
            solution[i] = solution[i] / self.variance[i] - _dot(self.gain[i], score)
            score += _outer(self.design[i], solution[i])
        return solution

    def precision(self) -> np.ndarray:
        """The diagonal of V^-1, as (observation, ...)."""
        return np.stack([precision for precision, _ in self._backward()])[::-1]

    def smoothed(self, y: np.ndarray) -> np.ndarray:
        """The mean of each x[i] given all of y, as (observation, state, ...).

        By the fast state smoother: with r[i] the sum of z (V^-1 y) from i on, x starts at P0 r[0] and steps by Q r[i].
        """
        scores = np.einsum("ns...,n...->ns...", self.design, self.solve(y))[::-1].cumsum(axis=0)[::-1]
        changes = np.zeros(scores.shape)
        for i, step in [(0, self.start_covariance), *self.step_covariances.items()]:
            changes[i, : len(step)] += np.einsum("sr...,r...->s...", step, scores[i, : len(step)])
        return changes.cumsum(axis=0)

    def smoothed_covariance(self) -> np.ndarray:
        """The covariances that go with `smoothed`, P - P N P for a filtered P, as (observation, state, state, ...)."""
        filtered = self.filtered_covariance()
        information = np.stack([information for _, information in self._backward()])[::-1]
        return filtered - np.einsum("nij...,njk...,nkl...->nil...", filtered, information, filtered)

    def _backward(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the last observation to the first: V^-1[i, i], and N, the information on x[i] in the later ones."""
        information = np.zeros((self.design.shape[1], *self.gain.shape[1:]))
        for design, gain, variance in zip(self.design[::-1], self.gain[::-1], self.variance[::-1], strict=True):
            weighted = _dot(gain, information)
            precision = 1 / variance + _dot(gain, weighted)
            yield precision, information
            information = information + design[:, None] * (design * precision - weighted) - weighted[:, None] * design


def _dot(vector: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of products over the first axis of both."""
    return np.einsum("s...,s...->...", vector, other)


def _outer(vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """A vector (state, ...) times a number (...) that may have more batch axes."""
    return np.einsum("s...,...->s...", vector, factor)
