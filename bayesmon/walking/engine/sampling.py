"""Drawing from the posterior, a group at a time.

The `fast` engine integrates the states out exactly, and the few parameters that are left by importance sampling.
Censored values and Student-t errors are replaced by Gaussian pseudo-data, for which the weights correct. If the weights
are too uneven, Metropolis takes over, and if that fails its tests too, NUTS samples the PyMC model.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmon import progress
from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.draws import flat, resample
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import choice, metropolis, parts
from bayesmon.engines.integration import Standardisation, diagnose, integrate
from bayesmon.walking.engine import pseudodata
from bayesmon.walking.engine.coordinates import Coordinates
from bayesmon.walking.engine.target import WalkingTarget
from bayesmon.walking.states import Draws, Solver, StateSpace, joined

_MOST_PARAMETERS = 12
_MANY_PARAMETERS = 7
"""From here on points are costly: the search starts at the mode, and each serves several draws of the states."""
_MANY_MEASUREMENTS = 150
"""From here on the curvature at the mode describes the posterior well."""
_ROUGH_DRAWS = 100
_MATCHINGS = 5
_BATCH = 1000
_MOST_LOG_WEIGHT_SD = 0.7
"""The SD of the log weight that the noise alone may cause. Beyond it, rare large weights would go unseen."""

type _Weighted = tuple[np.ndarray, np.ndarray]
"""Points (point, parameter), and their weights."""


def sample(spaces: Sequence[StateSpace], sampling: Sampling) -> Sampled:
    """Groups share nothing, so their joint posterior is the product of their own."""
    if not spaces[0].sample.group:
        return _sample_one(spaces[0], sampling)
    each = parts.each({space.sample.group: space for space in spaces}, _sample_one, sampling)
    chains = {group: part.sample_stats for group, part in each.items() if part.sample_stats}
    whole = parts.joined(joined([part.posterior for part in each.values()], list(each)), each)
    return dataclasses.replace(whole, sample_stats=joined(list(chains.values()), list(chains)) if chains else None)


def _sample_one(space: StateSpace, sampling: Sampling) -> Sampled:
    def fast() -> Sampled | None:
        if Coordinates(space).size > _MOST_PARAMETERS:
            return None
        draws, verdict = _fast(space, sampling)
        return Sampled(draws.dataset(sampling.chains), verdict)

    return choice.choose(sampling, [fast], lambda: _nuts(space, sampling))


def _fast(space: StateSpace, sampling: Sampling) -> tuple[Draws, Diagnostics]:
    """Sampling-importance-resampling, or Metropolis if its weights would be or are too uneven."""
    progress.stage("Integrating over the parameters")
    rng = sampling.rng("fast")
    coordinates = Coordinates(space)
    cheap = space.gaussian and coordinates.size < _MANY_PARAMETERS
    wanted = max(sampling.total if cheap else round(0.3 * sampling.total), MIN_ESS)
    if space.gaussian:
        solver = pseudodata.rough_solver(space)
        points, weights = _by_importance(coordinates, solver, wanted, rng)
    else:
        solver, (points, weights) = _fit_pseudodata(coordinates, rng)
        typical = np.tile(weights @ points, (_ROUGH_DRAWS, 1))
        noise = rng.standard_normal((solver.noise_size, _ROUGH_DRAWS))
        if pseudodata.log_weight(coordinates, solver, typical, noise).std() > _MOST_LOG_WEIGHT_SD:
            return _by_metropolis(coordinates, solver, (points, weights), sampling)
        points, weights = _by_importance(coordinates, solver, wanted, rng, corrected=True)

    verdict = diagnose(points, weights, sampling.total)
    if not verdict.reliable and sampling.total >= MIN_ESS:
        return _by_metropolis(coordinates, solver, (points, weights), sampling)
    chosen = points[resample(weights, sampling.total, rng)]
    parameters, _ = coordinates.parameters(chosen)
    if space.gaussian:
        return solver.conditioned(parameters, sampling.rng("states")), verdict
    return solver.solve(parameters, _noise_of(chosen, solver))[1], verdict


def _by_metropolis(
    coordinates: Coordinates, solver: Solver, rough: _Weighted, sampling: Sampling
) -> tuple[Draws, Diagnostics]:
    progress.stage("Running many short chains")
    target = WalkingTarget(coordinates, solver, *rough)
    points, latent, verdict = metropolis.sample(target, sampling.total, sampling.rng(metropolis.STREAM))
    batches = np.array_split(np.arange(len(points)), 1 + len(points) // _BATCH)
    return Draws.concatenated([target.draws(points[b], {"noise": latent["noise"][b]}) for b in batches]), verdict


def _by_importance(
    coordinates: Coordinates, solver: Solver, wanted: int, rng: np.random.Generator, *, corrected: bool = False
) -> _Weighted:
    """The parameters' posterior under the solver's normal model or, if `corrected`, under the true one.

    A point's weight is then that of the states which its own noise gives.
    """

    def under_pseudodata(points: np.ndarray) -> np.ndarray:
        parameters, log_densities = coordinates.parameters(points)
        log_densities += solver.log_likelihood(parameters)
        return np.where(np.isfinite(log_densities), log_densities, -np.inf)

    def under_data(points: np.ndarray) -> np.ndarray:
        batches = np.array_split(points, 1 + len(points) // _BATCH)
        return np.concatenate([pseudodata.log_weight(coordinates, solver, b, _noise_of(b, solver)) for b in batches])

    many = coordinates.size >= _MANY_PARAMETERS
    scaling = Standardisation.identity(coordinates.size)
    if many:
        scaling = Standardisation.laplace(under_pseudodata, coordinates.bounds)
    log_density = under_data if corrected else under_pseudodata
    start = np.zeros(coordinates.size)
    near = many and len(coordinates.space.sample.step) >= _MANY_MEASUREMENTS
    standard, weights = integrate(lambda each: log_density(scaling.points(each)), start, wanted, rng, near=near)
    return scaling.points(standard), weights


def _noise_of(points: np.ndarray, solver: Solver) -> np.ndarray:
    """Standard normals (number, point), seeded by each point's own digits so that they need not be stored."""
    seeds = np.ascontiguousarray(points[:, :2], dtype=np.float32).view(np.uint32).tolist()
    return np.stack([np.random.default_rng(seed).standard_normal(solver.noise_size) for seed in seeds], axis=1)


def _fit_pseudodata(coordinates: Coordinates, rng: np.random.Generator) -> tuple[Solver, _Weighted]:
    """A solver and a rough importance sample. Each needs the other, so the two are improved in turn."""
    solver = pseudodata.rough_solver(coordinates.space)
    for corrected in (False, True):
        points, weights = _by_importance(coordinates, solver, _ROUGH_DRAWS, rng, corrected=corrected)
        parameters, _ = coordinates.parameters(points[resample(weights, 4 * _ROUGH_DRAWS, rng)])
        for _ in range(_MATCHINGS):
            solver = pseudodata.matched_solver(solver.conditioned(parameters, rng))
    return solver, (points, weights)


def _nuts(space: StateSpace, sampling: Sampling) -> Sampled:
    from bayesmon.engines import nuts
    from bayesmon.walking.engine.whitened import build

    names = space.parameter_names
    effect_names = [effect.name for effect in space.effects]

    def complete(draws: xr.Dataset, _: np.random.Generator) -> xr.Dataset:
        parameters = {name: flat(draws[name]).T for name in names}
        effects = {name: flat(draws[name]).T for name in effect_names}
        return Draws(space, parameters, np.moveaxis(flat(draws["states"]), 0, -1), effects).dataset(sampling.chains)

    return nuts.sample(build([space]), sampling, complete, keep=[*names, "states", *effect_names])
