"""The growth curve, weight = a (age - delta)^b, as a regression of log weight on log(age - delta).

The line is centred at a middle age, where log weight and the slope b are least correlated, and where log weight hardly
depends on delta. A random walk of those two is a random walk of log a and b.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from bayesmon.walking.effects import Effect
from bayesmon.walking.structure import DynamicRegression, Sample

COEFFICIENTS = ("log_weight", "exponent")
YEAR_EFFECTS = {"year_effect": "year_sd", "year_tilt": "year_shape_sd", "year_bend": "year_shape_sd"}
"""The parts of a year's effect, and the SD of each one's steps."""


def age_shapes(share: np.ndarray) -> dict[str, np.ndarray]:
    """What each part of a year's effect is multiplied by, for ages a `share` of the way from youngest to oldest.

    The first is the same at all ages. The second sets young against old, and the third both against the middle.
    """
    shapes = np.ones_like(share), np.cos(np.pi * share), np.cos(2 * np.pi * share) / 2
    return dict(zip(YEAR_EFFECTS, shapes, strict=True))


@dataclass(frozen=True)
class GrowthCurve(DynamicRegression):
    """Ages are counted from the youngest, which lies `delta_gap` above delta."""

    age_effect: bool = False
    year_runs: bool = False

    def design(self, inputs: Mapping[str, Any], parameters: Mapping[str, Any], math: ModuleType = np) -> list[Any]:
        """1, and log((age - delta) / (middle age - delta))."""
        gap = parameters["delta_gap"] if "delta_gap" in parameters else inputs["gap"]
        return [math.ones_like(inputs["age"]), math.log((inputs["age"] + gap) / (inputs["middle"] + gap))]

    def variance(self, inputs: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
        """(error_sd^2 / relative sample size + extra_sd^2) scatter_ratio^(2 seniority).

        Seniority is linear in log(1 + age), is 0 at the middle age, and rises by 1 from the youngest to the oldest.
        """
        variance = parameters["error_sd"] ** 2 / inputs["size"] + parameters.get("extra_sd", 0) ** 2
        if "scatter_ratio" not in parameters:
            return variance
        return variance * parameters["scatter_ratio"] ** (2 * inputs["seniority"])

    def effects(self, sample: Sample) -> list[Effect]:
        """The random effects of the years, which may last but have no trend, and of the ages."""
        effects = super().effects(sample)
        if self.year_effect and self.year_runs:
            # Year is cohort plus age, so a trend in all three at once would fit as well as none. Cohorts carry it.
            first = sample.year.min()
            years = np.arange(first, sample.year.max() + 1)
            trendless = sample.last_year - first + 1
            effects = [
                Effect(name, YEAR_EFFECTS[name], "year", years, sample.year - first, shape, trendless)
                for name, shape in age_shapes(sample.inputs["share"]).items()
            ]
        if self.age_effect:
            ages, index = np.unique(sample.year - sample.times[sample.step], return_inverse=True)
            effects.append(Effect("age_effect", "age_sd", "age", ages, index, np.ones(len(index))))
        return effects


def departure_weights(effect: Effect, sample: Sample, age: float, derivative: int = 0) -> np.ndarray:
    """Weights that turn the ages' departures into that at `age`, or into its derivative: (sampled age,).

    `age` is counted from the youngest. A natural cubic spline joins the ages sampled; beyond them, the nearest holds.
    """
    from scipy.interpolate import CubicSpline

    ages = np.bincount(effect.index, sample.inputs["age"]) / np.bincount(effect.index)
    if len(ages) == 1 or not ages[0] - 1e-9 <= age <= ages[-1] + 1e-9:
        return np.eye(len(ages))[abs(ages - age).argmin()] * (derivative == 0)
    return CubicSpline(ages, np.eye(len(ages)), bc_type="natural")(age, derivative)
