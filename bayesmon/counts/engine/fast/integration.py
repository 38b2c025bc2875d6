"""The hyperparameters' weighted points, by adaptive multiple importance sampling (see `engines.proposals`).

    target density of z = exp(ELBO(z) + KL(z)) * prior(z)

Each point costs a variational fit of the whole model, so there are only a few hundred: too few to fit a mixture to by
EM, as `engines.integration` does. They are quasi-random, in rounds of 16, from t proposals that start at one or more
modes and are moved towards the weighted points. Points are the hyperparameters' normal scores, shape (point, axis).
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
from bayesmon.counts.engine.fast.mode import AxialDesign, log_posterior
from bayesmon.counts.engine.threads import in_order
from bayesmon.engines.proposals import Rounds, StudentT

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
class Start:
    """A mode's first proposal, with the scale matrix ``axes @ axes.T``. Fits near it start from its `axial` design."""

    axial: AxialDesign
    centre: Floats
    axes: Floats

    @property
    def proposal(self) -> StudentT:
        return StudentT(_DEGREES, self.centre, self.axes)


def integrate(
    approximation: Approximation,
    space: HyperparameterSpace,
    starts: Sequence[Start],
    kl: KlTerm,
    wanted: int,
    rng: np.random.Generator,
) -> WeightedPoints:
    """Add rounds until the effective sample size is `wanted`, or their number is at its limit.

    Each mode gets two rounds from its start before any proposal adapts.
    """
    tolerance = float(np.clip(_MOVE_A_COUNT * len(approximation.counts), *_MOVE_LIMITS))

    def solve(axial: AxialDesign, point: Floats) -> _Found:
        if (solution := approximation.solve(space.at(point), axial.guess(point), tolerance)) is None:
            return -np.inf, None, False
        return log_posterior(point, solution) + kl(point, solution), _compact(solution.gaussian), solution.converged

    size = len(space.names)
    uniform = lattice(size + 1, rng).reshape(-1, _ROUND, size + 1)
    planned = [(mode, start.proposal) for mode, start in enumerate(starts)] * 2
    rounds = Rounds(size)
    found: list[_Found] = []
    for number in range(_MOST_ROUNDS):
        mode, proposal = planned[number]
        normals = special.ndtri(uniform[number, :, :size])
        fresh = proposal.points(normals, special.chdtri(_DEGREES, uniform[number, :, size:]))
        found += in_order(partial(solve, starts[mode].axial), fresh, approximation.threads)
        rounds.add(proposal, fresh, np.array([log_target for log_target, *_ in found[-_ROUND:]]))
        if number + 1 < len(planned):
            continue
        weights = normalised(rounds.log_weights())
        if effective_size(weights) >= (wanted if number < _LATE else _ENOUGH_IF_LATE):
            break
        planned.append(_next_round(starts, [mode for mode, _ in planned], rounds))
    _, kept, converged = zip(*found, strict=True)
    unsolved = np.mean([each is None for each in kept])
    return WeightedPoints(rounds.points, weights, list(kept), float(weights @ np.logical_not(converged) + unsolved))


def lattice(size: int, rng: np.random.Generator) -> Floats:
    """A shifted Korobov lattice in the unit cube, as (point, axis), ordered so that each round covers each axis evenly.

    See Hickernell and others (2000). Sobol's points would do as well, but take half a second to import.
    """
    count = 2**_BITS
    reversed_bits = np.arange(count).reshape((2,) * _BITS).T.ravel()
    steps = [pow(_GENERATOR, axis, count) for axis in range(size)]
    return ((np.outer(reversed_bits, steps) / count + rng.random(size)) % 1).clip(1e-9, 1 - 1e-9)


def _next_round(starts: Sequence[Start], modes: Sequence[int], rounds: Rounds) -> tuple[int, StudentT]:
    """The mode that adds most to the weights' variance for each round that it has had, and a new proposal for it.

    `modes` has the mode of each round so far. A mode's share of a point is its proposals' share of the density there.
    """
    of_mode = np.equal.outer(range(len(starts)), modes)
    shares = of_mode @ special.softmax(rounds.log_proposals(), axis=0) + 1e-300
    log_weights = rounds.log_weights()
    mode = int(np.argmax(((shares * normalised(log_weights)) ** 2).sum(axis=1) / of_mode.sum(axis=1)))
    drawn = _ROUND * modes.count(mode)
    return mode, _adapted(starts[mode].proposal, rounds.points, log_weights, np.log(shares[mode]), drawn)


def _adapted(first: StudentT, points: Floats, log_weights: Floats, log_shares: Floats, drawn: int) -> StudentT:
    """A mode's `first` proposal, moved towards the weighted mean and covariance of the points unless it does well.

    `log_shares`, (point,), is the log of the mode's share of each point, and `drawn` the number made for it. The
    weights are tempered. The moments are shrunk to the first proposal's, the mean the less the further it has moved,
    and the covariance is widened as far as the weights are uneven.
    """
    size = len(first.centre)
    efficiency = effective_size(normalised(log_weights + log_shares)) / drawn
    if efficiency > 0.8:
        return first
    weights = tempered(log_weights, min(size, drawn / 8), log_shares)[0]
    mean = weights @ points
    scatter = (points - mean).T * weights @ (points - mean)
    data_weight = effective_size(weights) / (2 * size)
    mean_weight = data_weight * (1 + np.sum(np.linalg.solve(first.factor, mean - first.centre) ** 2))
    centre = (first.centre + mean_weight * mean) / (1 + mean_weight)
    covariance = (first.factor @ first.factor.T + data_weight * scatter) / (1 + data_weight)
    return StudentT(_DEGREES, centre, np.linalg.cholesky(covariance * (1.5 - efficiency / 2)))


def _compact(solved: SolvedGaussian) -> Gaussian | PseudoData:
    """What draws need of it. Where that is large, only the pseudo-data, from which it must be solved again."""
    pseudo_data = solved.pseudo_data.as_type(np.float32)
    observers = solved.observers
    if solved.factor.size + (observers.loadings.size + observers.factor.size if observers else 0) > _KEPT_VALUES:
        return pseudo_data
    return Gaussian(solved.theta, pseudo_data, solved.coefficients, solved.factor, observers)
