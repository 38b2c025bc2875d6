"""Growth with normal errors, as a Gaussian Markov random field (Rue and Held 2005), by a banded Cholesky factor.

Cohorts and years cross, so no single Kalman filter runs over both. With x all the states and effects,

    -2 log p(x, y) = [x, -1] M [x, -1]' + log determinants,    M = [[band, border'], [border, corner]]

A cohort meets only the years in which it lives, so in order of time their part of M is a band matrix. The border holds
the effects of age, a Lagrange multiplier for each constraint on the year effects, and last the data. M is linear in a
few `_weights` that depend on the parameters, so one sparse product assembles it for all draws.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from bayesmon.walking.states import Draws, Parameters, Solver, StateSpace

_LEAST_VARIANCE = 1e-10
"""Added to the variance of a step. It changes no weight, and keeps the matrix's digits where an SD nears zero."""

type _Sum = Sequence[tuple[np.ndarray, np.ndarray | float]]
"""Linear combinations, one a row: for each term, the place of its unknown and its coefficient."""


class BandedSolver(Solver):
    """`assembly` (cell, weight) turns the `_weights` into the non-zero `cells` of M's lower triangle, stored flat."""

    def __init__(self, space: StateSpace, response: np.ndarray, relative_precision: np.ndarray) -> None:
        super().__init__(space, response, relative_precision)
        self._place_unknowns()
        self._terms: list[tuple[np.ndarray, ...]] = []
        self._describe_form()
        first, second, weight, coefficient = map(np.concatenate, zip(*self._terms, strict=True))
        row = np.maximum(first, second)
        column = np.minimum(first, second)
        banded = self.banded
        border = self.border
        self.width = int((row - column)[row < banded].max()) + 1
        # One flat array holds the band and the border as LAPACK reads them, and then the border's own corner.
        self.splits = [banded * self.width, banded * (self.width + border)]
        cell = np.select(
            [row < banded, column < banded],
            [column * self.width + row - column, self.splits[0] + (row - banded) * banded + column],
            self.splits[1] + (row - banded) * border + column - banded,
        )
        self.cells, cell = np.unique(cell, return_inverse=True)
        self.assembly = csr_array((coefficient / np.where(row == column, 1, 2), (cell, weight)))
        self.noise_size = banded + self.free
        self.memory = self.splits[1] + border**2

    def _place_unknowns(self) -> None:
        """Give each state and effect its row of M.

        `states` (cohort, 2) and `places` hold the rows. The first `banded` are in the band; of the `border` rows after
        them, the first `free` are effects.
        """
        sample = self.space.sample
        effects = self.space.effects
        yearly = [effect for effect in effects if effect.dim == "year"]
        lag = sample.year - sample.times[sample.step]
        middle = sample.times + (lag.min() + lag.max()) / 2
        times = [middle, middle, *(effect.labels for effect in yearly)]
        order = np.argsort(np.argsort(np.concatenate(times), kind="stable"))
        *blocks, _ = np.split(order, np.cumsum([len(each) for each in times]))
        self.states = np.column_stack(blocks[:2])
        self.places = {effect.name: block for effect, block in zip(yearly, blocks[2:], strict=True)}
        self.banded = len(order)
        self.free = 0
        for effect in effects:
            if effect.name not in self.places:
                self.places[effect.name] = self.banded + self.free + np.arange(len(effect.labels))
                self.free += len(effect.labels)
        self.border = self.free + sum(effect.constraints.shape[1] for effect in effects) + 1

    def _add(self, left: _Sum, right: _Sum, weight: np.ndarray | int) -> None:
        """Add left * right * (the weight with this number) to the quadratic form, for every row."""
        for first, a in left:
            for second, b in right:
                self._terms.append(tuple(map(np.ravel, np.broadcast_arrays(first, second, weight, a * b))))

    def _describe_form(self) -> None:
        """List the terms of the quadratic form: errors, first states, steps, effects and constraints."""
        space = self.space
        sample = self.space.sample
        used = self.space.sample.used
        mean, sd = space.structure.start(space.priors)
        data = np.array(self.banded + self.border - 1)
        count = int(used.sum())
        # An error is `rest` plus log age times `exponent`, so its square has three terms, each with a weight of its
        # own. The data's place stands for the number -1.
        level, exponent = ([(self.states[sample.step[used], i], 1.0)] for i in (0, 1))
        added = [(self.places[effect.name][effect.index[used]], effect.multiplier[used]) for effect in space.effects]
        rest = [*level, *added, (data, self.response[used] - mean[0])]
        for power, (left, right) in enumerate([(rest, rest), (rest, exponent), (exponent, exponent)]):
            self._add(left, right, power * count + np.arange(count))

        one = 3 * count  # the number of the weight that is always 1
        start = [(self.states[0], 1 / sd), (data, np.array([0, mean[1]]) / sd)]
        self._add(start, start, one)
        steps = [[(self.states[1:, i], 1.0), (self.states[:-1, i], -1.0)] for i in (0, 1)]
        for number, (i, j) in enumerate([(0, 0), (0, 1), (1, 1)], one + 1):
            self._add(steps[i], steps[j], number)
        multiplier = self.banded + self.free
        for number, effect in enumerate(space.effects, one + 4):
            places = self.places[effect.name]
            i, j = np.nonzero(effect.precision)
            self._add([(places[i], effect.precision[i, j])], [(places[j], 1.0)], number)
            for constraint in effect.constraints.T:
                self._add([(places, constraint)], [(np.array(multiplier), 2.0)], one)
                multiplier += 1

    def _weights(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The weights as (weight, draw), and the log determinant of the prior's and the errors' covariance, (draw,).

        In order: each error's precision times 1, 2 log age and log age^2; the number 1; the three terms of a step's
        inverse covariance, [[a, b], [b, c]]^-1; and each effect's precision.
        """
        space = self.space
        used = self.space.sample.used
        precision = (self.relative_precision[:, None] / space.variance(parameters))[used]
        log_age = space.design(parameters)[1][used]
        (a, b), (_, c) = space.step_covariance(parameters) + _LEAST_VARIANCE * np.eye(2)[:, :, None]
        determinant = a * c - b**2
        weights = [precision, 2 * precision * log_age, precision * log_age**2]
        weights += [np.ones_like(a), c / determinant, -2 * b / determinant, a / determinant]
        log_determinant = (len(self.states) - 1) * np.log(determinant) - np.log(precision).sum(axis=0)
        for effect in space.effects:
            variance = parameters[effect.sd] ** 2 + _LEAST_VARIANCE
            weights.append(1 / variance)
            log_determinant += effect.basis.shape[1] * np.log(variance)
        return np.vstack(weights), log_determinant

    def _factorised(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Block elimination, with the draws on the first axis.

        Returns the log-likelihood, the band's Cholesky factor L, B = border L'^-1, and the corner's Schur complement,
        corner - BB'.
        """
        weights, log_determinant = self._weights(parameters)
        count = weights.shape[1]
        matrices = np.zeros((count, self.memory))
        matrices[:, self.cells] = (self.assembly @ weights).T
        parts = zip(np.split(matrices, self.splits, axis=1), (self.banded, self.border, self.border), strict=True)
        band, border, corner = (part.reshape(count, rows, -1) for part, rows in parts)
        failed = np.zeros(count, dtype=bool)
        for i in range(count):
            band[i].T[:], failed[i] = lapack.dpbtrf(band[i].T, lower=1, overwrite_ab=1)
            border[i].T[:] = lapack.dtbtrs(band[i].T, border[i].T, uplo="L", overwrite_b=1)[0]
        corner = corner + np.tril(corner, -1).mT - border @ border.mT
        failed |= ~np.isfinite(corner).all(axis=(1, 2))
        corner[failed] = np.eye(self.border)
        # The corner's determinant is that of its unknowns' precision times the residual sum of squares.
        unknowns = np.linalg.slogdet(corner[:, :-1, :-1])[1]
        squares = np.exp(np.linalg.slogdet(corner)[1] - unknowns)
        deviance = log_determinant + 2 * np.log(abs(band[:, :, 0])).sum(axis=1) + unknowns + squares
        return np.where(failed, -np.inf, -deviance / 2), band, border, corner

    def _log_likelihood(self, parameters: Parameters) -> np.ndarray:
        return self._factorised(parameters)[0]

    def _solve(self, parameters: Parameters, noise: np.ndarray) -> tuple[np.ndarray, Draws]:
        """A posterior draw solves precision @ x = score + e, for normal e with that precision as its covariance.

        `noise` (number, draw) makes e. The border's unknowns are solved first, from the Schur complement, and then
        the band's, by back-substitution.
        """
        log_likelihood, band, border, corner = self._factorised(parameters)
        for_band, for_border = np.split(noise.T[:, :, None], [self.banded], axis=1)
        free = self.free
        right_side = corner[:, :-1, -1:].copy()
        variances, directions = np.linalg.eigh(corner[:, :free, :free])
        root = directions * np.sqrt(abs(variances))[:, None] @ directions.mT
        right_side[:, :free] += root @ for_border
        right_side[:, free:] -= border[:, free:-1] @ for_band
        in_border = np.linalg.solve(corner[:, :-1, :-1], right_side)
        whitened = border[:, -1:].mT + for_band - border[:, :-1].mT @ in_border
        in_band = [
            lapack.dtbtrs(factor.T, each, uplo="L", trans="T")[0] for factor, each in zip(band, whitened, strict=True)
        ]
        unknowns = np.concatenate([in_band, in_border], axis=1)[:, :, 0].T
        states = unknowns[self.states]
        states[:, 0] += self.space.structure.start(self.space.priors)[0][0]
        effects = {name: unknowns[places] for name, places in self.places.items()}
        return log_likelihood, Draws(self.space, parameters, states, effects)
