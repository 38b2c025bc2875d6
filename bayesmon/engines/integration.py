"""Adaptive importance sampling of a density p over a few unconstrained parameters.

    x ~ q,    weight = p(x) / q(x),    q a mixture of Student-t distributions

The proposal q is refitted by weighted EM (Cappé et al. 2008) to all the points so far, with the weights of
`proposals.Rounds`. The final points are fresh ones from the last q. Two defensive components (Hesterberg 1995) stay
wide, to bound the weights in the long tail that a posterior has where an SD goes to zero.

Points are (point, parameter), and weights (point,) sum to one.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.draws import effective_size, normalised, tempered
from bayesmon.engines.optimisation import LogDensity, hessian, maximise
from bayesmon.engines.proposals import Rounds, StudentT

_DEGREES = 7
_DEFENSIVE_SHARES = (0.08, 0.04)
_COMPONENTS = 4
_ROUNDS = 12
_EM_STEPS = 15
_MOST_POINTS_A_DRAW = 12
_DIFFERENCE_STEP = 1e-3
_LEAST_CURVATURE = 0.25
_LAPLACE_SCALE = 0.8
"""In posterior SDs. It is below 1 because the first proposal is wider than a standard normal."""


@dataclass(frozen=True)
class Mixture:
    """Multivariate Student-t components: `shares` (component,), `centres` (component, parameter) and their `scales`."""

    shares: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """As (point, parameter)."""
        chosen = rng.choice(len(self.shares), size, p=self.shares)
        each = StudentT(_DEGREES, self.centres[chosen], np.linalg.cholesky(self.scales)[chosen])
        return each.points(rng.standard_normal(each.centre.shape), rng.chisquare(_DEGREES, (size, 1)))

    def log_components(self, points: np.ndarray) -> np.ndarray:
        """The log of each share times its density, as (component, point), up to one constant."""
        components = StudentT(_DEGREES, self.centres, np.linalg.cholesky(self.scales))
        return np.log(self.shares)[:, None] + components.logpdf(points)

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        """As (point,), up to the constant of `log_components`."""
        return np.logaddexp.reduce(self.log_components(points), axis=0)


@dataclass(frozen=True, eq=False)
class Standardisation:
    """A linear change of variables, point = centre + standard @ factor, to make a density about standard normal."""

    centre: np.ndarray
    factor: np.ndarray

    def points(self, standard: np.ndarray) -> np.ndarray:
        return self.centre + standard @ self.factor

    @classmethod
    def identity(cls, size: int) -> Self:
        return cls(np.zeros(size), np.eye(size))

    @classmethod
    def laplace(cls, log_density: LogDensity, bounds: list[tuple[float, float]]) -> Self:
        """From the mode and the Hessian there, or the identity if that is not finite.

        It only guides the first proposal, so a rough mode will do.
        """
        size = len(bounds)
        options = {"maxiter": 100, "maxfun": 150, "ftol": 1e-7, "gtol": 0.05}
        _, mode = maximise(log_density, np.zeros(size), bounds, _DIFFERENCE_STEP, options)
        precision = -hessian(log_density, mode, _DIFFERENCE_STEP * np.eye(size))
        if not np.isfinite(precision).all():
            return cls.identity(size)
        curvatures, directions = np.linalg.eigh(precision)
        return cls(mode, _LAPLACE_SCALE * (directions / np.sqrt(np.maximum(abs(curvatures), _LEAST_CURVATURE))).T)


def integrate(
    log_density: LogDensity, start: np.ndarray, wanted: int, rng: np.random.Generator, *, near: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights, with an effective sample size of `wanted` if that can be had at a bounded cost.

    `near` says that the density is about standard normal around `start`, so that less adapting will do.
    """
    batch = 150 + 100 * len(start)
    proposal = _adapt(log_density, start, batch // 2 if near else batch, 2 if near else 2 + len(start) // 3, rng)
    points = np.empty((0, len(start)))
    log_weights = np.empty(0)
    more = wanted
    while more > 0:
        fresh = proposal.draw(more, rng)
        points = np.concatenate([points, fresh])
        log_weights = np.concatenate([log_weights, log_density(fresh) - proposal.logpdf(fresh)])
        ess = effective_size(normalised(log_weights))
        lacking = math.ceil(1.05 * len(points) * (wanted / ess - 1)) + 50 if ess < wanted else 0
        more = min(lacking, _MOST_POINTS_A_DRAW * wanted - len(points))
    return points, normalised(log_weights)


def diagnose(points: np.ndarray, weights: np.ndarray, draws: int) -> Diagnostics:
    """Judge the weights' evenness, and the largest standard error of any parameter's distribution function F.

    By the delta method, the variance of F(a) is the sum over points of weight^2 (1[x <= a] - F(a))^2.
    """
    ordered = weights[np.argsort(points, axis=0)]
    below = ordered.cumsum(axis=0)
    squares = (ordered**2).cumsum(axis=0)
    error = float(np.sqrt(abs((1 - below) ** 2 * squares + below**2 * (squares[-1] - squares)).max()))
    ess = min(effective_size(weights), draws)
    problems = []
    if ess < MIN_ESS:
        problems.append(f"There are only {ess:.0f} effective draws, where {MIN_ESS} are needed.")
    if effective_size(weights) < draws / 4 or error > 0.6 / np.sqrt(MIN_ESS):
        problems.append(
            f"The numerical integration did not settle: one point carries {weights.max():.1%} of the weight, and the "
            f"error of a probability is {error:.3f}."
        )
    figures = {"ess": ess, "integration_error": error, "largest_weight": float(weights.max()), "points": len(points)}
    return Diagnostics("fast", figures | {"pareto_k": pareto_k(weights)}, tuple(problems), integrated=True)


def pareto_k(weights: np.ndarray) -> float:
    """The shape of a generalised Pareto tail of the weights (Vehtari et al. 2024). Above 0.7, they cannot be trusted.

    As in ArviZ, it is the estimate of Zhang and Stephens (2009), shrunk towards 0.5. That averages the ratio of shape
    to scale over a grid, weighted by its profile likelihood.
    """
    size = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    largest = np.sort(weights)[-size - 1 :]
    excess = largest[1:] - largest[0]
    if size < 5 or (quartile := excess[int(size / 4 + 0.5) - 1]) <= 0:
        return math.nan
    count = 30 + int(math.sqrt(size))
    ratios = (np.sqrt(count / (np.arange(count) + 0.5)) - 1) / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(ratios[:, None] * excess).mean(axis=1)
    ratio = normalised(size * (np.log(ratios / shapes) - shapes)) @ ratios
    return float((np.log1p(ratio * excess).sum() + 5) / (size + 10))


def _adapt(log_density: LogDensity, start: np.ndarray, batch: int, enough: int, rng: np.random.Generator) -> Mixture:
    """The proposal after `enough` rounds of `batch` points in which the weights needed no tempering.

    While a few points would carry all the weight, the weights are raised to a power below 1.
    """
    size = len(start)
    proposal = Mixture(np.ones(1), start[None], 2.0 * np.eye(size)[None])
    rounds = Rounds(size)
    untempered = 0
    for _ in range(_ROUNDS):
        fresh = proposal.draw(batch, rng)
        rounds.add(proposal, fresh, log_density(fresh))
        weights, power = tempered(rounds.log_weights(), 15 * size)
        proposal = _fit_mixture(rounds.points, weights, start, rng)
        untempered += power == 1
        if untempered >= enough:
            break
    return proposal


def _fit_mixture(points: np.ndarray, weights: np.ndarray, start: np.ndarray, rng: np.random.Generator) -> Mixture:
    """By weighted EM, with each scale shrunk towards the points' covariance; and the defensive components.

    The wider of those reaches back to `start`.
    """
    size = points.shape[1]
    ess = effective_size(weights)
    points = points[weights > 1e-9]
    weights = weights[weights > 1e-9]
    mean = weights @ points
    covariance = (points - mean).T * weights @ (points - mean) + 1e-12 * np.eye(size)
    count = int(np.clip(ess // (20 * size), 1, _COMPONENTS))
    centres = points[rng.choice(len(points), count, replace=False, p=weights / weights.sum())]
    mixture = Mixture(np.full(count, 1 / count), centres, np.tile(covariance, (count, 1, 1)))
    shrinkage = size / ess
    for _ in range(_EM_STEPS):
        log_components = mixture.log_components(points)
        responsibility = np.exp(log_components - np.logaddexp.reduce(log_components, axis=0)) * weights + 1e-300
        shares = responsibility.sum(axis=1)
        centres = responsibility @ points / shares[:, None]
        deviations = points - centres[:, None]
        scatter = (deviations * responsibility[:, :, None]).mT @ deviations
        scales = (scatter + shrinkage * covariance) / (shares + shrinkage)[:, None, None]
        mixture = Mixture(shares / shares.sum(), centres, scales)
    widest = 4 * covariance + np.diag(np.maximum((mean - start) ** 2 / 4, 1))
    return Mixture(
        np.append((1 - sum(_DEFENSIVE_SHARES)) * mixture.shares, _DEFENSIVE_SHARES),
        np.vstack([mixture.centres, mean, mean]),
        np.concatenate([mixture.scales, [3 * covariance, widest]]),
    )
