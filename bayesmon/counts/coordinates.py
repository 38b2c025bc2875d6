"""Coordinates for NUTS in which the posterior is close to a standard normal. They do not change the model.

A centred form mixes badly where counts are few, and a non-centred one where they are large; one scheme has both. So
each site's course is written in the directions that diagonalise its prior and its information at the fast engine's
mode, and each direction is centred as far as its own information warrants.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.design import Design
from bayesmon.counts.effects import SharedEffects
from bayesmon.counts.fast.approximation import Approximation, Gaussian, StandIns
from bayesmon.counts.fast.integration import NoSolution, find_mode
from bayesmon.counts.fast.variances import VarianceSpace
from bayesmon.counts.priors import Priors
from bayesmon.errors import InputError


@dataclass(frozen=True, eq=False)
class Pilot:
    """A Gaussian approximation that knows months roughly, and other effects of visits not at all.

    Attributes
    ----------
    weight, pull
        The stand-in for each visit's likelihood in its whole log mean; zero for a hidden visit.
    cell_weights
        The weights by site and time.
    typical
        Each site's mean count.
    """

    gaussian: Gaussian
    weight: Floats
    pull: Floats
    cell_weights: Floats
    typical: Floats


def pilot(shared: SharedEffects, priors: Priors) -> Pilot:
    design = shared.design
    offset = design.offset + _month_effects(design)
    approximation = Approximation(shared, offset)
    try:
        solution = find_mode(approximation, VarianceSpace(shared, priors))[1]
    except NoSolution:
        raise InputError(
            "The count model could not be started on these data. Look for extreme counts, and for priors that rule "
            "the data out."
        ) from None
    found, mean = solution.gaussian.stand_ins, solution.marginals.mean
    positive = np.maximum(found.weight, 0)
    stand_ins = StandIns(positive, found.pull + (positive - found.weight) * mean)
    weight, pull = np.zeros((2, len(offset)))
    weight[design.fitted], pull[design.fitted] = positive, stand_ins.pull + positive * offset[design.fitted]
    sums = (
        np.bincount(approximation.site, part, design.shape[0]) + 1e-9 for part in (positive * np.exp(mean), positive)
    )
    gaussian = replace(solution.gaussian, stand_ins=stand_ins)
    return Pilot(gaussian, weight, pull, approximation.on_grid(stand_ins)[0], np.divide(*sums))


def precision_parts(size: int) -> Floats:
    """Fixed matrices, of which the precision of a normal site effect plus a centred AR(1) is a weighted sum."""
    steps, away = np.diff(np.eye(size), axis=0), np.eye(size) - 1 / size
    ends = away[[0, -1]]
    end_sum = ends.sum(axis=0)
    return np.stack(
        [np.full((size, size), size**-2.0), steps.T @ steps, away, ends.T @ ends, np.outer(end_sum, end_sum)]
    )


def precision_weights(size: int, site_sd: Any, site_year_sd: Any, rho: Any) -> list[Any]:
    """The weights of `precision_parts`, from numbers or tensors."""
    centring = rho**2 * (1 - rho) / ((1 - rho) * size + 2 * rho)
    return [1 / site_sd**2, *(part / site_year_sd**2 for part in (rho, (1 - rho) ** 2, rho * (1 - rho), -centring))]


def site_directions(rough: Pilot) -> tuple[Floats, Floats]:
    """Each site's directions as (site, direction, time), and the information along them."""
    site_sd, site_year_sd, rho = rough.gaussian.variances.site
    steps = np.arange(rough.cell_weights.shape[1])
    centring = np.eye(len(steps)) - 1 / len(steps)
    stationary = site_year_sd**2 * rho ** abs(steps[:, None] - steps) / (1 - rho**2)
    values, vectors = np.linalg.eigh(site_sd**2 + centring @ stationary @ centring)
    root = vectors * np.sqrt(np.maximum(values, 1e-14 * values.max()))
    information, rotations = np.linalg.eigh(root.T * rough.cell_weights[:, None] @ root)
    return np.ascontiguousarray((root @ rotations).mT), np.maximum(information, 0)


def _month_effects(design: Design) -> Floats:
    """Each visit's month effect in a Poisson fit of sites and months."""
    site, _, month = design.visits
    counts, factors = design.counts / np.exp(design.offset) + 0.01, np.ones(design.data.counts.shape[2])
    for _ in range(10):
        sizes = np.bincount(site, counts) / np.maximum(np.bincount(site, factors[month]), 1e-300)
        factors = np.bincount(month, counts) / np.bincount(month, sizes[site])
    return (np.log(factors) - np.log(factors).mean())[month]
