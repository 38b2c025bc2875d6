"""The default priors of `regression`."""

import math

from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.regression.data import RegressionData
from bayesmon.walking.priors import correlation_slot, start_slot
from bayesmon.walking.structure import DynamicRegression


def prior_slots(data: RegressionData, structure: DynamicRegression) -> dict[str, PriorSlot]:
    """They are in the data's units, and scaled so that those units do not matter."""
    unit = data.unit
    value = f"log {data.value}" if data.log else data.value
    steps = {"intercept": (0.5 * unit, f"{value}{data.at_standard}")}
    steps |= {c.coefficient: (0.25 * unit / c.sd, f"the slope of {value} on {c.column}") for c in data.covariates}
    slots = {
        f"{name}_sd": PriorSlot(Prior("HalfNormal", steps[name][0]), f"SD of the change in a year of {steps[name][1]}")
        for name in structure.walking
    }
    slots |= correlation_slot(structure)
    slots["error_sd"] = PriorSlot(Prior("HalfNormal", unit), f"Scatter of {value} about the year's line")
    if structure.year_effect:
        slots["year_sd"] = PriorSlot(Prior("HalfNormal", 0.5 * unit), f"SD of a year's passing effect on {value}")
    if structure.drift:
        meaning = f"Average change of {value} in a year"
        slots["drift"] = PriorSlot(Prior("Normal", 0, 0.2 * unit), meaning, families=("Normal",))
    # A standard far from the data leaves the intercept that much less known.
    start_sd = math.hypot(5, *(2 * (c.standard - c.mean) / c.sd for c in data.covariates)) * unit
    slots["intercept_start"] = start_slot(data.centre, start_sd, f"The first year's {steps['intercept'][1]}")
    for c in data.covariates:
        slots[f"{c.coefficient}_start"] = start_slot(0, 2 * unit / c.sd, f"The first year's slope on {c.column}")
    for name, column in data.contrasts.items():
        slots[f"{name}_start"] = start_slot(0, unit, f"A contrast among the effects of {column}")
    return slots
