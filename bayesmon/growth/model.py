"""The generative model of `growth`, and its priors."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.growth.curve import GrowthCurve, age_shapes, departure_weights
from bayesmon.growth.data import GrowthData, age_inputs
from bayesmon.walking.effects import Effect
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


def generative(data: GrowthData, spaces: Sequence[StateSpace], lag: int) -> Any:
    return each_group(spaces, partial(growth, data), lag)


def growth(data: GrowthData, space: StateSpace, suffix: str) -> dict[str, Any]:
    """One group. For the mean weight w of cohort c at age a, in year y:

    log w = log_weight[c] + exponent[c] log((a - delta) / (middle age - delta))
            + age_effect[a] + the year's effects[y] + error
    """
    import pymc as pm

    sample = space.sample
    parameters = scalar_parameters(space)
    delta = _delta(data, space, parameters)
    curve = walks(space, parameters, f"time{suffix}")
    effects = {effect: random_effect(effect, parameters[effect.sd], suffix) for effect in space.effects}

    log_age = pm.math.log((data.ages(sample) - delta) / (data.middle(sample) - delta))
    mean = curve["log_weight"][sample.step] + curve["exponent"][sample.step] * log_age
    for effect, values in effects.items():
        mean += effect.multiplier * values[effect.index]
    scale = pm.math.sqrt(space.structure.variance(sample.inputs, parameters))
    observe("mean_weight", space, mean, scale, log=True, dim=f"observation{suffix}")

    quantities = _at_the_standard_age(data, space, parameters, delta, curve, effects)
    return {name: pm.Deterministic(name, values, dims=f"time{suffix}") for name, values in quantities.items()}


def _delta(data: GrowthData, space: StateSpace, parameters: dict[str, Any]) -> Any:
    import pymc as pm

    if data.delta is not None:
        return data.delta[space.sample.group]
    return pm.Deterministic("delta", data.youngest[space.sample.group] - parameters["delta_gap"])


def _at_the_standard_age(
    data: GrowthData,
    space: StateSpace,
    parameters: dict[str, Any],
    delta: Any,
    curve: dict[str, Any],
    effects: dict[Effect, Any],
) -> dict[str, Any]:
    """Each cohort's `weight`, and its `growth_rate`: the slope of its curve, which leaves the years' effects out."""
    import pymc as pm

    sample = space.sample
    since, years = data.age - data.youngest[sample.group], sample.times + math.floor(data.age)
    shapes = age_shapes(age_inputs(np.array([since]), sample.inputs["age"])["share"])
    log_curve = curve["log_weight"] + curve["exponent"] * pm.math.log(
        (data.age - delta) / (data.middle(sample) - delta)
    )
    slope, of_the_year = curve["exponent"] / (data.age - delta), 0
    for effect, values in effects.items():
        if effect.dim == "age":
            log_curve += values @ departure_weights(effect, sample, since)
            slope += values @ departure_weights(effect, sample, since, derivative=1)
        else:
            of_the_year += shapes[effect.name] * _in_years(effect, values, parameters[effect.sd], years)
    return {"weight": pm.math.exp(log_curve + of_the_year), "growth_rate": pm.math.exp(log_curve) * slope}


def _in_years(effect: Effect, values: Any, sd: Any, years: np.ndarray) -> Any:
    """The effect in `years`. In those without data a walk goes on from its nearer end; others are drawn afresh."""
    import pymc as pm

    first, last = effect.labels[[0, -1]]
    new = np.setdiff1d(np.arange(min(first, years[0]), max(last, years[-1]) + 1), effect.labels)
    known, fresh = years[:, None] == effect.labels, years[:, None] == new
    if effect.trendless:
        known = years.clip(first, last)[:, None] == effect.labels
        fresh = ((last < new) & (new <= years[:, None])) | ((years[:, None] <= new) & (new < first))
    carried = values @ known.T.astype(float)
    if not fresh.any():
        return carried
    return carried + sd * pm.Normal(f"{effect.name}_unsampled", shape=len(new)) @ fresh.T.astype(float)


def prior_slots(data: GrowthData, curve: GrowthCurve) -> dict[str, PriorSlot]:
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
    if curve.age_effect:
        slots["scatter_ratio"] = PriorSlot(Prior("LogNormal", 0, 1), "Scatter at the oldest age over the youngest")
        slots["age_sd"] = PriorSlot(Prior("HalfNormal", 0.2), "SD of an age's lasting departure from the curve")
    if curve.year_effect and curve.year_runs:
        meaning = "SD of the change from one year to the next in "
        slots["year_sd"] = PriorSlot(Prior("HalfNormal", 0.2), meaning + "the log weight of all ages")
        slots["year_shape_sd"] = PriorSlot(Prior("HalfNormal", 0.2), meaning + "that of some ages against others")
    elif curve.year_effect:
        slots["year_sd"] = PriorSlot(Prior("HalfNormal", 0.2), "SD of a calendar year's effect on log weight")
    if data.delta is None:
        slots["delta_gap"] = PriorSlot(Prior("LogNormal", 0, 1), "Years by which delta lies below the youngest age")
    slots["log_weight_start"] = start_slot(data.centre, 5, "The first cohort's log weight at the middle age")
    slots["exponent_start"] = start_slot(2, 2, "The first cohort's b")
    return slots
