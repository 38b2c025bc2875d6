"""A fit's draws as the variables of `model.py`, and back. Needs no PyMC. Arrays have the draws on their first axis."""

import numpy as np
import xarray as xr

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.anomaly.engine import fitting
from bayesmon.anomaly.engine.changes import level_change
from bayesmon.anomaly.engine.predictive import baseline_covariance, draws_of, with_departures
from bayesmon.anomaly.priors import ErrorStructure
from bayesmon.core.draws import Arrays, arrays
from bayesmon.core.groups import stacked
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.core.variables import as_variables, of_submodel, submodels
from bayesmon.engines import gaussian, parts
from bayesmon.errors import InputError

type Priors = dict[str, Prior]

_NORMAL_YEARS = ("scaled_mean", "scaled_sd", "rho", "inflation")


def to_model(
    data: AnomalyData, structure: ErrorStructure, priors: Priors, posterior: xr.Dataset, sampling: Sampling
) -> xr.Dataset:
    """Every free variable. A fit keeps only summaries of the lasting change, so that part is fitted again."""
    if data.series[0].drawn:
        raise InputError("This fit is of every draw of a trajectory, and the generative model of their medians alone.")
    rng = sampling.rng("variables")
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, np.ndarray] = {}
    for number, (submodel, series) in enumerate(submodels(data.series, "series").items()):
        draws = draws_of(series, posterior)
        shape = draws["departure"].shape
        free = {name: draws[name] for name in _NORMAL_YEARS if name in draws}
        free["predicted_z"] = rng.standard_normal(shape)
        if structure.student:
            free["inflation"] = draws["inflation"][:, series.baseline]
            free["predicted_inflation"] = structure.inflation(rng, shape)
        if series.error.any():
            free["true_z"] = _true_z(series, free, draws["departure"], rng)
            free["predicted_error"] = rng.standard_normal(shape)
        if series.followed:
            change = arrays(level_change(series, structure, priors, parts.own_stream(sampling, number)).posterior)
            change["shift"] = change["effect"]
            free |= {
                f"change::{name}": change[name] for name in (*_NORMAL_YEARS, "shift", "sd_ratio") if name in change
            }
        time = submodel.replace("series", "time") or "time"
        dims = dict.fromkeys(("true_z", "predicted_z", "predicted_error"), (time,))
        variables |= as_variables(free, posterior, dims, submodel)
        coords |= {time: series.times} if submodel else {}
    return xr.Dataset(variables, coords)


def from_model(
    data: AnomalyData, structure: ErrorStructure, priors: Priors, sampled: Sampled, sampling: Sampling, alpha: float
) -> Sampled:
    """The posterior as a fit keeps it."""
    rng = sampling.rng("variables")
    fits = {}
    for submodel, series in submodels(data.series, "series").items():
        given = of_submodel(sampled.posterior, submodel)
        draws = with_departures(series, structure, {name: given[name] for name in _NORMAL_YEARS if name in given}, rng)
        draws["departure"] = given["departure"]
        change = {name.removeprefix("change::"): given[name] for name in given if name.startswith("change::")}
        level = None
        if change:
            change["effect"] = change["shift"]
            change["pattern"] = rng.multinomial(1, change["chance_of_pattern"]).argmax(axis=1)
            level = Sampled(xr.Dataset(as_variables(change, sampled.posterior)), sampled.diagnostics)
        fits[series.name] = fitting.completed(data, series, structure, priors, draws, level, sampling, alpha)
    verdicts = [sampled.diagnostics, *(verdict for _, own in fits.values() for verdict in own)]
    return Sampled(stacked({name: posterior for name, (posterior, _) in fits.items()}), parts.worst(verdicts))


def _true_z(series: Series, free: Arrays, departure: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The standard normals behind the true values, (draw, time): whitened in the baseline, and errors outside it."""
    centred = departure * free["scaled_sd"][:, None]
    error = free["scaled_mean"][:, None] + centred - series.typical
    z = np.divide(error, series.error, out=rng.standard_normal(error.shape), where=series.error > 0)
    for some in gaussian.chunks(len(z), series.baseline.sum()):
        root = np.linalg.cholesky(baseline_covariance(series, free, some))
        z[some, series.baseline] = gaussian.solve(root, centred[some, series.baseline])
    return z
