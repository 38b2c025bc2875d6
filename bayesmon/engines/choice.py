"""The one rule that chooses among engines, and the routes that small models share."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesmon import progress
from bayesmon.core.diagnostics import MIN_ESS
from bayesmon.core.draws import resample
from bayesmon.core.sampling import Completion, Sampled, Sampling
from bayesmon.engines import metropolis
from bayesmon.engines.collapsed import Collapsed
from bayesmon.engines.integration import diagnose, integrate

if TYPE_CHECKING:
    import pymc as pm

_CHUNK = 250
_NO_FAST_ROUTE = "The fast engine cannot fit this model, so NUTS was used."
_BROKE_DOWN = "The fast engine found no approximation for these data, so NUTS was used."
_FAILED = "NUTS was used, because the fast engine failed its test."

type Route = Callable[[], Sampled | None]
"""A way to the posterior. It gives None if it does not apply to this model."""


def choose(sampling: Sampling, fast: Sequence[Route], nuts: Callable[[], Sampled]) -> Sampled:
    """The draws of the first fast route that passes its own test; else, or if it was asked for, those of NUTS.

    Only `auto` sets aside fast draws that fail: asked for by name, they come back marked unreliable. Where NUTS stands
    in for a fast route, a notice says why.
    """
    if sampling.engine == "nuts":
        return nuts()
    notices = [_NO_FAST_ROUTE] if sampling.engine == "fast" else []
    failed = None
    for route in fast:
        try:
            # Proposals visit points where the density overflows; they simply get no weight.
            with np.errstate(all="ignore"):
                sampled = route()
        except (FloatingPointError, np.linalg.LinAlgError):
            notices = [_BROKE_DOWN]
            continue
        if sampled is None:
            continue
        # No engine can mend too few draws.
        if sampled.diagnostics.reliable or sampling.total < MIN_ESS:
            return sampled
        failed = sampled
        notices = [f"{_FAILED} {sampled.diagnostics.problems[0]}"]
    if failed and sampling.engine == "fast":
        return failed
    sampled = nuts()
    return dataclasses.replace(sampled, notices=(*notices, *sampled.notices))


def sample_collapsed(
    model: Collapsed, build: Callable[[], "pm.Model"], sampling: Sampling, complete: Completion
) -> Sampled:
    """Draws by the first route that serves. `build` gives the model in PyMC, and `complete` adds the states."""

    def by_nuts() -> Sampled:
        from bayesmon.engines import nuts

        return nuts.sample(build(), sampling, complete)

    sampled = choose(sampling, collapsed_routes(model, sampling), by_nuts)
    if sampled.diagnostics.engine == "nuts":
        return sampled
    return dataclasses.replace(sampled, posterior=complete(sampled.posterior, sampling.rng("states")))


def collapsed_routes(model: Collapsed, sampling: Sampling) -> list[Route]:
    """Importance sampling, and then Metropolis."""
    return [partial(_by_importance, model, sampling), partial(_by_metropolis, model, sampling)]


def _by_importance(model: Collapsed, sampling: Sampling) -> Sampled | None:
    """Sampling-importance-resampling, from a first proposal at the prior's median."""
    if not model.integrable:
        return None

    def log_density(points: np.ndarray) -> np.ndarray:
        log_densities = []
        for some in np.split(points, range(_CHUNK, len(points), _CHUNK)):
            log_prior, log_likelihood = model.log_densities(some, {})
            log_densities.append(log_prior.sum(axis=1) + log_likelihood.sum(axis=1))
        return np.nan_to_num(np.concatenate(log_densities), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    progress.stage("Integrating over the parameters")
    rng = sampling.rng("fast")
    start = np.median(model.prior_points(200, rng), axis=0)
    wanted = min(sampling.total, model.enough_points or sampling.total)
    points, weights = integrate(log_density, start, max(wanted, MIN_ESS), rng)
    draws = model.dataset(points[resample(weights, sampling.total, rng)], {}, sampling.chains)
    return Sampled(draws, diagnose(points, weights, wanted))


def _by_metropolis(model: Collapsed, sampling: Sampling) -> Sampled:
    progress.stage("Running many short chains")
    points, latent, diagnostics = metropolis.sample(model, sampling.total, sampling.rng(metropolis.STREAM))
    return Sampled(model.dataset(points, latent, sampling.chains), diagnostics)
