"""One group's measurements, and the form of the dynamic regression (West and Harrison 1997) that is put on them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from types import ModuleType
from typing import Any, Self

import numpy as np

from bayesmon.core.priors import STUDENT_DEGREES, Prior
from bayesmon.walking.effects import Effect

TREND_YEARS = 10
"""The years of the recent trend among the default statements."""


@dataclass(frozen=True, eq=False)
class Sample:
    """One group's measurements. Every array but `times` has one entry a measurement.

    Attributes
    ----------
    times, step
        The unbroken run of years or cohorts that the coefficients walk over, and each measurement's place in it.
    year
        The calendar year.
    response
        The value on the fitted scale or, where `censored`, the limit that it lies beyond.
    side
        -1 for a value below its limit, 1 for one above it, and 0 for a measurement.
    inputs
        What the `DynamicRegression` makes its design and variance from.
    used
        False for what a retrospective peel hides.
    row
        The row of the user's table.
    """

    group: str
    times: np.ndarray
    step: np.ndarray
    year: np.ndarray
    response: np.ndarray
    side: np.ndarray
    inputs: dict[str, np.ndarray]
    used: np.ndarray
    row: np.ndarray

    @classmethod
    def of(
        cls,
        group: str,
        time: np.ndarray,
        year: np.ndarray,
        response: np.ndarray,
        inputs: dict[str, np.ndarray],
        row: np.ndarray,
        side: np.ndarray | None = None,
    ) -> Self:
        time = time.astype(int)
        used = np.ones(len(time), dtype=bool)
        times = np.arange(time.min(), time.max() + 1)
        side = np.zeros(len(time), dtype=int) if side is None else side
        return cls(group, times, time - times[0], year.astype(int), response, side, inputs, used, row)

    @property
    def censored(self) -> np.ndarray:
        return self.side != 0

    def bounds(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends at which each measurement would be cut off, given the limits on some scale."""
        return np.where(self.side < 0, limits, -np.inf), np.where(self.side > 0, limits, np.inf)

    @property
    def years(self) -> np.ndarray:
        """The calendar years with data."""
        return np.unique(self.year)

    @property
    def year_index(self) -> np.ndarray:
        """Each measurement's place among the `years`."""
        return np.searchsorted(self.years, self.year)

    @property
    def last_year(self) -> int:
        return int(self.year[self.used].max())

    @property
    def batched_inputs(self) -> dict[str, np.ndarray]:
        """As (measurement, 1), to broadcast over draws."""
        return {name: values[:, None] for name, values in self.inputs.items()}

    def take(self, keep: np.ndarray) -> Self:
        """Some of the measurements, over the same times."""
        names = ("step", "year", "response", "side", "used", "row")
        inputs = {name: values[keep] for name, values in self.inputs.items()}
        return dataclasses.replace(self, inputs=inputs, **{name: getattr(self, name)[keep] for name in names})


@dataclass(frozen=True, eq=False)
class Samples:
    """The checked data: one sample a group. Without groups there is one, labelled ""."""

    samples: tuple[Sample, ...]

    @property
    def groups(self) -> list[str]:
        return [sample.group for sample in self.samples]


@dataclass(frozen=True)
class DynamicRegression:
    """Which coefficients there are, which of them walk, and how measurements scatter about the line.

    `design` and `variance` serve both NumPy and PyTensor, which is passed as `math`. A coefficient's start has the
    prior ``{name}_start``, and its steps the SD ``{name}_sd``. With `drift`, a last coefficient multiplies the time.
    """

    coefficients: tuple[str, ...]
    walking: tuple[str, ...]
    drift: bool = False
    year_effect: bool = False
    student: bool = False

    def design(self, inputs: Mapping[str, Any], parameters: Mapping[str, Any], math: ModuleType = np) -> list[Any]:
        """What each state is multiplied by."""
        return [inputs[name] for name in self.states]

    def variance(self, inputs: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
        """The squared scale of a measurement's error."""
        return parameters["error_sd"] ** 2

    def errors(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random errors over their scale."""
        return rng.standard_t(STUDENT_DEGREES, shape) if self.student else rng.standard_normal(shape)

    def effects(self, sample: Sample) -> list[Effect]:
        """The random effects that are added to the line."""
        ones = np.ones(len(sample.year))
        return [Effect("year_effect", "year_sd", "year", sample.years, sample.year_index, ones)] * self.year_effect

    @property
    def states(self) -> tuple[str, ...]:
        """The coefficients, and any drift."""
        return self.coefficients + ("drift",) * self.drift

    @property
    def start_names(self) -> list[str]:
        """The name of each state's prior."""
        return [f"{name}_start" for name in self.coefficients] + ["drift"] * self.drift

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The places in `walking` of each two coefficients whose steps are correlated."""
        return list(combinations(range(len(self.walking)), 2))

    @property
    def placement(self) -> np.ndarray:
        """The matrix that puts steps of the walking coefficients among the states."""
        return np.eye(len(self.states))[:, [self.states.index(name) for name in self.walking]]

    def start(self, priors: Mapping[str, Prior]) -> tuple[np.ndarray, np.ndarray]:
        """The prior means and SDs of the first states."""
        mean, sd = np.array([priors[name].parameters for name in self.start_names]).T
        return mean, sd

    def scalars(self, priors: Mapping[str, Prior]) -> list[str]:
        """The parameters that are left when the states are integrated out, correlations apart."""
        return [name for name in priors if name not in (*self.start_names, "correlation")]

    def partial_shapes(self, eta: Any) -> list[Any]:
        """LKJ(eta) is the same as independent partial correlations 2 Beta(shape, shape) - 1 for the `pairs`.

        This is the C-vine of Lewandowski, Kurowicka and Joe (2009).
        """
        return [eta + (len(self.walking) - 2 - first) / 2 for first, _ in self.pairs]

    def correlation_factor(self, partial: Sequence[Any], one: Any, math: ModuleType = np) -> Any:
        """The Cholesky factor of the steps' correlations, from a partial correlation for each of the `pairs`.

        factor[i, j] = partial[j, i] prod over k < j of sqrt(1 - partial[k, i]^2), with partial[i, i] = 1. It is
        (walking, walking, ...), where the last axes are those of each partial correlation and of `one`, an array of 1s.
        """
        given = dict(zip(self.pairs, partial, strict=True))
        rows = []
        for second in range(len(self.walking)):
            remaining = one
            row = []
            for first in range(second):
                row.append(remaining * given[first, second])
                remaining = remaining * math.sqrt(1 - given[first, second] ** 2)
            rows.append(math.stack([*row, remaining, *[0 * one] * (len(self.walking) - second - 1)]))
        return math.stack(rows)
