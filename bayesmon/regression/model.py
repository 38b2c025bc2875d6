"""The generative model of `regression`, and its priors."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from bayesmon.core.drivers import Terms
from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.regression.data import RegressionData
from bayesmon.walking.model import (
    correlation_slot,
    each_group,
    observe,
    random_effect,
    scalar_parameters,
    start_slot,
    walks,
)
from bayesmon.walking.states import StateSpace
from bayesmon.walking.structure import DynamicRegression


def generative(data: RegressionData, spaces: Sequence[StateSpace], terms: Terms) -> Any:
    return each_group(spaces, partial(regression, data, terms))


def regression(data: RegressionData, terms: Terms, space: StateSpace, suffix: str) -> dict[str, Any]:
    """One group. For specimen i in year t, with y the measurement or its logarithm:

    y[i] = intercept[t] + slope[t] (x[i] - standard) + season[i] + year_effect[t] + error[i]

    The season, and the effect of a laboratory or method, are contrasts with constant coefficients. So are any
    drivers and intervention, which the level includes.
    """
    import pymc as pm

    sample, time = space.sample, f"time{suffix}"
    parameters = scalar_parameters(space)
    line = walks(space, parameters, time)
    covariates = enumerate(terms.covariates(sample.times), 1)
    driven = line["intercept"] + sum(line[f"term_{number}"] * covariate for number, covariate in covariates)
    level = pm.Deterministic("level", pm.math.exp(driven) if data.log else driven, dims=time)

    mean = driven[sample.step]
    for name in (*data.slopes, *data.contrasts):
        mean += line[name][sample.step] * sample.inputs[name]
    for effect in space.effects:
        mean += random_effect(effect, parameters["year_sd"], suffix)[effect.index]
    observe("measurement", space, mean, parameters["error_sd"], log=data.log, dim=f"observation{suffix}")
    return line | {"level": level}


def prior_slots(data: RegressionData, structure: DynamicRegression) -> dict[str, PriorSlot]:
    """They are in the data's units, and scaled so that those units do not matter."""
    unit, value = data.unit, f"log {data.value}" if data.log else data.value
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
    reach = math.hypot(5, *(2 * (c.standard - c.mean) / c.sd for c in data.covariates))
    slots["intercept_start"] = start_slot(data.centre, reach * unit, f"The first year's {steps['intercept'][1]}")
    for c in data.covariates:
        slots[f"{c.coefficient}_start"] = start_slot(0, 2 * unit / c.sd, f"The first year's slope on {c.column}")
    for name, column in data.contrasts.items():
        slots[f"{name}_start"] = start_slot(0, unit, f"A contrast among the effects of {column}")
    return slots
