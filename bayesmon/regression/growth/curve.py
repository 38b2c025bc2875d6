"""The growth curve, weight = a (age - delta)^b, as a regression of log weight on log(age - delta).

The line is centred at a middle age, where its height and its slope b are least entangled, and where the height hardly
depends on delta. A random walk of that height and b is a random walk of log a and b.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmon.inference.priors import Prior, PriorSlot
from bayesmon.regression.growth.data import GrowthData
from bayesmon.regression.priors import correlation_slot, start_slot
from bayesmon.regression.structure import Structure

COEFFICIENTS = ("log_weight", "exponent")


@dataclass(frozen=True)
class Curve(Structure):
    """Ages are counted from the youngest, which lies `delta_gap` above delta."""

    def design(self, inputs: Mapping[str, Any], parameters: Mapping[str, Any], math: Any = np) -> list[Any]:
        gap = parameters["delta_gap"] if "delta_gap" in parameters else inputs["gap"]
        return [math.ones_like(inputs["age"]), math.log((inputs["age"] + gap) / (inputs["middle"] + gap))]

    def variance(self, inputs: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
        return parameters["error_sd"] ** 2 / inputs["size"] + parameters.get("extra_sd", 0) ** 2


def prior_slots(data: GrowthData, curve: Curve) -> dict[str, PriorSlot]:
    slots = {
        "log_weight_sd": PriorSlot(
            Prior("HalfNormal", 0.2), "SD of the change from one cohort to the next of log weight at the middle age"
        ),
        "exponent_sd": PriorSlot(Prior("HalfNormal", 0.2), "SD of the change in b from one cohort to the next"),
        **correlation_slot(curve),
    }
    if data.typical_n is None:
        slots["error_sd"] = PriorSlot(Prior("HalfNormal", 0.3), "Scatter of log mean weight about its cohort's curve")
    else:
        slots["error_sd"] = PriorSlot(Prior("HalfNormal", 0.3), "Sampling error of a log mean of the median size")
        slots["extra_sd"] = PriorSlot(Prior("HalfNormal", 0.3), "Tau: the scatter that no sample size would remove")
    if curve.year_effect:
        slots["year_sd"] = PriorSlot(Prior("HalfNormal", 0.2), "SD of a calendar year's effect on log weight")
    if data.delta is None:
        slots["delta_gap"] = PriorSlot(Prior("LogNormal", 0, 1), "Years by which delta lies below the youngest age")
    slots["log_weight_start"] = start_slot(data.centre, 5, "The first cohort's log weight at the middle age")
    slots["exponent_start"] = start_slot(2, 2, "The first cohort's b")
    return slots
