"""The posterior mode of the hyperparameters and the curvature there, by a trust-region quasi-Newton method.

    log posterior(z) = ELBO(z) - z'z / 2

A point z holds the hyperparameters' normal scores, shape (axis,). Gradients are finite differences at fixed
pseudo-data, and the Hessian is from differences of gradients, with BFGS updates (Nocedal and Wright 2006). As in
INLA, the posterior is then explored one SD either way along each axis of its normal approximation.

SciPy's optimisers, which `engines.optimisation` uses, need exact values. Here each is an iterative fit that starts
from the last, and is made only as precisely as its step needs.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals, Solution
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.threads import in_order

# The gain in log posterior below which a search stops
_CLOSE = 0.05
CLOSE_ON_PROFILE = 0.25
# Tolerances of the variational fit
_TIGHT = 4e-3
NEARLY_TIGHT = 0.02
_NUDGE = 1e-4
_CURVED = 2.0  # beyond so many SDs, a parabola goes on as a straight line
_MISJUDGED = 3.0  # a curvature this many times what was thought
_MOST_DESIGNS = 3


class NoSolution(FloatingPointError):
    """The approximation could not be made at all."""


@dataclass(frozen=True, eq=False)
class Mode:
    """Where a search ended: the gradient, (axis,), minus the Hessian, (axis, axis), and the gain of a Newton step."""

    point: Floats
    solution: Solution
    gradient: Floats
    precision: Floats
    expected_gain: float = 0.0


@dataclass(frozen=True, eq=False)
class AxialDesign:
    """The mode with the axial points of a central composite design.

    The columns of `axes`, (axis, axis), are the Cholesky factor of the normal approximation's covariance. `ahead` and
    `behind` hold the solutions at the mode plus and minus each column.
    """

    point: Floats
    solution: Solution
    gradient: Floats
    axes: Floats
    ahead: list[Solution]
    behind: list[Solution]

    def steps_to(self, points: Floats) -> Floats:
        """The standardised coordinates of points, (..., axis): their distance from the mode in SDs along each axis."""
        return (points - self.point) @ self._inverse.T

    @cached_property
    def falls(self) -> Floats:
        """How much lower the log posterior is ahead and behind, as (2, axis). It is 0.5 if the curvature is right."""
        sides = zip((self.axes.T, -self.axes.T), (self.ahead, self.behind), strict=True)
        there = [list(map(log_posterior, self.point + steps, solutions)) for steps, solutions in sides]
        return log_posterior(self.point, self.solution) - np.array(there)

    def moments(self) -> tuple[Floats, Floats]:
        """The posterior's mean and SD along each axis, in steps.

        They are those of a cubic through the log posterior, whose skew moves the mean by half its third derivative.
        """
        ahead, behind = self.falls
        curvature = np.clip(ahead + behind, 0.5, 1.0)
        slope = self.gradient @ self.axes
        third = 3 * (behind - ahead) - 6 * slope
        return np.clip((slope + third / 2 / curvature) / curvature, -1, 1), curvature**-0.5

    def guess(self, point: Floats) -> Marginals:
        """A start for the variational fit at a point, by quadratic interpolation of the marginals along each axis."""
        steps = self.steps_to(point).clip(-4, 4)
        bends = steps * steps.clip(-_CURVED, _CURVED)
        shares = np.concatenate([[1 - bends.sum()], (bends + steps) / 2, (bends - steps) / 2])
        mean, conditional, shared, coefficients = (shares @ each for each in self._stacked)
        here = self.solution.marginals
        conditional = np.maximum(conditional, here.conditional_variance / 3)
        return Marginals(mean, conditional, np.maximum(shared, here.shared_variance / 3), coefficients)

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.axes)

    @cached_property
    def _stacked(self) -> list[Floats]:
        """Each field of `Marginals`, with a row for each solution."""
        known = [solution.marginals for solution in (self.solution, *self.ahead, *self.behind)]
        return [np.array([getattr(each, field.name) for each in known]) for field in fields(Marginals)]


def find_mode(
    approximation: Approximation, space: HyperparameterSpace, start: tuple[Floats, Marginals] | None = None
) -> Mode:
    """The mode, with its curvature measured afresh. `start` is a point and the marginals there."""
    start = start or (space.start(), approximation.first_guess(space.at(space.start()).buffering))
    rough = maximise(approximation, space, *start)
    solution = solved(approximation, space, rough.point, rough.solution.marginals, _TIGHT)
    gradient = _gradient(approximation, space, rough.point, solution, approximation.threads)
    precision = _curvature(approximation, space, rough.point, solution, gradient, _axes(rough.precision) / 2)
    return Mode(rough.point, solution, gradient, precision)


def maximise(
    approximation: Approximation,
    space: HyperparameterSpace,
    point: Floats,
    guess: Marginals,
    precision: Floats | None = None,
    fixed_axis: int | None = None,
    highest: float = -np.inf,
) -> Mode:
    """Quasi-Newton steps from a point, within a trust region. `precision` is minus the Hessian there, if it is known.

    With a `fixed_axis` it gives a point of the profile. That is found only roughly, and the more so the further it lies
    below the `highest` log posterior that is known.
    """
    solution = solved(approximation, space, point, guess, 1.0)
    free = np.arange(len(point)) != fixed_axis
    gradient = _gradient(approximation, space, point, solution, approximation.threads)
    radius = 0.5
    if precision is None:
        precision = _curvature(approximation, space, point, solution, gradient, 0.05 * np.eye(len(point)))
    for _ in range(60):
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(precision[np.ix_(free, free)], gradient[free])
        expected_gain = float(gradient @ step) / 2
        close = _CLOSE if fixed_axis is None else max(CLOSE_ON_PROFILE, (highest - log_posterior(point, solution)) / 10)
        if expected_gain < close or radius < 1e-4:
            break
        damping = 0.1  # Levenberg's, which shortens a step most where the data say least
        while abs(step).max() > radius:
            damping *= 1.5
            step[free] = np.linalg.solve(precision[np.ix_(free, free)] + damping * np.eye(free.sum()), gradient[free])
        tolerance = max(_TIGHT, float(gradient @ step) / 100)
        trial = approximation.solve(space.at(point + step), solution.marginals, tolerance)
        if trial is None or log_posterior(point + step, trial) < log_posterior(point, solution):
            radius = abs(step).max() / 3
            continue
        point = point + step
        solution = trial
        radius = min(1.0, 2 * radius)
        previous = gradient
        gradient = _gradient(approximation, space, point, solution, approximation.threads)
        change = previous - gradient
        predicted = precision @ step
        if change @ step > 0:
            precision = precision + np.outer(change, change) / (change @ step)
            precision = _positive_definite(precision - np.outer(predicted, predicted) / (step @ predicted), 0.1)
    return Mode(point, solution, gradient, precision, expected_gain)


def axial_design(approximation: Approximation, space: HyperparameterSpace, mode: Mode) -> AxialDesign:
    """Solve at the axial points. Where they show the curvature to be far off, it is measured again across them.

    That happens where many sites have a flat posterior, whose slow convergence blurs differences over short steps.
    """
    axial = _axial_points(approximation, space, mode)
    for _ in range(_MOST_DESIGNS - 1):
        if axial.falls.sum(axis=0).max() < _MISJUDGED:
            break
        again = _axial_points(
            approximation, space, replace(mode, precision=_secant_curvature(approximation, space, axial))
        )
        if again.falls.sum(axis=0).max() >= axial.falls.sum(axis=0).max():
            break
        axial = again
    return axial


def _secant_curvature(approximation: Approximation, space: HyperparameterSpace, axial: AxialDesign) -> Floats:
    """Minus the Hessian, by central differences of the gradients at the axial points."""

    def change(axis: int) -> Floats:
        behind = _gradient(approximation, space, axial.point - axial.axes[:, axis], axial.behind[axis])
        return behind - _gradient(approximation, space, axial.point + axial.axes[:, axis], axial.ahead[axis])

    along = np.array(list(in_order(change, range(len(axial.point)), approximation.threads))) @ axial.axes / 2
    inverse = np.linalg.inv(axial.axes)
    return _positive_definite(inverse.T @ (along + along.T) / 2 @ inverse, 1.0)


def _axial_points(approximation: Approximation, space: HyperparameterSpace, mode: Mode) -> AxialDesign:
    """The design on the axes that the mode's own curvature gives."""
    axes = _axes(mode.precision)
    here = mode.solution.marginals

    def on_both_sides(axis: Floats) -> tuple[Solution, Solution]:
        ahead = solved(approximation, space, mode.point + axis, here, NEARLY_TIGHT)
        variance = here.conditional_variance**2 / ahead.marginals.conditional_variance
        mirrored = replace(here, mean=2 * here.mean - ahead.marginals.mean, conditional_variance=variance)
        return ahead, solved(approximation, space, mode.point - axis, mirrored, NEARLY_TIGHT)

    ahead, behind = map(list, zip(*in_order(on_both_sides, axes.T, approximation.threads), strict=True))
    return AxialDesign(mode.point, mode.solution, mode.gradient, axes, ahead, behind)


def solved(
    approximation: Approximation, space: HyperparameterSpace, point: Floats, guess: Marginals, tolerance: float
) -> Solution:
    """The variational fit at a point. Raises `NoSolution` if there is none."""
    if (solution := approximation.solve(space.at(point), guess, tolerance)) is None:
        raise NoSolution
    return solution


def log_posterior(point: Floats, solution: Solution) -> float:
    """Of the hyperparameters' normal scores, up to a constant, with the ELBO as their log likelihood."""
    return solution.elbo - float(point @ point) / 2


def _gradient(
    approximation: Approximation,
    space: HyperparameterSpace,
    point: Floats,
    solution: Solution,
    threads: int = 1,
    first: int = 0,
) -> Floats:
    """Of the log posterior, by forward differences, shape (axis,). It has zeros before the `first` axis."""

    def slope(axis: int) -> float:
        nudged = point + _NUDGE * (np.arange(len(point)) == axis)
        if (change := approximation.elbo_change(solution, space.at(nudged))) is None:
            raise NoSolution
        return change / _NUDGE - point[axis]

    # Backwards, since the first axes renew the most of the work that is kept from call to call
    slopes = list(in_order(slope, reversed(range(first, len(point))), threads))
    return np.append(np.zeros(first), slopes[::-1])


def _curvature(
    approximation: Approximation,
    space: HyperparameterSpace,
    point: Floats,
    solution: Solution,
    gradient: Floats,
    steps: Floats,
) -> Floats:
    """Minus the Hessian, from how the `gradient` changes along the columns of `steps`.

    Those are lower triangular, so by symmetry half of the slopes will do. It is nowhere much flatter than the prior.
    """

    def change(axis: int) -> Floats:
        there = point + steps[:, axis]
        moved = solved(approximation, space, there, solution.marginals, 0.01)
        return gradient - _gradient(approximation, space, there, moved, first=axis)

    along = np.tril(steps.T @ np.transpose(list(in_order(change, range(len(point)), approximation.threads))))
    inverse = np.linalg.inv(steps)
    return _positive_definite(inverse.T @ (along + np.tril(along, -1).T) @ inverse, 1.0)


def _positive_definite(precision: Floats, least: float) -> Floats:
    """With the absolute values of its eigenvalues, kept from `least` to 1e10."""
    values, vectors = np.linalg.eigh(precision)
    return vectors * np.clip(abs(values), least, 1e10) @ vectors.T


def _axes(precision: Floats) -> Floats:
    """The lower Cholesky factor of the covariance."""
    return np.linalg.cholesky(np.linalg.inv(precision))
