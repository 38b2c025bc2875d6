"""The generative model of `anomaly`, and its priors, which are in units of the baseline's sample mean and SD.

It has two parts that share no parameter, so that later years cannot widen the baseline that they are judged against.
With `log` or `logit`, both are on that scale. For a table of draws, they are of the median of each year.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.core.groups import stack_deterministics
from bayesmon.core.priors import STUDENT_DEGREES, Prior, PriorSlot

INFLATION = (STUDENT_DEGREES / 2, STUDENT_DEGREES / 2 - 1)
"""Shape and scale of the inverse-gamma factor on a year's variance. Its mean is 1, so the SD keeps its meaning."""
KINDS = ("no change", "one odd year", "step", "drift")
"""What may have happened to the level, all equally probable beforehand. The last two are shifts."""
STEP = KINDS.index("step")


@dataclass(frozen=True)
class ErrorStructure:
    serial: bool = False
    student: bool = False

    def inflation(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return INFLATION[1] / rng.gamma(INFLATION[0], size=shape) if self.student else np.ones(shape)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Ways in which the level may move: a row of `shapes` and a prior probability for each, and a prior on the size."""

    shapes: np.ndarray
    chances: np.ndarray
    effect: Prior


def generative(data: AnomalyData, structure: ErrorStructure, priors: dict[str, Prior]) -> Any:
    """Several series are the submodels series_1, series_2 and so on, with their quantities also set side by side."""
    import pymc as pm

    def add(series: Series, suffix: str) -> dict[str, Any]:
        quantities = baseline(series, structure, priors, data, suffix)
        if series.followed:
            with pm.Model("change"):
                lasting_change(series.only(series.baseline | series.later), structure, priors, suffix)
        return quantities

    with pm.Model(coords={"time": data.times}) as model:
        if len(data.series) == 1:
            add(data.series[0], "")
            return model
        model.add_coord("group", [series.name for series in data.series])
        parts = []
        for number, series in enumerate(data.series, 1):
            with pm.Model(f"series_{number}", coords={f"time_{number}": series.times}):
                parts.append((series.times, add(series, f"_{number}")))
        stack_deterministics(parts, data.times)
    return model


def baseline(
    series: Series, structure: ErrorStructure, priors: dict[str, Prior], data: AnomalyData, suffix: str
) -> dict[str, Any]:
    """What normal years look like, and how far each year lies from them.

    true[t] = mean + sd u[t], with u an AR(1) of variance 1;    measured[t] = true[t] + Normal(0, error[t])
    """
    import pymc as pm
    import pytensor.tensor as pt

    inside, time, year = np.flatnonzero(series.baseline), f"time{suffix}", f"baseline_year{suffix}"
    pm.modelcontext(None).add_coord(year, series.times[inside])
    measured, error = _on_the_working_scale(series)
    mean, sd, correlation = _normal_years(series, structure, priors)
    spread = sd * _heavy_tails("inflation", structure, len(inside))
    covariance = spread[:, None] * spread * correlation[inside][:, inside]

    true = pt.as_tensor(measured)
    if error.any():
        # A year outside the baseline is not drawn towards it, since whether it belongs there is the question.
        noise = pm.Normal("true_z", dims=time)
        true = (true + error * noise)[inside].set(mean + pt.linalg.cholesky(covariance) @ noise[inside])
        pm.Normal("measured", true[inside], error[inside], observed=measured[inside], dims=year)
    else:
        pm.MvNormal("measured", mean * np.ones(len(inside)), covariance, observed=measured[inside], dims=year)

    predicted = mean + sd * _fresh_years(series, structure, correlation, (true[inside] - mean) / spread, time)
    if error.any():
        predicted += error * pm.Normal("predicted_error", dims=time)
    if data.log:
        predicted = 1 / (pt.exp(-predicted) + (0 if data.controls else 1 / data.ceiling))
    quantities = {"departure": (true - mean) / sd, "predicted": predicted}
    quantities |= {"ratio": pt.exp(true - mean)} if data.log else {"difference": true - mean}
    return {name: pm.Deterministic(name, values, dims=time) for name, values in quantities.items()}


def lasting_change(series: Series, structure: ErrorStructure, priors: dict[str, Prior], suffix: str) -> None:
    """The baseline and the later years together, under one of the `level_patterns`, which is summed out.

    true[t] = mean + sd shift pattern[t] + sd ratio[t] u[t],    with ratio 1 in the baseline and sd_ratio after it
    """
    import pymc as pm

    year = f"year{suffix}"
    pm.modelcontext(None).add_coords({year: series.times, "kind": KINDS})
    measured, error = _on_the_working_scale(series)
    mean, sd, correlation = _normal_years(series, structure, priors)
    shift, ratio = priors["shift"].plain("shift"), priors["sd_ratio"].plain("sd_ratio")
    patterns, kinds, _ = level_patterns(series, priors["shift"])

    spread = sd * pm.math.where(series.baseline, 1, ratio) * _heavy_tails("inflation", structure, len(measured))
    covariance = spread[:, None] * spread * correlation + np.diag(error**2)
    under_each = pm.MvNormal.dist(mean + sd * shift * patterns.shapes, covariance)
    pm.Mixture("measured", patterns.chances, under_each, observed=measured, dims=year)

    fit_of_each = pm.logp(under_each, np.broadcast_to(measured, patterns.shapes.shape))
    chances = pm.math.softmax(np.log(patterns.chances) + fit_of_each, axis=0)
    pm.Deterministic("chance_of_kind", chances @ np.eye(len(KINDS))[kinds], dims="kind")


def level_patterns(series: Series, size: Prior) -> tuple[Patterns, np.ndarray, np.ndarray]:
    """The ways in which the level may move after the baseline, the kind of each, and the year of each step."""
    years, end = series.times[series.later], series.times[series.baseline][-1]
    drift = np.maximum(series.times - end, 0) / (years[-1] - end)
    shapes = np.vstack([0 * drift, series.times == years[:, None], series.times >= years[:, None], drift])
    counts = np.array([1, len(years), len(years), 1])
    kinds = np.repeat(np.arange(len(KINDS)), counts)
    dates = np.full(len(kinds), np.nan)
    dates[kinds == STEP] = years
    return Patterns(shapes, 1 / (len(KINDS) * counts[kinds]), size), kinds, dates


def _on_the_working_scale(series: Series) -> tuple[np.ndarray, np.ndarray]:
    return series.centre.mean() + series.scale * series.typical, series.scale * series.error


def _normal_years(series: Series, structure: ErrorStructure, priors: dict[str, Prior]) -> tuple[Any, Any, Any]:
    """Their mean and SD, and the correlation of each two years."""
    import pymc as pm
    import pytensor.tensor as pt

    scaled_mean, scaled_sd = priors["scaled_mean"].plain("scaled_mean"), priors["scaled_sd"].plain("scaled_sd")
    mean = pm.Deterministic("baseline_mean", series.centre.mean() + series.scale * scaled_mean)
    sd = pm.Deterministic("baseline_sd", series.scale * scaled_sd)
    if not structure.serial:
        return mean, sd, pt.eye(len(series.times))
    return mean, sd, priors["rho"].plain("rho") ** abs(series.times[:, None] - series.times)


def _heavy_tails(name: str, structure: ErrorStructure, years: int) -> Any:
    """The factor on each year's SD that makes its variation Student-t."""
    import pymc as pm

    return pm.math.sqrt(pm.InverseGamma(name, *INFLATION, shape=years)) if structure.student else np.ones(years)


def _fresh_years(series: Series, structure: ErrorStructure, correlation: Any, known: Any, time: str) -> Any:
    """New years of variance 1. Those outside the baseline follow on from its `known` standardised values."""
    import pymc as pm
    import pytensor.tensor as pt

    inside = np.flatnonzero(series.baseline)
    path = pt.linalg.cholesky(correlation) @ pm.Normal("predicted_z", dims=time)
    pull = correlation[:, inside] @ pt.linalg.solve(correlation[inside][:, inside], known - path[inside])
    return (path + ~series.baseline * pull) * _heavy_tails("predicted_inflation", structure, len(series.times))


def prior_slots(data: AnomalyData, structure: ErrorStructure) -> dict[str, PriorSlot]:
    # With sampling errors the data never rule out an SD of zero, where the reference prior has infinite mass.
    errors = any(series.error.any() for series in data.series)
    # The fits of lasting change have their own draws of the SD, the correlation and the ratio.
    followed = any(series.followed for series in data.series)
    slots = {
        "scaled_mean": PriorSlot(
            Prior("Normal", 0, 100),
            "The true baseline mean less its sample mean, in sample SDs. The default is flat in effect.",
            families=("Normal",),
            varied=False,
        ),
        "scaled_sd": PriorSlot(
            Prior("LogNormal", 0, 1 if errors else 10),
            "The real SD of baseline years over their sample SD. "
            + ("By default within a factor of 7." if errors else "The default is in effect the reference prior, 1/SD."),
            varied=errors,
            reweighted=not followed,
        ),
    }
    if structure.serial:
        # A short series understates its correlation, so a prior that leans towards 0 doubles the false trends.
        slots["rho"] = PriorSlot(
            Prior("Beta", 1, 1), "The correlation between successive years: any from 0 to 1.", reweighted=False
        )
    if followed:
        slots["shift"] = PriorSlot(
            Prior("Normal", 0, 2), "The size of a change in level, if there is one, in baseline SDs.", ("Normal",)
        )
        slots["sd_ratio"] = PriorSlot(
            Prior("LogNormal", 0, 0.5),
            "The SD after the baseline over that within it. By default 0.4 to 2.7.",
            reweighted=False,
        )
    return slots
