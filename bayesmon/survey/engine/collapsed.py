"""The model of `model.py` for the fast engine: walks, drifts and scales by stratum integrated out by a Kalman filter.

Three things need latent numbers, each as (walker, stratum, any):

- `ranks`: for a zero, the normal score of its place within its prediction below the limit;
- `inflation`: for a Student-t error, the factor on its variance;
- `paths`: where a survey sees sums of strata, the standard normals behind the states given all other values.

`ranks` and `paths` are standard normal whatever the parameters, so the parameters move freely with them held fixed.
"""

import numpy as np

from bayesmon.core.draws import Arrays
from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.engines.collapsed import Collapsed
from bayesmon.engines.walkers import accepted
from bayesmon.survey.engine.sums import Misfit
from bayesmon.survey.engine.walks import SurveyStateSpace, Walks
from bayesmon.survey.priors import unknowns

_RENEWED = {"ranks": (0.3, 0.6, 1.0), "paths": (0.15, 0.3, 0.6)}
"""The weights of fresh noise among which a move of latent normals chooses."""


class SurveyModel(Collapsed):
    def __init__(self, space: SurveyStateSpace) -> None:
        self.space = space
        free = unknowns(space.data, space.structure, space.priors)
        if "drift" in free and free["drift"].prior.family == "Normal":
            del free["drift"]
        self.unknowns = list(free.values())

    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        walks = self._walks(values, latent)
        residuals, terms = self._filled(walks, latent)
        by_stratum, sums = terms.sum(axis=0), self.space.data.sums
        if sums is None:
            return by_stratum
        by_series = Misfit.of(sums, walks, walks.states(latent["paths"], residuals)["log_index"]).log_likelihood
        by_sum = by_series.reshape(len(by_series), -1, len(sums.names)).sum(axis=1)
        blocks = np.eye(self.space.data.blocks.max() + 1)[self.space.data.blocks]
        return by_stratum @ blocks + by_sum @ blocks[sums.members.argmax(axis=1)]

    def first_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        space, latent = self.space, {}
        shape = (size, *space.position.shape)
        if space.censored.any():
            latent["ranks"] = rng.standard_normal(shape)
        if space.structure.student:
            latent["inflation"] = STUDENT_DEGREES / rng.chisquare(STUDENT_DEGREES, shape)
        if space.data.sums:
            needed = Walks(space, self.natural(self.prior_points(1, rng))[0]).normals_needed
            latent["paths"] = rng.standard_normal((*shape[:2], needed))
        return latent

    def moved(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        if "inflation" in latent and "paths" not in latent:
            latent = self._reinflated(values, latent, rng)
            log_likelihood = self.log_likelihood(values, latent)
        for name in [name for name in latent if name != "inflation" or "paths" in latent]:
            # Each proposal keeps the prior, so only the likelihood decides.
            current = latent[name]
            if name == "inflation":
                fresh = STUDENT_DEGREES / rng.chisquare(STUDENT_DEGREES, current.shape)
                proposed = np.where(rng.random(current.shape) < 0.15, fresh, current)
            else:
                weight = rng.choice(_RENEWED[name], (len(current), 1, 1))
                proposed = np.sqrt(1 - weight**2) * current + weight * rng.standard_normal(current.shape)
            theirs = self.log_likelihood(values, latent | {name: proposed})
            taken = np.isfinite(theirs) & accepted(theirs - log_likelihood, rng)
            latent = latent | {name: np.where(taken[:, self.space.data.blocks, None], proposed, current)}
            log_likelihood = np.where(taken, theirs, log_likelihood)
        return latent, log_likelihood

    def latent_variables(self, values: Arrays, latent: Arrays) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        space, walks = self.space, self._walks(values, latent)
        variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
        if "inflation" in latent:
            variables["error_inflation"] = ("stratum", "slot"), walks.values["error_inflation"]
        if "ranks" in latent:
            shortfall = space.by_slot(walks.residuals - self._filled(walks, latent)[0], 0)
            variables["shortfall"] = ("stratum", "zero_slot"), shortfall[:, :, : space.layout.censored]
        if "paths" in latent:
            states = walks.states(latent["paths"], self._filled(walks, latent)[0])
            dims = {"log_index": ("stratum", "time"), "drift": ("stratum",)}
            variables |= {name: (dims.get(name, ("further_survey", "stratum")), v) for name, v in states.items()}
        return variables

    def _walks(self, values: Arrays, latent: Arrays) -> Walks:
        if "inflation" in latent:
            values = values | {"error_inflation": self.space.by_slot(latent["inflation"].transpose(2, 0, 1), 1)}
        return Walks(self.space, values)

    def _filled(self, walks: Walks, latent: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """The residuals with the zeros filled in, and each slot's term of the log-likelihood."""
        if "ranks" not in latent:
            return walks.residuals, walks.filter.log_density(walks.filter.errors(walks.residuals))
        from scipy.special import log_ndtr

        zeros = self.space.censored
        log_ranks = np.zeros((len(latent["ranks"]), *zeros.shape))
        log_ranks[:, zeros] = log_ndtr(latent["ranks"].mT[:, zeros])
        return walks.filter.censored(walks.residuals, zeros, log_ranks.transpose(1, 0, 2))

    def _reinflated(self, values: Arrays, latent: Arrays, rng: np.random.Generator) -> Arrays:
        """A Gibbs step: draw the states, then each inflation given its error. Zeros keep their filled values."""
        from scipy.special import log_ndtr, ndtri_exp

        walks = self._walks(values, latent)
        residuals = self._filled(walks, latent)[0]
        states = walks.states(rng.standard_normal((*walks.shape, walks.normals_needed)), residuals)
        errors = residuals + walks.mean - Walks(self.space, values | states).expected(states["log_index"])
        squares = errors**2 / walks.error_variance
        inflation = (STUDENT_DEGREES + squares) / rng.chisquare(STUDENT_DEGREES + 1, squares.shape)
        latent = latent | {"inflation": inflation.transpose(1, 2, 0)}
        if "ranks" in latent:
            walks = self._walks(values, latent)
            errors, sd = walks.filter.errors(residuals), np.sqrt(walks.filter.variance)
            log_ranks = log_ndtr(errors / sd) - log_ndtr((errors + walks.residuals - residuals) / sd)
            ranks = ndtri_exp(np.minimum(log_ranks, -1e-15)).transpose(1, 2, 0)
            latent["ranks"] = np.where(self.space.censored.T, ranks, latent["ranks"])
        return latent
