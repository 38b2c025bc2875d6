"""The generative model of `regression`, in plain PyMC. `priors.py` has its priors."""

from collections.abc import Sequence
from functools import partial

import pymc as pm

from bayesmon.core.centring import Tensor
from bayesmon.core.drivers import Terms
from bayesmon.regression.data import RegressionData
from bayesmon.walking.model import each_group, observe, random_effect, scalar_parameters, walks
from bayesmon.walking.states import StateSpace


def generative(data: RegressionData, spaces: Sequence[StateSpace], terms: Terms) -> pm.Model:
    return each_group(spaces, partial(regression, data, terms))


def regression(data: RegressionData, terms: Terms, space: StateSpace, suffix: str) -> dict[str, Tensor]:
    """One group. For specimen i in year t, with y the measurement or its logarithm:

    y[i] = intercept[t] + slope[t] (x[i] - standard) + season[i] + year_effect[t] + error[i]

    The season, and the effect of a laboratory or method, are contrasts with constant coefficients. So are any
    drivers and intervention, which the level includes.
    """
    sample = space.sample
    time = f"time{suffix}"
    parameters = scalar_parameters(space)
    line = walks(space, parameters, time)
    covariates = enumerate(terms.covariates(sample.times), 1)
    driven = line["intercept"] + sum(line[f"term_{number}"] * covariate for number, covariate in covariates)
    level = pm.Deterministic("level", pm.math.exp(driven) if data.log else driven, dims=time)

    mean = driven[sample.step]
    for name in (*data.slopes, *data.contrasts):
        mean += line[name][sample.step] * sample.inputs[name]
    for effect in space.effects:
        mean += random_effect(space, effect, parameters["year_sd"], suffix)[effect.index]
    observe("measurement", space, mean, parameters["error_sd"], log=data.log, dim=f"observation{suffix}")
    return line | {"level": level}
