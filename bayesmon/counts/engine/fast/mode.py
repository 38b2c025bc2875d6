"""The mode of the variance parameters, with the variational bound as their log likelihood, and the curvature there."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals, Solution
from bayesmon.counts.engine.fast.variances import VarianceSpace
from bayesmon.counts.engine.threads import in_order

_CLOSE = 0.05
CLOSE_ON_RIDGE = 0.25
_TIGHT = 4e-3
NEARLY_TIGHT = 0.02
_NUDGE = 1e-4
_CURVED = 2.0
_MISJUDGED = 3.0  # a curvature this many times what was thought
_MOST_SURVEYS = 3


class NoSolution(FloatingPointError):
    """The approximation could not be made at all."""


@dataclass(frozen=True, eq=False)
class Mode:
    """`left` is how much higher the top seems to be than this point."""

    point: Floats
    solution: Solution
    gradient: Floats
    precision: Floats
    left: float = 0.0


@dataclass(frozen=True, eq=False)
class Peak:
    """The mode and the curvature there, with solutions one SD `ahead` and `behind` along each column of the `axes`."""

    point: Floats
    solution: Solution
    gradient: Floats
    axes: Floats
    ahead: list[Solution]
    behind: list[Solution]

    def steps_to(self, points: Floats) -> Floats:
        """In SDs along the axes, for one point or for each row."""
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
        """Marginals elsewhere, from a parabola along each axis."""
        steps = self.steps_to(point).clip(-4, 4)
        bends = steps * steps.clip(-_CURVED, _CURVED)
        shares = np.concatenate([[1 - bends.sum()], (bends + steps) / 2, (bends - steps) / 2])
        mean, own, shared, coefficients = (shares @ each for each in self._known)
        here = self.solution.marginals
        return Marginals(mean, np.maximum(own, here.own / 3), np.maximum(shared, here.shared / 3), coefficients)

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.axes)

    @cached_property
    def _known(self) -> list[Floats]:
        """Each field of `Marginals`, with a row for each solution."""
        known = [solution.marginals for solution in (self.solution, *self.ahead, *self.behind)]
        return [np.array([getattr(each, field.name) for each in known]) for field in fields(Marginals)]


def find_mode(
    approximation: Approximation, space: VarianceSpace, start: tuple[Floats, Marginals] | None = None
) -> Mode:
    start = start or (space.start(), approximation.first_guess(space.at(space.start()).buffering))
    rough = climb(approximation, space, *start)
    solution = solved(approximation, space, rough.point, rough.solution.marginals, _TIGHT)
    gradient = _gradient(approximation, space, rough.point, solution, approximation.threads)
    precision = _curvature(approximation, space, rough.point, solution, gradient, _axes(rough.precision) / 2)
    return Mode(rough.point, solution, gradient, precision)


def climb(
    approximation: Approximation,
    space: VarianceSpace,
    point: Floats,
    guess: Marginals,
    precision: Floats | None = None,
    held: int | None = None,
    summit: float = -np.inf,
) -> Mode:
    """Newton steps with BFGS updates.

    With one axis `held` the top is found only roughly, and the more so the further it lies below a known `summit`.
    """
    solution = solved(approximation, space, point, guess, 1.0)
    free = np.arange(len(point)) != held
    gradient = _gradient(approximation, space, point, solution, approximation.threads)
    radius = 0.5
    if precision is None:
        precision = _curvature(approximation, space, point, solution, gradient, 0.05 * np.eye(len(point)))
    for _ in range(60):
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(precision[np.ix_(free, free)], gradient[free])
        left = float(gradient @ step) / 2
        close = _CLOSE if held is None else max(CLOSE_ON_RIDGE, (summit - log_posterior(point, solution)) / 10)
        if left < close or radius < 1e-4:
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
            precision = (
                precision
                + np.outer(change, change) / (change @ step)
                - np.outer(predicted, predicted) / (step @ predicted)
            )
            precision = _firm(precision, 0.1)
    return Mode(point, solution, gradient, precision, left)


def survey_peak(approximation: Approximation, space: VarianceSpace, mode: Mode) -> Peak:
    """Step one SD along each axis. Where that shows the curvature to be far off, it is measured again across them.

    That happens where many sites have a flat posterior, whose slow convergence blurs differences over short steps.
    """
    peak = _surveyed(approximation, space, mode)
    for _ in range(_MOST_SURVEYS - 1):
        if peak.falls.sum(axis=0).max() < _MISJUDGED:
            break
        again = _surveyed(approximation, space, replace(mode, precision=_secant_curvature(approximation, space, peak)))
        if again.falls.sum(axis=0).max() >= peak.falls.sum(axis=0).max():
            break
        peak = again
    return peak


def _secant_curvature(approximation: Approximation, space: VarianceSpace, peak: Peak) -> Floats:
    """Minus the Hessian, from the gradients on either side of the peak."""

    def change(axis: int) -> Floats:
        behind = _gradient(approximation, space, peak.point - peak.axes[:, axis], peak.behind[axis])
        return behind - _gradient(approximation, space, peak.point + peak.axes[:, axis], peak.ahead[axis])

    along = np.array(list(in_order(change, range(len(peak.point)), approximation.threads))) @ peak.axes / 2
    inverse = np.linalg.inv(peak.axes)
    return _firm(inverse.T @ (along + along.T) / 2 @ inverse, 1.0)


def _surveyed(approximation: Approximation, space: VarianceSpace, mode: Mode) -> Peak:
    axes = _axes(mode.precision)
    here = mode.solution.marginals

    def on_both_sides(axis: Floats) -> tuple[Solution, Solution]:
        ahead = solved(approximation, space, mode.point + axis, here, NEARLY_TIGHT)
        mirrored = Marginals(
            2 * here.mean - ahead.marginals.mean, here.own**2 / ahead.marginals.own, here.shared, here.coefficients
        )
        return ahead, solved(approximation, space, mode.point - axis, mirrored, NEARLY_TIGHT)

    ahead, behind = map(list, zip(*in_order(on_both_sides, axes.T, approximation.threads), strict=True))
    return Peak(mode.point, mode.solution, mode.gradient, axes, ahead, behind)


def solved(
    approximation: Approximation, space: VarianceSpace, point: Floats, guess: Marginals, tolerance: float
) -> Solution:
    if (solution := approximation.solve(space.at(point), guess, tolerance)) is None:
        raise NoSolution
    return solution


def log_posterior(point: Floats, solution: Solution) -> float:
    """The log posterior of the variance parameters, by the bound."""
    return solution.bound - float(point @ point) / 2


def _gradient(
    approximation: Approximation,
    space: VarianceSpace,
    point: Floats,
    solution: Solution,
    threads: int = 1,
    first: int = 0,
) -> Floats:
    """Along the axes from the `first` on, with zeros for the others."""

    def slope(axis: int) -> float:
        nudged = point + _NUDGE * (np.arange(len(point)) == axis)
        if (rise := approximation.rise(solution, space.at(nudged))) is None:
            raise NoSolution
        return rise / _NUDGE - point[axis]

    # Backwards, so that the sites' algebra is used for as long as it holds
    slopes = list(in_order(slope, reversed(range(first, len(point))), threads))
    return np.append(np.zeros(first), slopes[::-1])


def _curvature(
    approximation: Approximation,
    space: VarianceSpace,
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
    return _firm(inverse.T @ (along + np.tril(along, -1).T) @ inverse, 1.0)


def _firm(precision: Floats, least: float) -> Floats:
    """With a curvature of at least `least` in every direction, and a bounded condition number."""
    values, vectors = np.linalg.eigh(precision)
    return vectors * np.clip(abs(values), least, 1e10) @ vectors.T


def _axes(precision: Floats) -> Floats:
    return np.linalg.cholesky(np.linalg.inv(precision))
