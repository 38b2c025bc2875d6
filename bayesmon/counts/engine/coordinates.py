"""A partially non-centred parameterisation for NUTS (Papaspiliopoulos, Roberts and Skold 2007). The model is unchanged.

A centred form mixes badly where counts are few, and a non-centred one where they are large; one scheme has both. So a
pilot fit by the fast engine gives each site's information W. With the prior precision P of a site's path, the
generalised eigenvectors ``W v = information * P v`` diagonalise both, and each such direction is centred as far as its
own information warrants.
"""

from dataclasses import dataclass

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast import profile
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.linear import SolvedGaussian
from bayesmon.counts.engine.fast.mode import NoSolution
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import Array, buffered_log_mean
from bayesmon.counts.priors import Priors
from bayesmon.errors import InputError


@dataclass(frozen=True, eq=False)
class Pilot:
    """The fast engine's Gaussian approximation.

    Attributes
    ----------
    values
        The hyperparameters at which it was made.
    mean, slope, weight
        Each visit's log mean at the typical effort, and the slope and information of its likelihood in the quality.
        They are (visit,), and zero for a hidden visit.
    cell_weights
        The weights by site and time.
    typical
        Each site's mean count.
    spread
        The factor on the differences among sites at each time.
    approximation, solution
        What it was made by, and the solution at the mode.
    """

    gaussian: SolvedGaussian
    values: dict[str, Floats]
    mean: Floats
    slope: Floats
    weight: Floats
    cell_weights: Floats
    typical: Floats
    spread: Floats
    approximation: Approximation
    solution: Solution


def pilot(design: Design, priors: Priors) -> Pilot:
    """The variational fit at the mode of the hyperparameters, or at a higher point of their profile."""
    shared = SharedEffects(design)
    space = HyperparameterSpace(shared, priors)
    approximation = Approximation(shared)
    try:
        mode, found = profile.best_mode(approximation, space, np.random.default_rng(0))
    except (NoSolution, np.linalg.LinAlgError):
        raise InputError(
            "The count model could not be started on these data. Look for extreme counts, and for priors that rule "
            "the data out."
        ) from None
    highest = max(found, key=lambda each: each.log_ratio, default=None)
    best = highest.mode if highest and highest.log_ratio > 0 else mode
    pseudo_data = best.solution.gaussian.pseudo_data
    centre = best.solution.marginals.mean
    mean, slope, weight = np.zeros((3, len(design.counts)))
    mean[design.fitted] = buffered_log_mean(centre, best.solution.gaussian.theta.buffering, design.knee)
    slope[design.fitted] = pseudo_data.linear - pseudo_data.weight * centre
    weight[design.fitted] = np.maximum(pseudo_data.weight, 0)
    cell_weights = np.bincount(design.cell, weight, design.nodes.size).reshape(design.shape)
    typical = (np.bincount(design.visits[0], weight * np.exp(mean)) + 1e-9) / (cell_weights.sum(axis=1) + 1e-9)
    values = {name: drawn[0] for name, (_, drawn) in space.variables(best.point[None]).items()}
    spread = design.spread(best.solution.gaussian.theta.spread_change)
    gaussian = best.solution.gaussian
    return Pilot(gaussian, values, mean, slope, weight, cell_weights, typical, spread, approximation, mode.solution)


def precision_parts(size: int) -> Floats:
    """Five fixed matrices, (5, time, time), of which the prior precision of a site's path is a weighted sum.

    The path is a normal site effect plus a centred AR(1).
    """
    steps = np.diff(np.eye(size), axis=0)
    away = np.eye(size) - 1 / size
    ends = away[[0, -1]]
    end_sum = ends.sum(axis=0)
    return np.stack(
        [np.full((size, size), size**-2.0), steps.T @ steps, away, ends.T @ ends, np.outer(end_sum, end_sum)]
    )


def precision_weights(size: int, site_sd: Array, site_year_sd: Array, rho: Array) -> list[Array]:
    """The weights of `precision_parts`, from numbers or tensors."""
    centring = rho**2 * (1 - rho) / ((1 - rho) * size + 2 * rho)
    return [1 / site_sd**2, *(part / site_year_sd**2 for part in (rho, (1 - rho) ** 2, rho * (1 - rho), -centring))]


def site_directions(start: Pilot) -> tuple[Floats, Floats, Floats]:
    """The generalised eigenvectors, (site, direction, time); their eigenvalues, (site, direction); and P."""
    size = start.cell_weights.shape[1]
    precision = np.tensordot(precision_weights(size, *start.gaussian.theta.site), precision_parts(size), 1)
    factor = np.linalg.inv(np.linalg.cholesky(precision)).T
    information, rotations = np.linalg.eigh(factor.T * (start.cell_weights * start.spread**2)[:, None] @ factor)
    return np.ascontiguousarray((factor @ rotations).mT), np.maximum(information, 0), precision
