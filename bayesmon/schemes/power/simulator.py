"""What each analysis supplies to a study of power."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmon.schemes.power.variation import Variation


@dataclass(frozen=True)
class Effort:
    """One design, and the `log_change` over its years that it should detect, which is negative for a decline.

    `scope` says, for counts, whether that is the change at the "sites" or in the "region" that they are drawn from.
    """

    years: int
    sites: int | None
    cv: float | None
    log_change: float
    scope: str | None = None

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.years + 1.0)

    @property
    def slope(self) -> float:
        return self.log_change / self.years

    def detected(self, chance_of_decline: np.ndarray, probability: float) -> np.ndarray:
        """Whether the direction that is looked for is given at least this probability."""
        return (1 - chance_of_decline if self.log_change > 0 else chance_of_decline) >= probability


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Whether the change was declared in each replicate with one and without; and the closed form's power."""

    with_change: np.ndarray
    without_change: np.ndarray
    linear_power: float = np.nan


class Simulator(ABC):
    """Simulates and analyses one kind of data, for any `Effort`."""

    axes: ClassVar[tuple[str, ...]]
    """What power can be shown against, the default first."""
    parameters: ClassVar[tuple[str, ...]]
    """The variances that may be stated."""
    scopes: tuple[str, ...] = ()
    """Those that are answered unless one is chosen, the main one first."""
    sites: int | None = None
    cv: float | None = None

    @abstractmethod
    def __init__(self, variation: Variation) -> None:
        """Take the parameters, and set `sites` or `cv` to the present design's."""

    @abstractmethod
    def outcomes(self, effort: Effort, probability: float, replicates: int, rng: np.random.Generator) -> Outcomes:
        """Simulate with the change and without, and say which replicates give it at least this `probability`.

        Replicates that share a draw of the parameters must be adjacent, for batch means to see that.
        """


def walks(sd: np.ndarray | float, size: int, times: int, rng: np.random.Generator) -> np.ndarray:
    """Random walks, shape (size, times), whose steps have one SD or one for each walk."""
    return np.reshape(sd, (-1, 1)) * rng.standard_normal((size, times)).cumsum(axis=1)


def walk_covariance(sd: np.ndarray, times: np.ndarray, *, level_sd: float, drift_sd: float) -> np.ndarray:
    """The prior covariance of a random walk with a normal start and drift: (draw, time, time), from `sd`, (draw,)."""
    steady = level_sd**2 + drift_sd**2 * np.outer(times, times)
    return steady + sd[:, None, None] ** 2 * np.minimum.outer(times, times)
