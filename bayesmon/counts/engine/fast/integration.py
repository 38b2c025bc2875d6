"""Adaptive multiple importance sampling of the hyperparameters (AMIS; Cornuet, Marin, Mira and Robert 2012).

    weight of z = exp(ELBO(z) + KL(z)) * prior(z) / sum over all rounds of that round's proposal density at z

Each point costs a variational fit of the whole model, so there are only a few hundred. They are quasi-random, in rounds
of 16, from multivariate t proposals that start at one or more modes and adapt to the weighted points. Points are the
hyperparameters' normal scores, shape (point, axis).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayesmon.core.draws import effective_size, normalised, tempered
from bayesmon.counts.data import Floats
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.linear import Gaussian, PseudoData, SolvedGaussian
from bayesmon.counts.engine.fast.mode import AxialDesign, NoSolution, log_posterior
from bayesmon.counts.engine.threads import in_order

# A last move of this size leaves the totals within 0.03 SD of where they would settle.
_MOVE_A_COUNT = 1e-3
_MOVE_LIMITS = (0.2, 10.0)
_ROUND = 16
_MOST_ROUNDS = 72
# After so many rounds, fewer effective points will do. The rest are for a heavy point that turns up late.
_LATE = 40
_ENOUGH_IF_LATE = 60
_DEGREES = 20
_BITS = 12
_GENERATOR = 1267
_KEPT_VALUES = 200_000

type KlTerm = Callable[[Floats, Solution], float]
"""The exact log likelihood of the hyperparameters less the ELBO at a point, up to a constant."""
type _Found = tuple[float, Gaussian | PseudoData | None, bool]


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """The points, their normalised weights, and what is kept of q at each, which is None where there is no q.

    `unconverged` is the weight of the points whose fit did not converge, plus the share of those without one.
    """

    points: Floats
    weights: Floats
    kept: list[Gaussian | PseudoData | None]
    unconverged: float


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t with the scale matrix ``axes @ axes.T``. Fits at its points start from the `axial` design."""

    axial: AxialDesign
    centre: Floats
    axes: Floats

    def points(self, uniform: Floats) -> Floats:
        """By the inverse distribution functions, from uniform numbers as (point, axis + 1)."""
        scores = special.ndtri(uniform[:, :-1]) * np.sqrt(_DEGREES / special.chdtri(_DEGREES, uniform[:, -1:]))
        return self.centre + scores @ self.axes.T

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that all proposals share, shape (point,)."""
        distances = np.sum(np.linalg.solve(self.axes, (points - self.centre).T) ** 2, axis=0)
        return -(_DEGREES + len(self.centre)) / 2 * np.log1p(distances / _DEGREES) - np.log(self.axes.diagonal()).sum()

    def adapted(self, points: Floats, log_weights: Floats, log_shares: Floats, drawn: int) -> "Proposal":
        """The proposal moved towards the weighted mean and covariance of the points, or itself if it does well enough.

        `log_shares` is the log of this mode's share of each point, and `drawn` the number of points made for it. The
        weights are tempered. The moments are shrunk to the proposal's own, the mean the less the further it has moved,
        and the covariance is widened as far as the weights are uneven.
        """
        size = len(self.centre)
        effective = effective_size(normalised(log_weights + log_shares))
        if effective > 0.8 * drawn:
            return self
        weights = tempered(log_weights, min(size, drawn / 8), log_shares)[0]
        mean = weights @ points
        data_weight = effective_size(weights) / (2 * size)
        mean_weight = data_weight * (1 + np.sum(np.linalg.solve(self.axes, mean - self.centre) ** 2))
        centre = (self.centre + mean_weight * mean) / (1 + mean_weight)
        covariance = (self.axes @ self.axes.T + data_weight * ((points - mean).T * weights) @ (points - mean)) / (
            1 + data_weight
        )
        return Proposal(self.axial, centre, np.linalg.cholesky(covariance * (1.5 - effective / drawn / 2)))


def integrate(
    approximation: Approximation,
    space: HyperparameterSpace,
    starts: Sequence[Proposal],
    kl: KlTerm,
    wanted: int,
    rng: np.random.Generator,
) -> WeightedPoints:
    """Add rounds until the effective sample size is `wanted`, or their number is at its limit.

    `starts` has a proposal for each mode, which gets two rounds before any adapts.
    """
    tolerance = float(np.clip(_MOVE_A_COUNT * len(approximation.counts), *_MOVE_LIMITS))

    def solve(axial: AxialDesign, point: Floats) -> _Found:
        if (solution := approximation.solve(space.at(point), axial.guess(point), tolerance)) is None:
            return -np.inf, None, False
        return log_posterior(point, solution) + kl(point, solution), _compact(solution.gaussian), solution.converged

    uniform = lattice(len(space.names) + 1, rng)
    proposals = [*starts, *starts]
    points = np.empty((0, len(space.names)))
    found: list[_Found] = []
    for number in range(_MOST_ROUNDS):
        fresh = proposals[number].points(uniform[number * _ROUND : (number + 1) * _ROUND])
        found += in_order(partial(solve, proposals[number].axial), fresh, approximation.threads)
        points = np.vstack([points, fresh])
        if number + 1 < len(proposals):
            continue
        log_posteriors, kept, converged = zip(*found, strict=True)
        if not np.isfinite(log_posteriors).any():
            raise NoSolution
        densities = np.array([proposal.log_density(points) for proposal in proposals])
        log_weights = np.array(log_posteriors) - np.logaddexp.reduce(densities)
        if effective_size(weights := normalised(log_weights)) >= (wanted if number < _LATE else _ENOUGH_IF_LATE):
            break
        proposals.append(_next_proposal(starts, proposals, points, log_weights, special.softmax(densities, axis=0)))
    unsolved = np.mean([each is None for each in kept])
    return WeightedPoints(points, weights, list(kept), float(weights @ np.logical_not(converged) + unsolved))


def lattice(size: int, rng: np.random.Generator) -> Floats:
    """A shifted Korobov lattice in the unit cube, as (point, axis), ordered so that each round covers each axis evenly.

    See Hickernell and others (2000). Sobol's points would do as well, but take half a second to import.
    """
    count = 2**_BITS
    reversed_bits = np.arange(count).reshape((2,) * _BITS).T.ravel()
    steps = [pow(_GENERATOR, axis, count) for axis in range(size)]
    return ((np.outer(reversed_bits, steps) / count + rng.random(size)) % 1).clip(1e-9, 1 - 1e-9)


def _next_proposal(
    starts: Sequence[Proposal],
    proposals: Sequence[Proposal],
    points: Floats,
    log_weights: Floats,
    responsibilities: Floats,
) -> Proposal:
    """An adapted proposal for the mode that adds most to the weights' variance for each round that it has had.

    `responsibilities`, (proposal, point), is each proposal's share of the mixture's density at each point.
    """
    of_mode = np.array([[proposal.axial is start.axial for proposal in proposals] for start in starts])
    shares = of_mode @ responsibilities + 1e-300
    rounds = of_mode.sum(axis=1)
    neediest = int(np.argmax(((shares * normalised(log_weights)) ** 2).sum(axis=1) / rounds))
    return starts[neediest].adapted(points, log_weights, np.log(shares[neediest]), _ROUND * rounds[neediest])


def _compact(solved: SolvedGaussian) -> Gaussian | PseudoData:
    """What draws need of it. Where that is large, only the pseudo-data, from which it must be solved again."""
    pseudo_data = solved.pseudo_data.as_type(np.float32)
    observers = solved.observers
    if solved.factor.size + (observers.regression.size + observers.factor.size if observers else 0) > _KEPT_VALUES:
        return pseudo_data
    return Gaussian(solved.theta, pseudo_data, solved.coefficients, solved.factor, observers)
