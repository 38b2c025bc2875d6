"""The effects of years without data, which the generative model has as free variables. Needs no PyMC."""

import math

import numpy as np

from bayesmon.core.draws import Arrays
from bayesmon.walking.effects import Effect
from bayesmon.walking.states import Draws


def unsampled_years(effect: Effect, years: np.ndarray) -> np.ndarray:
    """Those without a value of the effect, within the span of its own years and of `years`."""
    span = np.arange(min(effect.labels[0], years[0]), max(effect.labels[-1], years[-1]) + 1)
    return np.setdiff1d(span, effect.labels)


def unsampled_effects(draws: Draws, age: float, rng: np.random.Generator) -> Arrays:
    """Standard normals, (draw, year), for the years without data in which cohorts have this age."""
    years = draws.times + math.floor(age)
    counts = {
        effect.name: len(unsampled_years(effect, years)) for effect in draws.space.effects if effect.dim == "year"
    }
    size = draws.states.shape[-1]
    return {f"{name}_unsampled": rng.standard_normal((size, count)) for name, count in counts.items() if count}
