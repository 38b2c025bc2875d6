"""Posterior predictive checks and one-step residuals of a dynamic regression. Arrays are (measurement, draw)."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmon.core.draws import by_chain
from bayesmon.core.observation import posterior_inflation
from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.core.sections import Section
from bayesmon.engines.gaussian import normal_scores
from bayesmon.report.checks import predictive_check, residual_check
from bayesmon.report.safeguard.agreement import Yearly, yearly_means
from bayesmon.walking import densities
from bayesmon.walking.groups import of_group
from bayesmon.walking.states import Draws

_DRAWS = 500
_MOST_NUMBERS = 20_000_000
"""The largest table of pointwise densities that is stored with a fit."""
_MOST_REPLICATES = 4_000_000


def thinned(draws: Draws) -> Draws:
    """Enough draws for a check, and fewer of them for a very long table."""
    wanted = np.clip(2_000_000 // len(draws.space.sample.step), 80, _DRAWS)
    return draws.some(slice(None, None, max(1, draws.states.shape[-1] // wanted)))


def checks(parts: Sequence[Draws], along: Mapping[str, str], remedy: str, rng: np.random.Generator) -> list[Section]:
    """`along` has the input that the line runs along, if there is one, and its name for readers."""
    statistics: dict[str, tuple[float | np.ndarray, np.ndarray]] = {}
    residuals = []
    for draws in map(thinned, parts):
        sample = draws.space.sample
        errors = standardised_errors(draws, rng)
        replicated = draws.space.structure.errors(errors.shape, rng)
        real, simulated = (_features(draws, each, along) for each in (errors, replicated))
        statistics |= {name + of_group(sample.group): (real[name], simulated[name]) for name in real}
        residuals.append(_one_step(draws, errors, rng))
    return [predictive_check(statistics), residual_check(pd.concat(residuals), remedy=remedy)]


def yearly(parts: Sequence[Draws], rng: np.random.Generator) -> dict[str, Yearly]:
    """Each year's mean on the fitted scale. Replicates have new year effects, which could else hide any misfit."""
    made: dict[str, Yearly] = {}
    for draws in map(thinned, parts):
        effects = dict(draws.effects)
        for effect in draws.space.effects:
            if effect.dim == "year":
                effects[effect.name] = effect.draw(draws.parameters[effect.sd], rng)
        sample = draws.space.sample
        replicated = _replicates(dataclasses.replace(draws, effects=effects), rng)
        made |= yearly_means(np.full(len(sample.year), sample.group), sample.year, sample.response, replicated.T)
    return made


def for_arviz(parts: Sequence[Draws], posterior: xr.Dataset, *, log: bool) -> dict[str, xr.Dataset]:
    """The data and their replicates on the fitted scale, and each measurement's density on the data's own.

    A very large table gets replicates for some draws only, and no densities.
    """
    samples = [draws.space.sample for draws in parts]
    data = {
        name: np.concatenate([getattr(s, name) for s in samples]) for name in ("row", "year", "response", "censored")
    }
    coords = {"observation": data["row"]}
    described = {name: ("observation", data[name]) for name in ("year", "censored")}
    groups = {"observed_data": xr.Dataset({"response": ("observation", data["response"])}, coords | described)}

    def pointwise(function: Callable[[Draws], np.ndarray], every: int) -> xr.Dataset:
        like = posterior.isel(draw=slice(None, None, every))
        chosen = np.arange(parts[0].states.shape[-1]).reshape(posterior.sizes["chain"], -1)[:, ::every].ravel()
        blocks = np.array_split(chosen, 1 + len(chosen) // 100)
        values = np.block([[function(draws.some(block)).astype(np.float32) for block in blocks] for draws in parts]).T
        labels = {"chain": like["chain"], "draw": like["draw"]}
        return xr.Dataset({"response": by_chain(values, like, "observation")}, coords | labels)

    numbers = len(data["row"]) * parts[0].states.shape[-1]
    rng = np.random.default_rng(0)
    groups["posterior_predictive"] = pointwise(partial(_replicates, rng=rng), 1 + numbers // _MOST_REPLICATES)
    if numbers <= _MOST_NUMBERS:
        groups["log_likelihood"] = pointwise(partial(log_density, log=log), 1)
    return groups


def _replicates(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """New measurements. A value that was censored is cut off at its limit again."""
    sample = draws.space.sample
    return np.clip(draws.replicates(rng).T, *sample.bounds(sample.response)).T


def log_density(draws: Draws, *, log: bool = False) -> np.ndarray:
    """Of each measurement in each draw; for a censored one, the probability of lying beyond its limit.

    If the responses are the `log` of the measurements, it is the density of the measurements themselves.
    """
    sample = draws.space.sample
    errors = sample.response[:, None] - draws.expected()
    density = densities.log_density(errors, draws.scale, sample.side, draws.space.structure.student)
    return density - (log * ~sample.censored * sample.response)[:, None]


def standardised_errors(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Each measurement's error over its scale. A censored one is drawn from beyond its limit, by the inverse CDF."""
    sample = draws.space.sample
    z = (sample.response[:, None] - draws.expected()) / draws.scale
    inward = -sample.side[sample.censored, None]
    limit = inward * z[sample.censored]
    share = 1 - rng.random(limit.shape)
    if draws.space.structure.student:
        z[sample.censored] = inward * special.stdtrit(STUDENT_DEGREES, share * special.stdtr(STUDENT_DEGREES, limit))
    else:
        z[sample.censored] = inward * special.ndtri_exp(np.log(share) + special.log_ndtr(limit))
    return z


def _features(draws: Draws, errors: np.ndarray, along: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The test statistics of standardised errors, each as (draw,).

    Those of the years are the root of a between-year mean square over the overall SD, of the errors or of their sizes.
    Curvature is the correlation with the part of x^2 that is orthogonal to x.
    """

    def correlation(values: np.ndarray, x: np.ndarray) -> np.ndarray:
        x = x - x.mean()
        return x @ values / (len(x) * x.std() * values.std(axis=0))

    year = draws.space.sample.year_index
    counts = np.bincount(year)[:, None]
    sums, sizes = np.zeros((2, len(counts), errors.shape[1]))
    np.add.at(sums, year, errors)
    np.add.at(sizes, year, abs(errors) - abs(errors).mean(axis=0))
    features = {
        "largest error (SDs)": abs(errors).max(axis=0),
        "skewness of the errors": ((errors - errors.mean(axis=0)) ** 3).mean(axis=0) / errors.std(axis=0) ** 3,
        "scatter that differs between years": np.sqrt((sizes**2 / counts).mean(axis=0)) / abs(errors).std(axis=0),
        "errors shared within a year": np.sqrt((sums**2 / counts).mean(axis=0)) / errors.std(axis=0),
    }
    for name, label in along.items():
        x = draws.space.sample.inputs[name]
        x = (x - x.mean()) / x.std()
        features[f"scatter that changes with {label}"] = correlation(abs(errors), x)
        if len(np.unique(x)) > 2:
            features[f"curvature in {label}"] = correlation(errors, x**2 - np.mean(x**3) * x)
    return features


def _one_step(draws: Draws, errors: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The quantile residual of each step's mean when predicted from the steps before.

    Given the censored values, and each Student-t error's variance, the model is normal and the filter applies.
    """
    space = draws.space
    sample = draws.space.sample
    variance = draws.space.variance(draws.parameters)
    response = draws.on_the_line() + errors * np.sqrt(variance)
    if space.structure.student:
        variance = variance * posterior_inflation(errors**2, rng)
    data = space.condensed(draws.parameters, response, variance)
    kalman = space.filter(draws.parameters, data)
    scores = normal_scores((kalman.innovations(data.response) / np.sqrt(kalman.variance))[data.means].T)
    steps = np.unique(sample.step)[1 + space.structure.drift :]  # nothing predicts the first
    return pd.DataFrame({"group": sample.group, "time": sample.times[steps], "residual": scores[steps]})
