"""Integrating over the variance parameters, with the variational bound as their log likelihood.

Each point costs a solve of the whole model, so there are only a few hundred: quasi-random, from proposals that start
at the mode and adapt (Cornuet and others 2012).
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesmon.core.draws import effective_size, normalised
from bayesmon.counts.data import Floats
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals, Solution
from bayesmon.counts.engine.fast.linear import Evidence, Gaussian, StandIns
from bayesmon.counts.engine.fast.variances import VarianceSpace
from bayesmon.counts.engine.threads import in_order

_CLOSE, CLOSE_ON_RIDGE = 0.05, 0.25
_TIGHT, _LOOSE = 4e-3, 0.2
# A last move of this size leaves the totals within 0.03 SD of where they would settle.
_MOVE_A_COUNT, _LOOSEST = 1e-3, 10.0
_NUDGE = 1e-4
_ROUND, _MOST_ROUNDS = 16, 48
_DEGREES = 20
_KEPT_VALUES = 200_000


class NoSolution(FloatingPointError):
    """The approximation could not be made at all."""


@dataclass(frozen=True, eq=False)
class Mode:
    """`left` is how much higher the top seems to be than this point."""

    point: Floats
    solution: Solution
    precision: Floats
    left: float = 0.0


@dataclass(frozen=True, eq=False)
class Peak:
    """The mode and the curvature there, with solutions one SD along each of the `axes`, which are columns."""

    point: Floats
    solution: Solution
    axes: Floats
    neighbours: list[Solution]

    def guess(self, point: Floats) -> Marginals:
        """Marginals elsewhere, extrapolated in a straight line."""
        steps = np.linalg.solve(self.axes, point - self.point).clip(-4, 4)
        shares = np.append(1 - steps.sum(), steps)
        mean, own, shared, coefficients = (shares @ each for each in self._known)
        here = self.solution.marginals
        return Marginals(mean, np.maximum(own, here.own / 3), np.maximum(shared, here.shared / 3), coefficients)

    @cached_property
    def _known(self) -> list[Floats]:
        """Each field of `Marginals`, with a row for each solution."""
        known = [solution.marginals for solution in (self.solution, *self.neighbours)]
        return [np.array([getattr(each, field.name) for each in known]) for field in fields(Marginals)]


@dataclass(frozen=True, eq=False)
class Points:
    """Weighted values of the variance parameters, and what is kept of the solution at each."""

    points: Floats
    weights: Floats
    kept: list[Gaussian | StandIns | None]
    unconverged: float


def find_mode(
    approximation: Approximation, space: VarianceSpace, start: tuple[Floats, Marginals] | None = None
) -> Mode:
    start = start or (space.start(), approximation.first_guess(space.at(space.start()).buffering))
    rough = climb(approximation, space, *start)
    solution = _solved(approximation, space, rough.point, rough.solution.marginals, _TIGHT)
    gradient = _gradient(approximation, space, rough.point, solution, approximation.threads)
    precision = _curvature(approximation, space, rough.point, solution, gradient, _axes(rough.precision) / 2)
    return Mode(rough.point, solution, precision)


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
    solution, free = _solved(approximation, space, point, guess, 1.0), np.arange(len(point)) != held
    gradient, radius = _gradient(approximation, space, point, solution, approximation.threads), 0.5
    if precision is None:
        precision = _curvature(approximation, space, point, solution, gradient, 0.05 * np.eye(len(point)))
    for _ in range(60):
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(precision[np.ix_(free, free)], gradient[free])
        left = float(gradient @ step) / 2
        close = _CLOSE if held is None else max(CLOSE_ON_RIDGE, (summit - height(point, solution)) / 10)
        if left < close or radius < 1e-4:
            break
        damping = 0.1  # Levenberg's, which shortens a step most where the data say least
        while abs(step).max() > radius:
            damping *= 1.5
            step[free] = np.linalg.solve(precision[np.ix_(free, free)] + damping * np.eye(free.sum()), gradient[free])
        tolerance = max(_TIGHT, float(gradient @ step) / 100)
        trial = approximation.solve(space.at(point + step), solution.marginals, tolerance)
        if trial is None or height(point + step, trial) < height(point, solution):
            radius = abs(step).max() / 3
            continue
        point, solution, radius = point + step, trial, min(1.0, 2 * radius)
        previous, gradient = gradient, _gradient(approximation, space, point, solution, approximation.threads)
        change, bent = previous - gradient, precision @ step
        if change @ step > 0:
            precision = precision + np.outer(change, change) / (change @ step) - np.outer(bent, bent) / (step @ bent)
            precision = _firm(precision, 0.1)
    return Mode(point, solution, precision, left)


def survey_peak(approximation: Approximation, space: VarianceSpace, mode: Mode) -> Peak:
    axes, guess = _axes(mode.precision), mode.solution.marginals
    solve = partial(_solved, approximation, space, guess=guess, tolerance=_LOOSE / 10)
    return Peak(mode.point, mode.solution, axes, list(in_order(solve, mode.point + axes.T, approximation.threads)))


def moved_peak(approximation: Approximation, space: VarianceSpace, peak: Peak, steps: Floats) -> Peak:
    """The same axes, around the point that lies `steps` along them."""
    centre = peak.point + peak.axes @ steps

    def solve(point: Floats) -> Solution:
        return _solved(approximation, space, point, peak.guess(point), _LOOSE / 10)

    solution, *neighbours = in_order(solve, [centre, *(centre + peak.axes.T)], approximation.threads)
    return Peak(centre, solution, peak.axes, neighbours)


def integrate(
    approximation: Approximation, space: VarianceSpace, peak: Peak, tilt: Floats, wanted: int, rng: np.random.Generator
) -> Points:
    """Points worth `wanted` independent ones, if a bounded number can be.

    `tilt` is the slope, along each of the peak's axes, of what the bound lacks of the true log likelihood.
    """
    from scipy.stats import qmc

    size, tolerance = len(peak.point), float(np.clip(_MOVE_A_COUNT * len(approximation.counts), _LOOSE, _LOOSEST))

    def solve(point: Floats) -> Solution | None:
        return approximation.solve(space.at(point), peak.guess(point), tolerance)

    sequence = qmc.Sobol(size + 1, rng=rng)
    proposals = [(peak.point + peak.axes @ tilt, peak.axes)]
    points, heights, kept, converged = np.empty((0, size)), [], [], []
    for _ in range(_MOST_ROUNDS):
        centre, axes = proposals[-1]
        uniform = sequence.random(_ROUND).clip(1e-9, 1 - 1e-9)
        scores = special.ndtri(uniform[:, :-1]) * np.sqrt(_DEGREES / special.chdtri(_DEGREES, uniform[:, -1:]))
        fresh = centre + scores @ axes.T
        for point, solution in zip(fresh, in_order(solve, fresh, approximation.threads), strict=True):
            heights.append(height(point, solution) if solution else -np.inf)
            kept.append(_compact(solution.gaussian) if solution else None)
            converged.append(solution is not None and solution.converged)
        points = np.vstack([points, fresh])
        if not np.isfinite(heights).any():
            raise NoSolution
        tilted = np.array(heights) + tilt @ np.linalg.solve(peak.axes, (points - peak.point).T)
        weights = normalised(tilted - np.logaddexp.reduce([_log_proposal(points, *each) for each in proposals]))
        if effective_size(weights) >= wanted:
            break
        stays = len(proposals) == 1 or effective_size(weights) > 0.8 * len(points)
        proposals.append(proposals[-1] if stays else _adapted(points, weights, *proposals[0]))
    unsolved = np.mean([each is None for each in kept])
    return Points(points, weights, kept, float(weights @ np.logical_not(converged) + unsolved))


def _solved(
    approximation: Approximation, space: VarianceSpace, point: Floats, guess: Marginals, tolerance: float
) -> Solution:
    if (solution := approximation.solve(space.at(point), guess, tolerance)) is None:
        raise NoSolution
    return solution


def height(point: Floats, solution: Solution) -> float:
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
        solved = _solved(approximation, space, there, solution.marginals, 0.01)
        return gradient - _gradient(approximation, space, there, solved, first=axis)

    along = np.tril(steps.T @ np.transpose(list(in_order(change, range(len(point)), approximation.threads))))
    inverse = np.linalg.inv(steps)
    return _firm(inverse.T @ (along + np.tril(along, -1).T) @ inverse, 1.0)


def _firm(precision: Floats, least: float) -> Floats:
    """With a curvature of at least `least` in every direction, and a bounded condition number."""
    values, vectors = np.linalg.eigh(precision)
    return vectors * np.clip(abs(values), least, 1e10) @ vectors.T


def _axes(precision: Floats) -> Floats:
    return np.linalg.cholesky(np.linalg.inv(precision))


def _log_proposal(points: Floats, centre: Floats, axes: Floats) -> Floats:
    distances = np.sum(np.linalg.solve(axes, (points - centre).T) ** 2, axis=0)
    return -(_DEGREES + len(centre)) / 2 * np.log1p(distances / _DEGREES) - np.log(axes.diagonal()).sum()


def _adapted(points: Floats, weights: Floats, centre: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The weighted moments, shrunk to the first proposal's, and widened as far as the weights are uneven."""
    worth = effective_size(weights)
    trust = worth / (worth + 2 * len(centre))
    mean = trust * weights @ points + (1 - trust) * centre
    spread = trust * ((points - mean).T * weights) @ (points - mean) + (1 - trust) * axes @ axes.T
    return mean, np.linalg.cholesky(spread * (2 - worth / len(points)))


def _compact(gaussian: Gaussian) -> Gaussian | StandIns:
    """What draws need of it. Where that is large, only the stand-ins, from which it must be solved again."""
    stand_ins, given = gaussian.stand_ins.as_type(np.float32), gaussian.evidence.observers
    if gaussian.root.size + (given.pull.size + given.root.size if given else 0) > _KEPT_VALUES:
        return stand_ins
    return replace(gaussian, stand_ins=stand_ins, evidence=Evidence(0.0, np.empty(0), np.empty(0), given))
