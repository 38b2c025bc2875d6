"""Adaptive importance sampling of a density over a few unbounded parameters.

The proposal is a mixture of Student-t distributions. One component stays wide, to keep the weights bounded along the
arms that the posterior has where a standard deviation goes to zero; the others are fitted to the weighted points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.draws import effective_size, normalised, tempered

type LogDensity = Callable[[np.ndarray], np.ndarray]
"""Takes points in rows."""

_DEGREES = 7
_WIDE_SHARE = 0.08
_COMPONENTS = 4
_ROUNDS = 12
_MOST_POINTS_A_DRAW = 12


@dataclass(frozen=True)
class Mixture:
    shares: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.shares), size, p=self.shares)
        noise = rng.standard_normal((size, self.centres.shape[1])) / np.sqrt(
            rng.chisquare(_DEGREES, (size, 1)) / _DEGREES
        )
        return self.centres[which] + np.einsum("nij,nj->ni", np.linalg.cholesky(self.scales)[which], noise)

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Each component's weighted log density, up to a constant that they share."""
        factors = np.linalg.cholesky(self.scales)
        whitened = (points - self.centres[:, None]) @ np.linalg.inv(factors).mT
        log_peaks = np.log(self.shares) - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        return log_peaks[:, None] - (_DEGREES + points.shape[1]) / 2 * np.log1p((whitened**2).sum(axis=2) / _DEGREES)

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.log_parts(points), axis=0)


def integrate(
    log_density: LogDensity, start: np.ndarray, wanted: int, rng: np.random.Generator, *, near: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Points and normalised weights, worth `wanted` independent draws if that can be had at a bounded cost.

    `near` says that the density is about standard normal around `start`, so that less adapting will do.
    """
    # A rough proposal will do for a few draws of one or two parameters, as in a retrospective peel.
    batch = 150 if wanted < 1000 and len(start) <= 2 else 150 + 100 * len(start)
    proposal = _adapt(log_density, start, batch // 2 if near else batch, 2 if near else 2 + len(start) // 3, rng)
    points, log_weights = np.empty((0, len(start))), np.empty(0)
    more = wanted
    while more > 0:
        fresh = proposal.draw(more, rng)
        points = np.concatenate([points, fresh])
        log_weights = np.concatenate([log_weights, log_density(fresh) - proposal.logpdf(fresh)])
        ess = effective_size(normalised(log_weights))
        short = math.ceil(1.05 * len(points) * (wanted / ess - 1)) + 50 if ess < wanted else 0
        more = min(short, _MOST_POINTS_A_DRAW * wanted - len(points))
    return points, normalised(log_weights)


def diagnose(points: np.ndarray, weights: np.ndarray, draws: int) -> Diagnostics:
    """The largest standard error of any parameter's distribution function, and how even the weights are."""
    ordered = weights[np.argsort(points, axis=0)]
    below, squares = ordered.cumsum(axis=0), (ordered**2).cumsum(axis=0)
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
    """The shape of the tail of importance weights, estimated as ArviZ does. Above 0.7, they cannot be trusted.

    It is the posterior mean of a generalised Pareto's shape over a grid of ratios of shape to scale, shrunk to 0.5.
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


def _adapt(log_density: LogDensity, start: np.ndarray, batch: int, settling: int, rng: np.random.Generator) -> Mixture:
    """Refit the proposal to all points so far, tempering the weights while a few points would carry them all."""
    size = len(start)
    proposals = [Mixture(np.ones(1), start[None], 2.0 * np.eye(size)[None])]
    points, log_target = np.empty((0, size)), np.empty(0)
    settled = 0
    for _ in range(_ROUNDS):
        fresh = proposals[-1].draw(batch, rng)
        points, log_target = np.concatenate([points, fresh]), np.concatenate([log_target, log_density(fresh)])
        if not np.isfinite(log_target).any():
            raise FloatingPointError("the density is nowhere finite")
        log_weights = log_target - np.logaddexp.reduce([proposal.logpdf(points) for proposal in proposals], axis=0)
        weights, power = tempered(log_weights, 15 * size)
        proposals.append(_fitted(points, weights, start, rng))
        settled += power == 1
        if settled >= settling:
            break
    return proposals[-1]


def _fitted(points: np.ndarray, weights: np.ndarray, start: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Weighted expectation-maximisation, each component shrunk towards the overall spread."""
    size, ess = points.shape[1], effective_size(weights)
    points, weights = points[weights > 1e-9], weights[weights > 1e-9]
    mean = weights @ points
    spread = (points - mean).T * weights @ (points - mean) + 1e-12 * np.eye(size)
    count = int(np.clip(ess // (20 * size), 1, _COMPONENTS))
    centres = points[rng.choice(len(points), count, replace=False, p=weights / weights.sum())]
    mixture = Mixture(np.full(count, 1 / count), centres, np.tile(spread, (count, 1, 1)))
    for _ in range(15):
        parts = mixture.log_parts(points)
        owned = np.exp(parts - np.logaddexp.reduce(parts, axis=0)) * weights + 1e-300
        shares = owned.sum(axis=1)
        centres = owned @ points / shares[:, None]
        gaps = points - centres[:, None]
        shrinkage = size / ess
        scales = ((gaps * owned[:, :, None]).mT @ gaps + shrinkage * spread) / (shares + shrinkage)[:, None, None]
        mixture = Mixture(shares / shares.sum(), centres, scales)
    wide = 4 * spread + np.diag(np.maximum((mean - start) ** 2 / 4, 1))
    return Mixture(
        np.append((1 - 1.5 * _WIDE_SHARE) * mixture.shares, [_WIDE_SHARE, _WIDE_SHARE / 2]),
        np.vstack([mixture.centres, mean, mean]),
        np.concatenate([mixture.scales, [3 * spread, wide]]),
    )
