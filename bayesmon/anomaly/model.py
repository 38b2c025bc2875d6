"""The generative model of `anomaly`, in plain PyMC. The engine is tested against it; `priors.py` has its priors.

    baseline:        true[t] = mean + sd u[t]
    lasting change:  true[t] = mean + sd shift pattern[t] + sd ratio[t] u[t]
    in both:         measured[t] = true[t] + Normal(0, error[t])

u is an AR(1) of variance 1, and `ratio` is 1 in the baseline and sd_ratio after it. The two parts share no parameter,
so that later years cannot widen the baseline that they are judged against. With `log` or `logit`, both are on that
scale. For a table of draws, they are of the median of each year.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.anomaly.priors import INFLATION, KINDS, ErrorStructure, level_patterns
from bayesmon.core.centring import Tensor
from bayesmon.core.groups import stack_deterministics
from bayesmon.core.priors import Prior

type Priors = dict[str, Prior]


def generative(data: AnomalyData, structure: ErrorStructure, priors: Priors) -> pm.Model:
    """Several series are the submodels series_1, series_2 and so on, with their quantities also set side by side."""
    with pm.Model(coords={"time": data.times}) as model:
        if len(data.series) == 1:
            one_series(data, data.series[0], structure, priors, "")
            return model
        model.add_coord("group", [series.name for series in data.series])
        parts = []
        for number, series in enumerate(data.series, 1):
            with pm.Model(f"series_{number}", coords={f"time_{number}": series.times}):
                parts.append((series.times, one_series(data, series, structure, priors, f"_{number}")))
        stack_deterministics(parts, data.times)
    return model


def one_series(
    data: AnomalyData, series: Series, structure: ErrorStructure, priors: Priors, suffix: str
) -> dict[str, Tensor]:
    """Add both parts, with `suffix` on the names of their dimensions. Gives the quantities, each (time,)."""
    mean, sd, true, predicted = baseline(series, structure, priors, suffix)
    if series.followed:
        with pm.Model("change"):
            lasting_change(series.only(series.baseline | series.later), structure, priors, suffix)

    quantities = {"departure": (true - mean) / sd}
    if data.log:
        quantities |= {"predicted": 1 / (pt.exp(-predicted) + 1 / data.value_ceiling), "ratio": pt.exp(true - mean)}
    else:
        quantities |= {"predicted": predicted, "difference": true - mean}
    return {name: pm.Deterministic(name, values, dims=f"time{suffix}") for name, values in quantities.items()}


def baseline(series: Series, structure: ErrorStructure, priors: Priors, suffix: str) -> tuple[Tensor, ...]:
    """Observe the baseline years. Gives their mean and SD, each year's true value, and a new value for each year."""
    inside = np.flatnonzero(series.baseline)
    time = f"time{suffix}"
    year = f"baseline_year{suffix}"
    pm.modelcontext(None).add_coord(year, series.times[inside])
    measured, error = working_values(series)

    # What normal years look like
    mean, sd, correlation = normal_years(series, structure, priors)
    spread = sd * heavy_tails("inflation", structure, len(inside))
    covariance = spread[:, None] * spread * correlation[inside][:, inside]

    # The measurements. A year outside the baseline is not drawn towards it: whether it belongs there is the question.
    if error.any():
        z = pm.Normal("true_z", dims=time)
        true = (measured + error * z)[inside].set(mean + pt.linalg.cholesky(covariance) @ z[inside])
        pm.Normal("measured", true[inside], error[inside], observed=measured[inside], dims=year)
    else:
        true = pt.as_tensor(measured)
        pm.MvNormal("measured", mean * np.ones(len(inside)), covariance, observed=measured[inside], dims=year)

    # What would be measured if nothing had changed
    predicted = mean + sd * new_years(series, structure, correlation, (true[inside] - mean) / spread, time)
    if error.any():
        predicted += error * pm.Normal("predicted_error", dims=time)
    return mean, sd, true, predicted


def lasting_change(series: Series, structure: ErrorStructure, priors: Priors, suffix: str) -> None:
    """Observe the baseline and the later years together, under one of the `level_patterns`, which is summed out."""
    year = f"year{suffix}"
    pm.modelcontext(None).add_coords({year: series.times, "kind": KINDS})
    measured, error = working_values(series)

    # Normal years, whose level and spread may change
    mean, sd, correlation = normal_years(series, structure, priors)
    shift = priors["shift"].plain("shift")
    ratio = pt.where(series.baseline, 1, priors["sd_ratio"].plain("sd_ratio"))
    spread = sd * ratio * heavy_tails("inflation", structure, len(measured))
    covariance = spread[:, None] * spread * correlation + np.diag(error**2)

    # The measurements, under a mixture of the patterns
    patterns, kinds, _ = level_patterns(series, priors["shift"])
    under_each = pm.MvNormal.dist(mean + sd * shift * patterns.shapes, covariance)
    pm.Mixture("measured", patterns.chances, under_each, observed=measured, dims=year)

    # Which pattern it was, by Bayes' rule
    log_likelihoods = pm.logp(under_each, np.broadcast_to(measured, patterns.shapes.shape))
    chances = pm.Deterministic("chance_of_pattern", pt.special.softmax(np.log(patterns.chances) + log_likelihoods, 0))
    pm.Deterministic("chance_of_kind", chances @ np.eye(len(KINDS))[kinds], dims="kind")


def working_values(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The measurements and the SDs of their errors, each (time,), no longer standardised."""
    return series.centre.mean() + series.scale * series.typical, series.scale * series.error


def normal_years(series: Series, structure: ErrorStructure, priors: Priors) -> tuple[Tensor, Tensor, Tensor]:
    """Their mean and SD, and the correlation of each two years, (time, time)."""
    scale = pm.Data("sample_sd", series.scale)
    mean = pm.Deterministic("baseline_mean", series.centre.mean() + scale * priors["scaled_mean"].plain("scaled_mean"))
    sd = pm.Deterministic("baseline_sd", scale * priors["scaled_sd"].plain("scaled_sd"))
    if not structure.serial:
        return mean, sd, pt.eye(len(series.times))
    lags = abs(series.times[:, None] - series.times)
    return mean, sd, priors["rho"].plain("rho") ** lags


def heavy_tails(name: str, structure: ErrorStructure, years: int) -> Tensor:
    """The factor on each year's SD that makes its variation Student-t."""
    return pt.sqrt(pm.InverseGamma(name, *INFLATION, shape=years)) if structure.student else np.ones(years)


def new_years(series: Series, structure: ErrorStructure, correlation: Tensor, known: Tensor, time: str) -> Tensor:
    """A new u, (time,). Outside the baseline it is conditioned on the `known` values of u within it, by kriging."""
    inside = np.flatnonzero(series.baseline)
    path = pt.linalg.cholesky(correlation) @ pm.Normal("predicted_z", dims=time)
    correction = correlation[:, inside] @ pt.linalg.solve(correlation[inside][:, inside], known - path[inside])
    return (path + ~series.baseline * correction) * heavy_tails("predicted_inflation", structure, len(series.times))
