"""Posterior predictive checks, one-step residuals and leave-one-out densities of the random walk."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.observation import prior_inflation
from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.core.sections import Section
from bayesmon.engines import gaussian
from bayesmon.questions.caution import Caution
from bayesmon.questions.wording import signed_percent
from bayesmon.report.checks import EXTREME_TAIL, predictive_check, residual_check
from bayesmon.survey.data.checked import Sums
from bayesmon.survey.engine.sums import SumErrors
from bayesmon.survey.engine.walks import SurveyStateSpace

_DRAWS = 1000
_MEAN_CHANGE = "mean log change"


def checks(space: SurveyStateSpace, posterior: xr.Dataset, rng: np.random.Generator) -> list[Section]:
    draws = posterior.isel(draw=slice(None, None, max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS)))
    structure = space.structure
    options = {
        "--errors student for a wild year": not structure.student,
        "--drift for a steady trend": not structure.drift,
        "--extra-error for small CVs": space.data.stated.any() and not structure.extra_error,
    }
    untried = [option for option, open_to_try in options.items() if open_to_try]
    remedy = f"Consider {', or '.join(untried)}." if untried else ""
    return [_predictive(space, draws, rng), residual_check(_residuals(space, draws), remedy=remedy)]


def for_arviz(space: SurveyStateSpace, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The data, new surveys of the same stock, and each value's density given all the others, for cross-validation.

    The first two are logarithms. The density is that of the value itself, so that it compares with any other model's.
    With sums of strata, it is given the true index.
    """
    from scipy.special import log_ndtr

    data = space.data
    densities = []
    replicates = []
    rng = np.random.default_rng(0)
    for walks in space.chunks(posterior):
        if data.sums:
            errors = walks.residuals + walks.mean - walks.expected(walks.values["log_index"])
            sd = np.sqrt(walks.inflated_variance)
        else:
            precision = walks.filter.precision()
            errors = walks.filter.solve(walks.residuals) / precision
            sd = precision**-0.5
        density = gaussian.normal_logpdf(errors, sd)
        if space.censored.any():
            shortfall = space.value - walks.mean - walks.residuals
            density = np.where(space.censored[:, None], log_ndtr((shortfall + errors) / sd), density)
        densities.append(space.by_row(density))
        noise = rng.standard_t(STUDENT_DEGREES, sd.shape) if space.structure.student else rng.normal(size=sd.shape)
        new = walks.expected(walks.values["log_index"]) + np.sqrt(walks.error_variance) * noise
        replicates.append(space.by_row(np.where(space.censored[:, None], np.maximum(new, space.value), new)))
    rows = data.rows
    density = np.concatenate(densities)
    replicate = np.concatenate(replicates) + data.centre[rows["stratum"]] + data.offset[rows["survey"]]
    if data.sums:
        rows = pd.concat([rows, data.sums.rows], ignore_index=True)
        errors, sd = _sum_errors(space, data.sums, posterior)
        density = np.hstack([density, gaussian.normal_logpdf(errors, sd)])
        replicate = np.hstack([replicate, rng.normal(data.sums.rows["log"].to_numpy() - errors, sd)])
    density -= rows["log"].where(~rows["censored"], 0).to_numpy()
    described = {"year": data.times[rows["step"]]}
    return gaussian.arviz_groups("log_value", rows["log"].to_numpy(), described, replicate, density, posterior)


def _sum_errors(space: SurveyStateSpace, sums: Sums, draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The errors of the values that are sums, given the true index, and their SDs."""
    errors = []
    sds = []
    for walks in space.chunks(draws):
        summed = SumErrors.of(sums, walks, walks.values["log_index"])
        errors.append(summed.residuals - summed.departure[0] @ summed.series.T)
        sds.append(np.sqrt(summed.variance))
    return np.concatenate(errors), np.concatenate(sds)


def _residuals(space: SurveyStateSpace, draws: xr.Dataset) -> pd.DataFrame:
    """Each value's quantile residual when predicted from those before it."""
    data = space.data
    errors = [w.filter.innovations(w.residuals) / np.sqrt(w.filter.variance) for w in space.chunks(draws)]
    scores = gaussian.normal_scores(space.by_row(np.concatenate(errors, axis=1)))
    scores[space.row[0]] = np.nan  # nothing predicts the first
    group = np.array(data.strata)[data.rows["stratum"]]
    residuals = pd.DataFrame({"group": group, "time": data.times[data.rows["step"]], "residual": scores})
    if not data.sums:
        return residuals
    rows = data.sums.rows
    scores = gaussian.normal_scores(np.divide(*_sum_errors(space, data.sums, draws)))
    group = np.array(data.sums.names)[rows["sum"]]
    return pd.concat([residuals, pd.DataFrame({"group": group, "time": data.times[rows["step"]], "residual": scores})])


def _predictive(space: SurveyStateSpace, draws: xr.Dataset, rng: np.random.Generator) -> Section:
    """Changes between surveys are compared with those of whole new walks; zeros, with new surveys of this one."""
    if "error_inflation" in draws:
        fresh = prior_inflation(draws["error_inflation"].shape, rng)
        draws = draws.assign(error_inflation=draws["error_inflation"].copy(data=fresh))
    parts = []
    for walks in space.chunks(draws):
        new_walk = walks.states(rng.standard_normal((*walks.shape, walks.normals_needed)), None)["log_index"]
        sd = np.sqrt(walks.inflated_variance)
        surveys = [rng.normal(walks.expected(path), sd) for path in (new_walk, walks.values["log_index"])]
        parts.append([space.by_row(values) for values in (walks.residuals + walks.mean, *surveys)])
    values, replicate, resurvey = np.concatenate(parts, axis=1)

    rows = space.data.rows
    centred = space.by_row(space.value)[0]
    real = []
    simulated = []
    zeros = np.zeros(len(values))
    for _, series in rows[rows["used"]].groupby(["stratum", "survey"]):
        real.append(np.diff(values[:, series.index]))
        simulated.append(np.diff(replicate[:, series.index]))
        if series["censored"].any():
            zeros += (resurvey[:, series.index] < centred[series.index[series["censored"]]].max()).sum(axis=1)
    observed = _features(real)
    replicated = _features(simulated)
    statistics: dict[str, tuple[float | np.ndarray, np.ndarray]] = {n: (observed[n], replicated[n]) for n in observed}
    if rows["censored"].any():
        statistics["number of zeros"] = (float(rows["censored"].sum()), zeros)
    check = predictive_check(statistics)
    if space.structure.drift or check.table is None:
        return check
    (share_higher,) = check.table.loc[check.table["feature"] == _MEAN_CHANGE, "share_higher"].tolist() or [0.5]
    if EXTREME_TAIL <= share_higher <= 1 - EXTREME_TAIL:
        return check
    what = "odds" if np.isfinite(space.data.ceiling) else "surveys"
    text = (
        f"The {what} have changed steadily, by {signed_percent(np.expm1(np.median(observed[_MEAN_CHANGE])))} from one "
        "survey to the next, but a forecast stays level. --drift carries the trend on."
    )
    return dataclasses.replace(check, caution=Caution(text, first=space.data.last + 1))


def _features(changes: list[np.ndarray]) -> dict[str, np.ndarray]:
    """The test statistics as (draw,), from each series' log changes (draw, change)."""
    pooled = np.concatenate(changes, axis=1)
    if pooled.shape[1] < 3:
        return {}
    squares = np.maximum((pooled**2).sum(axis=1), 1e-300)
    return {
        "typical log change between surveys": np.sqrt(squares / pooled.shape[1]),
        "largest log change": abs(pooled).max(axis=1),
        _MEAN_CHANGE: pooled.mean(axis=1),
        "correlation of successive changes": sum((c[:, 1:] * c[:, :-1]).sum(axis=1) for c in changes) / squares,
    }
