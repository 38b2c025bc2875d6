"""Draws of the log index for each draw of the parameters, what follows from them, and forecasts.

    forecast[t] = forecast[t-1] + drift + Normal(0, process_sd)

`walks.py` makes the draws, and `engines.totals` the adjustment of a total. Log indices are (draw, stratum, time).
"""

import numpy as np
import xarray as xr

from bayesmon.core.draws import by_chain, flat
from bayesmon.engines import totals
from bayesmon.survey.engine.sums import SumErrors
from bayesmon.survey.engine.walks import STATE_DIMS, SurveyStateSpace, Walks

_PRIOR_DRAWS = 4000


def with_states(
    space: SurveyStateSpace, draws: xr.Dataset, rng: np.random.Generator, *, conditioned: bool = True
) -> xr.Dataset:
    """Add `log_index`, whatever else the engine integrated out, and what follows from the parameters."""
    data = space.data
    draws = draws.assign_coords(stratum=list(data.strata), time=data.times)
    if terms := space.structure.terms:
        draws = draws.assign_coords(term=terms.names)
    if "log_index" not in draws:
        parts = []
        for walks in space.chunks(draws):
            normals = rng.standard_normal((*walks.shape, walks.normals_needed))
            parts.append(walks.states(normals, walks.residuals if conditioned else None))
        for name in parts[0]:
            draws[name] = by_chain(np.concatenate([part[name] for part in parts]), draws, *STATE_DIMS[name])
    if len(data.strata) == 1 and "drift" in draws:
        draws["drift"] = by_chain(flat(draws["drift"]).ravel(), draws)
    walks = _unchunked(space, draws)
    if space.structure.by_size or "process_group" in draws.dims:
        draws["stratum_process_sd"] = by_chain(walks.latest_sd, draws, "stratum")
    if space.structure.theta_prior:
        draws["error_sd"] = by_chain(np.sqrt(walks.estimated_variance[:, 0]), draws)
    elif "error_sd" in draws and "error_inflation" not in draws and not space.stated_variance.any():
        # Pennington's theta solves (1 - theta)^2 / theta = ratio; this form of the root keeps its digits.
        ratio = (draws["process_sd"] / draws["error_sd"]) ** 2
        if ratio.ndim == 2 and not space.structure.by_size:
            draws["theta"] = 2 / (2 + ratio + np.sqrt(ratio**2 + 4 * ratio))
    return _with_scales(walks, draws, rng) if "scale_shift" in draws else draws


def _with_scales(walks: Walks, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Add each further survey's scale, overall and in each stratum or sum that it covers.

    A sum's departure from the overall scale is drawn from its normal posterior, given the log indices.
    """
    data = walks.space.data
    draws["scale"] = np.exp(draws["scale_shift"] + data.offset[1:])
    if "scale_deviation" not in draws:
        return draws
    covered = np.zeros((len(data.surveys), len(data.strata)), dtype=bool)
    covered[data.rows["survey"], data.rows["stratum"]] = True
    if covered[1:].any():
        draws["stratum_scale"] = draws["scale"] * np.exp(draws["scale_deviation"]) * np.where(covered[1:], 1, np.nan)
    if data.sums:
        summed = SumErrors.of(data.sums, walks, walks.values["log_index"])
        mean, variance = summed.departure
        factor = np.where(summed.series.any(axis=0), np.exp(rng.normal(mean, np.sqrt(variance))), np.nan)
        factor = factor.reshape(len(mean), len(data.surveys), -1)[:, 1:]
        draws = draws.assign_coords(sum_of_strata=list(data.sums.names))
        draws["sum_scale"] = draws["scale"].variable * by_chain(factor, draws, "further_survey", "sum_of_strata")
    return draws


def steadied(space: SurveyStateSpace, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Adjust `log_index` so that the total does not rise merely because strata were not surveyed.

    Any years after the last survey are a forecast.
    """
    data = space.data
    log_index = totals.bridged(flat(draws["log_index"]), space.years, data.surveyed)
    draws = draws.assign(log_index=by_chain(log_index, draws, "stratum", "time"))
    trailing = data.last < data.times[-1] and data.times.dtype.kind == "i"
    return extended(space, draws, data.times[-1], True, rng) if trailing else draws


def extended(
    space: SurveyStateSpace, posterior: xr.Dataset, until: float, steady: bool, rng: np.random.Generator
) -> xr.Dataset:
    """The posterior with `log_index` forecast to the time `until`, a year at a time.

    If `steady`, the total over strata has no trend but its own drift.
    """
    data = space.data
    walks = _unchunked(space, posterior)
    past = flat(posterior["log_index"])
    times = posterior["time"].to_numpy()
    if steady:
        # The total's course is reckoned from the last survey, so any empty years after it are forecast afresh.
        past = past[:, :, times <= data.last]
        times = times[times <= data.last]
        until = max(until, data.times[-1])
    ahead = np.arange(1, np.ceil(until - times[-1] - 1e-9) + 1).astype(int)
    if steady:
        future = _future_of_a_total(walks, past, times.astype(float), ahead, rng)
    else:
        steps = walks.drift + walks.latest_sd * rng.standard_normal((len(ahead), *walks.shape))
        future = past[:, :, -1:] + np.moveaxis(steps.cumsum(axis=0), 0, -1)
    longer = posterior.drop_dims("time").assign_coords(time=np.append(times, times[-1] + ahead))
    return longer.assign(log_index=by_chain(np.concatenate([past, future], axis=2), posterior, "stratum", "time"))


def _future_of_a_total(
    walks: Walks, past: np.ndarray, times: np.ndarray, ahead: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The log index so many years `ahead`, adjusted so that the total changes only by its own drift.

    The strata's steps are equicorrelated, as closely as those of the `past` were.
    """
    space = walks.space
    draws, strata = walks.shape
    adjustment_normals = rng.standard_normal(draws)
    normals = rng.standard_normal((len(ahead), draws, strata + 1))
    correlation = _step_correlation(walks, past, times)[:, None]
    shocks = np.sqrt(correlation) * normals[:, :, :1] + np.sqrt(1 - correlation) * normals[:, :, 1:]
    future = past[:, :, -1:] + np.moveaxis((walks.drift + walks.latest_sd * shocks).cumsum(axis=0), 0, -1)
    rate = 0.0
    if space.structure.drift:
        prior = space.priors["drift"].draw(np.random.default_rng(0), _PRIOR_DRAWS)
        observed = times >= space.data.first
        rate = totals.drift_of_total(totals.log_sum(past[:, :, observed]), times[observed], prior.mean(), prior.std())
    return totals.held_to(future, past[:, :, -1], rate * ahead, adjustment_normals)


def _step_correlation(walks: Walks, past: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The mean correlation between two strata's steps, weighted by what they add to the total, shape (draw,).

    With shares w, steps e less their drift, and sums over times and pairs of strata i != j, it is
    sum(w[i] w[j] e[i] e[j]) / sum(w[i] w[j] sd[i] sd[j]), kept within 0 and 1.
    """
    gaps = np.diff(times)
    steps = (np.diff(past) - walks.drift[:, :, None] * gaps) / np.sqrt(gaps)
    shares = totals.shares(past)[:, :, :-1]

    def between_strata(parts: np.ndarray) -> np.ndarray:
        return (parts.sum(axis=1) ** 2 - (parts**2).sum(axis=1)).sum(axis=1)

    if_fully_correlated = between_strata(shares * walks.yearly_sd[:, :, 1 : len(times)])
    return np.clip(between_strata(shares * steps) / np.maximum(if_fully_correlated, 1e-300), 0, 1)


def _unchunked(space: SurveyStateSpace, draws: xr.Dataset) -> Walks:
    """The walks of all the draws at once."""
    return Walks(space, {str(name): flat(variable) for name, variable in draws.items()})
