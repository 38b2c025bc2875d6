"""Drawing from the posterior, a group at a time.

With normal errors and nothing censored, the Kalman filter integrates the states out and the `fast` engine the few
parameters that are left. Otherwise NUTS samples the PyMC model.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import expit, log_expit

from bayesmon import progress
from bayesmon.inference import parts
from bayesmon.inference.diagnostics import MIN_ESS
from bayesmon.inference.gaussian import flat
from bayesmon.inference.integration import GAVE_WAY_TO_NUTS, MOST_PARAMETERS, diagnose, integrate
from bayesmon.inference.priors import Prior
from bayesmon.inference.sampling import Sampled, Sampling, resample
from bayesmon.regression.states import Draws, Parameters, StateSpace, joined

_FURTHEST = 14
"""Points further out than this on the log or logit scale have no prior weight to speak of, and would overflow."""


def sample(spaces: Sequence[StateSpace], sampling: Sampling) -> Sampled:
    """Groups share nothing, so their joint posterior is the product of their own."""
    if not spaces[0].sample.group:
        return _sample_one(spaces[0], sampling)
    each = {space.sample.group: _sample_one(space, parts.own_stream(sampling, i)) for i, space in enumerate(spaces)}
    chains = {group: part.sample_stats for group, part in each.items() if part.sample_stats}
    whole = parts.joined(joined([part.posterior for part in each.values()], list(each)), each)
    return dataclasses.replace(whole, sample_stats=joined(list(chains.values()), list(chains)) if chains else None)


def _sample_one(space: StateSpace, sampling: Sampling) -> Sampled:
    count = len(space.structure.scalars(space.priors)) + len(space.structure.pairs)
    notices: tuple[str, ...] = ()
    if sampling.engine != "nuts" and space.gaussian and count <= MOST_PARAMETERS:
        sampled = _integrated(space, count, sampling)
        if sampled and (sampled.diagnostics.reliable or sampling.total < MIN_ESS):
            return sampled
        notices = (GAVE_WAY_TO_NUTS,)
    elif sampling.engine == "fast":
        reason = "so many parameters" if space.gaussian else "censored values or Student-t errors"
        notices = (f"The fast engine cannot take {reason}, so NUTS was used.",)
    return dataclasses.replace(_chains(space, sampling), notices=notices)


def _chains(space: StateSpace, sampling: Sampling) -> Sampled:
    from bayesmon.inference import nuts
    from bayesmon.regression.model import build

    names = space.structure.scalars(space.priors) + ["correlation"] * bool(space.structure.pairs)

    def complete(draws: xr.Dataset, _: np.random.Generator) -> xr.Dataset:
        states = np.moveaxis(flat(draws["states"]), 0, -1)
        effects = flat(draws["year_effect"]).T if space.effects else states[:0, 0]
        return Draws(space, {name: flat(draws[name]).T for name in names}, states, effects).dataset(sampling.chains)

    keep = [*names, "states", *["year_effect"] * bool(space.effects)]
    return nuts.sample(build([space]), sampling, complete, keep=keep)


def _integrated(space: StateSpace, count: int, sampling: Sampling) -> Sampled | None:
    progress.stage("Integrating over the parameters")
    rng = sampling.rng("fast")

    def log_density(points: np.ndarray) -> np.ndarray:
        heights = np.full(len(points), -np.inf)
        if (near := (abs(points) < _FURTHEST).all(axis=1)).any():
            parameters, log_prior = _parameters(space, points[near])
            heights[near] = log_prior + space.log_likelihood(parameters)
        return np.where(np.isfinite(heights), heights, -np.inf)

    try:
        with np.errstate(all="ignore"):
            points, weights = integrate(log_density, np.zeros(count), max(sampling.total, MIN_ESS), rng)
    except (FloatingPointError, np.linalg.LinAlgError):
        return None
    parameters, _ = _parameters(space, points[resample(weights, sampling.total, rng)])
    draws = space.conditioned(parameters, sampling.rng("states"))
    return Sampled(draws.dataset(sampling.chains), diagnose(points, weights, sampling.total))


def _parameters(space: StateSpace, points: np.ndarray) -> tuple[Parameters, np.ndarray]:
    """The parameters at unbounded points, and the prior density of those points."""
    structure, names = space.structure, space.structure.scalars(space.priors)
    parameters, log_prior = {}, np.zeros(len(points))
    for name, point in zip(names, points.T, strict=False):
        parameters[name], log_stretch = _bounded(space.priors[name], point)
        log_prior += space.priors[name].logpdf(parameters[name]) + log_stretch
    partial = points.T[len(names) :]
    if structure.pairs:
        shapes = np.array(structure.partial_shapes(space.priors["correlation"].parameters[0]))
        log_prior += shapes @ (log_expit(partial) + log_expit(-partial))
    return space.with_correlation(parameters, list(np.tanh(partial / 2))), log_prior


def _bounded(prior: Prior, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zero maps to a low value of the prior, so that the search is the same in any units."""
    lowest, highest = prior.support
    if np.isfinite(highest):
        return lowest + (highest - lowest) * expit(point), log_expit(point) + log_expit(-point)
    return np.quantile(prior.draw(np.random.default_rng(0), 200), 0.25) * np.exp(point), point
