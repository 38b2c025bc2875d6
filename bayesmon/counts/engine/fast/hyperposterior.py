"""The posterior of the hyperparameters, with the ELBO corrected to their exact log likelihood.

    log p(y | z) = ELBO(z) + KL(z)

KL is the divergence of the variational fit from the exact posterior, which `accuracy` estimates. A linear correction,
``KL(z) = constant + gradient . z``, usually suffices. Where it moves the posterior far or raises a second mode, as for
sparse counts of flocks, KL is estimated at every point. Gradients are per SD along the axes of the axial design.
"""

from dataclasses import dataclass

import numpy as np

from bayesmon.core.draws import resample
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast import accuracy
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.integration import Start, WeightedPoints, integrate
from bayesmon.counts.engine.fast.mode import NEARLY_TIGHT, AxialDesign, axial_design, solved
from bayesmon.counts.engine.fast.profile import ProfilePoint, best_mode

_POINTS = 80
# A small table of a scarce species says little about the variances, whose long tails then need more points.
_POINTS_IF_SCARCE = 240
_FEW_COUNTS = 2000
_STEEP_GRADIENT = 1.2
_LEAST_LOG_RATIO = -4.0  # of a further mode
_TESTED_POINTS = 4
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Exploration:
    """What is known of the posterior before it is sampled.

    Attributes
    ----------
    kl_gradient
        Shape (axis,). It is also about how many SDs the KL term moves the posterior.
    seed
        Of the common random numbers of the KL estimates, which make them a smooth function of the point.
    """

    axial: AxialDesign
    profile: list[ProfilePoint]
    kl_gradient: Floats
    seed: int

    @property
    def log_ratio(self) -> float:
        """The highest log posterior on the profile, less the mode's."""
        return _highest(self.profile)

    @property
    def further_modes(self) -> list[ProfilePoint]:
        """The profile's points to sample around. Nothing is known beyond the last, so that one has to be low."""
        return [each for each in self.profile[:-1] if each.log_ratio > _LEAST_LOG_RATIO]

    @property
    def nearly_linear(self) -> bool:
        """Whether a linear correction is likely to suffice."""
        return not self.further_modes and bool(abs(self.kl_gradient).max() < _STEEP_GRADIENT)

    @property
    def start(self) -> Start:
        """The first proposal, at the posterior's mean and SD, allowing for its skew and for the KL term."""
        axial = self.axial
        shift, sd = axial.moments()
        return Start(axial, axial.point + axial.axes @ (shift + sd**2 * self.kl_gradient), axial.axes * sd)


@dataclass(frozen=True, eq=False)
class Hyperposterior:
    """The weighted points, and what the engine's diagnostics need.

    Attributes
    ----------
    typical
        Variational fits that stand for the whole posterior.
    location_error
        How far the points may be off for the error in the KL term, in SDs, shape (axis,).
    log_ratio
        The highest log posterior found away from the points, less the highest among them.
    measured
        Whether KL was estimated at each point.
    """

    points: WeightedPoints
    typical: list[Solution]
    location_error: Floats
    log_ratio: float
    measured: bool


def explore(approximation: Approximation, space: HyperparameterSpace, rng: np.random.Generator) -> Exploration:
    """Find the mode, the profile above it, the axial points and the gradient of the KL term."""
    mode, profile = best_mode(approximation, space, rng)
    axial = axial_design(approximation, space, mode)
    seed = int(rng.integers(2**63))
    return Exploration(axial, profile, accuracy.kl_gradient(approximation, axial, seed), seed)


def with_linear_kl(
    approximation: Approximation, space: HyperparameterSpace, known: Exploration, rng: np.random.Generator
) -> Hyperposterior:
    """Sample with the linear correction. That is right to first order, so half of its effect counts as error."""
    gradient = np.linalg.solve(known.axial.axes.T, known.kl_gradient)
    mode = known.axial.point
    is_power = np.array(space.names) == "power"
    values = space.values(mode)
    derivatives = (space.values(mode + _NUDGE) - values) / _NUDGE

    def kl(point: Floats, solution: Solution) -> float:
        # It is linear in the power itself, whose normal score runs on for ever as it nears its limit.
        moves = point - mode
        if is_power.any():
            moves[is_power] = (space.values(point) - values)[is_power] / derivatives[is_power]
        return float(gradient @ moves)

    points = integrate(approximation, space, [known.start], kl, _wanted(approximation.design), rng)
    return Hyperposterior(points, [known.axial.solution], known.kl_gradient / 2, known.log_ratio, measured=False)


def with_measured_kl(
    approximation: Approximation, space: HyperparameterSpace, known: Exploration, rng: np.random.Generator
) -> Hyperposterior:
    """Sample around every mode, with KL estimated at each point. Its error is its gradient's change with the seed."""

    def kl(point: Floats, solution: Solution) -> float:
        return accuracy.kl_divergence(approximation, solution, np.random.default_rng(known.seed))

    def solution_at(point: Floats) -> Solution:
        nearest = min(designs, key=lambda axial: float(np.linalg.norm(axial.steps_to(point))))
        return solved(approximation, space, point, nearest.guess(point), NEARLY_TIGHT)

    designs = [known.axial, *(axial_design(approximation, space, each.mode) for each in known.further_modes)]
    starts = [known.start, *(Start(axial, axial.point, axial.axes) for axial in designs[1:])]
    points = integrate(approximation, space, starts, kl, _wanted(approximation.design), rng)

    by_kl = np.argsort(known.axial.steps_to(points.points) @ known.kl_gradient)
    typical = points.points[by_kl[resample(points.weights[by_kl], _TESTED_POINTS, rng)]]
    error = accuracy.kl_gradient(approximation, known.axial, known.seed + 1) - known.kl_gradient
    beyond = _highest([each for each in known.profile if each not in known.further_modes])
    log_ratio = beyond - max(_highest(known.further_modes), 0)
    return Hyperposterior(points, list(map(solution_at, typical)), error, log_ratio, measured=True)


def _wanted(design: Design) -> int:
    """The effective sample size to aim for."""
    return _POINTS_IF_SCARCE if design.lacks_empty_sites and len(design.fitted) < _FEW_COUNTS else _POINTS


def _highest(profile: list[ProfilePoint]) -> float:
    return max((each.log_ratio for each in profile), default=-np.inf)
