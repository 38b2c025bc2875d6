"""Gaussian pseudo-data for censored values and Student-t errors, as an importance density.

Each such measurement is replaced by a normal one whose log density has the same slope and curvature. Durbin and Koopman
(1997) match those at the mode; here they are matched on average over the posterior. A `Solver` of that model turns
parameters and a vector of standard normal noise into states. With the weight

    prior x likelihood of the pseudo-data x (density of the data / density of the pseudo-data, given the states)

those have the true posterior however good the pseudo-data are. Good ones keep the weights even.
"""

import numpy as np
import pandas as pd

from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.engines.gaussian import normal_logpdf
from bayesmon.walking.densities import log_density, standard_log_density
from bayesmon.walking.engine.coordinates import Coordinates
from bayesmon.walking.states import Draws, Solver, StateSpace

_LEAST_PRECISION = 0.02
_LEAST_PRECISION_OF_A_LIMIT = 0.001
_ALL_CENSORED_SHARE = 0.2
_OUTLIER = 10
"""In upper quartiles of the distances from the years' medians."""
_DIFFERENCE_STEP = 0.01


def rough_relative_precision(space: StateSpace) -> np.ndarray:
    """A first guess at each measurement's precision over that of a normal one, as (measurement,).

    A limit gets the share of its year that was measured. A Student-t error gets its Fisher information, or 0 if it is
    a gross outlier.
    """
    sample = space.sample
    detected = pd.Series(~sample.censored).groupby(sample.step).transform("mean")
    relative_precision = np.where(sample.censored, detected, 1.0)
    if not space.structure.student:
        return relative_precision
    distance = abs(sample.response - pd.Series(sample.response).groupby(sample.step).transform("median").to_numpy())
    ordinary = distance <= _OUTLIER * np.quantile(distance, 0.75)
    return relative_precision * ordinary * (STUDENT_DEGREES + 1) / (STUDENT_DEGREES + 3)


def rough_solver(space: StateSpace) -> Solver:
    """Takes limits and outliers at face value, but counts them for less. It is exact for normal, uncensored data."""
    return space.solver(space, space.sample.response, np.maximum(rough_relative_precision(space), _LEAST_PRECISION))


def matched_solver(draws: Draws) -> Solver:
    """With pseudo-data that match on average over these draws. For a log density l of the standardised mean,

    relative precision = E[-l''],    response = E[mean] + E[scale l'] / relative precision

    The derivatives are central differences.
    """
    space = draws.space
    sample = space.sample
    student = space.structure.student
    mean = draws.expected()
    scale = draws.scale
    z = (sample.response[:, None] - mean) / scale
    below, at, above = (standard_log_density(z + i * _DIFFERENCE_STEP, sample.side, student) for i in (-1, 0, 1))
    curvature = ((2 * at - below - above) / _DIFFERENCE_STEP**2).mean(axis=1)
    slope = (scale * (below - above) / (2 * _DIFFERENCE_STEP)).mean(axis=1)
    # A year wholly below its limits has a long lower tail, which pseudo-data of full weight would seldom reach.
    all_censored = ~np.isin(sample.step, sample.step[~sample.censored])
    least = _LEAST_PRECISION if student else _LEAST_PRECISION_OF_A_LIMIT
    relative_precision = np.maximum(np.where(all_censored, _ALL_CENSORED_SHARE * curvature, curvature), least)
    normal = ~(sample.censored | student)
    response = np.where(normal, sample.response, mean.mean(axis=1) + slope / relative_precision)
    return space.solver(space, response, np.where(normal, 1, relative_precision))


def log_weight(coordinates: Coordinates, solver: Solver, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The log of the weight above as (draw,), for `points` (draw, parameter) with their `noise` (number, draw)."""
    space = coordinates.space
    sample = space.sample
    student = space.structure.student
    parameters, log_prior = coordinates.parameters(points)
    log_likelihood, draws = solver.solve(parameters, noise)
    rows = sample.used & (sample.censored | student)
    mean = draws.expected(rows)
    scale = draws.scale
    scale = scale[rows] if len(scale) > 1 else scale
    true = log_density(sample.response[rows, None] - mean, scale, sample.side[rows], student)
    pseudo = normal_logpdf(solver.response[rows, None] - mean, scale / np.sqrt(solver.relative_precision[rows, None]))
    log_weights = log_prior + log_likelihood + (true - pseudo).sum(axis=0)
    return np.where(np.isfinite(log_weights), log_weights, -np.inf)
