"""The model of the baseline years as NUTS is given it, with the true values behind sampling errors integrated out.

value ~ Normal(mean, S R S + diag(error^2)),    S = diag(sd sqrt(inflation)),    R[s, t] = rho^|s - t|
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.anomaly.priors import INFLATION, ErrorStructure
from bayesmon.core.priors import Prior


def build(data: AnomalyData, structure: ErrorStructure, priors: dict[str, Prior]) -> pm.Model:
    """Series share nothing, so several are independent submodels, named by their position."""
    if len(data.series) == 1:
        return build_one(data.series[0], structure, priors)
    with pm.Model() as model:
        for number, series in enumerate(data.series):
            build_one(series, structure, priors, f"series_{number}")
    return model


def build_one(series: Series, structure: ErrorStructure, priors: dict[str, Prior], name: str = "") -> pm.Model:
    """For a table of draws this is the model of the first; the fit repeats it for each."""
    own = series.only(series.baseline)
    year = f"{name}_year" if name else "year"
    with pm.Model(name, coords={year: own.times}) as model:
        mean = priors["scaled_mean"].variable("scaled_mean")
        sd = priors["scaled_sd"].variable("scaled_sd")
        spread = sd * pt.ones(len(own.times))
        if structure.student:
            spread = spread * pt.sqrt(pm.InverseGamma("inflation", *INFLATION, dims=year))
        error = pm.Data("error", own.error, dims=year)
        values = pm.Data("scaled_value", own.values[0], dims=year)
        if structure.serial:
            lags = pm.Data("lags", abs(own.times[:, None] - own.times))
            correlation = pt.exp(lags * pt.log(priors["rho"].variable("rho")))
            covariance = spread[:, None] * spread * correlation + error**2 * np.eye(len(own.times))
            pm.MvNormal("value", mean * pt.ones(len(own.times)), covariance, observed=values, dims=year)
        else:
            pm.Normal("value", mean, pt.sqrt(spread**2 + error**2), observed=values, dims=year)
    return model
