"""The collapsed form of `model.py`: the line, the Gaussian process and the step are integrated out.

Two things need data augmentation (Tanner and Wong 1987). Each is a latent (chain, date), renewed by Gibbs steps:

- `inflation`: a Student-t error is a normal one whose variance is multiplied by an inverse-gamma factor;
- `shortfall`: a zero is a censored value, whose log lies so far below the limit.
"""

import numpy as np

from bayesmon.core.diagnostics import MIN_ESS
from bayesmon.core.draws import Arrays
from bayesmon.core.observation import posterior_inflation, prior_inflation
from bayesmon.engines import gaussian
from bayesmon.engines.collapsed import Collapsed, Unknown, Variables
from bayesmon.engines.totals import log_sum
from bayesmon.trend.engine.process import LONG_SERIES, Process


class TrendModel(Collapsed):
    """One stock, as one block."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.unknowns = [Unknown(name, process.priors[name]) for name in process.hyperparameters]
        if len(process.stock.dates) > LONG_SERIES:
            self.enough_points = int(1.25 * MIN_ESS)

    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        """The normal log-likelihood of the estimates, summed over the step's patterns, as (point, 1)."""
        residuals = self._residuals(values, latent)
        log_densities = [
            log_sum(self.process.steps.given(whitening, residuals[some])[0])
            for some, whitening in self.process.whitenings(values, self._error_variance(values, latent))
        ]
        return np.concatenate(log_densities)[:, None]

    def initial_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        """The variance factors from their prior, and a positive shortfall for each zero, as (point, date)."""
        censored = self.process.stock.censored
        latent = {}
        if self.process.student:
            latent["inflation"] = prior_inflation((size, len(censored)), rng)
        if censored.any():
            latent["shortfall"] = censored * rng.standard_exponential((size, len(censored)))
        return latent

    def draw_latent(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """Draw the step; given that, the shortfalls and the errors; and each inflation given its error."""
        process = self.process
        censored = self.process.stock.censored
        variance = self._error_variance(values, latent)
        filled = self._residuals(values, latent)
        errors = np.empty_like(variance)
        for some, whitening in process.whitenings(values, variance):
            pattern, size = process.steps.draw(whitening, filled[some], rng)
            step = size[:, None] * process.steps.shapes(process.stock.dates)[pattern]
            precision = whitening.mT @ whitening
            residuals = _below_limits(filled[some] - step, process.residuals - step, censored, precision, rng)
            filled[some] = residuals + step
            if process.student:
                errors[some] = _standardised_errors(residuals, np.sqrt(variance[some]), precision, rng)
        latent = dict(latent)
        if censored.any():
            latent["shortfall"] = censored * (process.residuals - filled)
        if process.student:
            squares = errors**2 * latent["inflation"]
            latent["inflation"] = posterior_inflation(squares, rng)
        return latent, self.log_likelihood(values, latent)

    def latent_variables(self, values: Arrays, latent: Arrays) -> Variables:
        return {name.replace("inflation", "error_inflation"): (("slot",), array) for name, array in latent.items()}

    def _error_variance(self, values: Arrays, latent: Arrays) -> np.ndarray:
        return self.process.variance_given(values, latent.get("inflation", 1))

    def _residuals(self, values: Arrays, latent: Arrays) -> np.ndarray:
        """The log estimates less their prior mean, with each zero below its limit by its shortfall: (point, date)."""
        return np.tile(self.process.residuals, (len(values["amplitude"]), 1)) - latent.get("shortfall", 0)


def _below_limits(
    residuals: np.ndarray, limits: np.ndarray, censored: np.ndarray, precision: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gibbs steps for the censored elements of a normal vector, each cut off at its limit. Arrays are (draw, date).

    Each in turn moves alone, and then together with all the later ones, since a run of zeros rises and falls as one.
    Along a direction d, the shift is a truncated normal with precision d'Pd and mean -d'P residuals / d'Pd.
    """
    from scipy.special import log_ndtr, ndtri_exp

    places = np.arange(len(censored))
    for zero in np.flatnonzero(censored):
        for moving in (places == zero, censored & (places >= zero)):
            weights = precision @ moving
            sd = (weights @ moving) ** -0.5
            mean = -(sd**2) * (weights * residuals).sum(axis=1)
            largest_shift = (limits - residuals)[:, moving].min(axis=1)
            shift = mean + sd * ndtri_exp(log_ndtr((largest_shift - mean) / sd) - rng.standard_exponential(len(mean)))
            residuals = residuals + np.minimum(shift, largest_shift)[:, None] * moving
    return residuals


def _standardised_errors(
    residuals: np.ndarray, sd: np.ndarray, precision: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the estimates' errors over their `sd`, given the residuals r with `precision` P.

    With S = diag(sd), they are normal with mean S P r and covariance I - S P S.
    """
    gain = sd[:, :, None] * precision
    factor = gaussian.cholesky((1 + 1e-7) * np.eye(sd.shape[1]) - gain * sd[:, None, :])
    return np.matvec(gain, residuals) + np.matvec(factor, rng.standard_normal(residuals.shape))
