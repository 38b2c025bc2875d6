"""How well the random walk describes the data."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.inference import gaussian
from bayesmon.inference.checks import predictive_check, residual_check
from bayesmon.inference.gaussian import by_chain, flat
from bayesmon.inference.priors import STUDENT_DEGREES, Prior
from bayesmon.inference.sections import Section
from bayesmon.survey import states
from bayesmon.survey.data import SurveyData

_DRAWS = 1000


def checks(data: SurveyData, posterior: xr.Dataset, start: Prior, rng: np.random.Generator) -> list[Section]:
    draws = posterior.isel(draw=slice(None, None, max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS)))
    remedy = "Consider --errors student for a wild year, --drift for a steady trend, or --extra-error for small CVs."
    return [_predictive(data, draws, start, rng), residual_check(_residuals(data, draws, start), remedy=remedy)]


def for_arviz(data: SurveyData, posterior: xr.Dataset, start: Prior) -> dict[str, xr.Dataset]:
    """The data, and each value's density given all the others, as leave-one-out cross-validation needs it."""
    from scipy.special import log_ndtr

    density = np.zeros((posterior.sizes["chain"] * posterior.sizes["draw"], len(data.rows)))
    for stratum in states.strata(data, posterior, start):
        for some, residuals, covariance in stratum.blocks():
            errors, sd = gaussian.left_out(residuals, covariance)
            below_limit = log_ndtr((stratum.limit - stratum.value[some] + errors) / sd)
            density[some, stratum.row] = np.where(
                np.isnan(stratum.limit), gaussian.normal_logpdf(errors, sd), below_limit
            )
    coords = {"observation": data.rows.index.to_numpy()}
    described = {"year": ("observation", data.times[data.rows["step"]])}
    return {
        "observed_data": xr.Dataset({"log_value": ("observation", data.rows["log"].to_numpy())}, coords | described),
        "log_likelihood": xr.Dataset(
            {"log_value": by_chain(density, posterior, "observation")},
            coords | {"chain": posterior["chain"], "draw": posterior["draw"]},
        ),
    }


def _residuals(data: SurveyData, draws: xr.Dataset, start: Prior) -> pd.DataFrame:
    scores = np.full(len(data.rows), np.nan)
    for stratum in states.strata(data, draws, start):
        errors = [gaussian.one_step_errors(residuals, covariance) for _, residuals, covariance in stratum.blocks()]
        scores[stratum.row[1:]] = gaussian.normal_scores(np.concatenate(errors))[1:]  # nothing predicts the first
    group = np.array(data.strata)[data.rows["stratum"]]
    return pd.DataFrame({"group": group, "time": data.times[data.rows["step"]], "residual": scores})


def _predictive(data: SurveyData, draws: xr.Dataset, start: Prior, rng: np.random.Generator) -> Section:
    """Changes between surveys are compared with those of whole new walks; zeros, with new surveys of this one."""
    log_index = flat(draws["log_index"])
    if "error_inflation" in draws:
        fresh = STUDENT_DEGREES / rng.chisquare(STUDENT_DEGREES, draws["error_inflation"].shape)
        draws = draws.assign(error_inflation=draws["error_inflation"].copy(data=fresh))
    real, simulated, zeros = [], [], np.zeros(len(log_index))
    for s, stratum in enumerate(states.strata(data, draws, start)):
        replicate = stratum.mean + stratum.walk(stratum.elapsed, rng) + stratum.errors(rng)
        resurvey = log_index[:, s, stratum.step] - data.centre[s] + stratum.shift + stratum.errors(rng)
        surveys = data.rows["survey"].to_numpy()[stratum.row]
        for own in (surveys == survey for survey in np.unique(surveys)):
            real.append(np.diff(stratum.value[:, own]))
            simulated.append(np.diff(replicate[:, own]))
            if np.isfinite(stratum.limit[own]).any():
                zeros += (resurvey[:, own] < np.nanmax(stratum.limit[own])).sum(axis=1)
    observed, replicated = _features(real), _features(simulated)
    statistics: dict[str, tuple[float | np.ndarray, np.ndarray]] = {n: (observed[n], replicated[n]) for n in observed}
    if data.rows["censored"].any():
        statistics["number of zeros"] = (float(data.rows["censored"].sum()), zeros)
    return predictive_check(statistics)


def _features(changes: list[np.ndarray]) -> dict[str, np.ndarray]:
    pooled = np.concatenate(changes, axis=1)
    if pooled.shape[1] < 3:
        return {}
    squares = np.maximum((pooled**2).sum(axis=1), 1e-300)
    return {
        "typical log change between surveys": np.sqrt(squares / pooled.shape[1]),
        "largest log change": abs(pooled).max(axis=1),
        "mean log change": pooled.mean(axis=1),
        "correlation of successive changes": sum((c[:, 1:] * c[:, :-1]).sum(axis=1) for c in changes) / squares,
    }
