"""Random effects that are added to the line: of a year, or of an age."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_LOOSE_ANCHOR = 1e-4
"""The precision of a random walk's first value. Any small one would do, since the mean is then set to zero."""


@dataclass(frozen=True, eq=False)
class Effect:
    """Adds `multiplier[i] * value[index[i]]` to measurement i. There is one value for each of the `labels`.

    The values are independent and Normal(0, sd). Or they are a random walk with steps of that SD, conditioned to have
    no mean and no least-squares trend over its first `trendless` labels.

    Attributes
    ----------
    name, dim
        The variable in the posterior, and its dimension.
    sd
        The name of the parameter.
    """

    name: str
    sd: str
    dim: str
    labels: np.ndarray
    index: np.ndarray
    multiplier: np.ndarray
    trendless: int = 0

    @property
    def precision(self) -> np.ndarray:
        """Of the values for an SD of 1, before conditioning: (label, label)."""
        identity = np.eye(len(self.labels))
        if not self.trendless:
            return identity
        steps = np.diff(identity, axis=0)
        return steps.T @ steps + _LOOSE_ANCHOR * np.outer(identity[0], identity[0])

    @property
    def constraints(self) -> np.ndarray:
        """Weighted sums of the values that are zero: (label, constraint)."""
        if not self.trendless:
            return np.zeros((len(self.labels), 0))
        place = np.arange(len(self.labels))
        inside = place < self.trendless
        return np.column_stack([inside, inside * (place - place[inside].mean()) / self.trendless])

    @cached_property
    def basis(self) -> np.ndarray:
        """The values are sd * basis @ z, for standard normal z: (label, label less constraints).

        It is a square root of C - C A (A'CA)^-1 A'C, for the covariance C before conditioning and the constraints A.
        """
        if not self.trendless:
            return np.eye(len(self.labels))
        covariance = np.linalg.inv(self.precision)
        cross_covariance = covariance @ self.constraints
        covariance -= cross_covariance @ np.linalg.solve(self.constraints.T @ cross_covariance, cross_covariance.T)
        variances, directions = np.linalg.eigh(covariance)
        free = slice(self.constraints.shape[1], None)
        return directions[:, free] * np.sqrt(variances[free])

    def draw(self, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New values for each `sd`, as (label, draw)."""
        return sd * (self.basis @ rng.standard_normal((self.basis.shape[1], len(sd))))
