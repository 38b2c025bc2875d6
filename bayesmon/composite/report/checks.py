"""Posterior predictive checks and leave-one-out densities of the parameters' values."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.composite import simulate
from bayesmon.composite.classical import pairwise_correlation
from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.composite.engine.fitting import draws_of
from bayesmon.composite.engine.states import covariance_of, left_out
from bayesmon.core.draws import Arrays
from bayesmon.core.sections import Section
from bayesmon.engines import gaussian
from bayesmon.report.checks import EXTREME_TAIL, predictive_check

_DRAWS = 500
_FEWEST_SHARED = 5
_MISFIT = "misfit of the correlations"
_LARGEST = "largest value in SDs"
_SERIAL = "correlation of successive years"
_REMEDIES = {_MISFIT: "more --factors", _LARGEST: "--log or --logit", _SERIAL: "--serial-correlation"}


def model_check(data: CompositeData, posterior: xr.Dataset, rng: np.random.Generator) -> Section:
    """A posterior predictive check of each group's reference years, with a remedy for each feature in excess."""
    thinned = _thinned(posterior)
    statistics: dict[str, tuple[float | np.ndarray, np.ndarray]] = {}
    for whole in data.groups:
        group = whole.only(whole.reference)
        draws = draws_of(group, thinned)
        replicates = _replicates(group, draws, rng)
        covariance = covariance_of(draws)
        real, simulated = (_features(group, values, covariance) for values in (group.values[None], replicates))
        statistics |= {f"{name} ({group.name})" if group.name else name: (real[name], simulated[name]) for name in real}
    check = predictive_check(statistics)
    excess = [] if check.table is None else check.table["feature"][check.table["share_higher"] < EXTREME_TAIL]
    remedies = [remedy for name, remedy in _REMEDIES.items() if any(each.startswith(name) for each in excess)]
    advice = f" Consider {'; '.join(remedies)}." if remedies else ""
    return dataclasses.replace(check, text=check.text + advice)


def _features(group: Group, values: np.ndarray, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """The test statistics as (draw,), of tables (draw, time, parameter) against the model's `covariance`.

    The misfit is the mean over pairs of the squared difference of Fisher's z, over its variance 1 / (years - 3).
    """
    scores = (values - np.nanmean(values, axis=1, keepdims=True)) / np.nanstd(values, axis=1, keepdims=True)
    features = {_LARGEST: np.nanmax(abs(scores), axis=(1, 2))}
    if (adjacent := np.diff(group.times) == 1).any():
        means = np.nanmean(scores, axis=2)
        features[_SERIAL] = (means[:, 1:] * means[:, :-1])[:, adjacent].mean(axis=1) / (means**2).mean(axis=1)
    shared = 1.0 * group.seen.T @ group.seen
    i, j = np.nonzero(np.triu(shared >= _FEWEST_SHARED, 1))
    if len(i):
        found = np.nan_to_num(pairwise_correlation(scores, _FEWEST_SHARED)[:, i, j])
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) + (group.error**2).sum(axis=0) / shared.diagonal())
        gaps = np.arctanh(0.999 * found) - np.arctanh(0.999 * covariance[:, i, j] / (sd[:, i] * sd[:, j]))
        features |= {"mean correlation": found.mean(axis=1), _MISFIT: (gaps**2 * (shared[i, j] - 3)).mean(axis=1)}
    return features


def for_arviz(data: CompositeData, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The measured cells of the reference years, their replicates, and each one's density given the others.

    The first two are standardised. The density is that of the value as it was given, so it compares across scales.
    """
    cells = []
    replicates = []
    densities = []
    rng = np.random.default_rng(0)
    for group in (whole.only(whole.reference) for whole in data.groups):
        draws = draws_of(group, posterior)
        year, place = np.nonzero(group.seen)
        names = np.array(group.parameters)[place]
        cells.append(pd.DataFrame({"parameter": names, "year": group.times[year], "value": group.values[group.seen]}))
        replicates.append(_replicates(group, draws, rng)[:, group.seen])
        densities.append(left_out(group, draws) + _log_jacobian(group)[group.seen])
    rows = pd.concat(cells)
    described = {"parameter": rows["parameter"].to_numpy(str), "year": rows["year"].to_numpy()}
    drawn = np.hstack(replicates), np.hstack(densities).astype(np.float32)
    return gaussian.arviz_groups("value", rows["value"].to_numpy(), described, *drawn, posterior)


def _log_jacobian(group: Group) -> np.ndarray:
    """The log of how fast each standardised value changes with the value as it was given, as (time, parameter)."""
    centre, spread, flipped, scale = (group.described[k].to_numpy() for k in ("centre", "spread", "flipped", "scale"))
    scaled = centre + np.where(flipped, -spread, spread) * np.nan_to_num(group.values)
    of_logit = np.logaddexp(0, scaled) + np.logaddexp(0, -scaled)
    return np.select([scale == "log", scale == "logit"], [-scaled, of_logit], 0) - np.log(spread)


def _thinned(posterior: xr.Dataset) -> xr.Dataset:
    step = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS)
    return posterior.isel(draw=slice(None, None, step))


def _replicates(group: Group, draws: Arrays, rng: np.random.Generator) -> np.ndarray:
    """New tables, (draw, time, parameter), with the real one's gaps and errors."""
    return simulate.measured(group, simulate.unconditioned(group, draws, rng)[0], rng)
