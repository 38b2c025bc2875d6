"""Normal stand-ins for censored values and for Student-t errors.

Each such measurement is replaced by a normal one with the same average slope and curvature of its log density. That
model can be solved exactly, which turns parameters and a vector of standard normal noise into states. Weighted by

    prior x likelihood of the stand-ins x (true density / density of the stand-ins, at the states),

those have the true posterior however good the stand-ins are. Good ones keep the weights even.
"""

import numpy as np
import pandas as pd

from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.engines.gaussian import normal_logpdf
from bayesmon.walking.densities import log_density, standard_log_density
from bayesmon.walking.engine.coordinates import Coordinates
from bayesmon.walking.states import Draws, Solver, StateSpace

_LEAST_PRECISION, _LEAST_PRECISION_OF_A_LIMIT = 0.02, 0.001
_BLIND_SHARE = 0.2
_WILD = 10
_NUDGE = 0.01


def rough_relative_precision(space: StateSpace) -> np.ndarray:
    """What each value counts for, beside a normal one. A limit says more the more of its year lies above it."""
    sample = space.sample
    detected = pd.Series(~sample.censored).groupby(sample.step).transform("mean")
    relative_precision = np.where(sample.censored, detected, 1.0)
    if not space.structure.student:
        return relative_precision
    distance = abs(sample.response - pd.Series(sample.response).groupby(sample.step).transform("median").to_numpy())
    return (
        relative_precision
        * (distance <= _WILD * np.quantile(distance, 0.75))
        * (STUDENT_DEGREES + 1)
        / (STUDENT_DEGREES + 3)
    )


def rough_solver(space: StateSpace) -> Solver:
    """Takes limits and wild values at face value, but counts them for less. It is exact if there are none."""
    return space.solver(space, space.sample.response, np.maximum(rough_relative_precision(space), _LEAST_PRECISION))


def matched_solver(draws: Draws) -> Solver:
    """With stand-ins that match the true densities on average over these draws."""
    space, sample = draws.space, draws.space.sample
    mean, scale = draws.expected(), np.sqrt(space.variance(draws.parameters))
    z = (sample.response[:, None] - mean) / scale
    below, at, above = (
        standard_log_density(z + step, sample.side, space.structure.student) for step in (-_NUDGE, 0, _NUDGE)
    )
    curvature = ((2 * at - below - above) / _NUDGE**2).mean(axis=1)
    # A year wholly below its limits has a long lower tail, which stand-ins of full weight would seldom reach.
    blind = ~np.isin(sample.step, sample.step[~sample.censored])
    least = _LEAST_PRECISION if space.structure.student else _LEAST_PRECISION_OF_A_LIMIT
    relative_precision = np.maximum(np.where(blind, _BLIND_SHARE * curvature, curvature), least)
    pull = (scale * (below - above) / (2 * _NUDGE)).mean(axis=1)
    normal = ~(sample.censored | space.structure.student)
    response = np.where(normal, sample.response, mean.mean(axis=1) + pull / relative_precision)
    return space.solver(space, response, np.where(normal, 1, relative_precision))


def log_weight(coordinates: Coordinates, solver: Solver, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The product above, for `points` (draw, parameter) with their `noise` (number, draw)."""
    space = coordinates.space
    sample, student = space.sample, space.structure.student
    parameters, log_prior = coordinates.parameters(points)
    log_likelihood, draws = solver.solve(parameters, noise)
    rows = sample.used & (sample.censored | student)
    mean, scale = draws.expected(rows), np.sqrt(space.variance(parameters))
    scale = scale[rows] if len(scale) > 1 else scale
    true = log_density(sample.response[rows, None] - mean, scale, sample.side[rows], student)
    standing = normal_logpdf(solver.response[rows, None] - mean, scale / np.sqrt(solver.relative_precision[rows, None]))
    log_densities = log_prior + log_likelihood + (true - standing).sum(axis=0)
    return np.where(np.isfinite(log_densities), log_densities, -np.inf)
