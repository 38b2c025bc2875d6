"""Integrating over the variance parameters.

Each point costs a solve of the whole model, so there are only a few hundred: quasi-random, from proposals that start
at one or more peaks and adapt (Cornuet and others 2012).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from bayesmon.core.draws import effective_size, normalised, tempered
from bayesmon.counts.data import Floats
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.linear import Evidence, Gaussian, PseudoData
from bayesmon.counts.engine.fast.mode import NoSolution, Peak, log_posterior
from bayesmon.counts.engine.fast.variances import VarianceSpace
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

type Gap = Callable[[Floats, Solution], float]
"""What the bound lacks of the true log likelihood at a point, up to a constant."""
type _Found = tuple[float, Gaussian | PseudoData | None, bool]


@dataclass(frozen=True, eq=False)
class Points:
    """Weighted values of the variance parameters, and what is kept of the solution at each."""

    points: Floats
    weights: Floats
    kept: list[Gaussian | PseudoData | None]
    unconverged: float


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t distribution, with the peak from which the solutions at its points are guessed."""

    peak: Peak
    centre: Floats
    axes: Floats

    def points(self, uniform: Floats) -> Floats:
        """From (point, one more than the parameters)."""
        scores = special.ndtri(uniform[:, :-1]) * np.sqrt(_DEGREES / special.chdtri(_DEGREES, uniform[:, -1:]))
        return self.centre + scores @ self.axes.T

    def log_density(self, points: Floats) -> Floats:
        distances = np.sum(np.linalg.solve(self.axes, (points - self.centre).T) ** 2, axis=0)
        return -(_DEGREES + len(self.centre)) / 2 * np.log1p(distances / _DEGREES) - np.log(self.axes.diagonal()).sum()

    def adapted(self, points: Floats, log_weights: Floats, log_shares: Floats, drawn: int) -> "Proposal":
        """With the moments of its shares of the points, widened as far as the `drawn` points weigh unevenly.

        They are shrunk to its own: the mean the less, the further it is from what chance could do.
        """
        size = len(self.centre)
        worth = effective_size(normalised(log_weights + log_shares))
        if worth > 0.8 * drawn:
            return self
        weights = tempered(log_weights, min(size, drawn / 8), log_shares)[0]
        mean = weights @ points
        evidence = effective_size(weights) / (2 * size)
        moved = evidence * (1 + np.sum(np.linalg.solve(self.axes, mean - self.centre) ** 2))
        centre = (self.centre + moved * mean) / (1 + moved)
        spread = (self.axes @ self.axes.T + evidence * ((points - mean).T * weights) @ (points - mean)) / (1 + evidence)
        return Proposal(self.peak, centre, np.linalg.cholesky(spread * (1.5 - worth / drawn / 2)))


def integrate(
    approximation: Approximation,
    space: VarianceSpace,
    starts: Sequence[Proposal],
    gap: Gap,
    wanted: int,
    rng: np.random.Generator,
) -> Points:
    """Points worth `wanted` independent ones, if a bounded number can be."""
    tolerance = float(np.clip(_MOVE_A_COUNT * len(approximation.counts), *_MOVE_LIMITS))

    def solve(peak: Peak, point: Floats) -> _Found:
        if (solution := approximation.solve(space.at(point), peak.guess(point), tolerance)) is None:
            return -np.inf, None, False
        return log_posterior(point, solution) + gap(point, solution), _compact(solution.gaussian), solution.converged

    uniform = lattice(len(space.names) + 1, rng)
    proposals = [*starts, *starts]
    points = np.empty((0, len(space.names)))
    found: list[_Found] = []
    for number in range(_MOST_ROUNDS):
        fresh = proposals[number].points(uniform[number * _ROUND : (number + 1) * _ROUND])
        found += in_order(partial(solve, proposals[number].peak), fresh, approximation.threads)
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
    return Points(points, weights, list(kept), float(weights @ np.logical_not(converged) + unsolved))


def lattice(size: int, rng: np.random.Generator) -> Floats:
    """A shifted Korobov lattice in the unit cube, as (point, axis), ordered so that each round covers each axis evenly.

    See Hickernell and others (2000). Sobol's points would do as well, but take half a second to import.
    """
    count = 2**_BITS
    reversed_bits = np.arange(count).reshape((2,) * _BITS).T.ravel()
    steps = [pow(_GENERATOR, axis, count) for axis in range(size)]
    return ((np.outer(reversed_bits, steps) / count + rng.random(size)) % 1).clip(1e-9, 1 - 1e-9)


def _next_proposal(
    starts: Sequence[Proposal], proposals: Sequence[Proposal], points: Floats, log_weights: Floats, owned: Floats
) -> Proposal:
    """For the peak whose points weigh most unevenly. `owned` is each proposal's share of each point."""
    of_peak = np.array([[proposal.peak is start.peak for proposal in proposals] for start in starts])
    shares = of_peak @ owned + 1e-300
    rounds = of_peak.sum(axis=1)
    neediest = int(np.argmax(((shares * normalised(log_weights)) ** 2).sum(axis=1) / rounds))
    return starts[neediest].adapted(points, log_weights, np.log(shares[neediest]), _ROUND * rounds[neediest])


def _compact(gaussian: Gaussian) -> Gaussian | PseudoData:
    """What draws need of it. Where that is large, only the pseudo-data, from which it must be solved again."""
    pseudo_data = gaussian.pseudo_data.as_type(np.float32)
    given = gaussian.evidence.observers
    if gaussian.root.size + (given.pull.size + given.root.size if given else 0) > _KEPT_VALUES:
        return pseudo_data
    return replace(gaussian, pseudo_data=pseudo_data, evidence=Evidence(0.0, np.empty(0), np.empty(0), given))
