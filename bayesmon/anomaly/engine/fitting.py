"""From the checked series to one posterior."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.anomaly.engine import regimes
from bayesmon.anomaly.engine.changes import lasting_changes, level_change
from bayesmon.anomaly.engine.collapsed import AnomalyModel
from bayesmon.anomaly.engine.predictive import with_departures
from bayesmon.anomaly.priors import ErrorStructure
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.draws import Arrays, arrays, by_chain
from bayesmon.core.groups import stacked
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import choice, parts

if TYPE_CHECKING:
    import pymc as pm


def sample(
    data: AnomalyData, structure: ErrorStructure, priors: dict[str, Prior], sampling: Sampling, alpha: float
) -> Sampled:
    def fitted(series: Series, own: Sampling) -> Sampled:
        part = _baseline(series, structure, priors, own)
        draws = with_departures(series, structure, arrays(part.posterior), own.rng("years"))
        change = level_change(series, structure, priors, own) if series.followed else None
        posterior, verdicts = completed(data, series, structure, priors, draws, change, own, alpha)
        return dataclasses.replace(part, posterior=posterior, diagnostics=parts.worst([part.diagnostics, *verdicts]))

    fits = parts.each({series.name: series for series in data.series}, fitted, sampling)
    return parts.joined(stacked({name: fit.posterior for name, fit in fits.items()}), fits)


def completed(
    data: AnomalyData,
    series: Series,
    structure: ErrorStructure,
    priors: dict[str, Prior],
    baseline: Arrays,
    change: Sampled | None,
    sampling: Sampling,
    alpha: float,
) -> tuple[xr.Dataset, list[Diagnostics]]:
    """One series' posterior, from draws of its baseline and of any lasting change; and the further fits' verdicts."""
    draws = dict(baseline)
    verdicts: list[Diagnostics] = []
    if change:
        impact = bool(data.controls)
        changes, verdicts = lasting_changes(series, structure, priors, change, sampling, alpha=alpha, impact=impact)
        draws |= changes
    if len(series.times) >= regimes.FEWEST_VALUES:
        rng = sampling.rng("regimes")
        draws |= regimes.regimes(series.times, series.typical, sampling.total, rng, serial=structure.serial)
    return _labelled(series, draws, sampling.chains), verdicts


def dataset(data: AnomalyData, everything: list[Arrays], chains: int) -> xr.Dataset:
    """The draws of each series as the posterior holds them."""
    pairs = zip(data.series, everything, strict=True)
    return stacked({series.name: _labelled(series, draws, chains) for series, draws in pairs})


def _labelled(series: Series, draws: Arrays, chains: int) -> xr.Dataset:
    """Arrays (draw,) and (draw, time) by chain, with the baseline's mean and SD added on the working scale."""
    size = len(draws["scaled_sd"])
    named = {"baseline_rho" if name == "rho" else name: values for name, values in draws.items()}
    named["baseline_mean"] = series.centre[series.rows_for(size)] + series.scale * draws["scaled_mean"]
    named["baseline_sd"] = series.scale * draws["scaled_sd"]
    own = xr.Dataset(coords={"chain": range(chains), "draw": range(size // chains), "time": series.times})
    return own.assign(
        {
            name: by_chain(values.astype(np.float32), own, "time") if values.ndim > 1 else by_chain(1.0 * values, own)
            for name, values in named.items()
        }
    )


def _baseline(series: Series, structure: ErrorStructure, priors: dict[str, Prior], sampling: Sampling) -> Sampled:
    """The posterior of the mean, SD and correlation, given the baseline years alone."""
    model = AnomalyModel(series.only(series.baseline), structure, priors)
    if series.drawn:
        notice = "NUTS cannot refit every draw of a trajectory, so the fast engine was used."
        return dataclasses.replace(model.sample(sampling), notices=(notice,) if sampling.engine == "nuts" else ())

    def build() -> "pm.Model":
        from bayesmon.anomaly.engine.marginal import build_one

        return build_one(series, structure, priors)

    return choice.sample_collapsed(model, build, sampling, model.complete)
