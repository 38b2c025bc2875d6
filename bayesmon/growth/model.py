"""The generative model of `growth`, in plain PyMC. `priors.py` has its priors."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pymc as pm

from bayesmon.core.centring import Tensor
from bayesmon.growth.curve import age_shapes, departure_weights
from bayesmon.growth.data import GrowthData, age_inputs
from bayesmon.growth.variables import unsampled_years
from bayesmon.walking.effects import Effect
from bayesmon.walking.model import each_group, observe, random_effect, scalar_parameters, walks
from bayesmon.walking.states import StateSpace


def generative(data: GrowthData, spaces: Sequence[StateSpace], lag: int) -> pm.Model:
    return each_group(spaces, partial(growth, data), lag)


def growth(data: GrowthData, space: StateSpace, suffix: str) -> dict[str, Tensor]:
    """One group. For the mean weight w of cohort c at age a, in year y:

    log w = log_weight[c] + exponent[c] log((a - delta) / (middle age - delta))
            + age_effect[a] + the year's effects[y] + error
    """
    sample = space.sample
    parameters = scalar_parameters(space)
    delta = _delta(data, space, parameters)
    curve = walks(space, parameters, f"time{suffix}")
    effects = {effect: random_effect(space, effect, parameters[effect.sd], suffix) for effect in space.effects}

    log_age = pm.math.log((data.ages(sample) - delta) / (data.middle(sample) - delta))
    mean = curve["log_weight"][sample.step] + curve["exponent"][sample.step] * log_age
    for effect, values in effects.items():
        mean += effect.multiplier * values[effect.index]
    scale = pm.math.sqrt(space.structure.variance(sample.inputs, parameters))
    observe("mean_weight", space, mean, scale, log=True, dim=f"observation{suffix}")

    quantities = _at_the_standard_age(data, space, parameters, delta, curve, effects)
    return {name: pm.Deterministic(name, values, dims=f"time{suffix}") for name, values in quantities.items()}


def _delta(data: GrowthData, space: StateSpace, parameters: dict[str, Tensor]) -> Tensor:
    """The age at which the curve starts: as given, or a gap below the youngest age."""
    if data.delta is not None:
        return data.delta[space.sample.group]
    return pm.Deterministic("delta", data.youngest[space.sample.group] - parameters["delta_gap"])


def _at_the_standard_age(
    data: GrowthData,
    space: StateSpace,
    parameters: dict[str, Tensor],
    delta: Tensor,
    curve: dict[str, Tensor],
    effects: dict[Effect, Tensor],
) -> dict[str, Tensor]:
    """Each cohort's `weight`, and its `growth_rate`: the slope of its curve, which leaves the years' effects out."""
    sample = space.sample
    above_youngest = data.age - data.youngest[sample.group]
    years = sample.times + math.floor(data.age)
    shapes = age_shapes(age_inputs(np.array([above_youngest]), sample.inputs["age"])["share"])
    log_curve = curve["log_weight"] + curve["exponent"] * pm.math.log(
        (data.age - delta) / (data.middle(sample) - delta)
    )
    slope = curve["exponent"] / (data.age - delta)
    of_the_year = 0
    for effect, values in effects.items():
        if effect.dim == "age":
            log_curve += values @ departure_weights(effect, sample, above_youngest)
            slope += values @ departure_weights(effect, sample, above_youngest, derivative=1)
        else:
            of_the_year += shapes[effect.name] * _in_years(effect, values, parameters[effect.sd], years)
    return {"weight": pm.math.exp(log_curve + of_the_year), "growth_rate": pm.math.exp(log_curve) * slope}


def _in_years(effect: Effect, values: Tensor, sd: Tensor, years: np.ndarray) -> Tensor:
    """The effect in `years`. In those without data a walk goes on from its nearer end; others are drawn afresh."""
    first, last = effect.labels[[0, -1]]
    new = unsampled_years(effect, years)
    known = years[:, None] == effect.labels
    fresh = years[:, None] == new
    if effect.trendless:
        known = years.clip(first, last)[:, None] == effect.labels
        fresh = ((last < new) & (new <= years[:, None])) | ((years[:, None] <= new) & (new < first))
    carried = values @ known.T.astype(float)
    if not fresh.any():
        return carried
    return carried + sd * pm.Normal(f"{effect.name}_unsampled", shape=len(new)) @ fresh.T.astype(float)
