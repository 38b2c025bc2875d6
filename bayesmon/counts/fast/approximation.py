"""The best Gaussian approximation to the posterior of all effects, given the variance parameters.

The optimum is the prior times one Gaussian stand-in for each count's likelihood (Opper and Archambeau 2009). The
stand-ins are found by natural-gradient steps (Khan and Lin 2017), each of which solves a Gaussian model exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayesmon.counts.data import Floats
from bayesmon.counts.effects import SharedEffects
from bayesmon.counts.fast import likelihood, sites
from bayesmon.counts.fast.variances import Variances

_MOST_STEPS = 200
_MANY_STRATA = 15
_SMALLEST_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class StandIns:
    """``exp(pull * x - weight * x**2 / 2)`` for each count, in its log mean ``x`` less its offset."""

    weight: Floats
    pull: Floats


@dataclass(frozen=True, eq=False)
class Marginals:
    """The mean of each count's ``x``, and its variance: given the shared effects, and from them."""

    mean: Floats
    own: Floats
    shared: Floats

    def divergence(self, other: Marginals) -> float:
        """Roughly the Kullback-Leibler divergence between the two, added over the counts."""
        variance = self.own + self.shared
        change = (other.own + other.shared) / variance - 1
        return float(np.sum((self.mean - other.mean) ** 2 / variance + change**2 / 2) / 2)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The exact posterior under the stand-ins.

    Attributes
    ----------
    precision, gradient
        What the counts say about the shared effects' coefficients once the sites are integrated out.
    coefficients, root
        Their posterior mean, and the lower Cholesky factor of their posterior precision.
    """

    variances: Variances
    stand_ins: StandIns
    precision: Floats
    gradient: Floats
    coefficients: Floats
    root: Floats
    log_evidence: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A Gaussian with its marginals and the lower bound that it gives on the log marginal likelihood."""

    gaussian: Gaussian
    marginals: Marginals
    bound: float
    expected: Floats
    converged: bool = False


class Approximation:
    """Solves one design at any value of the variance parameters."""

    def __init__(self, shared: SharedEffects, offset: Floats | None = None) -> None:
        self.shared, self.design = shared, shared.design
        fitted = self.design.fitted
        self.counts, self.cell = self.design.counts[fitted], self.design.cell[fitted]
        self.offset = (self.design.offset if offset is None else offset)[fitted]
        self.site = self.cell // self.design.shape[1]
        # Derivatives and draws ask for the same stand-ins many times running.
        self._last_grid: Any = None, None
        self._last_elimination: Any = None, None

    def first_guess(self) -> Marginals:
        level = np.bincount(self.site, self.counts / np.exp(self.offset) + 0.1) / np.maximum(np.bincount(self.site), 1)
        mean = np.log(0.8 * level[self.site] + 0.2 * self.counts / np.exp(self.offset))
        return Marginals(mean, np.full(len(mean), 0.05), np.zeros(len(mean)))

    def solve(self, variances: Variances, guess: Marginals, tolerance: float) -> Solution | None:
        """Iterate until a full step would move the marginals by less than `tolerance`. None if no step can be made."""
        expected = self._expected(variances, guess)
        current = self.evaluate(variances, self._stand_ins(expected, guess), guess, tolerance)
        current = current or self.evaluate(variances, self._stand_ins(expected, guess, cautious=True), guess, tolerance)
        step = 1.0
        for _ in range(_MOST_STEPS):
            if current is None or current.converged or step < _SMALLEST_STEP:
                break
            old, new = current.gaussian.stand_ins, self._stand_ins(current.expected, current.marginals)
            mixed = StandIns(old.weight + step * (new.weight - old.weight), old.pull + step * (new.pull - old.pull))
            trial = self.evaluate(variances, mixed, current.marginals, tolerance * step**2)
            if trial and (trial.converged or trial.bound > current.bound - tolerance):
                current, step = trial, min(1.0, 1.3 * step)
            else:
                step /= 2
        return current

    def evaluate(self, variances: Variances, stand_ins: StandIns, near: Marginals, tolerance: float) -> Solution | None:
        """The solution under given stand-ins. It has converged if its marginals are within `tolerance` of `near`."""
        with np.errstate(all="ignore"):
            gaussian = self.gaussian(variances, stand_ins, near)
            if gaussian is None:
                return None
            weights, pulls = self.on_grid(gaussian.stand_ins)
            shared = self.shared.at_cells(self.shared.matrix @ gaussian.coefficients)
            means, own = sites.conditional(weights, pulls, variances.site, shared)
            marginals = Marginals(means.ravel()[self.cell], own.ravel()[self.cell], near.shared)
            moved = marginals.divergence(near)
            converged = moved < tolerance
            # The shared variance is costly and often slight, and at the optimum the bound does not depend on it.
            share = np.mean((near.shared / (near.own + near.shared)) ** 2) or 1.0
            if moved * min(1, 25 * share) >= tolerance:
                marginals = replace(marginals, shared=self._shared_variance(gaussian, weights))
            expected = self._expected(variances, marginals)
            weight, pull, mean = gaussian.stand_ins.weight, gaussian.stand_ins.pull, marginals.mean
            stood_in = pull @ mean - weight @ (mean**2 + marginals.own + marginals.shared) / 2
            bound = gaussian.log_evidence + expected[0].sum() - stood_in
        return Solution(gaussian, marginals, bound, expected, converged) if math.isfinite(bound) else None

    def gaussian(self, variances: Variances, stand_ins: StandIns, near: Marginals | None = None) -> Gaussian | None:
        """None if the stand-ins make no density. With `near`, single sites that are the cause are mended."""
        constants, gradient, precision = self._eliminated(stand_ins, variances.site)
        if np.isnan(constants).any() and near is not None:
            # The likelihood is not log-concave, and a site of outliers alone can ask for more negative weight than
            # its AR(1) can bear.
            excess = np.minimum(stand_ins.weight, 0) * np.isnan(constants)[self.site]
            stand_ins = StandIns(stand_ins.weight - excess, stand_ins.pull - excess * near.mean)
            constants, gradient, precision = self._eliminated(stand_ins, variances.site)
        mean, sd = variances.coefficient_mean, variances.coefficient_sd
        root, failed = linalg.lapack.dpotrf(precision + np.diag(sd**-2), lower=True)
        if failed or not np.isfinite(constants).all():
            return None
        pulled = gradient + mean / sd**2
        coefficients = linalg.lapack.dpotrs(root, pulled, lower=True)[0]
        quadratic = pulled @ coefficients - np.sum((mean / sd) ** 2)
        log_evidence = constants.sum() + quadratic / 2 - np.log(root.diagonal() * sd).sum()
        return Gaussian(variances, stand_ins, precision, gradient, coefficients, root, log_evidence)

    def draw(self, gaussian: Gaussian, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients as (coefficient, draw), and log means as (site, time, draw)."""
        noise = rng.standard_normal((len(gaussian.root), size))
        coefficients = gaussian.coefficients[:, None] + linalg.solve_triangular(gaussian.root.T, noise)
        log_means = self.shared.at_cells(self.shared.matrix @ coefficients)
        sites.draw(*self.on_grid(gaussian.stand_ins), gaussian.variances.site, log_means, rng)
        return coefficients, log_means

    def on_grid(self, stand_ins: StandIns) -> tuple[Floats, Floats]:
        """The weights and pulls of the cells, as (site, time)."""
        if self._last_grid[0] is not stand_ins:
            shape, parts = self.design.shape, (stand_ins.weight, stand_ins.pull)
            self._last_grid = (
                stand_ins,
                tuple(np.bincount(self.cell, p, math.prod(shape)).reshape(shape) for p in parts),
            )
        return self._last_grid[1]

    def _eliminated(self, stand_ins: StandIns, prior: sites.SitePrior) -> tuple[Floats, Floats, Floats]:
        if self._last_elimination[0] != (stand_ins, prior):
            design, matrix = self.design, self.shared.matrix
            layout = design.nodes, design.site_columns, len(matrix)
            constants, gradient, half = sites.eliminate(*self.on_grid(stand_ins), prior, *layout)
            both = half + half.T
            # Strata that share no site have no entry in common.
            both = sparse.csr_array(both) if len(design.membership.T) > _MANY_STRATA else both
            self._last_elimination = (stand_ins, prior), (constants, gradient @ matrix, matrix.T @ (both @ matrix))
        return self._last_elimination[1]

    def _expected(self, variances: Variances, marginals: Marginals) -> Floats:
        mean, variance = marginals.mean + self.offset, marginals.own + marginals.shared
        return likelihood.expectations(self.counts, mean, variance, variances.phi, variances.power)

    def _stand_ins(self, expected: Floats, marginals: Marginals, *, cautious: bool = False) -> StandIns:
        _, slope, weight = expected
        weight = np.maximum(weight, abs(slope)) if cautious else weight
        return StandIns(weight, slope + weight * marginals.mean)

    def _shared_variance(self, gaussian: Gaussian, weights: Floats) -> Floats:
        design = self.design
        factor = linalg.solve_triangular(gaussian.root, self.shared.matrix.T, lower=True, check_finite=False)
        added = sites.spread(weights, gaussian.variances.site, design.nodes, design.site_columns, factor.T @ factor)
        return added.ravel()[self.cell]
