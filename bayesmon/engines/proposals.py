"""Multivariate Student-t proposals, and the weights of adaptive multiple importance sampling (AMIS).

AMIS (Cornuet, Marin, Mira and Robert 2012) draws rounds of equal size from proposals q[1], ..., q[R], each adapted to
the points before it. Every point is weighted as if it had come from their mixture::

    weight of x = p(x) / mean over r of q[r](x)

So no point is wasted, and a poor early proposal gives no large weight. How to adapt is left to the caller.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Proposal(Protocol):
    def logpdf(self, points: np.ndarray) -> np.ndarray:
        """From (point, parameter) to (point,), up to a constant that all the rounds share."""


@dataclass(frozen=True, eq=False)
class StudentT:
    """One distribution, or several along leading axes.

    Attributes
    ----------
    centre, factor
        Shape (..., parameter), and the lower Cholesky factor of the scale matrix, (..., parameter, parameter).
    """

    degrees: int
    centre: np.ndarray
    factor: np.ndarray

    def points(self, normals: np.ndarray, chi_squares: np.ndarray) -> np.ndarray:
        """Draws, from standard `normals`, (..., parameter), and `chi_squares` of these degrees, (..., 1)."""
        return self.centre + np.matvec(self.factor, normals / np.sqrt(chi_squares / self.degrees))

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        """From (..., point, parameter) to (..., point), up to a constant that depends on the degrees and the size."""
        whitened = (points - self.centre[..., None, :]) @ np.linalg.inv(self.factor).mT
        log_determinant = np.log(np.diagonal(self.factor, axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
        exponent = (self.degrees + points.shape[-1]) / 2
        return -log_determinant - exponent * np.log1p((whitened**2).sum(axis=-1) / self.degrees)


class Rounds:
    """The proposals so far, all their `points`, (point, parameter), and the `log_target` at each, (point,)."""

    def __init__(self, size: int) -> None:
        self.proposals: list[Proposal] = []
        self.points = np.empty((0, size))
        self.log_target = np.empty(0)

    def add(self, proposal: Proposal, points: np.ndarray, log_target: np.ndarray) -> None:
        self.proposals.append(proposal)
        self.points = np.concatenate([self.points, points])
        self.log_target = np.concatenate([self.log_target, log_target])

    def log_proposals(self) -> np.ndarray:
        """Each proposal's log density at every point, shape (round, point)."""
        return np.array([proposal.logpdf(self.points) for proposal in self.proposals])

    def log_weights(self) -> np.ndarray:
        """Up to a constant, shape (point,)."""
        if not np.isfinite(self.log_target).any():
            raise FloatingPointError("the density is nowhere finite")
        return self.log_target - np.logaddexp.reduce(self.log_proposals(), axis=0)
