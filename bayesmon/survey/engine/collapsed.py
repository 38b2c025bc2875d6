"""The collapsed form of `model.py`: walks, drifts, effects and scales by stratum integrated out by a Kalman filter.

Three things need latent variables, each as (chain, stratum, any):

- `ranks`: a zero is a censored value, filled in from its one-step prediction cut off at the limit. Its rank is the
  normal score of its quantile there. This is the GHK simulator (Hajivassiliou, McFadden and Ruud 1996).
- `inflation`: a Student-t error is a normal one whose variance is multiplied by an inverse-gamma factor.
- `paths`: where a survey sees sums of strata, the standard normals behind the states given all other values.

`ranks` and `paths` are non-centred: standard normal whatever the parameters, which move freely with them held fixed.
"""

import numpy as np

from bayesmon.core.draws import Arrays
from bayesmon.core.observation import posterior_inflation, prior_inflation
from bayesmon.engines.collapsed import Collapsed, Variables
from bayesmon.engines.kalman import KalmanFilter
from bayesmon.engines.metropolis import accepted, crank_nicolson
from bayesmon.survey.engine.sums import SumErrors
from bayesmon.survey.engine.walks import STATE_DIMS, SurveyStateSpace, Walks
from bayesmon.survey.priors import unknowns

_STEPS = {"ranks": (0.3, 0.6, 1.0), "paths": (0.15, 0.3, 0.6)}
"""The sizes among which a Crank-Nicolson step chooses."""
_REDRAWN_SHARE = 0.15
"""Of the inflations, in a proposal from their prior."""


class SurveyModel(Collapsed):
    """A block is a stratum, or the strata that sums tie together."""

    def __init__(self, space: SurveyStateSpace) -> None:
        self.space = space
        free = unknowns(space.data, space.structure, space.priors)
        if "drift" in free and free["drift"].prior.family == "Normal":
            del free["drift"]
        self.unknowns = list(free.values())

    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        """The log-likelihood (point, block), by the Kalman filter; that of sums is given the latent paths."""
        data = self.space.data
        walks = self._walks(values, latent)
        residuals, log_densities = self._filled(walks, latent)
        by_stratum = log_densities.sum(axis=0)
        if data.sums is None:
            return by_stratum
        log_index = walks.states(latent["paths"], residuals)["log_index"]
        by_series = SumErrors.of(data.sums, walks, log_index).log_likelihood
        by_sum = by_series.reshape(len(by_series), -1, len(data.sums.names)).sum(axis=1)
        blocks = np.eye(data.blocks.max() + 1)[data.blocks]
        return by_stratum @ blocks + by_sum @ blocks[data.sums.members.argmax(axis=1)]

    def initial_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        """Prior draws of the zeros' ranks, the Student-t variance factors, and with sums the paths' normals."""
        space = self.space
        shape = (size, *space.position.shape)
        latent = {}
        if space.censored.any():
            latent["ranks"] = rng.standard_normal(shape)
        if space.structure.student:
            latent["inflation"] = prior_inflation(shape, rng)
        if space.data.sums:
            needed = Walks(space, self.constrained(self.prior_points(1, rng))[0]).normals_needed
            latent["paths"] = rng.standard_normal((*shape[:2], needed))
        return latent

    def draw_latent(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """Renew the latent variables, and give them with their log-likelihood, (chain, block).

        Inflations take a Gibbs step, unless there are sums. The rest take a Metropolis step, accepted block by block.
        """
        names = list(latent)
        if "inflation" in latent and "paths" not in latent:
            names.remove("inflation")
            latent = self._draw_inflation(values, latent, rng)
            log_likelihood = self.log_likelihood(values, latent)
        for name in names:
            # Each proposal keeps the prior, so only the likelihood decides.
            current = latent[name]
            if name == "inflation":
                fresh = prior_inflation(current.shape, rng)
                proposed = np.where(rng.random(current.shape) < _REDRAWN_SHARE, fresh, current)
            else:
                proposed = crank_nicolson(current, rng.choice(_STEPS[name], (len(current), 1, 1)), rng)
            of_proposal = self.log_likelihood(values, latent | {name: proposed})
            taken = np.isfinite(of_proposal) & accepted(of_proposal - log_likelihood, rng)
            latent = latent | {name: np.where(taken[:, self.space.data.blocks, None], proposed, current)}
            log_likelihood = np.where(taken, of_proposal, log_likelihood)
        return latent, log_likelihood

    def latent_variables(self, values: Arrays, latent: Arrays) -> Variables:
        """What a fit keeps of the latent variables: inflations, each zero's shortfall below its limit, and states."""
        space = self.space
        walks = self._walks(values, latent)
        variables: Variables = {}
        if "inflation" in latent:
            variables["error_inflation"] = ("stratum", "slot"), walks.values["error_inflation"]
        if "ranks" in latent:
            shortfall = space.by_slot(walks.residuals - self._filled(walks, latent)[0], 0)
            variables["shortfall"] = ("stratum", "zero_slot"), shortfall[:, :, : space.layout.censored]
        if "paths" in latent:
            states = walks.states(latent["paths"], self._filled(walks, latent)[0])
            variables |= {name: (STATE_DIMS[name], array) for name, array in states.items()}
        return variables

    def _walks(self, values: Arrays, latent: Arrays) -> Walks:
        if "inflation" in latent:
            values = values | {"error_inflation": self.space.by_slot(latent["inflation"].transpose(2, 0, 1), 1)}
        return Walks(self.space, values)

    def _filled(self, walks: Walks, latent: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """The residuals with the zeros filled in, and each one's term of the log-likelihood: (slot, chain, stratum)."""
        if "ranks" not in latent:
            return walks.residuals, walks.filter.log_density(walks.filter.innovations(walks.residuals))
        return _fill_censored(walks.filter, walks.residuals, self.space.censored, latent["ranks"].transpose(2, 0, 1))

    def _draw_inflation(self, values: Arrays, latent: Arrays, rng: np.random.Generator) -> Arrays:
        """Draw the states, and then each inflation given its error. Zeros keep their values, and so get new ranks."""
        from scipy.special import log_ndtr, ndtri_exp

        walks = self._walks(values, latent)
        residuals = self._filled(walks, latent)[0]
        states = walks.states(rng.standard_normal((*walks.shape, walks.normals_needed)), residuals)
        errors = residuals + walks.mean - Walks(self.space, values | states).expected(states["log_index"])
        squares = errors**2 / walks.error_variance
        inflation = posterior_inflation(squares, rng)
        latent = latent | {"inflation": inflation.transpose(1, 2, 0)}
        if "ranks" in latent:
            walks = self._walks(values, latent)
            innovations = walks.filter.innovations(residuals)
            sd = np.sqrt(walks.filter.variance)
            log_quantiles = log_ndtr(innovations / sd) - log_ndtr((innovations + walks.residuals - residuals) / sd)
            ranks = ndtri_exp(np.minimum(log_quantiles, -1e-15)).transpose(1, 2, 0)
            latent["ranks"] = np.where(self.space.censored.T, ranks, latent["ranks"])
        return latent


def _fill_censored(
    kalman: KalmanFilter, residuals: np.ndarray, censored: np.ndarray, ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in, one after another, the values that are only known to lie below their entry in `residuals`.

    `censored` is (slot, stratum), and the other arrays (slot, chain, stratum). Returns the filled residuals, and the
    log of each one's density or, if censored, of its chance of lying below the limit. Over standard normal `ranks`,
    the product of those averages to the likelihood.
    """
    from scipy.special import log_ndtr, ndtri_exp

    state = np.zeros(kalman.gain.shape[1:])
    innovations = np.empty(kalman.variance.shape)
    filled = np.broadcast_to(residuals, innovations.shape).copy()
    log_below = np.zeros(innovations.shape)
    for slot, design in enumerate(kalman.design):
        predicted = (design * state).sum(axis=0)
        if len(zeros := np.flatnonzero(censored[slot])):
            mean = predicted[:, zeros]
            sd = np.sqrt(kalman.variance[slot][:, zeros])
            below = log_ndtr((filled[slot][:, zeros] - mean) / sd)
            filled[slot][:, zeros] = mean + sd * ndtri_exp(below + log_ndtr(ranks[slot][:, zeros]))
            log_below[slot][:, zeros] = below
        innovations[slot] = filled[slot] - predicted
        state += kalman.gain[slot] * innovations[slot]
    return filled, np.where(censored[:, None], log_below, kalman.log_density(innovations))
