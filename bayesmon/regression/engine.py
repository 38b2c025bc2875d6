"""The regression with normal errors, by the Kalman filter and the simulation smoother of Durbin and Koopman (2002).

    states = prior draw + E[states | data - data simulated from the prior draw]

A year's effect reaches only that year's weighted mean, so it just adds to the variance of that mean.
"""

import numpy as np

from bayesmon.engines.kalman import KalmanFilter
from bayesmon.walking.condensed import Condensed
from bayesmon.walking.states import Draws, Parameters, Solver, StateSpace


class FilterSolver(Solver):
    """For each step, the noise has a number for each state, one for each condensed error, and one for the year."""

    def __init__(self, space: StateSpace, response: np.ndarray, relative_precision: np.ndarray) -> None:
        super().__init__(space, response, relative_precision)
        self.noise_size = len(space.sample.times) * (2 * len(space.structure.states) + 1)
        self.memory = 4 * self.noise_size
        # The design is fixed and all errors share one variance, so the sums over measurements serve every draw.
        self._unscaled = space.condensed({}, response[:, None], 1 / relative_precision[:, None])

    def _log_likelihood(self, parameters: Parameters) -> np.ndarray:
        data, _, kalman = self._filter(parameters)
        return data.log_likelihood(kalman, kalman.innovations(data.response))

    def _solve(self, parameters: Parameters, noise: np.ndarray) -> tuple[np.ndarray, Draws]:
        """The log likelihood, and states (step, state, draw) from the simulation smoother."""
        space = self.space
        data, year_variance, kalman = self._filter(parameters)
        variance = data.variance + year_variance
        by_step = noise.reshape(len(space.sample.times), 2 * data.size + 1, -1)
        for_walk, for_errors, for_years = np.split(by_step, [data.size, 2 * data.size], axis=1)
        walk = space.walk(parameters, for_walk)
        simulated = (data.design * walk.repeat(data.size, axis=0)).sum(axis=1)
        simulated += np.sqrt(variance) * for_errors.reshape(simulated.shape)
        states = walk + kalman.smoothed(data.response - simulated)[data.means]

        # Given the states, a year's effect is its mean's residual, shrunk by the effect's share of the variance.
        effects = {}
        for effect in space.effects:
            residual = data.response[data.means] - (data.design[data.means] * states).sum(axis=1)
            share = (year_variance / variance)[data.means]
            values = share * residual + parameters[effect.sd] * np.sqrt(1 - share) * for_years[:, 0]
            effects[effect.name] = values[effect.labels - space.sample.times[0]]
        states += space.structure.start(space.priors)[0][:, None]
        return data.log_likelihood(kalman, kalman.innovations(data.response)), Draws(space, parameters, states, effects)

    def _filter(self, parameters: Parameters) -> tuple[Condensed, np.ndarray, KalmanFilter]:
        """The data, the variance that the year adds to each of them as (observation, draw), and their filter."""
        data = self._unscaled.scaled(parameters["error_sd"] ** 2)
        # The intercept's column is 1 in the mean of a year with data, and 0 elsewhere.
        year_variance = data.design[:, 0] * parameters.get("year_sd", 0) ** 2
        return data, year_variance, self.space.filter(parameters, data, year_variance)
